"""Choosing the weight and the time step of a movie's denoising, by trials on short clips."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...chunked.inputs import Inputs
from ...core import arrays
from ...core.progress import Monitor
from ...core.warm_start import WarmStart, remembered
from ...estimation.inspection.findings import Inspection
from ...estimation.movie_sure import Clips, MovieSure
from ...solvers.restoration.regularizers import Huber
from ._channels import axis_to_split, choose, joined
from ._choice import NO_NOISE, Choice
from ._consistency import check_tol
from ._defaults import DEFAULT_TOL, Defaults
from ._movie_clips import sample_clips
from ._movie_options import movie_model
from ._options import RestorationOptions

_FIRST_STEP, _STEP_FACTOR = 0.3, 1.5
_STEPS = 0.08, 4.0  # a clip is too short to judge a smaller one, and a larger one links nothing
_WEIGHT_FACTOR, _MOST_RUNGS = 1.4, 5
_UNSEEN_ERROR = (
    0.1  # of the noise in the brightest parts; the true error is a fraction of the bound
)
_FINEST_TOL = 2.5e-4  # of the range; less would take long, where there is hardly any noise
_LEAST_ADVANTAGE = 0.005  # of the noise's variance; the estimated errors are about that uncertain
_SPARING = 0.8  # of the best weight; the error is much the same, and a flash keeps more of its rise
_FEW_FRAMES = 6.0  # if fewer are averaged, a frame's own best model may do better
_TOO_FAST = "frames that differ too much to help each other, so each was denoised by itself"


def choose_for_movie(
    inputs: Inputs,
    inspection: Inspection,
    settings: RestorationOptions,
    monitor: Monitor,
    chunked: bool,
    warm_start: WarmStart | None,
) -> Choice:
    """Complete the settings. `time_step` stays None if the frames do better by themselves."""
    work = partial(_choose, inputs, inspection, settings, monitor, chunked)
    if warm_start is None or chunked:
        return work()
    pixels = np.ascontiguousarray(inputs.image).view(np.uint8).data
    options = inputs.layout, inputs.image.dtype, settings.parameters(), inspection.overrides
    key = hashlib.sha1(pixels, usedforsecurity=False).digest(), repr(options)
    return remembered(warm_start, key, work)


def _choose(
    inputs: Inputs,
    inspection: Inspection,
    given: RestorationOptions,
    monitor: Monitor,
    chunked: bool,
) -> Choice:
    layout = inputs.layout
    axis, remarks = axis_to_split(inputs, inspection, given)
    if axis == layout.time_axis:  # such as a blank frame, which the links see to
        axis, remarks = None, []
    settings = replace(given, couple_channels=given.couple_channels is not False)
    if axis is None:
        choosers = [_Chooser(inputs, inspection, monitor)]
    else:
        settings = replace(
            settings, couple_channels=settings.couple_channels and axis != layout.channel_axis
        )
        choosers = [
            _Chooser(inputs, inspection.along(axis, n), monitor, (axis, n))
            for n in range(layout.shape[axis])
        ]
    parts = [chooser.complete(settings) for chooser in choosers]
    is_open = all(getattr(given, name) is None for name in ("weight", "time_step", "regularizer"))
    if is_open and all(chooser.links_little for chooser in choosers):
        apart = replace(inputs, layout=replace(layout, time_axis=None))
        alone = choose(apart, inspection, given, monitor, chunked)
        own = alone.settings.parts() or [alone.settings] * len(choosers)
        if alone.settings.split_axis == axis and all(map(_Chooser.prefers, choosers, own)):
            return alone._replace(remarks=(*alone.remarks, _TOO_FAST))
    if axis is None:
        chosen = parts[0]
    else:  # all share one time step, so take the most cautious
        step = max((part.time_step or 0 for part in parts if part.weight), default=_FIRST_STEP)
        chosen = replace(joined(parts, axis, settings), time_step=step)
    if given.weight is None and not chosen.weight and inspection.limits[1] > inspection.limits[0]:
        remarks.append(NO_NOISE)
    return Choice(chosen, tuple(remarks), ())


class _Chooser:
    """For the whole image, or for one place along an axis: `part` is then (axis, number)."""

    def __init__(
        self,
        inputs: Inputs,
        inspection: Inspection,
        monitor: Monitor,
        part: tuple[int, int] | None = None,
    ) -> None:
        if part is not None:
            index = (*np.s_[:,] * part[0], slice(part[1], part[1] + 1))
            whole = (
                inputs.image
                if isinstance(inputs.image, np.ndarray)
                else arrays.as_dask(inputs.image)
            )
            inputs = replace(inputs, image=whole[index], layout=inputs.layout.one_along(part[0]))
        self._inputs, self._inspection, self._monitor = inputs, inspection, monitor
        self._image = Defaults(inputs, inspection, blurred=False)
        self.links_little = False

    def complete(self, given: RestorationOptions) -> RestorationOptions:
        image, settings = self._image, replace(given, method="primal_dual")
        if given.regularizer is None:
            photons = image.noise.slope > 0 if given.stabilize is None else given.stabilize
            settings = replace(settings, regularizer=Huber.name, stabilize=photons)
        settings = image.shaped(settings)
        if given.weight is None:
            settings = image.by_rule(settings)
        if given.tol is None:
            settings = replace(settings, tol=self._tol(settings, given.weight is None))
        if image.span:
            check_tol(settings)
        settings = replace(settings, time_step=given.time_step or _FIRST_STEP)
        is_open = given.weight is None or given.time_step is None
        if not (is_open and settings.weight and image.noise.sigma):
            return settings
        return self._search(settings, given)

    def _tol(self, settings: RestorationOptions, automatic: bool) -> float:
        image = self._image
        least = 2 * arrays.rounding(image.limits, arrays.result_dtype(self._inputs.image))
        transform = settings.model(image.layout).transform
        brightest = float(transform.forward(np.array(image.limits))[1])
        unseen = _UNSEEN_ERROR * image.deviation(settings) * transform.stretch(brightest)
        if not (automatic and unseen):
            return max(DEFAULT_TOL * image.span, least)
        return max(unseen, least, _FINEST_TOL * image.span)

    def _search(self, start: RestorationOptions, given: RestorationOptions) -> RestorationOptions:
        layout, inspection = self._inputs.layout, self._inspection
        model = movie_model(start, start.model(layout), inspection, layout)
        clips: Clips = sample_clips(self._inputs, inspection.limits[0])
        self._sure = sure = MovieSure(clips, model, inspection.noise, layout, self._monitor.poll)
        step, factor = model.time_step, 1.0
        if given.time_step is None:
            rungs = [math.log(limit / step, _STEP_FACTOR) for limit in _STEPS]
            rung, self._error = _descend(
                lambda n: sure.error(1.0, model.time_step * _STEP_FACTOR**n), *rungs
            )
            step *= _STEP_FACTOR**rung
        self._monitor.update(0.5)
        if given.weight is None:
            rung, self._error = _descend(
                lambda n: sure.error(_WEIGHT_FACTOR**n, step), -_MOST_RUNGS, _MOST_RUNGS
            )
            factor = _WEIGHT_FACTOR**rung
        self.links_little = sure.span() < _FEW_FRAMES
        if given.weight is None and not self.links_little:
            factor *= _SPARING
        return replace(start, weight=(start.weight or 0.0) * factor, time_step=step)

    def prefers(self, alone: RestorationOptions) -> bool:
        """Whether these settings for single frames may have less error than the chosen ones."""
        error = self._sure.error_alone(alone.model(self._inputs.layout))
        return error < self._error + _LEAST_ADVANTAGE * self._image.noise.sigma**2


def _descend(error: Callable[[int], float], lowest: float, highest: float) -> tuple[float, float]:
    """Walk downhill from rung 0. Returns the place of the least error, and that error."""
    errors, rung = dict[int, float](), 0
    while rung not in errors and lowest <= rung <= highest:
        errors[rung] = error(rung)
        best = min(errors, key=errors.__getitem__)
        rung = best + 1 if best - 1 in errors else best - 1
    if best - 1 not in errors or best + 1 not in errors:
        return best, errors[best]
    slope = (errors[best + 1] - errors[best - 1]) / 2
    bend = errors[best + 1] + errors[best - 1] - 2 * errors[best]
    shift = -slope / bend if bend > 0 else 0.0  # the parabola's lowest point
    return best + shift, errors[best] + slope * shift / 2
