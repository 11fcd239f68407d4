"""Form fields. Like magicgui's, each has a `value`, a `changed` signal and a `native` widget."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QComboBox, QHBoxLayout, QLineEdit, QSlider, QWidget

from .guesses import Guess
from .layers import is_live

_SLIDER_STEPS = 1000


def _keep_narrow(box: QComboBox) -> None:
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(8)


def choice(options: Mapping[str, Any]) -> ComboBox:
    """A drop-down list of label: value."""
    box = ComboBox(choices=list(options.items()))
    _keep_narrow(box.native)
    return box


def tick(text: str, value: bool = False) -> CheckBox:
    return CheckBox(text=text, value=value)


class _Row(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.row = QHBoxLayout(self)
        self.row.setContentsMargins(0, 0, 0, 0)

    @property
    def native(self) -> QWidget:
        return self


class Number(_Row):
    """A number as typed, which a spin box would round or clamp. Empty means None."""

    def __init__(self, value: float | None = None, empty: str = "auto") -> None:
        super().__init__()
        self.box = QLineEdit(placeholderText=empty)
        self.box.setMinimumWidth(40)
        self.row.addWidget(self.box)
        self._empty, self._announced = empty, ""
        self.value = value
        self.box.editingFinished.connect(self._announce)

    @property
    def value(self) -> float | None:
        text = self.box.text().strip()
        if text.lower() in ("", "auto"):
            return None
        try:
            return float(text.replace(",", ".").replace("−", "-"))
        except ValueError:
            raise ValueError(f"{text!r} is not a number; write it like 12.5 or 1e-6.") from None

    @value.setter
    def value(self, value: float | None) -> None:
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
            self.changed.emit()


class LogNumber(Number):
    """A number with a logarithmic slider. Typed values may lie beyond the slider's ends."""

    def __init__(self, value: float | None = None, low: float = 0.01, high: float = 100) -> None:
        super().__init__(value)
        self.box.setFixedWidth(94)
        self.slider = QSlider(Qt.Orientation.Horizontal, maximum=_SLIDER_STEPS, pageStep=50)
        self.slider.setSingleStep(10)
        self.row.insertWidget(0, self.slider, 1)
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
        try:
            value = self.value
        except ValueError:  # Run says what is wrong with the text
            return
        if not self.slider.isSliderDown():
            self._place(value)

    def _place(self, value: float | None) -> None:
        if value is not None and 0 <= value < math.inf:
            share = math.log(max(value / self._low, 1)) / math.log(self._high / self._low)
            self.slider.blockSignals(True)
            self.slider.setValue(round(min(share, 1) * _SLIDER_STEPS))
            self.slider.blockSignals(False)


class Numbers(_Row):
    """Up to three numbers side by side, each in its own box so that commas can be decimal."""

    def __init__(self, values: Sequence[float | None] = (), empty: str = "auto") -> None:
        super().__init__()
        self.parts = [Number(empty=empty) for _ in range(3)]
        for part in self.parts:
            self.row.addWidget(part)
            part.changed.connect(self.changed)
        self.value = values

    @property
    def value(self) -> Sequence[float | None]:
        return tuple(part.value for part in self.parts[: self._count])

    @value.setter
    def value(self, values: Sequence[float | None]) -> None:
        self._count = len(values)
        for number, part in enumerate(self.parts):
            part.setVisible(number < len(values))
            part.value = values[number] if number < len(values) else None

    def keep_last(self, count: int, filler: float) -> None:
        """Have `count` boxes, adding or dropping them in front."""
        if count != self._count:
            texts = [str(filler)] * count + [part.box.text() for part in self.parts[: self._count]]
            self.value = [None] * count
            for part, text in zip(self.parts, texts[-count:], strict=False):
                part.box.setText(text)


class Options(_Row):
    """A drop-down list whose entries change; the choice survives where it can."""

    def __init__(self) -> None:
        super().__init__()
        self.box = QComboBox()
        _keep_narrow(self.box)
        self.row.addWidget(self.box)
        self._values: list[Any] = []
        self._default: Any = None
        self.box.currentIndexChanged.connect(self.changed)

    @property
    def value(self) -> Any:
        index = self.box.currentIndex()
        return self._values[index] if index >= 0 else None

    @value.setter
    def value(self, value: Any) -> None:
        if value not in self._values:
            raise ValueError(f"{value!r} is not on offer; choose one of {self._values}.")
        self.box.setCurrentIndex(self._values.index(value))

    @property
    def at_default(self) -> bool:
        return bool(self.value == self._default)

    def reset(self) -> None:
        self.box.setCurrentIndex(self._place_of(self._default))

    def _place_of(self, value: Any) -> int:
        return self._values.index(value) if value in self._values else 0

    def offer(
        self, entries: Sequence[tuple[str, Any]], default: Any = None, keep: bool = True
    ) -> None:
        before = self.value
        self._values, self._default = [value for _, value in entries], default
        wanted = before if keep and self.box.count() and before in self._values else default
        self.box.blockSignals(True)
        self.box.clear()
        self.box.addItems([label for label, _ in entries])
        self.box.setCurrentIndex(self._place_of(wanted))
        self.box.blockSignals(False)
        if self.value != before:
            self.changed.emit()


class LayerChoice(Options):
    """One of the viewer's layers, held by identity so that renaming changes nothing.

    Until the user picks one, `guess` does, from the layers on offer, topmost last.
    """

    def __init__(
        self,
        kinds: type | tuple[type, ...],
        none: str | None = None,
        guess: Guess | None = None,
    ) -> None:
        super().__init__()
        self._kinds, self._none, self._guess = kinds, none, guess
        self._picked = False
        self.box.activated.connect(self._note_pick)

    def _note_pick(self) -> None:
        self._picked = True

    def pick(self, layer: Any) -> None:
        self._note_pick()
        self.value = layer

    def reset(self) -> None:
        """A layer that the task can do without is dropped; the others stay."""
        if self._none is not None and self._guess is None:
            super().reset()

    def refresh(self, viewer: Any) -> None:
        layers: list[Any] = [
            x for x in viewer.layers if isinstance(x, self._kinds) and not is_live(x)
        ]
        default = None
        if layers and self._guess is not None:
            default = self._guess(layers)
        elif layers and self._none is None:
            active = viewer.layers.selection.active
            default = active if active in layers else layers[-1]
        entries: list[tuple[str, Any]] = [(self._none, None)] if self._none else []
        entries += [(layer.name, layer) for layer in layers]
        # A guess is revised while layers arrive; without one, the first layer seen stays.
        settled = self._guess is None and self.value is not None
        self.offer(entries, default, keep=self._picked or settled)
