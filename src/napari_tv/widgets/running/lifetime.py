"""Cleaning up after a Qt object, however it comes to an end."""

import weakref
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject

# The garbage collector can clear a slot before Qt calls it, which crashes. Held here, it cannot.
_slots: set[Callable[..., None]] = set()


def on_destroyed(owner: QObject, clean_up: Callable[[Any], None]) -> None:
    """Call `clean_up(owner)` when Qt destroys it, unless Python has already let go of it."""
    reference = weakref.ref(owner)

    def slot(*_: Any) -> None:
        _slots.discard(slot)
        if (alive := reference()) is not None:
            clean_up(alive)

    _slots.add(slot)
    owner.destroyed.connect(slot)
