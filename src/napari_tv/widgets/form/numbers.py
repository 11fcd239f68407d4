"""Fields for numbers, which reach the task as they were typed."""

import math
import re
from collections.abc import Sequence
from typing import Any

from magicgui.widgets import LineEdit
from magicgui.widgets.bases import ValuedContainerWidget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider

_LEAST_BOX_WIDTH = 40  # screen pixels; three boxes fit side by side in the narrowest dock
_SLIDER_BOX_WIDTH = 94  # screen pixels; shows "auto: 0.00123", and leaves the rest to the slider
_SLIDER_STEPS = 1000  # positions; more than a slider has pixels
_ARROW_STEPS, _PAGE_STEPS = 10, 50  # positions that a key moves: about 8 % and 50 % of the value
_MOST_AXES = 3


class _Row(ValuedContainerWidget):
    """Widgets side by side that hold one value."""

    def __init__(self, widgets: Sequence[Any]) -> None:
        super().__init__(widgets=widgets, layout="horizontal", labels=False, nullable=True)
        self.margins = (0, 0, 0, 0)

    def _readable_value(self) -> Any:
        """The value, or NaN for text that is no number. Run says what is wrong with that."""
        try:
            return self.value
        except ValueError:
            return math.nan


class Number(_Row):
    """A number as typed, which a spin box would round or clamp. Empty means None.

    `changed` is emitted when typing ends, not at each key.
    """

    def __init__(self, value: float | None = None, empty: str = "auto") -> None:
        edit = LineEdit()
        super().__init__([edit])
        self.box = edit.native
        self.box.setPlaceholderText(empty)
        self.box.setMinimumWidth(_LEAST_BOX_WIDTH)
        self._empty, self._announced = empty, ""
        self.value = value
        self.box.editingFinished.connect(self._announce)

    def get_value(self) -> float | None:
        text = self.box.text().strip()
        if text.lower() in ("", "auto"):
            return None
        try:
            return float(text.replace(",", ".").replace("−", "-"))
        except ValueError:
            raise ValueError(f"{text!r} is not a number; write it like 12.5 or 1e-6.") from None

    def set_value(self, value: float | None) -> None:
        self.box.setText("" if value is None else repr(float(value)).removesuffix(".0"))
        self.box.setCursorPosition(0)
        self._announce()

    def set_empty(self, text: str) -> None:
        """Say what an empty box means."""
        if text != self._empty:
            self._empty = text
            self.suggest(None)

    def suggest(self, value: float | None) -> None:
        """Show what "auto" came to."""
        known = isinstance(value, int | float) and self._empty == "auto"
        self.box.setPlaceholderText(f"auto: {float(f'{value:.3g}'):g}" if known else self._empty)

    def _announce(self) -> None:
        if self.box.text() != self._announced:
            self._announced = self.box.text()
            self.changed.emit(self._readable_value())


class NumberList(Number):
    """One number, or a tuple of several with spaces, semicolons or commas between them."""

    def __init__(self, empty: str) -> None:
        super().__init__(empty=empty)

    def get_value(self) -> Any:
        text = self.box.text()
        try:
            values = tuple(map(float, re.findall(r"[^\s,;]+", text)))
        except ValueError:
            raise ValueError(f"{text!r} is not a list of numbers; write it like 461 520.") from None
        return values if len(values) > 1 else next(iter(values), None)

    def set_value(self, value: Any) -> None:
        values = value if hasattr(value, "__len__") else [] if value is None else [value]
        self.box.setText(" ".join(repr(float(each)).removesuffix(".0") for each in values))
        self._announce()


class LogNumber(Number):
    """A number with a logarithmic slider. Typed values may lie beyond the slider's ends."""

    def __init__(self, value: float | None = None, low: float = 0.01, high: float = 100) -> None:
        super().__init__(value)
        self.box.setFixedWidth(_SLIDER_BOX_WIDTH)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setMaximum(_SLIDER_STEPS)
        self.slider.setSingleStep(_ARROW_STEPS)
        self.slider.setPageStep(_PAGE_STEPS)
        self.native.layout().insertWidget(0, self.slider, 1)
        self.slider.valueChanged.connect(self._slid)
        self.changed.connect(self._follow)
        self._low = self._high = math.nan
        self.set_range(low, high)

    def set_range(self, low: float, high: float) -> None:
        if (low, high) != (self._low, self._high):
            self._low, self._high = low, high
            self._place(math.sqrt(low * high))
            self._follow()

    def suggest(self, value: float | None) -> None:
        super().suggest(value)
        if not self.box.text():
            self._place(value)

    def _slid(self, position: int) -> None:
        self.value = float(
            f"{self._low * (self._high / self._low) ** (position / _SLIDER_STEPS):.3g}"
        )

    def _follow(self) -> None:
        if not self.slider.isSliderDown():
            self._place(self._readable_value())

    def _place(self, value: float | None) -> None:
        if value is not None and 0 <= value < math.inf:
            share = math.log(max(value / self._low, 1)) / math.log(self._high / self._low)
            self.slider.blockSignals(True)
            self.slider.setValue(round(min(share, 1) * _SLIDER_STEPS))
            self.slider.blockSignals(False)


class Numbers(_Row):
    """Up to three numbers side by side, each in its own box so that commas can be decimal."""

    def __init__(self, values: Sequence[float | None] = (), empty: str = "auto") -> None:
        parts = [Number(empty=empty) for _ in range(_MOST_AXES)]
        super().__init__(parts)
        self.parts, self._count = parts, 0
        for part in parts:
            part.changed.connect(self._announce)
        self.value = values

    def get_value(self) -> tuple[float | None, ...]:
        return tuple(part.value for part in self.parts[: self._count])

    def set_value(self, values: Sequence[float | None]) -> None:
        if not hasattr(values, "__len__") or len(values) > _MOST_AXES:
            raise ValueError(f"{self.label} takes one number for each axis, got {values!r}.")
        before, self._count = self._texts(), len(values)
        for number, part in enumerate(self.parts):
            part.visible = number < len(values)
            with part.changed.blocked():
                part.value = values[number] if number < len(values) else None
        if self._texts() != before:
            self._announce()

    def keep_last(self, count: int, filler: float | str) -> None:
        """Have `count` boxes, adding or dropping them in front."""
        if count != self._count:
            texts = [str(filler)] * count + self._texts()
            with self.changed.blocked():
                self.value = [None] * count
            for part, text in zip(self.parts, texts[-count:], strict=False):
                part.box.setText(text)
            self._announce()

    def _texts(self) -> list[str]:
        return [part.box.text() for part in self.parts[: self._count]]

    def _announce(self) -> None:
        self.changed.emit(self._readable_value())
