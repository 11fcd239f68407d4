"""The PSFs that the Deconvolve dock makes in the worker, and the layer that shows one."""

from typing import Any, NamedTuple

import numpy as np

import napari_tv

from ...tasks.restoration._psf import signs_of_a_raw_bead
from ...tasks.restoration.prepare_psf import prepare_and_describe
from .axes import is_channel, is_space
from .inputs import Call
from .outputs import Output
from .region import Region, pixel_sizes

_SAME_PIXEL_SIZE = 0.02  # relative; calibrations are often rounded to two digits
_GAMMA = 0.4  # of the PSF's layer; shows rings and haze at a hundredth of the peak


class Channels(NamedTuple):
    """The axis of a region's array along which each channel has its own PSF."""

    axis: int
    solved: slice  # a preview takes only one
    unit_axes: tuple[int, ...]  # the others that are not spatial

    @classmethod
    def of(cls, region: Region, count: int) -> "Channels | None":
        """None unless exactly one axis can be that of `count` channels."""
        layer, ndim = region.layer, len(region.box)
        if region.rgb and count == 3:
            return cls(ndim, slice(0, 3), region.batch_axes)
        axes = [axis for axis in region.batch_axes if region.data.shape[axis] == count]
        named = [axis for axis in axes if is_channel(layer, axis)]
        axes = named or [axis for axis in axes if is_space(layer, axis) is None]
        if len(axes) != 1:
            return None
        others = [axis for axis in region.batch_axes if axis != axes[0]] + [ndim] * region.rgb
        return cls(axes[0], region.box[axes[0]], tuple(others))

    def stacked(self, psfs: list[np.ndarray]) -> np.ndarray:
        return np.expand_dims(np.stack(psfs, self._position), self.unit_axes)

    def code(self, psfs: list[str]) -> str:
        listed = "".join(f"\n    {psf}," for psf in psfs)
        stack = f"np.stack([{listed}\n], {self._position})"
        return f"np.expand_dims({stack}, {self.unit_axes})" if self.unit_axes else stack

    @property
    def _position(self) -> int:
        return self.axis - sum(axis < self.axis for axis in self.unit_axes)


class ChannelPsfs:
    """`microscope_psf` for each channel, all in the shape of the longest wavelength's."""

    layer = None

    def __init__(self, arguments: list[dict[str, Any]], channels: Channels) -> None:
        self.arguments, self._channels = arguments, channels
        self._calls: list[Call] = []

    def read(self) -> np.ndarray:
        widest = max(self.arguments, key=lambda own: own["wavelength"])
        shape = {"shape": napari_tv.microscope_psf(**widest).shape}
        self._calls = [Call("microscope_psf", own | shape) for own in self.arguments]
        return self._channels.stacked([call.read() for call in self._calls])

    def code(self) -> str:
        return self._channels.code([call.code() for call in self._calls])


class LayerPsf:
    """A layer's PSF, prepared if `prepare` says so or, with None, if it needs it.

    `code` and `said` tell what `read` did.
    """

    def __init__(self, layer: Any, image: Region, prepare: bool | None) -> None:
        self.layer, self.prepare = layer, prepare
        self._whole = Region.whole(layer, 0, ())
        self._channels = _channels_of(self._whole, image)
        axes = image.solved_axes if layer.ndim == len(image.box) else range(layer.ndim)
        self._sizes, self._mismatch = _compare_pixels(layer, tuple(axes), image)
        self._arguments: dict[str, Any] | None = None
        self.said = ""

    def read(self) -> np.ndarray:
        data = np.asarray(self._whole.read())
        beads = [data[index] for index in self._indices()]
        wanted = self.prepare
        if wanted is None:
            raw = (signs_of_a_raw_bead(np.nan_to_num(bead.astype(float))) for bead in beads)
            wanted = bool(self._sizes) or any(raw)
        if wanted:
            beads = self._prepared(beads)
        else:
            self.said = "The PSF layer was used as it is."
        if self._mismatch and not (wanted and self._sizes):
            self.said += f" {self._mismatch}"
        return beads[0] if self._channels is None else self._channels.stacked(beads)

    def code(self) -> str:
        codes = []
        for index in self._indices():
            parts = ", ".join(":" if part == slice(None) else str(part) for part in index)
            codes.append(self._whole.code() + f"[{parts}]" * bool(index))
        if self._arguments is not None:
            arguments = "".join(f", {name}={value!r}" for name, value in self._arguments.items())
            codes = [f"tv.prepare_psf({bead}{arguments})" for bead in codes]
        return codes[0] if self._channels is None else self._channels.code(codes)

    def _indices(self) -> list[tuple[Any, ...]]:
        if (channels := self._channels) is None:
            return [()]
        others = dict.fromkeys(channels.unit_axes, 0)
        return [
            tuple((others | {channels.axis: n}).get(a, slice(None)) for a in range(self.layer.ndim))
            for n in range(channels.solved.start, channels.solved.stop)
        ]

    def _prepared(self, beads: list[np.ndarray]) -> list[np.ndarray]:
        self._arguments = arguments = dict(self._sizes)
        for name, steps in self._sizes.items():
            arguments[name] = (1.0,) * (beads[0].ndim - len(steps)) + steps
        try:
            made = [prepare_and_describe(bead, **arguments) for bead in beads]
            if len(shapes := {psf.shape for psf, _ in made}) > 1:
                arguments["shape"] = tuple(map(max, *shapes))
                made = [prepare_and_describe(bead, **arguments) for bead in beads]
        except ValueError as error:
            raise ValueError(f"{error} To use the layer as it is, change “Prepare”.") from None
        self.said = made[0][1] + " Likewise for the other channels." * (len(made) > 1)
        return [psf for psf, _ in made]


