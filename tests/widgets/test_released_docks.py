"""Scripts written for the docks of version 0.1.0 keep working.

released_docks.json was recorded from that version, with the layers of `stack` open. Docks may
gain fields and choices, but the file never changes.
"""

import inspect
import json
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from napari.layers import Layer

import napari_tv as tv
from napari_tv import widgets

RELEASED = json.loads(Path(__file__).with_name("released_docks.json").read_text(encoding="utf-8"))
RUN = RELEASED["run"]
#: Fields that are now left to the task until they are set.
AUTOMATIC = {"Deconvolve": ("fidelity", "non_negative")}


@pytest.fixture
def stack(viewer):
    viewer.add_image(np.zeros((2, 5, 8, 9)), name="stack")
    viewer.add_labels(np.zeros((2, 5, 8, 9), int), name="drawn")


def as_recorded(value):
    if isinstance(value, Layer):
        return value.name
    return list(value) if isinstance(value, tuple) else value


def test_fields_keep_their_names_defaults_and_choices(viewer, stack, open_dock):
    for title, released in RELEASED["docks"].items():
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
    assert open_dock("Deconvolve").dock.fields["image"].value.name == "cells"  # not the result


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
