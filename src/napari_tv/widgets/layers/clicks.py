"""Telling a click on the canvas from a drag."""

from collections.abc import Generator
from typing import Any

import numpy as np

_CLICK_PIXELS = 4  # on screen; a mouse that moves further is dragging the view


def until_release(event: Any) -> Generator[None, None, bool]:
    """For `yield from` in a mouse callback. Returns whether the mouse stayed in place."""
    start, stayed = np.array(event.pos), True
    yield
    while event.type == "mouse_move":
        stayed &= bool(np.abs(event.pos - start).max() <= _CLICK_PIXELS)
        yield
    return stayed
