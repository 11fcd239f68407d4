"""Giving the layers of napari's Split Stack the units and axis names that it drops."""

import re
from typing import Any

import numpy as np
from napari.layers import Image

from .calibration import calibration_of, state_calibration, stated_by_file
from .outputs import units_may_differ


class SplitWatcher:
    """napari removes the stack, and then adds “<its name> layer 0”, “… layer 1” and so on."""

    def __init__(self) -> None:
        self._name: str | None = None

    def removing(self, layer: Any) -> None:
        self._name = None
        if isinstance(layer, Image) and layer.ndim > 2 and not layer.rgb:
            self._name, self._scale = layer.name, np.array(layer.scale[1:])
            self._units, self._labels = layer.units[1:], layer.axis_labels[1:]
            self._calibration = None
            if stated_by_file(layer)[0] is not None:
                known = calibration_of(layer, layer)
                if known.axes[0] not in "YX":
                    self._calibration = known.take(range(1, layer.ndim))

    def inserted(self, layer: Any) -> None:
        if self._name is None or not re.fullmatch(
            rf"{re.escape(self._name)} layer \d+", layer.name
        ):
            self._name = None
            return
        if not np.array_equal(layer.scale, self._scale):
            return
        with units_may_differ():  # until the last has them
            # napari compares old and new units, which fails unless they share a pint registry.
            layer.units = [type(layer.units[0])(str(unit)) for unit in self._units]
        layer.axis_labels = self._labels
        if self._calibration is not None:
            state_calibration(layer, self._calibration, is_applied=bool((self._scale != 1).any()))
