"""Adding results to the viewer without ever touching what the user made or changed."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

METADATA_KEY = "napari_tv"
METADATA_FORMAT = 1
#: Contrast limits this many times as wide as an image's own range leave it hard to see.
WASHED_OUT = 3

_SAMPLE = 1 << 20  # pixels that are enough for a percentile
_BRIGHT_PERCENTILE = 99.9  # sharpened spots and filaments fill little of a stack
_SATURATED = 1.5  # times the displayed range; less only clips a few highlights
_GRID_OPTIONS = ("scale", "rotate", "shear", "affine", "units", "axis_labels")
_CONTRAST_PERCENTILES = (0.5, 99.5)  # a few outliers may not wash out the rest


@dataclass(frozen=True)
class Output:
    """A layer to make. `code` is the expression for its data in a copied script."""

    kind: str  # as in viewer.add_<kind>
    data: Any
    code: str
    options: dict[str, Any] = field(default_factory=dict)
    #: Options too large to write out, as (value, expression), and lines that those need first.
    arrays: dict[str, tuple[Any, str]] = field(default_factory=dict)
    setup: str = ""
    #: How far `data` lies from the task's result, in the norm of its bound. None if not known.
    rounding: float | None = 0.0

    def add_to(self, viewer: Any, record: dict[str, Any]) -> Any:
        add = getattr(viewer, f"add_{self.kind}")
        arrays = {name: value for name, (value, _) in self.arrays.items()}
        options = in_viewers_registry(viewer, self.options)
        return itself(viewer, add(self.data, metadata={METADATA_KEY: record}, **options, **arrays))


def labels_output(result: Any, look: dict[str, Any]) -> Output:
    """Labels that lie in a store come with their coarser levels, or napari would read them all."""
    if result.pyramid is not None and len(result.pyramid) > 1:
        return Output("labels", result.pyramid, "result.pyramid", look | {"multiscale": True})
    return Output("labels", result.labels, "result.labels", look)


def itself(viewer: Any, layer: Any) -> Any:
    """A plugin's viewer returns short-lived proxies of layers, which no weak reference can hold."""
    return next(each for each in viewer.layers if each == layer)


@contextmanager
def units_may_differ() -> Iterator[None]:
    """Keep napari from warning of layers with unlike units, while they are given theirs."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Inconsistent units")
        yield


def in_viewers_registry(viewer: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Layer options with their units in the pint registry that the viewer's units are in.

    Some readers bring a registry of their own, and napari fails to remove a layer of a mixed list.
    """
    if not viewer.dims.units or "units" not in options:
        return options
    unit_type = type(viewer.dims.units[-1])
    return options | {"units": [unit_type(str(unit)) for unit in options["units"]]}


def contrast_limits(data: np.ndarray) -> list[float]:
    """Limits that show the bulk of the finite values."""
    known = data[np.isfinite(data)]
    low, high = np.percentile(known, _CONTRAST_PERCENTILES).tolist() if known.size else (0, 1)
    return [low, high if high > low else low + 1]


def unsaturated(limits: list[float], data: Any) -> list[float]:
    """The same limits, unless the data's bright parts lie far above them."""
    if not isinstance(data, np.ndarray):
        return limits
    sample = data.flat[:: data.size // _SAMPLE | 1]
    low, top = limits[0], float(np.nanpercentile(sample, _BRIGHT_PERCENTILE))
    return [low, top] if top - low > _SATURATED * (limits[1] - low) else limits


def is_result(layer: Any) -> bool:
    return isinstance(layer.metadata.get(METADATA_KEY), dict)


def checksum(layer: Any) -> list[int]:
    """What an edit would change. An array that is not in memory counts by its identity."""
    parts = layer.data if isinstance(layer.data, list | tuple) else [layer.data]
    return [
        zlib.crc32(np.ascontiguousarray(part).data) if isinstance(part, np.ndarray) else id(part)
        for part in parts
    ]


def is_live(layer: Any) -> bool:
    """A live layer's record holds its id, or True while it is added. A duplicate is the user's."""
    mark = layer.metadata[METADATA_KEY].get("live") if is_result(layer) else None
    return mark in (True, str(layer.unique_id))


class LiveLayer:
    """A layer that is rewritten as settings change. Once edited or renamed it is the user's."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layer: Any = None
        self._mark: tuple[str, int] | None = None
        self._grid: list[Any] = []

    @property
    def exists(self) -> bool:
        return self._layer is not None and self._layer in self._viewer.layers

    @property
    def layer(self) -> Any:
        return self._layer if self.exists else None

    def show(self, output: Output, record: dict[str, Any]) -> None:
        record = {**record, "live": True}
        grid = [output.data.ndim, *map(output.options.get, _GRID_OPTIONS)]
        if self._still_ours() and grid == self._grid:
            layer = self._layer
            layer.data = output.data
            layer.metadata[METADATA_KEY] = record
            if not np.array_equal(layer.translate, output.options["translate"]):
                layer.translate = output.options["translate"]
        else:
            self.remove()
            layers = self._viewer.layers
            selected = list(layers.selection)
            self._layer = output.add_to(self._viewer, record)
            layers.selection.clear()  # a brush or picker in use keeps its layer
            for layer in selected:
                layers.selection.add(layer)
        self._layer.metadata[METADATA_KEY]["live"] = str(self._layer.unique_id)
        self._mark, self._grid = self._current_mark(), grid

    def remove(self) -> None:
        if self._still_ours():
            layer, self._layer = self._layer, None
            self._viewer.layers.remove(layer)

    def _still_ours(self) -> bool:
        if self.exists and self._current_mark() == self._mark:
            return True
        self.release()
        return False

    def keep(self, name: str, record: dict[str, Any]) -> None:
        """Leave the layer to the user, under a name and a record that say what it is."""
        layer, ours = self._layer, self._still_ours()
        self.release()
        if ours:
            layer.metadata[METADATA_KEY], layer.name = record, name

    def release(self) -> None:
        """Leave the layer to the user."""
        if self._layer is not None and is_result(self._layer):
            self._layer.metadata[METADATA_KEY].pop("live", None)
        self._layer = None

    def _current_mark(self) -> tuple[str, int]:
        return self._layer.name, zlib.crc32(np.ascontiguousarray(self._layer.data).data)
