import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_tv as tv
from napari_tv.files import Settings, load_settings, read_image, run_files, step_results, summary
from napari_tv.files.command import main
from napari_tv.files.naming import result_names
from napari_tv.formats import reading

SMOOTH = Settings("denoise", {"weight": 5})
DISC = np.hypot(*(np.indices((40, 40)) - 19.5)) < 12


def scene(seed=0):
    return (100 + 80 * DISC + np.random.default_rng(seed).normal(0, 4, DISC.shape)).astype("u2")


def write(path, data, axes="YX", **stated):
    Path(path).parent.mkdir(exist_ok=True)
    stated |= {"axes": axes, "unit": "um"}
    tifffile.imwrite(path, data, imagej=True, resolution=(2, 2), metadata=stated)


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def statuses(files="in", settings=SMOOTH, out="out"):
    return [outcome.status for outcome in run_files(files, out, settings).outcomes]


def names(folder):
    return sorted({path.name for path in Path(folder).iterdir()} - {".napari-tv", "report.html"})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("in/a.tif", scene(0))
    write("in/b.tif", scene(1))


@pytest.mark.parametrize("large", [False, True])
def test_a_stack_is_solved_with_its_own_axes_and_spacing(monkeypatch, large):
    if large:
        monkeypatch.setattr(reading, "available_bytes", lambda: 0)
    stack = np.reshape([scene(n)[10:22, :12] for n in range(12)], (2, 3, 2, 12, 12))
    write("s.tif", stack, "TZCYX", spacing=2)
    assert main(["denoise", "s.tif", "--out", "out", "--set", "weight=5", "--set", "tol=.01"]) == 0
    expected = tv.denoise(stack, 5, tol=0.01, spacing=(4, 1, 1), channel_axis=2, batch_axes=0)
    assert np.std(tifffile.imread("out/s.tif") - expected.image) < 0.02
    assert read_image("out/s.tif").calibration == read_image("s.tif").calibration
    assert names("out") == ["s.tif", "summary.csv"]


def test_each_file_gets_its_own_automatic_weight():
    write("in/b.tif", scene(0) * 10)
    statuses(settings=Settings("denoise", {"regularizer": "isotropic"}))
    weak, strong = (float(row["weight"]) for row in rows("out/summary.csv"))
    assert strong == pytest.approx(10 * weak, rel=0.1)
    assert load_settings("out/a.tif").parameters == {"regularizer": "isotropic"}


def test_a_rerun_does_only_what_has_changed():
    assert statuses() == ["done", "done"]
    assert statuses(settings=Settings("denoise", {"weight": 5.0})) == ["skipped", "skipped"]
    write("in/b.tif", scene(2))
    assert statuses() == ["skipped", "done"]
    Path("out/a.tif").write_bytes(Path("out/a.tif").read_bytes()[:-100])
    assert statuses() == ["done", "skipped"]
    assert statuses("in/a.tif", Settings("denoise", {"weight": 6})) == ["done"]
    assert {row["file"]: row["weight"] for row in rows("out/summary.csv")} == {
        "a.tif": "6.0",
        "b.tif": "5.0",
    }


def test_nothing_of_the_users_is_replaced():
    write("out/a.tif", scene(5))
    write("other/b.tif", scene(6))
    Path("out/summary.csv").write_text("mine")
    assert statuses() == ["failed", "done"]
    before = {path: path.read_bytes() for path in Path().glob("*/*.tif")}
    assert statuses(out="in") == ["failed", "failed"]
    assert statuses("other") == ["failed"]
    assert statuses("out/b.tif") == ["failed"]
    assert statuses("in/b.tif", Settings("segment")) == ["failed"]
    assert before == {path: path.read_bytes() for path in Path().glob("*/*.tif")}
    assert Path("out/summary.csv").read_text() == "mine"
    assert "summary-2.csv" in names("out")


def test_namesakes_get_names_of_their_own():
    given = ["x/a.tif", "y/A.tif", "x/b.tif", "x/b.png", "x/c.png", "x/d.ome.tiff", "x/x_a.tif"]
    wanted = ["x_a_2.tif", "y_A.tif", "b.tif", "b_png.tif", "c.tif", "d.ome.tiff", "x_a.tif"]
    assert result_names(list(map(Path, given))) == wanted
    assert result_names(list(map(Path, given[::-1]))) == wanted[::-1]


def test_a_broken_file_is_listed_and_warnings_are_passed_on(capsys):
    Path("in/=1+1.tif").write_text("no image")
    write("in/b.tif", np.where(np.eye(40), np.nan, scene()).astype("f4"))
    for _ in range(2):
        assert main(["denoise", "in", "--out", "out", "--set", "weight=5"]) == 1
        said = capsys.readouterr().err
        assert "=1+1.tif cannot be read" in said
        assert "warning  b.tif" in said
        broken, clean, holed = rows("out/summary.csv")
        assert (broken["file"], broken["status"], clean["warnings"]) == ("'=1+1.tif", "failed", "")
        assert "40" in holed["warnings"]
    assert names("out") == ["a.tif", "b.tif", "summary.csv"]


