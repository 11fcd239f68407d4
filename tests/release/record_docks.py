"""Store what the installed release's docks make: `python tests/release/record_docks.py NAME WORK`.

Run it on Linux, with a display, after `record_files.py` and with the same WORK.
"""

import contextlib
import os
import shutil
import sys
from pathlib import Path

import napari
import numpy as np
from file_cases import image_as_data, module_interface, plain, read, settings_as_data, write
from napari.layers import Layer
from qtpy.QtWidgets import QApplication, QPushButton
from record_files import record_run

from napari_tv import files, widgets

TITLES = ("Denoise", "Deconvolve", "Segment", "Stereo", "Curvature flow", "Balloon")
_WIDEST_TOL = 0.2  # grey values; with more, a wrong result would pass for the stored one
_PHOTONS = {"psf_from": "gaussian", "fidelity": "poisson"}
_MICROSCOPE = {"psf_from": "microscope", "na": 1.2, "wavelength": 520}
#: name: (dock, file, fields set by hand, whether the weight is then tuned, whether all is fixed)
USES = {
    "dock-denoise": ("Denoise", "plane.tif", {}, False, False),
    "dock-denoise-tuned": ("Denoise", "plane.tif", {}, True, True),
    "dock-camera-tuned": ("Denoise", "camera.tif", {"stabilize": True}, True, True),
    "dock-channels-tuned": ("Denoise", "unequal.tif", {}, True, True),
    "dock-stack-typed": ("Denoise", "stack.tif", {"weight": 6, "tol": 0.01}, False, True),
    "dock-gaussian-tuned": ("Deconvolve", "plane.tif", _PHOTONS, True, True),
    "dock-microscope-tuned": ("Deconvolve", "plane.tif", _MICROSCOPE, True, True),
    "dock-texture": ("Segment", "plane.tif", {"appearance": "texture"}, False, True),
    "dock-colour": ("Segment", "colour.png", {"appearance": "colour"}, False, True),
    "dock-flow": ("Curvature flow", "labels.tif", {"time": 3}, False, True),
    "dock-balloon": ("Balloon", "plane.tif", {"smoothing": 1.5}, False, False),
}


def open_dock(viewer, title):
    return viewer.window.add_plugin_dock_widget("napari-tv", title)


def as_recorded(value):
    return value.name if isinstance(value, Layer) else plain(value)


def dock_fields():
    viewer, docks = napari.Viewer(), {}
    viewer.add_image(np.zeros((2, 5, 8, 9)), name="stack")
    viewer.add_labels(np.zeros((2, 5, 8, 9), int), name="drawn")
    for title in TITLES:
        frame, dock = open_dock(viewer, title)
        fields = {}
        for name, field in dock.fields.items():
            fields[name] = {"default": as_recorded(field.value)}
            if hasattr(field, "choices"):
                fields[name]["choices"] = [as_recorded(each) for each in field.choices]
        docks[title] = {"class": f"{type(dock).__module__}:{type(dock).__name__}", "fields": fields}
        viewer.window.remove_dock_widget(frame)
    viewer.close()
    return docks


def click(dock, text):
    next(button for button in dock.findChildren(QPushButton) if button.text() == text).click()


def record_use(folder, name, preferences):
    """Work a dock as by hand, since it does not remember what a script has set."""
    title, file, fields, tuned, fixed = USES[name]
    shutil.rmtree(preferences, ignore_errors=True)
    viewer, kept = napari.Viewer(), folder / "docks" / name
    kept.mkdir(parents=True)
    layer_type = "labels" if title == "Curvature flow" else "image"
    (source,) = viewer.open(Path("raw", file).resolve(), plugin="napari", layer_type=layer_type)
    if title == "Segment":
        strokes = np.zeros(source.data.shape[:2], np.uint8)
        strokes[9:11, 8:11], strokes[0:2, 1:15], strokes[20:23, 1:6] = 2, 1, 1
        viewer.add_labels(strokes, name="strokes")
        np.save(kept / "strokes.npy", strokes)
    frame, dock = open_dock(viewer, title)
    if file == "stack.tif" or fields is _MICROSCOPE:
        click(dock, "Apply to layer")
    if "live" in dock.fields:
        dock.fields["live"].value = False
    for field, value in fields.items():
        dock.fields[field].value = value
    click(dock, "Run")
    layer = dock.wait()[0]
    if tuned:
        dock.fields["weight"].value = float(f"{1.5 * dock.result.parameters['weight']:.3g}")
        if dock.result.parameters["tol"] > _WIDEST_TOL:
            dock.fields["tol"].value = 0.05
        click(dock, "Run")
        layer = dock.wait()[0]
    tol = dock.result.parameters["tol"] if title in ("Denoise", "Deconvolve") else None
    dock.files.save_settings(f"{name}.json")
    dock.files.save(f"{name}.tif")
    dock.wait()
    shutil.copy(f"{name}.tif", kept / "saved.tif")
    click(dock, "Copy as Python")
    record = layer.metadata["napari_tv"]
    use = {
        "dock": title,
        "source": {"file": file, "name": source.name, "type": layer_type},
        "scale": source.scale,
        "record": record,
        "settings_in_record": settings_as_data(files.load_settings(record)),
        "saved": image_as_data(kept / "saved.tif"),
        "settings_in_saved": settings_as_data(files.load_settings(kept / "saved.tif")),
        "script": QApplication.clipboard().text(),
    }
    write(kept / "use.json", plain(use))
    viewer.window.remove_dock_widget(frame)
    viewer.close()
    shutil.copy(preferences / f"{title}.json", kept / "preferences.json")
    return record_run(folder, name, [file], fixed, tol)


def record(folder, work):
    os.environ["XDG_CONFIG_HOME"] = str(work / "config")
    interface = {"docks": dock_fields(), "widgets": module_interface(widgets)}
    write(folder.parents[1] / "widgets" / f"released_docks_{folder.name}.json", interface)
    with contextlib.chdir(work):
        runs = {name: record_use(folder, name, work / "config" / "napari-tv") for name in USES}
    write(folder / "runs.json", read(folder / "runs.json") | runs)


if __name__ == "__main__":
    record(Path(__file__).resolve().with_name(sys.argv[1]), Path(sys.argv[2]))
