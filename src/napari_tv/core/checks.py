"""Checks of scalar arguments. Each error names the argument, what came and what is allowed."""

import math
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

Option = TypeVar("Option")


class ArgumentError(ValueError):
    """A wrong value of one argument. A dock shows its field's label in place of `argument`."""

    def __init__(self, argument: str, problem: str) -> None:
        super().__init__(argument, problem)
        self.argument, self.problem = argument, problem

    def __str__(self) -> str:
        return f"{self.argument} {self.problem}"


def _as_float(value: Any) -> float:
    if (
        isinstance(value, str | bytes | bool | np.bool_ | complex | list | tuple)
        or np.ndim(value) != 0
    ):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def finite(name: str, value: Any) -> float:
    if not math.isfinite(number := _as_float(value)):
        raise ArgumentError(name, f"must be a finite number, got {value!r}.")
    return number


def non_negative(name: str, value: Any) -> float:
    if not 0 <= (number := _as_float(value)) < math.inf:
        raise ArgumentError(name, f"must be a finite number, 0 or more, got {value!r}.")
    return number


def positive(name: str, value: Any) -> float:
    if not 0 < (number := _as_float(value)) < math.inf:
        raise ArgumentError(name, f"must be a finite number above 0, got {value!r}.")
    return number


def whole(name: str, value: Any, minimum: int | None = 1) -> int:
    number = _as_float(value)
    if not number.is_integer() or (minimum is not None and number < minimum):
        limit = "" if minimum is None else f", {minimum} or more"
        raise ArgumentError(name, f"must be a whole number{limit}, got {value!r}.")
    return int(number)


def one_of(name: str, value: Any, options: Collection[Option], context: str = "") -> Option:
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        for option in options:
            if value == option:
                return option
    allowed = ", ".join(map(repr, options))
    raise ArgumentError(name, f"must be one of {allowed}{context}, got {value!r}.")
