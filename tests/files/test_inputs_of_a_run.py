"""A folder run loses and hides nothing."""

import errno
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from folder_runs import cells, rows, write

from napari_tv.files import Settings, load_settings, read_image, run_files
from napari_tv.files.command import main
from napari_tv.formats import reading

SMOOTH = Settings("denoise", {"weight": 5})
PLANE = cells()[0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("in/a.tif", PLANE, "YX")


def test_every_file_that_looks_like_an_image_is_run_or_named():
    for name in ("b.stk", "c.ome.btf", "no_ending"):
        tifffile.imwrite(f"in/{name}", PLANE, metadata=None)
    Path("in/d.czi").write_bytes(b"ZISRAWFILE" + bytes(100))
    Path("in/e.oir").write_bytes(b"OLYMPUSRAWFORMAT" + bytes(100))
    Path("in/notes.txt").write_text("no image")
    run = run_files("in", "out", SMOOTH)
    assert run.describe() == "4 done, 2 failed."
    assert [each.source.name for each in run.failed] == ["d.czi", "e.oir"]
    assert all(row["message"] for row in rows(run.summary) if row["status"] == "failed")


def test_folders_inside_are_named():
    write("in/day 2/b.tif", PLANE, "YX")
    with pytest.warns(UserWarning, match="were not run: day 2"):
        assert run_files("in", "out", SMOOTH).describe() == "1 done."


@pytest.mark.parametrize("out", ["in/results", "in/results/deeper"])
def test_a_rerun_does_not_take_its_results_for_inputs(out):
    for expected in ("1 done.", "1 skipped.", "1 skipped."):
        assert run_files(sorted(Path("in").glob("*")), out, SMOOTH).describe() == expected


def test_a_refused_run_keeps_the_rows_and_the_report_of_earlier_results():
    report = run_files("in", "out", SMOOTH).report.read_bytes()
    run = run_files("in", "out", Settings("segment"))
    assert [(row["result"], row["status"]) for row in rows(run.summary)] == [
        ("a.tif", "done"),
        ("", "failed"),
    ]
    assert Path("out/report.html").read_bytes() == report


@pytest.mark.parametrize("pattern", ["plate [1]/day1/*.tif", "plate [1]/day*", "plate*/*/a.ti?"])
def test_patterns_as_windows_passes_them(pattern):
    write("plate [1]/day1/a.tif", PLANE, "YX")
    assert run_files(pattern, "out", SMOOTH).describe() == "1 done."


def test_tables_that_a_spreadsheet_holds_open_do_not_cost_the_run(monkeypatch):
    run_files("in", "out", Settings("balloon"))
    write("in/b.tif", cells(1)[0], "YX")

    def locked(draft, target, replace=Path.replace):
        if target.match("out/summary.csv") or target.match("out/objects.csv"):
            raise PermissionError(13, "The file is being used by another process")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.warns(UserWarning, match="objects-2.csv"):
        run = run_files("in", "out", Settings("balloon"))
    assert (run.describe(), run.summary.name) == ("1 done, 1 skipped.", "summary-2.csv")
    assert [row["file"] for row in rows(run.objects)] == ["a.tif"] * 4 + ["b.tif"] * 4


def test_a_full_disk_gives_an_error_and_a_summary(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write("in/a.tif", cells(), "TYX")
    monkeypatch.setattr(reading, "available_bytes", lambda: 0)
    monkeypatch.setattr(zarr.Array, "__setitem__", full)
    assert main(["segment", "in", "--out", "out"]) == 1
    assert "No space left" in rows("out/summary.csv")[0]["message"]
    assert not list(Path("out").glob("*.partial"))


def test_each_image_of_a_file_is_solved_once_under_its_own_name():
    with tifffile.TiffWriter("wells.ome.tif") as file:
        for number, well in enumerate(("B2", "C3")):
            file.write(PLANE + 1000 * number, metadata={"axes": "YX", "Name": well})
    run = run_files("wells.ome.tif", "out", SMOOTH)
    assert [each.output.name for each in run.outcomes] == ["wells_B2.ome.tif", "wells_C3.ome.tif"]
    first, second = (tifffile.imread(each.output).mean() for each in run.outcomes)
    assert second - first == pytest.approx(1000, abs=0.1)
    assert run_files("wells.ome.tif", "out", SMOOTH).describe() == "2 skipped."


@pytest.mark.parametrize("name", ["a_MMStack_Pos", "well", "cells_t"])
def test_positions_and_frames_are_not_taken_for_slices(name):
    for number in range(3):
        write(f"in/{name}{number}.tif", np.arange(64, dtype="u2").reshape(8, 8), "YX")
    assert not run_files("in", "out", SMOOTH).outcomes[0].warnings


def test_numbered_slices_get_a_hint_or_run_as_one_stack():
    z, y, x = np.mgrid[:12, :32, :32]
    balls = np.random.default_rng(0).poisson(
        20 + 200 * (np.hypot(z - 6, np.hypot(y - 16, x - 16)) < 5)
    )
    for number, plane in enumerate(balls.astype("u2"), 1):
        write(f"slices/cell_z{number}.tif", plane, "YX")
    assert "stack_slices" in run_files("slices", "apart", SMOOTH).outcomes[0].warnings[0]
    joined = Settings("denoise", {"weight": 0}, stack_slices=True, voxel_size=(2, 0.5, 0.5))
    (outcome,) = run_files("slices", "out", joined).outcomes
    data, calibration, _ = read_image("out/cell.tif")
    np.testing.assert_array_equal(data, balls)
    assert (outcome.status, calibration.axes, calibration.scale[0]) == ("done", "ZYX", 2)
    assert run_files("slices", "out", joined).describe() == "1 skipped."
    write("slices/cell_z7.tif", balls[0].astype("u2"), "YX")
    assert run_files("slices", "out", joined).describe() == "1 done."


@pytest.mark.parametrize(
    "text",
    [
        "[" * 5000 + "]" * 5000,
        '{"settings": {"task": "denoise"}, "parameters": 5}',
        '{"task": "denoise", "weight": 1' + "0" * 400 + "}",
        '{"task": ["denoise"]}',
        '{"format": 2, "steps": [[]]}',
        "{" + "\n" * 500_000 + '"weight": /*' * 100_000,
    ],
    ids=range(6),
)
@pytest.mark.timeout(30)  # parsing in quadratic time would take hours
def test_odd_settings_files_raise_a_value_error(text):
    Path("odd.json").write_text(text)
    with pytest.raises(ValueError, match=r"odd\.json"):
        load_settings("odd.json", "denoise")
