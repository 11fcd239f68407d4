"""Scripts written for a release's docks keep working, and what its docks stored keeps opening.

released_docks.json was recorded from the first release, with the layers of `stack` open, and the
later files by tests/release/record_docks.py. Docks may gain fields and choices, but the files
never change.
"""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.layers import Layer
from release.file_cases import (
    RELEASES,
    assert_interface_remains,
    assert_same_pixels,
    assert_same_results,
    image_as_data,
    plain,
    read,
    settings_as_data,
)

import napari_tv as tv
from napari_tv import files, widgets
from napari_tv.workflow.steps import with_defaults

RELEASED = json.loads(Path(__file__).with_name("released_docks.json").read_text(encoding="utf-8"))
RUN = RELEASED["run"]
#: Fields that are now left to the task until they are set.
AUTOMATIC = {"Deconvolve": ("fidelity", "non_negative")}
LATER = [Path(__file__).with_name(f"released_docks_{release.name}.json") for release in RELEASES]
USES = [folder for release in RELEASES for folder in sorted((release / "docks").iterdir())]
each_use = pytest.mark.parametrize("kept", USES, ids=lambda x: f"{x.parents[1].name}-{x.name}")


@pytest.fixture
def stack(viewer):
    viewer.add_image(np.zeros((2, 5, 8, 9)), name="stack")
    viewer.add_labels(np.zeros((2, 5, 8, 9), int), name="drawn")


def as_recorded(value):
    if isinstance(value, Layer):
        return value.name
    return list(value) if isinstance(value, tuple) else value


@pytest.mark.parametrize(
    "path", [Path(__file__).with_name("released_docks.json"), *LATER], ids=lambda path: path.stem
)
def test_fields_keep_their_names_defaults_and_choices(path, viewer, stack, open_dock):
    for title, released in read(path)["docks"].items():
        user, fields = open_dock(title), released["fields"]
        dock = user.dock
        assert isinstance(dock, pkgutil.resolve_name(released["class"]))
        defaults = {name: field["default"] for name, field in fields.items()}
        defaults |= dict.fromkeys(AUTOMATIC.get(title, ()))
        assert {name: as_recorded(dock.fields[name].value) for name in fields} == defaults, title
        for name, field in fields.items():
            default = field["default"]
            other = not default if isinstance(default, bool) else 3.0
            other = [3.0, 4.0] if isinstance(default, list) else other
            other = Path.cwd() / "result.zarr" if name == "out" else other
            for value in (*field.get("choices", [other]), default):
                dock.set(**{name: value})
                assert as_recorded(dock.fields[name].value) == value, (title, name)
        viewer.window.remove_dock_widget(user.frame)


def test_a_scripted_run_and_its_record(viewer, open_dock):
    viewer.add_image(np.array(RUN["image"]), name="cells", scale=RUN["scale"])
    dock = open_dock("Denoise").dock
    dock.set(image="cells", **RUN["settings"])
    dock.run()
    dock.cancel()
    with pytest.raises(tv.Cancelled):
        dock.wait()
    assert dock.result is None
    dock.run()
    (layer,) = dock.wait(timeout=200)
    np.testing.assert_allclose(layer.data, RUN["result"], atol=1e-3)
    np.testing.assert_array_equal(dock.result.image, layer.data)
    record, released = layer.metadata["napari_tv"], RUN["record"]
    assert record.keys() >= released.keys()
    for key in ("format", "task", "inputs"):
        assert record[key] == released[key]
    for key in ("parameters", "report"):
        assert record[key].keys() >= released[key].keys()


def test_a_record_of_format_1_repeats_its_run(viewer, open_dock):
    record = RUN["record"]
    viewer.add_image(np.array(RUN["image"]), name="cells")
    viewer.add_image(np.array(RUN["result"]), metadata={"napari_tv": record})
    names = {"np": np, "viewer": viewer}
    inputs = {name: eval(code, names) for name, code in record["inputs"].items()}
    repeated = getattr(tv, record["task"])(**inputs, **record["parameters"])
    np.testing.assert_allclose(repeated.image, RUN["result"], atol=1e-3)
    assert open_dock("Denoise").dock.fields["image"].value.name == "cells"  # not the result


