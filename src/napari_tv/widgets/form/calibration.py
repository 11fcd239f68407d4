"""The line above the form that offers a layer its file's calibration, or one that was typed."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QPushButton, QWidget

from ...files import Calibration
from ..layers.axes import axis_name
from ..layers.calibration import calibration_of, is_scaled, stated_by_file
from ..layers.lineage import is_split
from ..layers.reopening import misreading, reopen
from .panel import Panel
from .source import Source

_SAME_STEP = 1e-4  # relative; the boxes show six digits


def _lacks_unit(layer: Any) -> bool:
    return is_split(layer) and layer.scale[-1] != 1 and str(layer.units[-1]) == "pixel"


class CalibrationOffer(QWidget):
    """Hidden while the layer has all that is known, and the pixels that its file holds."""

    def __init__(self, panel: Panel, source: Source, viewer: Any) -> None:
        super().__init__()
        self._panel, self._source, self._viewer = panel, source, viewer
        self.calibration: Calibration | None = None
        self.label = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.label.setMinimumWidth(1)
        self.button = QPushButton("Apply to layer")
        self.button.setToolTip("Give the layer, and its results, these axes and this voxel size.")
        self.reopen_button = QPushButton("Reopen", visible=False)
        self.reopen_button.setToolTip(
            "Open the file as a folder run reads it, and hide this layer."
        )
        self.reopen_button.clicked.connect(self._reopen)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.label, 1)
        row.addWidget(self.button)
        row.addWidget(self.reopen_button)
        panel.column.insertWidget(0, self)

    def refresh(self) -> None:
        self.calibration, layer = None, self._source.layer.value
        if layer is not None and not self._source.planar:
            with suppress(ValueError):  # Run will name a mistyped field
                self._offer(layer)
        fault = "" if layer is None else misreading(layer)
        if fault:
            offered: list[str] = [self.label.text()] if self.calibration else []
            self.label.setText(" ".join([*offered, fault]))
        self.button.setVisible(self.calibration is not None)
        self.reopen_button.setVisible(bool(fault))
        self.setVisible(self.calibration is not None or bool(fault))

    def _reopen(self) -> None:
        try:
            layers = reopen(self._viewer, self._source.layer.value)
        except (ValueError, OSError) as error:
            self.label.setText(str(error))
        else:
            self._source.layer.value = layers[0]

    def _offer(self, layer: Any) -> None:
        stated, notes = stated_by_file(layer)
        if (typed := self._typed(layer)) is not None:
            self.calibration = typed
            is_filed = stated is not None and stated.describe() == typed.describe()
            whose = "The file says" if is_filed else "As typed:"
            self.label.setText(f"{whose} {typed.describe() or 'equal steps'}.")
        elif stated is None and _lacks_unit(layer):
            known = calibration_of(layer, layer)
            units = [None if letter in "TC" else "micrometer" for letter in known.axes]
            self.calibration = replace(known, units=units)
            self.label.setText(
                "The scale has no unit, as after Split Stack. If it is in µm, apply that."
            )
        elif stated is not None:
            steps = "" if is_scaled(layer) else stated.describe()
            sliders = stated.names[:-2]
            if steps or any(name and not axis_name(layer, n) for n, name in enumerate(sliders)):
                self.calibration = calibration_of(layer, layer)
                names = ", ".join(name or "?" for name in stated.names)
                told = all(f"{name} " in steps for name in stated.names)
                said = "; ".join(filter(None, ["" if told else f"axes {names}", steps]))
                self.label.setText(" ".join([f"The file says {said}.", *notes]))

    def _typed(self, layer: Any) -> Calibration | None:
        steps: Any = self._panel.applying("voxel_size").get("voxel_size") or (None,)
        if self._source.level.value or (None in steps and self._source.typed_spacing is None):
            return None
        solved = self._source.nearest_region().solved_axes
        known = calibration_of(layer, layer, solved)
        scale, units = list(known.scale), list(known.units)
        unit: str | None = "micrometer"
        if None in steps or self._has(layer, solved, steps):
            if (spacing := self._source.typed_spacing) is None or 0 in spacing:
                return None
            steps, unit = np.divide(spacing, spacing[-1]) * scale[solved[-1]], units[solved[-1]]
        if len(steps) != len(solved) or not all(0 < step < math.inf for step in steps):
            return None
        shift = list(known.translate)
        for axis, step in zip(solved, steps, strict=True):
            shift[axis] *= step / scale[axis]
            scale[axis], units[axis] = float(step), unit
        return replace(known, scale=scale, units=units, translate=shift)

    @staticmethod
    def _has(layer: Any, solved: tuple[int, ...], voxel: tuple[float, ...]) -> bool:
        own = calibration_of(layer)
        sizes = [own.micrometres(axis) or own.scale[axis] for axis in solved]
        return len(sizes) == len(voxel) and np.allclose(sizes, voxel, _SAME_STEP, 0)
