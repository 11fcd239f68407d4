"""Choosing the model and the weight of a denoising, by trials on crops of the image."""

from dataclasses import replace

import numpy as np

from ...core.layout import Layout
from ...core.progress import Monitor
from ...estimation.inspection.samples import Crops, plane_axes
from ...estimation.sure import Sure, noise_like
from ...solvers.restoration.regularizers import Isotropic, Tgv
from ._defaults import Defaults
from ._options import RestorationOptions

_TRIAL_VALUES, _LEAST_TRIAL_VALUES = (64_000, 160_000), 256
_TRIAL_SHARE = 25  # one value in this many, between those limits
_MOST_ATTEMPTS = 4
_TGV_HANDICAP = 0.01  # of the squared error; TGV takes longer, so it has to be better
_CLEARLY_PHOTONS = 8.0  # the variance of the brightest ÷ the darkest; less may be texture
_CLOSE_ERRORS = 0.03  # of the noise's variance
_SOFT_TGV, _STIFF_TGV = (0.5, 1.6), (1.2, 1.1)  # second_order, and the weight ÷ plain TV's best


class _Trials:
    """Models that were tried on the crops, each with its best weight."""

    def __init__(self, sure: Sure, layout: Layout, monitor: Monitor) -> None:
        self._sure, self._layout, self._monitor = sure, layout, monitor
        self._tried: list[tuple[float, RestorationOptions]] = []

    def attempt(self, start: RestorationOptions, walk: bool = True) -> RestorationOptions:
        self._monitor.update(len(self._tried) / _MOST_ATTEMPTS)
        error, model = self._sure.best_weight(start.model(self._layout), self._monitor.poll, walk)
        if start.regularizer_type.has_slopes:
            error += _TGV_HANDICAP * abs(error)
        self.last_error = error
        self._tried.append((self.last_error, replace(start, weight=model.regularizer.weight)))
        return self._tried[-1][1]

    @property
    def least_error(self) -> float:
        return min(error for error, _ in self._tried)

    def best(self) -> RestorationOptions:
        return min(self._tried, key=lambda entry: entry[0])[1]

    def forget(self) -> None:
        self._tried.clear()


def can_estimate_error(image: Defaults, settings: RestorationOptions) -> bool:
    """Whether SURE applies. If not, the weight comes from a rule that is made for white noise."""
    if not settings.data_term.has_variance or settings.regularizer_type.needs_cut:
        return False
    if image.crops is None or image.crops.values.size < _LEAST_TRIAL_VALUES:
        return False
    return bool(image.noise.sigma)


def least_error(
    image: Defaults, settings: RestorationOptions, monitor: Monitor
) -> RestorationOptions:
    """Complete `settings` with the model and weight whose error SURE estimates to be least."""
    start = image.by_rule(image.shaped(settings))
    if image.crops is None or not (start.weight and can_estimate_error(image, settings)):
        return start
    # A large image takes long anyway, so its trials get more values.
    crops = image.crops.representative(
        int(np.clip(image.layout.frame_size // _TRIAL_SHARE, *_TRIAL_VALUES))
    )
    trials = _Trials(_sure(image, crops, bool(settings.couple_channels)), image.layout, monitor)
    return _best_model(image, trials, settings, start)


def _sure(image: Defaults, crops: Crops, coupled: bool) -> Sure:
    channels = image.inspection.noise
    models = channels if len(channels) > 1 else [image.noise]
    probe = noise_like(crops, models, plane_axes(image.layout))
    if (ceiling := image.inspection.artifacts.saturation) is not None:
        probe[crops.values >= ceiling] = 0  # noise does not move a clipped pixel
    if not coupled:  # channels that are solved alone count as more crops
        valid = np.concatenate([crops.valid] * len(channels))
        crops = Crops(crops.values.reshape(1, *valid.shape), valid)
    return Sure(crops, probe.reshape(crops.values.shape))


def _best_model(
    image: Defaults, trials: _Trials, settings: RestorationOptions, start: RestorationOptions
) -> RestorationOptions:
    """TGV's estimated error is a valley with a bend. Along one arm the second-order weight decides,
    and along the other, where it is plain TV, the first. So the arms are searched, and the bend is
    tried if the first loses narrowly. Huber's best is hardly ever better than theirs."""
    free = settings.regularizer is None
    if not free and (not settings.regularizer_type.has_slopes or settings.second_order is not None):
        return trials.attempt(start)
    starts = [settings]
    if (
        free
        and settings.stabilize is None
        and settings.data_term.is_quadratic
        and image.noise.slope > 0
    ):
        darkest, brightest = image.noise.variance(np.array(image.limits))
        photons = replace(settings, stabilize=True)
        starts = [photons] if brightest > _CLEARLY_PHOTONS * darkest else [settings, photons]
    for each in starts:
        trials.attempt(image.by_rule(image.shaped(replace(each, regularizer=Isotropic.name))))
    plain, plain_error = trials.best(), trials.least_error
    if not free:
        trials.forget()

    def tgv(arm: tuple[float, float]) -> RestorationOptions:
        return replace(
            plain,
            regularizer=settings.regularizer or Tgv.name,
            second_order=arm[0],
            weight=(plain.weight or 0) * arm[1],
        )

    trials.attempt(tgv(_SOFT_TGV))
    if 0 < trials.last_error - plain_error < _CLOSE_ERRORS * image.noise.sigma**2 or not free:
        trials.attempt(tgv(_STIFF_TGV), walk=not free)
    return trials.best()
