"""The table of a task's parameters, which the task, settings files, docks and records all read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from . import checks

#: Takes a parameter's name and value. Returns the value in its usual type, or raises ValueError.
Check = Callable[[str, Any], Any]


class Role(Enum):
    """What a parameter belongs to, which decides whether it is saved for other images."""

    SETTING = "a choice of the user's that suits other images too"
    ESTIMATED = "a setting that is measured in each image unless the user fixes it"
    LAYOUT = "says which axis is what, and usually follows from the image's calibration"
    PER_IMAGE = "belongs to one call: an array, the destination, or how the run is watched"


def unchecked(name: str, value: Any) -> Any:
    """For a value that only the task can judge, once it knows the image."""
    return value


def choice(*options: Any) -> Check:
    """The check for a parameter that takes one of these values."""
    return lambda name, value: checks.one_of(name, value, options)


def whole_from(minimum: int) -> Check:
    """The check for a whole number that is at least `minimum`."""
    return lambda name, value: checks.whole(name, value, minimum)


flag = choice(True, False)


class Param(NamedTuple):
    """One argument of a task. If its `default` is None, then None means automatic."""

    name: str
    check: Check = unchecked
    role: Role = Role.SETTING
    default: Any = None

    def checked(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        return self.check(self.name, value)


def tile_shape(name: str, value: Any) -> int | tuple[int, ...]:
    """The check for one side of a tile, or one for each axis."""
    if isinstance(value, list | tuple | np.ndarray) and np.size(value) > 0 and np.ndim(value) > 0:
        return tuple(checks.whole(name, side) for side in value)
    return checks.whole(name, value)


def _axis(name: str, value: Any) -> int:
    return checks.whole(name, value, minimum=None)


def _axes(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(_axis(name, entry) for entry in value)
    return _axis(name, value)


def _spacing(name: str, value: Any) -> Any:
    """Of several steps some may be 0 or None, since those of channels and frames are not used."""
    if not isinstance(value, list | tuple):
        return checks.positive(name, value)
    if max((checks.non_negative(name, step or 0) for step in value), default=0) == 0:
        raise checks.ArgumentError(name, f"needs steps above 0, got {value!r}.")
    return value


_LAYOUT_CHECKS: dict[str, Check] = {
    "spacing": _spacing,
    "channel_axis": _axis,
    "batch_axes": _axes,
    "time_axis": _axis,
}


def per_image(*names: str) -> tuple[Param, ...]:
    return tuple(Param(name, role=Role.PER_IMAGE) for name in names)


def layout(*names: str) -> tuple[Param, ...]:
    return tuple(Param(name, _LAYOUT_CHECKS[name], Role.LAYOUT) for name in names)


@dataclass(frozen=True)
class TaskSpec:
    """A task as plain data, which can be read without importing numba or Qt.

    Attributes
    ----------
    name : str
        Of the public function.
    module : str
        Under `napari_tv`. If it has `check_settings(parameters)`, that function refuses
        values that contradict each other whatever the image.
    main : str
        The argument that takes the image or labels to work on.
    consumes, produces : {"image", "labels"}
    params : tuple of Param
        Every other argument of the function.
    """

    name: str
    module: str
    main: str
    consumes: str
    produces: str
    params: tuple[Param, ...]

    def __contains__(self, name: str) -> bool:
        return any(param.name == name for param in self.params)

    def __getitem__(self, name: str) -> Param:
        return {param.name: param for param in self.params}[name]

    def names(self, *roles: Role) -> list[str]:
        """Of the parameters that have one of these roles."""
        return [param.name for param in self.params if param.role in roles]

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `values` that are settings of this task, each through its own check."""
        names = self.names(Role.SETTING, Role.ESTIMATED)
        return {name: self[name].checked(values[name]) for name in names if name in values}
