"""Fields that offer a choice: a tick, a drop-down list, and a list of the viewer's layers."""

from collections.abc import Mapping
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from qtpy.QtWidgets import QComboBox

from ..layers.outputs import is_live
from .guesses import Guess

_LEAST_LETTERS = 8  # a list's least width; longer entries are cut, so that they widen no dock


class Tick(CheckBox):
    """A check box that shows its `label`, as the other fields do."""

    def __init__(self, value: bool = False) -> None:
        super().__init__(value=value)
        self.label_changed.connect(self._show_label)

    def _show_label(self, label: str) -> None:
        self.text = label


class Choice(ComboBox):
    """A drop-down list of label: value. When its entries change, the choice survives if it can."""

    def __init__(self, entries: Mapping[str, Any] | None = None) -> None:
        self._entries = list((entries or {}).items())
        self._default: Any = None
        super().__init__(choices=lambda _: self._entries)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(_LEAST_LETTERS)
        self.native.currentIndexChanged.connect(self._announce_none)

    def _announce_none(self, _: int) -> None:
        if self.value is None:  # magicgui announces every other value
            self.changed.emit(None)

    @property
    def at_default(self) -> bool:
        return bool(self.value == self._default)

    def reset(self) -> None:
        self._select(self._default)

    def _select(self, value: Any) -> None:
        if choices := self.choices:
            self.native.setCurrentIndex(choices.index(value) if value in choices else 0)

    def offer(self, entries: Mapping[str, Any], default: Any = None, keep: bool = True) -> None:
        """Replace the entries. `changed` is emitted once, and only if the value differs."""
        before, self._default = self.value, default
        stays = keep and len(self) > 0 and before in entries.values()
        with self.changed.blocked():
            if list(entries.items()) != self._entries:
                self._entries = list(entries.items())
                self.choices = ()  # or magicgui would keep the old order
                self.reset_choices()
            self._select(before if stays else default)
        if self.value != before:
            self.changed.emit(self.value)


class GuessedChoice(Choice):
    """Follows the dock's `guess` until the user or a script picks an entry."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self.picked = self._guessing = False
        super().__init__(entries)
        self.picked = False
        self.changed.connect(self._note_pick)
        self.native.activated.connect(self._note_pick)

    def _note_pick(self, _: object = None) -> None:
        self.picked |= not self._guessing

    def set_value(self, value: Any) -> None:
        self._note_pick()
        super().set_value(value)

    def guess(self, value: Any) -> None:
        self._default = value
        if not self.picked:
            self.reset()

    def reset(self) -> None:
        before, self._guessing, self.picked = self._guessing, True, False
        try:
            super().reset()
        finally:
            self._guessing = before


class LayerChoice(Choice):
    """One of the viewer's layers, held by identity so that renaming changes nothing.

    Until the user or a script picks one, `guess` does, from the layers on offer, topmost last.
    """

    def __init__(
        self,
        kinds: type | tuple[type, ...],
        none: str | None = None,
        guess: Guess | None = None,
    ) -> None:
        super().__init__()
        self._kinds, self._none, self._guess = kinds, none, guess
        self.picked = self._by_hand = self._refreshing = False
        # The first listener, since the dock's own refreshes the list. Qt's `activated` comes too
        # late for that, but tells of a pick that confirms the guess.
        self.changed.connect(self._note_pick)
        self.native.activated.connect(self._note_hand)

    def _note_pick(self, _: object = None) -> None:
        self.picked |= not self._refreshing

    def _note_hand(self, _: int) -> None:
        self.picked = self._by_hand = True

    def set_value(self, value: Any) -> None:
        self._note_pick()
        self._by_hand &= self._refreshing
        super().set_value(value)

    def pick(self, layer: Any) -> None:
        """As the user does: unlike a script's pick, it gives way to a newly opened image."""
        self.value = layer
        self._note_hand(0)

    def give_way_to(self, layer: Any) -> None:
        """Drop a pick by hand, if the guess would take this layer before it."""
        if self._by_hand and self.value is not None and isinstance(layer, self._kinds):
            self.picked &= self._guessed([self.value, layer]) is not layer

    def reset(self) -> None:
        """A layer that the task can do without is dropped; the others stay."""
        if self._none is not None and self._guess is None:
            super().reset()

    def _guessed(self, layers: list[Any]) -> Any:
        if layers and self._guess is not None:
            return self._guess(layers)
        return layers[-1] if layers and self._none is None else None

    def refresh(self, viewer: Any, likely: list[Any] | None = None) -> None:
        """The guess is made among the `likely` layers, the likeliest last."""
        layers: list[Any] = [
            x for x in viewer.layers if isinstance(x, self._kinds) and not is_live(x)
        ]
        default = self._guessed([x for x in (layers if likely is None else likely) if x in layers])
        entries: dict[str, Any] = {self._none: None} if self._none else {}
        for layer in layers:
            entries[f"{layer.name} " if layer.name in entries else layer.name] = layer
        self.picked &= self.value in entries.values()
        before, self._refreshing = self._refreshing, True
        try:
            self.offer(entries, default, keep=self.picked)
        finally:
            self._refreshing = before
