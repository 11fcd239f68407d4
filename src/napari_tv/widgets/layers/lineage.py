"""Which image a result came from, and which layers are the other channels of that image."""

import re
import weakref
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Layer

from ...core.arrays import is_dask
from ...napari_reader import SOURCE_KEY
from .outputs import is_result
from .region import level_data

_SPLIT_NAME = re.compile(r" layer (\d+)$")  # as napari's Split Stack names its layers
_roots: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()


class _Place(NamedTuple):
    image: Any  # equal for the channels of one image
    number: int | None
    total: int  # of channels; 0 if unknown


def note_made_from(result: Layer, source: Layer) -> None:
    """Remember that a result was made from a layer, which may be a result itself."""
    _roots[result] = _root(source)


def _root(layer: Any) -> weakref.ref[Any]:
    if layer in _roots:
        return _roots[layer]
    if is_result(layer) and layer.source.parent is not None:  # a duplicate
        return _root(layer.source.parent)
    return weakref.ref(layer)


def root_layer(layer: Layer) -> Layer | None:
    """The layer of any kind at which a result's steps began. Another layer is its own root."""
    return _root(layer)()


def original_layer(layer: Layer, layers: Iterable[Layer]) -> Layer | None:
    """The image that a result ultimately came from, or None if that is gone or unknown.

    An image that is no result is its own original.
    """
    root = root_layer(layer)
    if isinstance(root, Image) and not is_result(root) and any(root is x for x in layers):
        return root
    return None


def channel_layers(layer: Layer, layers: Iterable[Layer]) -> list[Layer]:
    """The layer and those that hold the other channels of its image, in the file's order."""
    if (own := _place(layer)) is None:
        return [layer]
    found: dict[int, Layer] = {}
    family = [x for x in layers if x is layer or ((at := _place(x)) and at.image == own.image)]
    for position, each in enumerate(family or [layer]):
        number = place.number if (place := _place(each)) else None
        number = position if number is None else number
        if each is layer or number not in found:  # a file may have been opened twice
            found[number] = each
    # Slices of one array are channels only if napari has split them, and it then blends them.
    were_split = any(x.blending == "additive" or is_split(x) for x in found.values())
    return [found[n] for n in sorted(found)] if were_split or _is_ours(layer) else [layer]


def channel_number(layer: Layer, layers: Iterable[Layer]) -> int | None:
    """Which channel of its image a layer holds, or None if it is the whole image."""
    if (place := _place(layer)) is None:
        return None
    family = channel_layers(layer, layers)
    if place.number is None:
        return family.index(layer) if len(family) > 1 else None
    was_split = len(family) > 1 or layer.blending == "additive" or is_split(layer)
    return place.number if was_split or _is_ours(layer) else None


def channel_count(layer: Layer) -> int:
    """How many channels the image of a channel layer has, open or not. 0 if that is unknown."""
    if (place := _place(layer)) is None:
        return 0
    return place.total


def image_key(layer: Layer, layers: Iterable[Layer]) -> Any:
    """Equal for the channel layers of one image, and for no others."""
    place = _place(layer)
    return (
        layer.unique_id if place is None or channel_number(layer, layers) is None else place.image
    )


def is_split(layer: Layer) -> bool:
    """Whether napari's Split Stack has named it."""
    return bool(_SPLIT_NAME.search(layer.name))


def _is_ours(layer: Any) -> bool:
    return bool(layer.metadata.get(SOURCE_KEY, {}).get("channel") is not None)


def _place(layer: Any) -> _Place | None:
    if not isinstance(layer, Image) or is_result(layer):
        return None
    data = level_data(layer, 0)
    if _is_ours(layer):
        stated = layer.metadata[SOURCE_KEY]
        path = layer.source.path or stated.get("path")
        return _Place((path, stated["image"], data.shape), stated["channel"], stated["channels"])
    if isinstance(data, np.ndarray):
        return _place_in_array(data)
    if is_dask(data) and data.name.startswith("getitem"):
        named = _SPLIT_NAME.search(layer.name)
        parents = frozenset(data.dask.dependencies[data.name])
        return _Place((parents, data.shape), int(named[1]) if named else None, 0)
    return None


def _place_in_array(data: np.ndarray) -> _Place | None:
    """napari splits an array into views, whose addresses tell their order whatever their names."""
    whole = data.base
    if not isinstance(whole, np.ndarray) or not 0 < data.nbytes < whole.nbytes:
        return None
    step = data.itemsize  # becomes the stride of the axis that was split
    for stride, length in sorted(zip(data.strides, data.shape, strict=True)):
        if length > 1 and stride != step:
            break
        step *= length
    number, rest = divmod(data.ctypes.data - whole.ctypes.data, step)
    if rest or whole.nbytes % data.nbytes or number >= whole.nbytes // data.nbytes:
        return None
    return _Place((id(whole), data.shape, data.strides), number, whole.nbytes // data.nbytes)
