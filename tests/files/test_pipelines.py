import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile
from folder_runs import PLACES, cells, rows, write

import napari_tv as tv
from napari_tv.files import load_pipeline, load_settings, run_files
from napari_tv.files.command import main

STEPS = [
    {"task": "denoise"},
    {"name": "nuclei", "task": "balloon", "channel": 0},
    {"name": "cells", "task": "balloon", "input": "source", "channel": 1, "seeds": "nuclei"},
]


def pipeline(*steps):
    return load_pipeline({"format": 2, "steps": list(steps or STEPS)})


def command(steps, *others):
    Path("p.json").write_text(json.dumps({"format": 2, "steps": steps}))
    return main(["run", "in", "--settings", "p.json", "--out", "out", *others])


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("in/a.tif", cells(0))


def test_a_chain_gives_what_the_functions_give_and_measures_the_original():
    assert command(STEPS) == 0
    image = cells(0)
    nuclei = tv.balloon(tv.denoise(image, channel_axis=0).image[0]).labels
    grown = tv.balloon(image[1], nuclei).labels
    np.testing.assert_array_equal(tifffile.imread("out/cells/a.tif"), grown)
    table = rows("out/objects.csv")
    assert list(table[0])[:4] == ["file", "step", "label", "area (µm²)"]
    assert [row["step"] for row in table] == ["nuclei"] * 4 + ["cells"] * 4
    for row in table:
        inside = {"nuclei": nuclei, "cells": grown}[row["step"]] == int(row["label"])
        means = [float(value) for title, value in row.items() if title.startswith("mean ")]
        assert means == pytest.approx(image[:, inside].mean(axis=1))
        assert float(row["area (µm²)"]) == inside.sum() / 4
    assert all(grown[place] == nuclei[place] > 0 for place in PLACES)


def test_filters_drop_objects_from_the_labels_and_the_table():
    limits = {"exclude_border": True, "min_intensity": 150, "intensity_channel": 2}
    run = run_files("in", "out", pipeline(*STEPS, {"name": "kept", "task": "measure", **limits}))
    kept = [row for row in rows(run.objects) if row["step"] == "kept"]
    means = sorted(float(row["mean intensity 2 (original)"]) for row in kept)
    assert means == pytest.approx([200, 300], rel=0.06)
    assert set(tifffile.imread("out/kept/a.tif").flat) == {0, *(int(r["label"]) for r in kept)}
    assert "Objects touching the image's border were excluded" in Page(run.report).text


def test_a_rerun_skips_step_by_step_and_gives_the_table_of_a_fresh_run():
    def times():
        return {path.parent.name: path.stat().st_mtime_ns for path in Path("out").glob("*/a.tif")}

    run_files("in", "out", pipeline())
    before, changed = times(), pipeline(*STEPS[:2], STEPS[2] | {"smoothing": 2})
    assert run_files("in", "out", pipeline()).describe() == "1 skipped."
    rerun = run_files("in", "out", changed)
    assert [step for step, time in times().items() if time != before[step]] == ["cells"]
    assert rerun.objects.read_bytes() == run_files("in", "fresh", changed).objects.read_bytes()
    assert load_pipeline("out/cells/a.tif") == changed
    assert load_settings("out/cells/a.tif").parameters == {"smoothing": 2}


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([{"task": "denoize"}], "denoise"),
        ([STEPS[0], STEPS[1] | {"input": "denoised"}], "denoised"),
        ([STEPS[2], STEPS[1]], "has not run yet"),
        ([STEPS[1], {"task": "denoise", "input": "nuclei"}], "needs an image"),
        ([STEPS[0], STEPS[1] | {"seeds": "denoise"}], "needs labels"),
        ([STEPS[1], STEPS[1]], "is taken"),
        ([STEPS[0], {"task": "deconvolve"}], "Step 2 .* needs a PSF"),
        ([STEPS[1], {"task": "measure", "min_size": 5, "max_size": 2}], "above max_size"),
        ([], "1 to 100 steps"),
    ],
)
def test_a_wrong_pipeline_is_refused_before_any_file_is_read(steps, cause, capsys):
    assert command(steps) == 2
    assert re.search(cause, capsys.readouterr().err)
    assert not Path("out").exists()


def test_a_format_1_file_is_a_pipeline_of_one_step():
    Path("one.json").write_text('{"format": 1, "task": "balloon", "channel": 0}')
    assert main(["run", "in", "--settings", "one.json", "--out", "out"]) == 0
    assert len(rows("out/objects.csv")) == len(rows("out/a.objects.csv")) == 4


def test_the_report_puts_outliers_first_and_keeps_names_as_text():
    for number in range(1, 5):
        write(f"in/b{number}.tif", cells(number))
    write("in/z&amp;'.tif", cells(5, PLACES[:1]))
    Path("in/broken.tif").write_bytes(b"no image")
    name = "=<script>alert(1)</script>"
    run = run_files("in", "out", pipeline(STEPS[1] | {"name": name}))
    page = Page(run.report)
    assert "script" not in page.tags
    assert f"{name}: the count is 1, against 4 as a rule." in page.text
    order = [page.text.index(f"{file}.tif") for file in ("broken", "z&amp;'", "\na", "b1")]
    assert order == sorted(order)
    assert {row["step"] for row in rows(run.objects)} == {f"'{name}"}
    assert not re.search(r'(src|href)="(?!data:)', run.report.read_text("utf-8"))


def test_a_failed_image_leaves_no_stale_rows():
    write("in/b.tif", cells(1))
    run_files("in", "out", pipeline(STEPS[1]))
    Path("in/b.tif").write_bytes(b"no image any more")
    run = run_files("in", "out", pipeline(STEPS[1]))
    assert {row["file"] for row in rows(run.objects)} == {"a.tif"}


def test_an_edited_table_is_kept():
    objects = run_files("in", "out", pipeline(STEPS[1])).objects
    objects.write_text("my notes")
    with pytest.warns(UserWarning, match="objects-2.csv"):
        run = run_files("in", "out", pipeline(STEPS[1]))
    assert (objects.read_text(), len(rows(run.objects))) == ("my notes", 4)
