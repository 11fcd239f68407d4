"""A dock's latest layers: seeing them, seeing what they cover, and replacing them."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image, Labels

from .outputs import checksum, is_result
from .region import level_data


def _mark(layer: Any) -> tuple[Any, ...]:
    columns = list(getattr(layer, "features", ()))  # their titles follow the units
    return layer.name, checksum(layer), len(columns)


class Results:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._added: list[tuple[Any, tuple[Any, ...]]] = []
        self._source: Any = None
        self._hidden: list[Any] = []  # inputs that a 3D display would draw around the result
        self._before: list[tuple[Any, bool]] = []  # visibility, while the input is shown

    @property
    def layers(self) -> list[Any]:
        return [layer for layer, _ in self._added if layer in self._viewer.layers]

    @property
    def main(self) -> Any:
        return self._added[0][0] if self._added and self._added[0][0] in self.layers else None

    def are_of(self, source: Any) -> bool:
        return self.main is not None and source is self._source

    def adopt(self, added: list[Any], names: list[str], inputs: list[Any], replace: bool) -> str:
        """With `replace`, the last run's layers go, if it had the same source and they are as it
        left them. Returns what the user should know."""
        kept = []
        if isinstance(added[0], Labels) and self.are_of(inputs[0]):
            self.put_away(but=inputs)
        if replace and self.are_of(inputs[0]):
            for layer, mark in self._added:
                if layer not in self._viewer.layers:
                    continue
                if layer in inputs or _mark(layer) != mark:
                    kept.append(layer)
                else:
                    self._viewer.layers.remove(layer)
            for layer, name in zip(added, names, strict=True):
                if name not in self._viewer.layers:
                    layer.name = name
        self._added, self._source = [(layer, _mark(layer)) for layer in added], inputs[0]
        return f"“{kept[0].name}” stays, since you changed or used it." if kept else ""

    def put_away(self, but: Sequence[Any] = ()) -> None:
        """Hide the latest layers, since they would show through the labels that come next."""
        for layer in self.layers:
            if layer not in but:
                layer.visible = False

    def hide(self, in_the_way: Sequence[Any]) -> None:
        """Hide these layers, and show again the others that were hidden here."""
        for layer in self._hidden:
            if layer not in in_the_way:
                layer.visible = True
        fresh = [x for x in in_the_way if x.visible and x not in self._hidden]
        self._hidden = [x for x in self._hidden if x in in_the_way] + fresh
        for layer in fresh:
            layer.visible = False

    def show_input(self, source: Any) -> None:
        """Until `show_results`, the source is seen without the results above it."""
        if self._before or source is None:
            return
        layers = self._viewer.layers
        above = [x for x in layers[layers.index(source) + 1 :] if is_result(x)]
        self._before = [(layer, layer.visible) for layer in (source, *above)]
        for layer, _ in self._before:
            layer.visible = layer is source

    def show_results(self) -> None:
        while self._before:
            layer, visible = self._before.pop()
            layer.visible = visible


def overlays(layer: Any, source: Any) -> bool:
    if not isinstance(layer, Image | Labels):
        return bool(layer.ndim == source.ndim)
    shapes = [level_data(each, 0).shape[: each.ndim] for each in (layer, source)]
    return bool(shapes[0] == shapes[1])