def test_ctrl_c_leaves_only_whole_results(monkeypatch):
    def interrupted(path, *others, write=step_results.write_tiff):
        saved = write(path, *others)
        if path.name == "b.tif":
            raise KeyboardInterrupt
        return saved

    monkeypatch.setattr(step_results, "write_tiff", interrupted)
    assert main(["denoise", "in", "--out", "out", "--set", "weight=5"]) == 130
    assert names("out") == ["a.tif", "summary.csv"]


def test_progress_rises_to_one_and_can_cancel():
    def cancel(_):
        raise tv.Cancelled

    with pytest.raises(tv.Cancelled):
        run_files("in", "out", SMOOTH, progress=cancel)
    seen = []
    run_files("in", "out", SMOOTH, progress=seen.append)
    assert (seen[0].stage, seen[-1].fraction) == ("1 of 2: a.tif", 1)


def test_alpha_is_untouched():
    colour = np.stack([scene(n) for n in range(4)], -1).astype("u1")
    tifffile.imwrite("c.tif", colour, photometric="rgb")
    statuses("c.tif", Settings("denoise", {"weight": 5}, dtype="input"))
    result = tifffile.imread("out/c.tif")
    np.testing.assert_array_equal(result[..., 3], colour[..., 3])
    assert (
        np.abs(result[..., :3] - tv.denoise(colour[..., :3], 5, channel_axis=2).image).max() < 0.51
    )


def test_a_fourth_plane_is_no_alpha_and_a_single_plane_no_depth():
    planes = np.stack([scene(n) for n in range(4)])
    tifffile.imwrite("in/a.tif", planes, photometric="rgb", planarconfig="separate")
    out = tv.OmeZarr("in/z.zarr", scale=(0.01, 1, 1), axis_names=list("zyx"))
    tv.denoise(scene()[None], 0, out=out)
    assert statuses() == ["done"] * 3
    np.testing.assert_allclose(tifffile.imread("out/a.tif"), tv.denoise(planes, 5, channel_axis=0))
    np.testing.assert_allclose(tifffile.imread("out/z.ome.tif"), tv.denoise(scene(), 5), atol=0.5)


def test_deconvolving_clips_are_counted_on_a_rerun_too():
    write("in/a.tif", (255 * DISC).astype("u1"))
    psf = {"gaussian": {"sigma_um": 0.5}}
    settings = Settings("deconvolve", {"weight": 0.5, "tol": 1}, psf, dtype="input")
    expected = tv.deconvolve(255 * DISC, tv.gaussian_psf(1), 0.5, tol=1).image.round()
    for status in ("done", "skipped"):
        assert statuses("in/a.tif", settings) == [status]
        clipped = int(rows("out/summary.csv")[0]["clipped"])
        assert clipped == np.count_nonzero((expected < 0) | (expected > 255)) > 0


@pytest.mark.parametrize("large", [False, True])
def test_labels_come_with_a_table_in_the_files_units(monkeypatch, large):
    if large:
        monkeypatch.setattr(reading, "available_bytes", lambda: 0)
    write("l.tif", np.stack([7 * DISC, 300 * DISC]).astype("u2"), "TYX", finterval=10)
    assert main(["curvature-flow", "l.tif", "--out", "out", "--set", "time=20"]) == 0
    assert np.unique(tifffile.imread("out/l.tif")).tolist() == [0, 7, 300]
    table = rows("out/l.objects.csv")
    assert [(row["label"], row["centroid t (s)"]) for row in table] == [
        ("7", "0.0"),
        ("300", "10.0"),
    ]
    assert float(table[0]["area (µm²)"]) == pytest.approx(np.pi * (144 - 40) / 4, rel=0.06)
    Path("out/l.objects.csv").write_text("my notes")
    assert statuses("l.tif", Settings("curvature_flow")) == ["failed"]
    assert (
        "grey image" in run_files("in/a.tif", "out", Settings("curvature_flow")).failed[0].message
    )


def test_bright_objects_on_pure_black_are_no_labels(rng):
    write("dark.tif", rng.poisson(200 * np.pad(DISC, 20)).astype("u2"))
    assert (
        "grey image" in run_files("dark.tif", "out", Settings("curvature_flow")).failed[0].message
    )


