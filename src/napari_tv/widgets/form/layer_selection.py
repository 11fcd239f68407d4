"""Which layers the user has in mind, for the lists in which nothing was picked."""

from typing import Any

from napari.layers import Image, Labels

from ..layers.lineage import channel_layers, channel_number
from ..layers.outputs import is_result
from ..layers.region import level_data
from .choices import LayerChoice


class LayerSelection:
    """The main list takes the layer that was selected or opened last, among those that suit it."""

    def __init__(self, viewer: Any, main: LayerChoice, follows: bool) -> None:
        self._viewer, self._main, self._follows = viewer, main, follows
        self._ranks: dict[Any, int] = {}  # by id; 0 for a layer that was never selected
        self.made: set[Any] = set()  # ids of the dock's own results, which it does not feed on
        self._opening: tuple[Any, Any] = None, None  # a new channel's id, and the one to prefer
        #: The number of the channel layer that the dock last ran on.
        self.channel: int | None = None
        self.note(viewer.layers.selection.active)

    def note(self, layer: Any) -> None:
        if layer is not None:
            self._ranks[layer.unique_id] = max([0, *self._ranks.values()]) + 1

    def selected(self, layer: Any) -> None:
        """napari selects each channel of a file as it opens it; the user has not."""
        opened, preferred = self._opening
        self.note(layer)
        if layer.unique_id == opened:
            self.note(next((x for x in self._viewer.layers if x.unique_id == preferred), None))
        else:
            self._opening = None, None

    def follow(self) -> None:
        self._main.picked = False
        self.note(self._viewer.layers.selection.active)

    def opened(self, layer: Any) -> None:
        """A new image outranks an earlier pick by hand. A script's pick stays."""
        self.note(self._main.value if self._main.picked else None)
        self.note(layer)
        self._prefer_same_channel(layer)
        if self._follows and not is_result(layer):
            self._main.give_way_to(layer)

    def _prefer_same_channel(self, layer: Any) -> None:
        """Of a new file's channels, the one with the number that was last worked on."""
        if self.channel is None:
            return
        layers = list(self._viewer.layers)
        family = channel_layers(layer, layers)
        same = [x for x in family if channel_number(x, layers) == self.channel]
        if same:
            self.note(same[0])
            self._opening = layer.unique_id, same[0].unique_id

    def refresh(self, lists: list[LayerChoice]) -> None:
        others = [field for field in lists if field is not self._main]
        taken = [field.value for field in others if field.picked]
        self._ranks |= {layer.unique_id: -1 for layer in taken if layer is not None}
        layers = list(self._viewer.layers)
        if self._follows:
            free = [x for x in layers if x not in taken and x.unique_id not in self.made]
            layers = sorted(
                free, key=lambda x: (self._ranks.get(x.unique_id, 0), x.visible or not is_result(x))
            )
        before = self._main.value
        self._main.refresh(self._viewer, layers)
        companions = self._companions()
        for field in others:
            if self._main.value is not before and field.value not in [None, *companions]:
                field.picked = False  # strokes stay with their image
            field.refresh(self._viewer, companions)

    def _companions(self) -> list[Any]:
        """All layers but those that were drawn on an image of another size."""
        main, kept, foreign = self._main.value, [], False
        for layer in self._viewer.layers:
            if isinstance(layer, Image) and isinstance(main, Image) and not is_result(layer):
                foreign = _plane(layer) != _plane(main)
            if isinstance(layer, Image) or not foreign or _plane(layer) == _plane(main):
                kept.append(layer)
        return kept


def _plane(layer: Any) -> tuple[int, ...]:
    if not isinstance(layer, Image | Labels):
        return ()
    return tuple(level_data(layer, 0).shape[: layer.ndim][-2:])
