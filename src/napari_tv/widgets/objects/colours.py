"""Colouring a Labels layer by a column, and greying out the objects that the filters drop."""

from typing import Any

import numpy as np
from napari.utils.colormaps import DirectLabelColormap, ensure_colormap

_DROPPED = (0.3, 0.3, 0.3, 1.0)
_UNKNOWN = (1.0, 1.0, 1.0, 1.0)  # of objects that are not measured yet, or have no value


def value_range(values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)].astype(float)
    return (known.min(), known.max()) if known.size else (0.0, 0.0)


class Colours:
    """Borrows a layer's colours, until `restore` gives them back."""

    def __init__(self) -> None:
        self._layer: Any = None
        self._own: Any = None
        self._lent: Any = None
        self._shown: tuple[bytes, ...] = ()

    def show(
        self, layer: Any, ids: np.ndarray, kept: np.ndarray, shades: np.ndarray | None
    ) -> None:
        """`shades` run from 0 to 1. Without them the objects that are kept look as before."""
        if layer is not self._layer or layer.colormap is not self._lent:
            self.restore()
            self._layer, self._own = layer, layer.colormap
        if not len(ids):
            colours = np.empty((0, 4))
        elif shades is None:
            colours = np.array(self._own.map(ids))
        else:
            colours = np.array(ensure_colormap("viridis").map(np.nan_to_num(shades).clip(0, 1)))
            colours[np.isnan(shades)] = _UNKNOWN
        colours[~kept] = _DROPPED
        if (shown := (ids.tobytes(), colours.tobytes())) != self._shown:
            by_id = dict(zip(ids.tolist(), colours, strict=True))
            layer.colormap = DirectLabelColormap(
                color_dict={None: _UNKNOWN, 0: "transparent", **by_id}
            )
            self._lent, self._shown = layer.colormap, shown

    def restore(self) -> None:
        """Colours that the user has chosen meanwhile stay."""
        if self._layer is not None and self._layer.colormap is self._lent:
            self._layer.colormap = self._own
        self._layer, self._own, self._lent, self._shown = None, None, None, ()
