"""Checking what a caller says about an image in `inspection=`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...core import checks

ARTIFACTS = ("padding", "outliers", "saturation", "specks")


def checked_findings(overrides: Any, channels: int | None) -> dict[str, Any]:
    """The findings that an `inspection=` argument states, for so many channels if that is known.

    An artifact that is None is absent; range and noise that are None are still to be measured.
    """
    if overrides is None or overrides is True:
        return {}
    if overrides is False:
        return dict.fromkeys(ARTIFACTS) | {"specks": False, "correlation": 0.0}
    if not isinstance(overrides, Mapping):
        raise ValueError(f"inspection must be None, True, False or a dict, got {overrides!r}.")

    def deviations(name: str, value: Any) -> tuple[float, ...]:
        count = channels or max(np.size(value), 1)
        if np.shape(value) not in ((), (1,), (count,)):
            raise ValueError(f"{name} must be one number, or one a channel, got {value!r}.")
        return tuple(checks.non_negative(name, each) for each in np.broadcast_to(value, count))

    kinds: dict[str, Callable[[str, Any], Any]] = {
        "padding": checks.finite,
        "outliers": _interval,
        "saturation": checks.finite,
        "specks": lambda name, value: checks.one_of(name, value, (True, False)),
        "range": _interval,
        "noise": deviations,
        "correlation": _correlation,
    }
    for name in overrides:
        checks.one_of("Each key of inspection", name, kinds)
    return {
        name: None if value is None else kinds[name](f"inspection[{name!r}]", value)
        for name, value in overrides.items()
    }


def check_inspection(name: str, value: Any) -> Any:
    """The check of a task's `inspection` parameter, as far as it needs no image."""
    checked_findings(value, channels=None)
    return value


def _interval(name: str, value: Any) -> tuple[float, float]:
    if np.shape(value) == (2,):
        low, high = (checks.finite(name, end) for end in value)
        if low <= high:
            return low, high
    raise ValueError(f"{name} must be (lowest, highest), got {value!r}.")


def _correlation(name: str, value: Any) -> float:
    if (number := checks.non_negative(name, value)) >= 1:
        raise ValueError(f"{name} must be below 1, got {value!r}.")
    return number