def _channels_of(psf: Region, image: Region) -> Channels | None:
    """Where the PSF layer has the image's axes, and a PSF for each channel."""
    extra = psf.shape[: -len(image.solved_axes)]
    if len(psf.box) == len(image.box):
        extra = tuple(psf.shape[axis] for axis in image.batch_axes)
    if not (long := [length for length in extra if length > 1]):
        return None
    if len(long) == 1 and len(psf.box) == len(image.box) and not image.rgb:
        channels = Channels.of(image, long[0])
        if channels is not None and psf.shape[channels.axis] > 1:
            return channels
    raise ValueError(
        f"The PSF layer, of shape {psf.shape}, has more axes than are solved. Solve the image as a "
        "volume, or choose one plane of the PSF. A PSF for each channel needs the image's axes."
    )


def _compare_pixels(psf: Any, axes: tuple[int, ...], image: Region) -> tuple[dict[str, Any], str]:
    """`prepare_psf`'s arguments for resampling, where both sizes are known, and a warning."""
    all_theirs, all_ours = pixel_sizes(psf, 0), pixel_sizes(image.layer, image.level)
    count = min(len(axes), len(image.solved_axes))
    theirs = [all_theirs[axis] for axis in axes[-count:]]
    ours = [all_ours[axis] for axis in image.solved_axes[-count:]]
    pairs = list(zip(theirs, ours, strict=True))
    old = tuple(
        float((a.to(b.units) if a.is_compatible_with(b) else a).magnitude) for a, b in pairs
    )
    new = tuple(float(size.magnitude) for size in ours)
    if np.allclose(old, new, rtol=_SAME_PIXEL_SIZE, atol=0):
        return {}, ""
    sizes = [" × ".join(f"{size.magnitude:.3g}" for size in side) for side in (theirs, ours)]
    warning = (
        f"Warning: the PSF's pixel size, {sizes[0]} {theirs[-1].units}, is not the image's, "
        f"{sizes[1]} {ours[-1].units}, yet it was used pixel for pixel."
    )
    calibrated = all(is_space(layer, layer.ndim - 1) for layer in (psf, image.layer))
    if calibrated and all(a.is_compatible_with(b) for a, b in pairs):
        return {"spacing": old, "image_spacing": new}, warning
    return {}, f"{warning} To have it resampled, give both layers a scale and a unit."


class PsfOutput:
    """The PSF as a layer with the image's axes. Made on the GUI thread, called in the worker."""

    def __init__(self, region: Region) -> None:
        self._solved, self._ndim = region.solved_axes, len(region.box)
        self._options = {"name": f"{region.layer.name} PSF", **region.placement()}

    def __call__(self, psf: np.ndarray) -> Output:
        code = "psf"
        if psf.ndim < self._ndim:
            missing = tuple(a for a in range(self._ndim) if a not in self._solved[-psf.ndim :])
            psf, code = np.expand_dims(psf, missing), f"np.expand_dims(psf, {missing})"
        rgb = psf.ndim > self._ndim and psf.shape[-1] == 3
        look = {"rgb": rgb, "contrast_limits": [0, float(psf.max())], "gamma": _GAMMA}
        look |= {} if rgb else {"colormap": "inferno"}
        return Output("image", psf, code, self._options | look | {"visible": False})
