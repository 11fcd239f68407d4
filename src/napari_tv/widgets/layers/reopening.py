"""Noticing that napari's own reader gave other pixels than a file holds, and opening it anew.

That reader keeps an SEM's data bar, takes stage positions for an axis, and leaves out palettes,
EXIF orientation and ImageJ's value calibration.
"""

from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image

from ...core import arrays
from ...formats.reading import list_images, read_image
from ...napari_reader import SOURCE_KEY, read_layers
from .calibration import source_path
from .outputs import units_may_differ
from .region import level_data

_COMPARED_SIDE = 1024  # pixels of the first plane, so that a large file is not read whole
_found: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def misreading(layer: Any) -> str:
    """Sentences on how the file differs from the layer, or none. The file is read only once."""
    if layer not in _found:
        path = source_path(layer)
        is_napari = isinstance(layer, Image) and layer.source.reader_plugin == "napari"
        _found[layer] = _difference(level_data(layer, 0), path) if path and is_napari else ""
    return _found[layer]


def reopen(viewer: Any, layer: Any) -> list[Any]:
    """Add layers for the images of the layer's file, and hide it."""
    path = str(source_path(layer))
    read, added = read_layers(path), []
    with units_may_differ():  # the hidden layer has none
        for data, options, _ in read:
            options["metadata"][SOURCE_KEY]["path"] = path
            added.append(viewer.add_image(data, **options))
        layer.visible = False
    viewer.layers.selection.active = added[0]
    return added


def _difference(shown: Any, path: Path) -> str:
    try:
        images = list_images(path)
        data, calibration, notes = read_image(images[0].path, lazy=True, image=images[0].number)
        ours, theirs = ([n for n in each.shape if n > 1] for each in (data, shown))
        is_stacked = len(images) == 1 and theirs[1:] == ours  # from several files, by the user
        if is_stacked or (ours == theirs and _start_alike(data, shown, "S" in calibration.axes)):
            return f"The file holds {len(images)} images." if len(images) > 1 else ""
    except (ValueError, OSError):  # a format that only napari reads, or a file that has gone
        return ""
    held = f"{calibration.axes} {' × '.join(map(str, data.shape))}"
    if len(images) > 1:
        held = f"{len(images)} images, of which the first is {held}"
    other = "other values" if ours == theirs else held
    return " ".join([f"The file holds {other}, unlike this layer.", *notes])


def _start_alike(ours: Any, theirs: Any, is_colour: bool) -> bool:
    def start(data: Any) -> np.ndarray:
        plane = [axis for axis, n in enumerate(data.shape) if n > 1][-2 - is_colour :]
        index = [slice(_COMPARED_SIDE) if axis in plane else 0 for axis in range(data.ndim)]
        return arrays.load(data[tuple(index)])

    return np.array_equal(start(ours), start(theirs), equal_nan=True)
