"""What a user fixed for a task. The rest is chosen anew for each image."""

import inspect
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, get_args

import numpy as np

import napari_tv

from ..core import checks
from ..formats.atomic_write import write_bytes
from ..image.calibration import SCOPES, checked_axes
from .plain import as_meant, plain, plain_entries, require_known
from .psfs import checked_psf

FORMAT = 1
RESTORATIONS = ("denoise", "deconvolve")
TASKS = (*RESTORATIONS, "segment", "balloon", "curvature_flow")
#: Arguments that belong to one call: its arrays, where it writes, and how it is watched.
_OF_ONE_CALL = (
    *("psf", "mask", "weight_map", "scribbles", "probabilities", "seeds", "frozen"),
    *("out", "warm_start", "progress", "n_snapshots"),
)
_LAYOUT = ("spacing", "channel_axis", "batch_axes")
#: As a dict, these hold what was found in one image.
_FINDINGS = ("inspection", "per_channel")


def task_named(name: Any) -> str:
    task = re.sub("[- ]", "_", str(as_meant("task", name)).lower())
    require_known(task, TASKS, "a task that runs on files")
    return task


def arguments_of(task: str) -> dict[str, inspect.Parameter]:
    """Those that can be set for many images."""
    _, *others = inspect.signature(getattr(napari_tv, task)).parameters.values()
    return {each.name: each for each in others if each.name not in _OF_ONE_CALL}


@dataclass(frozen=True)
class Settings:
    """A task and what is fixed for it, as plain data.

    Attributes
    ----------
    task : {"denoise", "deconvolve", "segment", "balloon", "curvature_flow"}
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

    def __post_init__(self) -> None:
        task = task_named(self.task)
        if self.psf is not None and task != "deconvolve":
            raise ValueError(f"psf applies only to deconvolve, not to {task}; leave it out.")
        checks.one_of("scope", self.scope, SCOPES)
        checks.one_of("dtype", self.dtype, ("float32", "input"))
        checked = {
            "task": task,
            "parameters": _checked_parameters(task, self.parameters),
            "psf": None if self.psf is None else checked_psf(self.psf),
            "channel": None if self.channel is None else checks.whole("channel", self.channel, 0),
            "axes": None if self.axes is None else checked_axes(self.axes),
            "voxel_size": None if self.voxel_size is None else _checked_voxel(self.voxel_size),
            "finest_spacing": checks.positive("finest_spacing", self.finest_spacing),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of_call(cls, task: str, options: Mapping[str, Any], **others: Any) -> "Settings":
        """From the keyword arguments of one call, less all that belongs to its image."""
        known, fixed = arguments_of(task_named(task)), {}
        for name, value in plain_entries(options).items():
            found = name in _FINDINGS and isinstance(value, dict)
            if name in known and name not in _LAYOUT and not found and value != known[name].default:
                fixed[name] = value
        if (spacing := options.get("spacing")) is not None:
            steps = np.atleast_1d(spacing).tolist()
            scope = {2: "slices", 3: "volumes"}.get(len(steps))
            others = {"scope": scope, "finest_spacing": min(steps)} | others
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
        text = json.dumps(self.to_dict(), indent=2, ensure_ascii=False)
        # A list of numbers goes on one line, or a learned model would take thousands.
        text = re.sub(r"\[\n[-+.,\deE\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
        write_bytes(Path(path).expanduser(), f"{text}\n".encode(errors="backslashreplace"))


def _checked_parameters(task: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError(f'parameters must be like {{"weight": 2}}, got {given!r}.')
    known, checked = arguments_of(task), {}
    for name, value in given.items():
        if name in _OF_ONE_CALL and not _is_set(value):
            continue
        if name in _OF_ONE_CALL:
            raise ValueError(f"{name} belongs to one image, and is no parameter; leave it out.")
        require_known(name, known, f"a setting of {task}")
        try:
            value = plain(value)
        except TypeError as error:
            raise ValueError(f"{name} cannot be saved for other images: {error}.") from None
        # A dict is a program's own record, such as a learned model, and is left as it is.
        value = value if isinstance(value, dict) else as_meant(name, value)
        if isinstance(value, str) and not _takes_text(known[name].annotation):
            if value.lower() not in ("auto", "automatic"):
                raise ValueError(f"{name} cannot be the text {value!r}. For automatic, write null.")
        elif value is not None:
            checked[name] = value
    return checked


def _takes_text(annotation: Any) -> bool:
    kinds = get_args(annotation) or (annotation,)
    return str in kinds and bytes not in kinds  # NumPy's ArrayLike lists both


def _is_set(value: Any) -> bool:
    return not (value is None or (isinstance(value, int) and value == 0))


def _checked_voxel(size: Any) -> tuple[float, ...]:
    sizes = [size] * 2 if np.ndim(size) == 0 else size
    if len(sizes) not in (2, 3):
        raise ValueError(f"voxel_size must be [z, y, x] or [y, x] in µm, got {size!r}.")
    return tuple(checks.positive("voxel_size", each) for each in sizes)