def test_balloons_find_their_objects_and_measure_them():
    write("in/b.tif", np.hstack([scene(n) for n in range(3)]))
    assert main(["balloon", "in", "--out", "out", "--set", "polarity=bright"]) == 0
    assert [row["objects"] for row in rows("out/summary.csv")] == ["1", "3"]
    table = rows("out/b.objects.csv")
    centres = sorted(float(row["centroid x (µm)"]) for row in table)
    assert centres == pytest.approx([9.75, 29.75, 49.75], abs=0.2)
    assert float(table[0]["mean intensity"]) == pytest.approx(180, abs=5)


@pytest.mark.parametrize("appearance", ["texture", "colour"])
def test_what_strokes_taught_applies_to_other_files(appearance):
    strokes = np.zeros(DISC.shape, int)
    strokes[18:21, 10:30], strokes[2:5, 2:38], strokes[5:36, 2:5] = 9, 4, 4
    taught = tv.segment(scene(), strokes, appearance=appearance).parameters
    record = {"settings": Settings("segment").to_dict(), "parameters": taught}
    load_settings(record).save("s.json")
    write("in/b.tif", np.hstack([scene(1), scene(2)]))
    assert main(["segment", "in/b.tif", "--out", "out", "--settings", "s.json"]) == 0
    assert np.mean(tifffile.imread("out/b.tif") == np.where(np.tile(DISC, 2), 9, 4)) > 0.95
    assert (
        main(["segment", "in", "--out", "out", "--settings", "out/b.tif", "--set", "split=9"]) == 0
    )
    assert [row["objects"] for row in rows("out/summary.csv")] == ["1", "2"]


def test_segmenting_one_channel():
    write("c.tif", np.stack([scene()[::-1] // 2, np.roll(scene(), 5, 0)]), "CYX")
    assert main(["segment", "c.tif", "--out", "out", "--set", "channel=1"]) == 0
    assert np.mean(tifffile.imread("out/c.tif") == 1 + np.roll(DISC, 5, 0)) > 0.99


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("denoyse in", "Did you mean 'denoise'"),
        ("denoise in --set wieght=2", "Did you mean 'weight'"),
        ("denoise in --settings none.json", "no settings file"),
        ("deconvolve in", "needs a PSF"),
        ("denoise in --set weight=-1", "0 or more"),
        ("denoise in --set regularizer=tvg", "'tgv'"),
        ("denoise in --set weight=1 --set sigma=2", "leave out weight"),
        ("denoise in --set spacing=0", "above 0"),
        ("balloon in --set force=-1", "must be positive"),
        ("segment in --set split=7", "classes are"),
        ('deconvolve in --set psf={"gaussian":{"sigma":-1}}', "0 or more"),
        ('deconvolve in --set psf={"beads":{"path":"none.tif"}}', "is not there"),
    ],
)
def test_a_bad_command_starts_nothing(capsys, arguments, cause):
    assert main([*arguments.split(), "--out", "out"]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_summary_that_cannot_be_written_costs_nothing_else(monkeypatch, capsys):
    def locked(*_):
        raise PermissionError(13, "Denied")

    monkeypatch.setattr(summary, "write_bytes", locked)
    assert main(["denoise", "in", "--out", "out", "--set", "weight=5"]) == 0
    assert "summary could not be written: Denied" in capsys.readouterr().err
    assert names("out") == ["a.tif", "b.tif"]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("limit", [1, None])
def test_converged_covers_the_frames_of_a_large_file(monkeypatch, large, limit):
    if large:
        monkeypatch.setattr(reading, "available_bytes", lambda: 0)
    write("t.tif", np.stack([scene(0), scene(1)]), "TYX")
    settings = Settings("segment", {"max_num_iter": limit, "weight": 9000})
    (outcome,) = run_files("t.tif", "out", settings).outcomes
    assert outcome.figures["converged"] is (limit is None)


def test_a_table_uses_the_z_step_that_the_warning_names(rng):
    image = rng.normal(100, 5, (10, 24, 24)).astype("f4")
    image[2:7, 5:15, 5:15] += 300
    stated = {"axes": "ZYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    tifffile.imwrite("v.ome.tif", image, metadata=stated)
    settings = Settings("segment", {"split": True}, scope="volumes")
    (outcome,) = run_files("v.ome.tif", "out", settings).outcomes
    assert "0.2 µm" in outcome.warnings[0]
    assert float(rows("out/v.objects.csv")[0]["volume (µm³)"]) == pytest.approx(500 * 0.2**3)


def test_the_command_needs_no_qt():
    code = (
        "import sys; sys.modules.update(napari=None, qtpy=None); import runpy; "
        "runpy.run_module('napari_tv', run_name='__main__')"
    )
    arguments = ["denoise", "in/a.tif", "--out", "out", "--set", "weight=5"]
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)
    assert names("out") == ["a.tif", "summary.csv"]
