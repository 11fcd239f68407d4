"""What a user fixed for a task. The rest is chosen anew for each image."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..core import checks
from ..core.parameters import Param, Role, TaskSpec, flag, unchecked
from ..image.calibration import SCOPES, checked_axes
from ..tasks.specs import FILE_TASKS, SPECS
from .plain import as_meant, plain, plain_entries, require_known, write_json
from .psf_description import checked_psf

FORMAT = 1
_FLAGS = ("separate_channels", "stack_slices", "across_time")
#: As a dict, these hold what was found in one image.
_FINDINGS = ("inspection", "per_channel")


def task_named(name: Any, known: Collection[str] = FILE_TASKS) -> str:
    """The name of a task's function, however it was typed."""
    task = re.sub("[- ]", "_", str(as_meant("task", name)).lower())
    if task not in known:
        require_known(task, FILE_TASKS, "a task that runs on files")
    return task


def savable_names(spec: TaskSpec) -> list[str]:
    """Of the parameters that can be set for many images."""
    return spec.names(Role.SETTING, Role.ESTIMATED, Role.LAYOUT)


@dataclass(frozen=True)
class Settings:
    """A task and what is fixed for it, as plain data.

    Attributes
    ----------
    task : {"denoise", "deconvolve", "segment", "balloon", "curvature_flow", "measure"}
    parameters : dict
        Arguments of that function. Those that are left out, or None, are automatic.
    psf : dict, optional
        For "deconvolve", what makes the PSF: "microscope", "gaussian", "mtf" or "beads", with
        its own arguments.
    scope : {"slices", "volumes"}, optional
        By default a Z axis is solved as depth.
    channel : int, optional
        Take only this channel, counted from 0.
    axes : str, optional
        Such as "TYX", in place of what each file says.
    voxel_size : sequence of float, optional
        (z, y, x) or (y, x) in µm, in place of what each file says.
    dtype : {"float32", "input"}
        Of restored images.
    finest_spacing : float
        What the task's `spacing` is along the finest axis. At 1, lengths count in pixels.
    notes : tuple of str
        What the user should know of how these settings were loaded. They are not saved.
    separate_channels : bool
        Solve each channel by itself, as the frames of a series are. By default they are solved
        together, so that labels are one image for all of them.
    stack_slices : bool
        Join files that differ only by a number, such as a_z001.tif and a_z002.tif, into a stack.
    across_time : bool
        Give the task a movie's `time_axis`: "denoise" then uses neighbouring frames, and "balloon"
        and "segment" follow each object.
    """

    task: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    psf: Mapping[str, Any] | None = None
    scope: str | None = None
    channel: int | None = None
    axes: str | None = None
    voxel_size: Sequence[float] | None = None
    dtype: str = "float32"
    finest_spacing: float = 1.0
    notes: tuple[str, ...] = field(default=(), compare=False)
    separate_channels: bool = False
    stack_slices: bool = False
    across_time: bool = False

    def __post_init__(self) -> None:
        task = task_named(self.task, SPECS)
        if self.psf is not None and task != "deconvolve":
            raise ValueError(f"psf applies only to deconvolve, not to {task}; leave it out.")
        if self.across_time and "time_axis" not in SPECS[task]:
            raise ValueError(f"across_time does not apply to {task}; leave it out.")
        checks.one_of("scope", self.scope, SCOPES)
        checks.one_of("dtype", self.dtype, ("float32", "input"))
        checked = {
            "task": task,
            "parameters": _checked_parameters(SPECS[task], self.parameters),
            **{name: flag(name, getattr(self, name)) for name in _FLAGS},
            "psf": None if self.psf is None else checked_psf(self.psf),
            "channel": None if self.channel is None else checks.whole("channel", self.channel, 0),
            "axes": None if self.axes is None else checked_axes(self.axes),
            "voxel_size": None if self.voxel_size is None else _checked_voxel(self.voxel_size),
            "finest_spacing": checks.positive("finest_spacing", self.finest_spacing),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def spec(self) -> TaskSpec:
        """The table of the task's parameters."""
        return SPECS[self.task]

    @classmethod
    def of_call(cls, task: str, options: Mapping[str, Any], **others: Any) -> "Settings":
        """From the keyword arguments of one call, less all that belongs to its image."""
        spec, fixed = SPECS[task_named(task)], {}
        known = spec.names(Role.SETTING, Role.ESTIMATED)
        for name, value in plain_entries(options).items():
            is_finding = name in _FINDINGS and isinstance(value, dict)
            if name in known and not is_finding and value != spec[name].default:
                fixed[name] = value
        if (spacing := options.get("spacing")) is not None:
            steps = np.atleast_1d(spacing).tolist()
            scope = {2: "slices", 3: "volumes"}.get(len(steps))
            others = {"scope": scope, "finest_spacing": min(steps)} | others
        if options.get("time_axis") is not None:
            others = {"across_time": True} | others
        return cls(task, fixed, **others)

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes."""
        stated = {
            each.name: value
            for each in fields(self)
            if each.compare and (value := getattr(self, each.name)) != each.default
        }
        return {"format": FORMAT, **plain(stated)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """As JSON, for `load_settings` and the command line."""
        write_json(path, self.to_dict())


def with_model(settings: Settings, learned: Any) -> Settings:
    """With a model that was learned from strokes, if any, in place of the options that made it."""
    if not learned:
        return settings
    training = ("appearance", "connected", "locality")
    kept = {name: value for name, value in settings.parameters.items() if name not in training}
    return replace(settings, parameters=kept | {"learned": learned})


def without_tracking(settings: Settings) -> Settings:
    """For seeds whose ids persist already, and which their objects have to keep."""
    return replace(
        settings, parameters={**settings.parameters, "time_axis": None}, across_time=False
    )


def _checked_parameters(spec: TaskSpec, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError(f'parameters must be like {{"weight": 2}}, got {given!r}.')
    checked = {}
    for name, value in given.items():
        if name in spec.names(Role.PER_IMAGE):
            if _is_set(value):
                raise ValueError(f"{name} belongs to one image, and is no parameter; leave it out.")
            continue
        require_known(name, savable_names(spec), f"a setting of {spec.name}")
        if (value := _checked_value(spec[name], value)) is not None:
            checked[name] = value
    return checked


def _checked_value(param: Param, value: Any) -> Any:
    """The value as plain data, or None if it is automatic."""
    try:
        value = plain(value)
    except TypeError as error:
        raise ValueError(f"{param.name} cannot be saved for other images: {error}.") from None
    # A dict is a program's own record, such as a learned model, and is left as it is.
    if not isinstance(value, dict) and not (param.name == "size_unit" and isinstance(value, str)):
        value = as_meant(param.name, value)
    if isinstance(value, str):
        return _checked_text(param, value)
    if value is not None:
        param.checked(value)
    return value


def _checked_text(param: Param, text: str) -> str | None:
    allowed = ""
    if param.check is not unchecked:
        try:
            param.checked(text)
            return text
        except ValueError as error:
            allowed = f" {error}"
    if text.lower() in ("auto", "automatic"):
        return None
    raise ValueError(
        f"{param.name} cannot be the text {text!r}.{allowed} For automatic, write null."
    )


def _is_set(value: Any) -> bool:
    return not (value is None or (isinstance(value, int) and value == 0))


def _checked_voxel(size: Any) -> tuple[float, ...]:
    sizes = [size] * 2 if np.ndim(size) == 0 else size
    if len(sizes) not in (2, 3):
        raise ValueError(f"voxel_size must be [z, y, x] or [y, x] in µm, got {size!r}.")
    return tuple(checks.positive("voxel_size", each) for each in sizes)
