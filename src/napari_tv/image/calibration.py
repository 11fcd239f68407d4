"""What a file's axes are and how large its voxels, and the roles that follow for a task."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..core import checks
from .channels import Channel
from .units import LENGTHS as LENGTHS
from .units import SYMBOLS as SYMBOLS
from .units import TIMES as TIMES
from .units import unit_named as unit_named

#: Time, channel, depth, rows, columns, the samples of an RGB(A) pixel, and unknown.
LETTERS = "TCZYXSQ"
SCOPES = (None, "slices", "volumes")
_FORMATS = ("imagej", "ome", "tiff", "zarr")


@dataclass(frozen=True)
class Calibration:
    """How an array lies in the world. The first four fields have one entry for each axis.

    Attributes
    ----------
    axes : str
        T for time, Z, Y and X, C for channels, S for the samples of RGB(A), Q for unknown.
    scale : sequence of float
    units : sequence of str or None
        Such as "micrometer" and "second". None where nothing was measured.
    translate : sequence of float
    format : {"imagej", "ome", "tiff", "zarr"}
        Of the file. A result is saved in the same kind of TIFF; "zarr" gives OME-TIFF.
    channels : tuple
        The `name` and ImageJ `lut` of each channel along C, if the file states them.
    """

    axes: str
    scale: Sequence[float] = ()
    units: Sequence[str | None] = ()
    translate: Sequence[float] = ()
    format: str = "imagej"
    channels: tuple[Channel, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        axes = checked_axes(self.axes)
        checks.one_of("format", self.format, _FORMATS)
        object.__setattr__(self, "axes", axes)
        object.__setattr__(self, "channels", tuple(self.channels) if "C" in axes else ())
        for name, default, convert in (
            ("scale", 1.0, lambda value: checks.positive("scale", value)),
            ("units", None, unit_named),
            ("translate", 0.0, lambda value: checks.finite("translate", value)),
        ):
            values = tuple(getattr(self, name)) or (default,) * len(axes)
            if len(values) != len(axes):
                raise ValueError(f"{name} needs one entry for each of {axes}, got {values!r}.")
            object.__setattr__(self, name, tuple(map(convert, values)))

    @property
    def names(self) -> tuple[str, ...]:
        """Labels for the axes; empty where unknown."""
        return tuple({"Q": "", "S": "rgb"}.get(letter, letter.lower()) for letter in self.axes)

    def describe(self) -> str:
        """The steps that are known, such as "z 2 µm, y 0.5 µm, x 0.5 µm"."""
        return ", ".join(
            f"{name or 'step'} {self.describe_step(axis)}"
            for axis, name in enumerate(self.names)
            if self.has_step(axis)
        )

    def describe_step(self, axis: int) -> str:
        unit = self.units[axis] or ""
        rounded = float(f"{self.scale[axis]:.3g}")  # so that 5000 is not written as 5e+03
        return f"{rounded:g} {SYMBOLS.get(unit, unit)}".strip()

    def take(self, axes: Sequence[int]) -> "Calibration":
        """Of these axes, in this order."""
        fields = self.scale, self.units, self.translate
        kept: list[Any] = [[values[axis] for axis in axes] for values in fields]
        letters = "".join(self.axes[axis] for axis in axes)
        return Calibration(letters, kept[0], kept[1], kept[2], self.format, self.channels)

    def without(self, axis: int) -> "Calibration":
        count = len(self.axes)
        return self.take([other for other in range(count) if other != axis % count])

    def with_voxel_size(self, micrometres: Sequence[float]) -> "Calibration":
        """With these sizes along (z,) y and x. A depth makes Z of an unknown axis."""
        axes, scale, units = list(self.axes), list(self.scale), list(self.units)
        if len(micrometres) == 3 and (depth := self._depth("volumes")) is not None:
            axes[depth] = "Z"
        shift = list(self.translate)
        for letter, size in zip("XYZ", micrometres[::-1], strict=False):
            if letter in axes:
                axis = axes.index(letter)
                shift[axis] *= size / scale[axis]
                scale[axis], units[axis] = size, "micrometer"
        return replace(self, axes="".join(axes), scale=scale, units=units, translate=shift)

    def channels_of(self, shape: Sequence[int]) -> tuple[Channel, ...]:
        """Empty for an array that has only some of the channels, since it is not known which."""
        fits = self.channels and shape[self.axes.index("C")] == len(self.channels)
        return self.channels if fits else ()

    def micrometres(self, axis: int) -> float | None:
        """The step along an axis, if it is a known length."""
        unit = self.units[axis]
        return self.scale[axis] * LENGTHS[unit][1] if unit in LENGTHS else None

    def spatial_axes(self, scope: str | None = None) -> list[int]:
        depth = self._depth(checks.one_of("scope", scope, SCOPES))
        return [axis for axis, letter in enumerate(self.axes) if letter in "YX" or axis == depth]

    def layout(self, scope: str | None = None) -> dict[str, Any]:
        """A task's `spacing`, relative to the finest axis, `channel_axis` and `batch_axes`.

        Z is solved as depth unless `scope` is "slices", or its step alone is unknown. "volumes"
        takes it even then, or else an unknown axis; never one of time or of channels.
        """
        spatial, channel = self.spatial_axes(scope), self.channel_axis
        return {
            "spacing": self.spacing(spatial),
            "channel_axis": channel,
            "batch_axes": tuple(a for a in range(len(self.axes)) if a not in (*spatial, channel)),
        }

    @property
    def channel_axis(self) -> int | None:
        """The axis of a pixel's colour samples, or else that of its channels."""
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)

    def time_axis(self, shape: Sequence[int], spatial: Sequence[int]) -> int | None:
        """T or, for want of one, the first axis of unknown meaning that has several frames."""
        others = [axis for axis in range(len(self.axes)) if axis not in spatial]
        found = [axis for axis in others if self.axes[axis] == "T"]
        found += [axis for axis in others if self.axes[axis] == "Q" and shape[axis] > 1]
        return found[0] if found else None

    def has_step(self, axis: int) -> bool:
        """Whether the step along an axis was measured, and is not just 1 for want of a value."""
        return bool(self.units[axis]) or self.scale[axis] != 1

    def spacing(self, axes: Sequence[int]) -> tuple[float, ...]:
        """The steps along these axes, relative to the finest. An unknown step is the finest."""
        steps = [self.micrometres(axis) or self.scale[axis] for axis in axes]
        if any(self.units[axis] for axis in axes):
            pairs = zip(steps, axes, strict=True)
            steps = [step if self.has_step(axis) else math.inf for step, axis in pairs]
        finest = min(steps)
        return tuple(1.0 if step == math.inf else float(f"{step / finest:.6g}") for step in steps)

    def _depth(self, scope: str | None) -> int | None:
        if scope == "slices":
            return None
        if "Z" in self.axes:
            depth = self.axes.index("Z")
            comparable = self.units[depth] or not self.units[self.axes.index("X")]
            return depth if comparable or scope == "volumes" else None
        return self.axes.rindex("Q") if scope == "volumes" and "Q" in self.axes else None


def checked_axes(axes: Any) -> str:
    text = str(axes).upper()
    named = text.replace("Q", "")
    if not {"Y", "X"} <= set(text) <= set(LETTERS) or len(set(named)) < len(named):
        raise ValueError(
            "axes must be letters such as 'TZYX', with Y and X, each once: T for time, Z, C for "
            f"channels, S for RGB, and Q for any other; got {axes!r}."
        )
    return text


def guessed_axes(shape: Sequence[int]) -> str:
    """For a file that names none. As in napari, a short last axis is colour."""
    colour = len(shape) > 2 and shape[-1] in (3, 4)
    if len(shape) < 2:
        raise ValueError(f"An image needs at least two axes, and this has shape {tuple(shape)}.")
    return ("YXS" if colour else "YX").rjust(len(shape), "Q")
