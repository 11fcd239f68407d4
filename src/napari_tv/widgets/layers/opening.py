"""Layers that steps can go on from: a saved result over its image, and channels joined in one."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core import arrays
from ...formats import tiff
from ...formats.reading import list_images, read_image
from ...image.calibration import Calibration
from ...napari_reader import LOADED_BYTES, SOURCE_KEY, layers_of_image
from ...workflow.axes import with_overrides
from ...workflow.loading import load_pipeline
from ...workflow.settings import Settings
from .calibration import calibration_of, is_scaled, source_path, state_calibration
from .chain import note_step, steps_of
from .lineage import channel_count, image_key, note_made_from
from .outputs import METADATA_KEY, in_viewers_registry, itself, units_may_differ
from .region import level_data

_PLACEMENT = ("scale", "translate", "units", "axis_labels")


def open_result(viewer: Any, path: Path) -> list[str]:
    """Add a result and its image, and hide the other layers. Returns what the user should know."""
    pipeline = load_pipeline(path)
    record = (tiff.read_record(path) if tiff.is_tiff(path) else None) or {}
    if not record:
        raise ValueError(f"{path.name} is no result. Choose a TIFF that napari-tv has written.")
    data, calibration = _read(path, None)
    is_labels = pipeline.steps[-1].settings.spec.produces == "labels"
    with units_may_differ():  # as those of the hidden layers do
        below, notes = _open_source(viewer, path, record, pipeline.steps[0].settings)
        if below:
            data, calibration = _in_order_of(below[0], data, calibration)
            if level_data(below[0], 0).shape[: below[0].ndim][-2:] != _plane(data, calibration):
                notes.append("The result has another size than its image.")
        added = []
        for pixels, options, _ in layers_of_image(list_images(path)[0], data, calibration):
            if is_labels:
                options = {name: options[name] for name in ("name", *_PLACEMENT)}
            options["name"] = f"{options['name']} {pipeline.steps[-1].name}"
            options = in_viewers_registry(viewer, options | {"metadata": {METADATA_KEY: record}})
            add = viewer.add_labels if is_labels else viewer.add_image
            added.append(itself(viewer, add(pixels, **options)))
        for layer in viewer.layers:
            layer.visible = layer in (*below, *added)
    if below:
        for layer in added:
            note_made_from(layer, below[0])
        if len(added) == 1:  # otherwise none of them is all that the step gave
            note_step(steps_of(pipeline, image_key(below[0], viewer.layers))[-1], added)
    viewer.layers.selection.active = added[0]
    _look_at(viewer, added[0])
    return notes


def _read(path: Path, number: int | None) -> tuple[Any, Calibration]:
    data, calibration, _ = read_image(path, lazy=True, image=number)
    return (arrays.load(data) if data.nbytes <= LOADED_BYTES else data), calibration


def _plane(data: Any, calibration: Calibration) -> tuple[int, ...]:
    return tuple(data.shape[calibration.axes.index(letter)] for letter in "YX")


def _open_source(
    viewer: Any, result: Path, record: dict[str, Any], settings: Settings
) -> tuple[list[Any], list[str]]:
    """The layers of the image that a result came from, and notes on it."""
    origin = record.get("run") or record.get("origin") or {}
    if "source" not in origin:
        return [], ["It does not say which image it came from."]
    path, number, notes = Path(origin["source"]), origin.get("image", 0), []
    try:
        image = next(each for each in list_images(path) if each.number == number)
        data, calibration = _read(path, number)
        calibration = with_overrides(calibration, data.shape, settings)
    except (ValueError, OSError, StopIteration):
        return [], [f"Its image, {path}, is gone or cannot be read."]
    if path.stat().st_mtime > result.stat().st_mtime:
        notes.append(f"{path.name} is newer than this result, and may have changed since.")
    layers = []
    for pixels, options, _ in layers_of_image(image, data, calibration):
        stated = options["metadata"][SOURCE_KEY]
        stated["path"] = str(path)
        known = [x for x in viewer.layers if x.metadata.get(SOURCE_KEY) == stated]
        if known and not notes and np.array_equal(known[0].scale, options["scale"]):
            layers.append(known[0])
        else:
            options = in_viewers_registry(viewer, options)
            layers.append(itself(viewer, viewer.add_image(pixels, **options)))
    return layers, notes


def _in_order_of(layer: Any, data: Any, calibration: Calibration) -> tuple[Any, Calibration]:
    """Saving may have put the axes in ImageJ's order."""
    wanted, axes = f"C{calibration_of(layer, layer).axes}S", calibration.axes
    if "Q" in axes or not set(axes) <= set(wanted):
        return data, calibration
    order = sorted(range(len(axes)), key=lambda axis: wanted.index(axes[axis]))
    return data.transpose(order), calibration.take(order)


def _look_at(viewer: Any, layer: Any) -> None:
    """napari's own reset takes in the hidden layers too, which may be far larger."""
    viewer.reset_view()
    own, whole = layer.extent.world[:, -2:], viewer.layers.extent.world[:, -2:]
    sizes = np.ptp(own, axis=0)
    if viewer.dims.ndisplay == 2 and sizes.all():
        camera = viewer.scene.camera
        camera.center = (0, *own.mean(axis=0))
        camera.zoom *= float(np.min(np.ptp(whole, axis=0) / sizes))


def add_joined_channels(viewer: Any, channels: list[Any]) -> Any:
    """One layer with an axis of channels, for a step that takes all of a file's at once."""
    first = channels[0]
    if (count := channel_count(first)) > len(channels):
        raise ValueError(
            f"The pipeline takes all {count} channels, and only {len(channels)} are open. "
            "Open the file again."
        )
    path, known = source_path(first), calibration_of(first, first)
    stated = {"path": str(path), "image": first.metadata.get(SOURCE_KEY, {}).get("image")}
    options = {
        "name": f"{path.stem if path else first.name} channels",
        "rgb": False,
        "scale": [1, *first.scale],
        "translate": [0, *first.translate],
        "units": ["pixel", *first.units],
        "axis_labels": ["channel", *first.axis_labels],
        "metadata": {SOURCE_KEY: stated} if path else {},
    }
    data = np.stack([level_data(layer, 0) for layer in channels])
    joined = itself(viewer, viewer.add_image(data, **in_viewers_registry(viewer, options)))
    calibration = replace(
        known,
        axes=f"C{known.axes}",
        scale=[1.0, *known.scale],
        units=[None, *known.units],
        translate=[0.0, *known.translate],
    )
    state_calibration(joined, calibration, is_scaled(first))
    return joined
