"""Which layer a dock takes until the user picks one. Layers come likeliest last."""

from collections.abc import Callable
from typing import Any

from ..layers.outputs import METADATA_KEY, is_result

Guess = Callable[[list[Any]], Any]


def topmost_input(layers: list[Any]) -> Any:
    """The topmost layer that is not one of our results."""
    return next((layer for layer in reversed(layers) if not is_result(layer)), None)


def made_by(layer: Any, *tasks: str) -> bool:
    return is_result(layer) and layer.metadata[METADATA_KEY].get("task") in tasks


def named(word: str, fallback: int | None = None) -> Guess:
    """The topmost input with `word` in its name, or else the input at `fallback`."""

    def guess(layers: list[Any]) -> Any:
        inputs = [layer for layer in layers if not is_result(layer)]
        hits = [layer for layer in inputs if word in layer.name.lower()]
        if hits or fallback is None:
            return hits[-1] if hits else None
        return inputs[fallback] if len(inputs) > fallback else None

    return guess
