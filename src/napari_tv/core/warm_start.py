"""Solver state carried from one call to the next."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class WarmStart:
    """Pass the same object as `warm_start=` to a series of similar calls to speed them up.

    Each call starts from where the last one ended. The error bound holds as always;
    state that does not fit the new problem is ignored. Settings that were chosen automatically are
    reused while the pixels and the other options stay the same.
    """

    def __init__(self) -> None:
        self._states: dict[Hashable, Any] = {}
        self._remembered: dict[Hashable, Any] = {}


def take_state(warm_start: WarmStart | None, key: Hashable) -> Any:
    """Remove and return what was kept under `key`, so that no two runs share arrays."""
    if warm_start is None:
        return None
    return _checked(warm_start)._states.pop(key, None)


def keep_state(warm_start: WarmStart | None, key: Hashable, state: Any) -> None:
    if warm_start is not None:
        warm_start._states = {key: state}


def remembered(warm_start: WarmStart, key: Hashable, compute: Callable[[], Value]) -> Value:
    """The result of `compute`, which is skipped if the last call had the same `key`."""
    last: dict[Hashable, Value] = _checked(warm_start)._remembered
    if key not in last:
        warm_start._remembered = last = {key: compute()}
    return last[key]


def _checked(warm_start: Any) -> WarmStart:
    if not isinstance(warm_start, WarmStart):
        raise ValueError(f"warm_start must be a napari_tv.WarmStart or None, got {warm_start!r}.")
    return warm_start
