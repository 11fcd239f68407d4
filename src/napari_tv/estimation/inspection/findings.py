"""The one look that every task takes at its image, before it chooses anything.

Only samples are read, and only as far as a finding is asked for. What the caller states in
`inspection=` takes the place of the finding.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core import arrays
from ...core.layout import Layout
from ...core.results import InspectionWarning, warn
from .artifacts import Artifacts
from .noise_model import NoiseModel, fit_channels, fit_noise
from .outliers import find_saturation, has_impulse_noise, outlier_thresholds
from .overrides import ARTIFACTS, checked_findings
from .padding import find_marker, find_padding
from .samples import Crops, plane_axes, sample_crops, sample_planes

LEAST_SIDE = 16  # pixels; in a smaller plane nothing can be called an exception
_GLANCE_VALUES, _GLANCE_CROPS = 2048, 64
_DENOISED = 0.05  # noise of the plainest blocks ÷ finest detail; shot noise alone leaves more
_STEP_NOISE = 4.0  # a step is this much stronger two octaves down, where a blur lets detail pass
_UNSOLVABLE = 1e6  # ranges; beside a marker this far off, rounding would swallow the image


class Inspection:
    """The artifacts, range and noise of an image, each measured when it is first asked for.

    `overrides` is the task's `inspection` argument, and `mask` is true on pixels to ignore.

    Artifacts are corrected only if the task is `automatic`, or if `overrides` asks for it. Range
    and noise leave them out either way.
    """

    def __init__(
        self, image: Any, layout: Layout, overrides: Any, automatic: bool = True, mask: Any = None
    ) -> None:
        self._image, self._layout, self._mask = image, layout, mask
        self.overrides = checked_findings(overrides, layout.channels)
        self._corrects = automatic or overrides is True or isinstance(overrides, Mapping)
        self._plane, self._denoised = plane_axes(layout), False
        self._in_memory = type(image) is np.ndarray and mask is None

    @cached_property
    def _samples(self) -> np.ndarray:
        return sample_crops(self._image, self._layout, self._mask)

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        return arrays.finite_range(self._image if self._in_memory else self._samples)

    @cached_property
    def _spotless(self) -> bool:
        """A glance that spares a quick solve the inspection: no extreme is far out, or common."""
        if not self._in_memory:
            return False
        glance = self._image.flat[:: max(1, self._image.size // _GLANCE_VALUES) | 1]
        thresholds, (low, high) = outlier_thresholds(glance), self._extremes
        common = np.count_nonzero((glance == low) | (glance == high)) > 2
        return (
            thresholds is not None and thresholds[0] <= low <= high <= thresholds[1] and not common
        )

    @cached_property
    def _found(self) -> Artifacts:
        """Each step looks at samples from which the artifacts before it are gone."""
        artifacts, overrides = Artifacts(plane=self._plane), self.overrides
        if set(ARTIFACTS) <= set(overrides):
            return replace(artifacts, **{name: overrides[name] for name in ARTIFACTS})
        sides = [self._layout.grid[axis] for axis in self._plane]
        large = len(sides) == 2 and min(sides) >= LEAST_SIDE
        padding = overrides.get("padding")
        if "padding" not in overrides:
            padding = find_marker(self._samples, self._extremes)
            if padding is None and large:
                padding = find_padding(sample_planes(self._image, self._layout, self._mask))
        artifacts = replace(artifacts, padding=padding)
        values = _corrected(self._samples, artifacts)
        artifacts = replace(
            artifacts,
            outliers=overrides.get("outliers", outlier_thresholds(values) if large else None),
        )
        dirty, values = values, _corrected(values, replace(artifacts, padding=None))
        if values is not dirty and "outliers" not in overrides and self._is_denoised(values):
            artifacts, values = replace(artifacts, outliers=None), dirty  # they are spots of light
        specks = artifacts.outliers is not None and has_impulse_noise(
            dirty[dirty < values], artifacts.outliers
        )
        ceiling = find_saturation(values, arrays.finite_range(values)[1]) if large else None
        return replace(
            artifacts,
            saturation=overrides.get("saturation", ceiling),
            specks=overrides.get("specks", specks),
        )

    def _is_denoised(self, values: np.ndarray) -> bool:
        """Whether crops have plateaus without noise between sharp steps. `tell` then says so."""
        if (crops := _as_crops(values)) is None:
            return False
        models = (fit_noise(each, self._layout.spacing, crops.valid) for each in crops.values)
        found = all(model.doubtful and model.sigma < _DENOISED * model.finest for model in models)
        self._denoised |= found
        return found

    @cached_property
    def artifacts(self) -> Artifacts:
        """What the task is to correct."""
        if self._corrects:
            return self._found
        (low, high), padding = self.limits, None
        if "_found" in vars(self) and (marker := self._found.padding) is not None:
            padding = marker if abs(marker - low) > _UNSOLVABLE * (high - low) > 0 else None
        return Artifacts(padding, plane=self._plane)

    @property
    def uncorrected_padding(self) -> float | None:
        if self.artifacts.padding is not None or self._spotless:
            return None
        return self._found.padding

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The intensity range, without padding and outliers."""
        if (overrides := self.overrides.get("range")) is not None:
            return overrides
        if not self._corrects and self._spotless:
            return self._extremes
        if self.crops is None or not np.ptp(values := _valid_values(self.crops)):
            # A small object can escape the samples.
            return arrays.finite_range(
                self._image if self._in_memory else arrays.as_dask(self._image)
            )
        return arrays.value_range(values)

    @cached_property
    def crops(self) -> Crops | None:
        """Samples without padding and outliers; None if they hold no data."""
        return _as_crops(_corrected(self._samples, self._found))

    def larger_crops(self, at_least: tuple[int, ...]) -> Crops | None:
        samples = sample_crops(self._image, self._layout, self._mask, at_least)
        return _as_crops(_corrected(samples, self._found))

    @cached_property
    def noise(self) -> tuple[NoiseModel, ...]:
        """Of each channel."""
        if self.crops is None:
            return (NoiseModel(0.0, 0.0, self.limits[0], self.limits[0]),) * self._layout.channels
        models, ceiling = [], self._found.saturation
        sigmas = self.overrides.get("noise") or (None,) * self._layout.channels
        channels, known = self.crops
        valids = [known if ceiling is None else known & (values < ceiling) for values in channels]
        white = self.overrides.get("correlation") == 0
        fits = fit_channels(channels, self._layout.spacing, valids, white)
        for values, valid, model, sigma in zip(channels, valids, fits, sigmas, strict=True):
            if (
                sigma is None
                and white
                and model.sigma < _DENOISED * model.finest
                and self._is_denoised(np.where(valid, values, np.nan)[None])
            ):  # the steps that denoising left are errors, which deconvolution must not sharpen
                model = replace(model, sigma=_STEP_NOISE * model.finest, slope=0.0)
            if sigma is not None:
                slope = model.slope * (sigma / (model.sigma or 1)) ** 2
                model = replace(model, sigma=sigma, slope=slope, doubtful=False)
            if (correlation := self.overrides.get("correlation")) not in (None, model.correlation):
                model = replace(model, correlation=correlation, spectrum=None)
            models.append(model)
        return tuple(models)

    @property
    def parameters(self) -> dict[str, Any]:
        """For `inspection=`. Nothing is looked at for its sake that the task had no use for."""
        noise = vars(self).get("noise")
        measured = noise and {
            "noise": tuple(model.sigma for model in noise),
            "correlation": float(np.median([model.correlation for model in noise])),
        }
        artifacts = {name: getattr(self.artifacts, name) for name in ARTIFACTS}
        overrides = {name: self.overrides.get(name) for name in ("noise", "correlation")}
        return artifacts | {"range": self.limits} | (measured or overrides)

    def runs(self, length: int) -> np.ndarray:
        """A few runs of neighbouring valid pixels, as (channels, runs, length). It is quick."""
        artifacts = vars(self).get("_found") or self.artifacts
        crops = self._samples[:, :: -(-self._samples.shape[1] // _GLANCE_CROPS)]
        lines = np.moveaxis(_corrected(crops, artifacts), 2 + self._plane[-1], -1)
        runs = lines[..., : lines.shape[-1] // length * length].reshape(len(lines), -1, length)
        runs = runs[:, :: runs.shape[1] // _GLANCE_VALUES | 1]
        return np.asarray(runs[:, np.isfinite(runs).all(axis=(0, 2))])

    def has_outliers(self) -> bool:
        """Whether the samples have any, for data that is not read whole."""
        if self.artifacts.outliers is None:
            return False
        unpadded = _corrected(self._samples, Artifacts(self.artifacts.padding))
        return _corrected(unpadded, replace(self.artifacts, padding=None)) is not unpadded

    def tell(self, padded: bool, replaced: int, *more: str, name: str = "image") -> None:
        """Say in one sentence what was changed, unless the caller had stated it.

        `replaced` is a count, or True if they were not counted. `more` are further things that the
        image "has".
        """
        found = []
        if padded and "padding" not in self.overrides:
            found.append(f"padding of value {self.artifacts.padding:g}, which counts as no data")
        if self.artifacts.specks and "specks" not in self.overrides:
            found.append("specks of noise, which were cut back")
        elif replaced and "outliers" not in self.overrides:
            pixels = "pixel, which was" if replaced == 1 else "pixels, which were"
            counted = f"{replaced} hot or dead {pixels}"
            what = "hot or dead pixels, which are" if replaced is True else counted
            found.append(f"{what} filled in")
        if self._denoised:
            found.append("almost no noise, as if it had been denoised; if so, use the original")
        if found := [*found, *more]:
            warning = InspectionWarning(f"The {name} has {', and '.join(found)}.")
            if name == "image":
                warning.findings = tuple(found)
            warn(warning)

    def assume(self, **findings: Any) -> None:
        """State findings on the caller's behalf, where the caller has not."""
        self.overrides = self.overrides | {
            name: value for name, value in findings.items() if self.overrides.get(name) is None
        }

    def is_stated(self, name: str) -> bool:
        return self.overrides.get(name) is not None

    def of_equal(self, image: Any, mask: Any) -> "Inspection":
        """These findings, for another array that holds the same pixels."""
        other = copy.copy(self)
        other._image, other._mask = image, mask
        return other

    def along(self, axis: int, number: int) -> "Inspection":
        """Of one channel or frame, with the artifacts that were found in the whole."""
        layout, index = self._layout, np.s_[:,] * axis + np.s_[number : number + 1,]
        mask = self._mask
        if mask is not None and tuple(mask.shape) == layout.pixel_shape:
            mask = mask[
                tuple((*index, *np.s_[:,] * len(layout.shape))[a] for a in layout.pixel_axes)
            ]
        noise = self.overrides.get("noise")
        overrides = {name: getattr(self._found, name) for name in ARTIFACTS} | {
            "noise": noise and (noise[number] if axis == layout.channel_axis else noise),
            "correlation": self.overrides.get("correlation"),
        }
        image = (
            self._image
            if arrays.is_dask(self._image) or self._in_memory
            else arrays.as_dask(self._image)
        )
        return Inspection(image[index], layout.one_along(axis), overrides, mask=mask)


def _corrected(samples: np.ndarray, artifacts: Artifacts) -> np.ndarray:
    """The crops with NaN for padding and with outliers replaced; `samples` itself if clean."""
    values = samples
    if artifacts.padding is not None:  # a run cut short by a crop's edge is padding all the same
        values = np.where((samples == artifacts.padding).all(axis=0), math.nan, samples)
    plane = tuple(axis + 1 for axis in artifacts.plane)
    return Artifacts(outliers=artifacts.outliers, plane=plane).correct(values).values


def _as_crops(values: np.ndarray) -> Crops | None:
    """Unknown pixels get their crop's mean."""
    valid = np.isfinite(values).all(axis=0)
    if valid.all():
        return Crops(values, valid)
    values, valid = Crops(values, valid).pick(valid.reshape(len(valid), -1).any(axis=1))
    grid = tuple(range(2, values.ndim))
    means = np.mean(values, axis=grid, where=valid, keepdims=True)
    return Crops(np.where(valid, values, means), valid) if len(valid) else None


def _valid_values(crops: Crops) -> np.ndarray:
    return crops.values if crops.valid.all() else crops.values[:, crops.valid]