@pytest.mark.parametrize(
    ("helper", "arguments"),
    [
        ("rasterize", ["layer", "shape", "to_world", "by_colour"]),
        ("boundaries", ["labels", "level_set", "axes"]),
        ("scene_surface", ["disparity", "image"]),
    ],
)
def test_helpers_of_copied_scripts(helper, arguments):
    signature = inspect.signature(getattr(widgets, helper))
    assert list(signature.parameters)[: len(arguments)] == arguments
    signature.bind(*arguments)


@pytest.mark.parametrize("path", LATER, ids=lambda path: path.stem)
def test_public_names_and_their_arguments_remain(path):
    assert_interface_remains(widgets, read(path)["widgets"])


@each_use
def test_layer_records_and_saved_results_load_whole(kept):
    use = read(kept / "use.json")
    assert settings_as_data(files.load_settings(use["record"])) == use["settings_in_record"]
    assert settings_as_data(files.load_settings(kept / "saved.tif")) == use["settings_in_saved"]
    assert image_as_data(kept / "saved.tif") == use["saved"]


def open_inputs(viewer, kept):
    use = read(kept / "use.json")
    source = use["source"]
    path = kept.parents[1] / "raw" / source["file"]
    (layer,) = viewer.open(path, plugin="napari", layer_type=source["type"])
    layer.scale = use["scale"]
    if (kept / "strokes.npy").exists():
        viewer.add_labels(np.load(kept / "strokes.npy"), name="strokes")


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_copied_scripts_repeat_their_runs(release, viewer):
    for kept in sorted((release / "docks").iterdir()):
        viewer.layers.clear()
        open_inputs(viewer, kept)
        count, run = len(viewer.layers), read(release / "runs.json")[kept.name]
        exec(read(kept / "use.json")["script"], {})
        now, then = viewer.layers[count].data, tifffile.imread(kept / "saved.tif")
        assert now.shape == then.shape, kept.name
        if run["fixed"]:
            assert_same_pixels(now, then, run["tol"])


@pytest.mark.parametrize("title", ["Denoise", "Deconvolve", "Segment", "Curvature flow", "Balloon"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_settings_keep_their_meaning_through_a_dock(release, title, open_dock, tmp_path):
    dock, task = open_dock(title).dock, title.lower().replace(" ", "_")
    runs = read(release / "runs.json")
    names = [name for name, run in runs.items() if run["settings"]["task"] == task]
    assert names
    for name in names:
        raw = tmp_path / name / "raw"
        others = {path.name for path in (release / "raw").iterdir()} - set(runs[name]["inputs"])
        shutil.copytree(release / "raw", raw, ignore=shutil.ignore_patterns(*others))
        dock.files.load_settings(release / "settings" / f"{name}.json")
        dock.files.run_on_folder(raw, tmp_path / name / "out")
        dock.wait(timeout=200)
        assert_same_results(tmp_path / name / "out", release, name)
        dock.files.save_settings(tmp_path / name / "saved.json")
        saved = files.load_settings(tmp_path / name / "saved.json")
        # A field cannot be empty for a value that the task needs, so the dock spells it out.
        released = files.load_settings(release / "settings" / f"{name}.json")
        assert settings_as_data(released) == runs[name]["settings"], name
        assert saved == with_defaults(released), name


@each_use
def test_a_dock_reopens_as_it_was_left(kept, open_dock, remembered, tmp_path):
    title, preferences = read(kept / "use.json")["dock"], read(kept / "preferences.json")
    shutil.copy(kept / "preferences.json", remembered / f"{title}.json")
    dock = open_dock(title).dock
    then = preferences["fields"]
    assert {name: plain(dock.fields[name].value) for name in then} == then
    if learned := preferences["settings"].get("parameters", {}).get("learned"):
        dock.files.save_settings(tmp_path / "saved.json")
        assert plain(files.load_settings(tmp_path / "saved.json").parameters["learned"]) == learned
