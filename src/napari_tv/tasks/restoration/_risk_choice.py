"""Choosing the model and the weight of a denoising, by trials on crops of the image."""

from dataclasses import replace

import numpy as np

from ...core.layout import Layout
from ...core.progress import Monitor
from ...estimation.inspection.samples import Crops, plane_axes
from ...estimation.sure import Risk, noise_like
from ...solvers.restoration.regularizers import Isotropic, Tgv
from ._defaults import Defaults
from ._options import RestorationOptions

_RISK_VALUES, _LEAST_RISK_VALUES = (64_000, 160_000), 256
_RISK_SHARE = 25  # one value in this many, between those limits
_MOST_ATTEMPTS = 4
_TGV_HANDICAP = 0.01  # of the squared error; TGV takes longer, so it has to be better
_CLEARLY_PHOTONS = 8.0  # the variance of the brightest ÷ the darkest; less may be texture
_CLOSE_RISKS = 0.03  # of the noise's variance
_SOFT_TGV, _STIFF_TGV = (0.5, 1.6), (1.2, 1.1)  # second_order, and the weight ÷ plain TV's best


class _Trials:
    """Models that were tried on the crops, each with its best weight."""

    def __init__(self, risk: Risk, layout: Layout, monitor: Monitor) -> None:
        self._risk, self._layout, self._monitor = risk, layout, monitor
        self._tried: list[tuple[float, RestorationOptions]] = []

    def attempt(self, start: RestorationOptions, walk: bool = True) -> RestorationOptions:
        self._monitor.update(len(self._tried) / _MOST_ATTEMPTS)
        risk, model = self._risk.best_weight(start.model(self._layout), self._monitor.poll, walk)
        if start.regularizer_type.has_slopes:
            risk += _TGV_HANDICAP * abs(risk)
        self.last_risk = risk
        self._tried.append((self.last_risk, replace(start, weight=model.regularizer.weight)))
        return self._tried[-1][1]

    @property
    def least_risk(self) -> float:
        return min(risk for risk, _ in self._tried)

    def best(self) -> RestorationOptions:
        return min(self._tried, key=lambda entry: entry[0])[1]

    def forget(self) -> None:
        self._tried.clear()


def least_risk(
    image: Defaults, settings: RestorationOptions, monitor: Monitor
) -> RestorationOptions:
    start = image.by_rule(image.shaped(settings))
    estimable = settings.data_term.has_variance and not settings.regularizer_type.needs_cut
    if not (estimable and start.weight and image.noise.sigma):
        return start
    if image.crops is None or image.crops.values.size < _LEAST_RISK_VALUES:
        return start
    # A large image takes long anyway, so its trials get more values.
    crops = image.crops.representative(
        int(np.clip(image.layout.frame_size // _RISK_SHARE, *_RISK_VALUES))
    )
    trials = _Trials(_risk(image, crops, bool(settings.couple_channels)), image.layout, monitor)
    return _best_model(image, trials, settings, start)


def _risk(image: Defaults, crops: Crops, coupled: bool) -> Risk:
    channels = image.inspection.noise
    models = channels if len(channels) > 1 else [image.noise]
    probe = noise_like(crops, models, plane_axes(image.layout))
    if (ceiling := image.inspection.artifacts.saturation) is not None:
        probe[crops.values >= ceiling] = 0  # noise does not move a clipped pixel
    if not coupled:  # channels that are solved alone count as more crops
        known = np.concatenate([crops.known] * len(channels))
        crops = Crops(crops.values.reshape(1, *known.shape), known)
    return Risk(crops, probe.reshape(crops.values.shape))


def _best_model(
    image: Defaults, trials: _Trials, settings: RestorationOptions, start: RestorationOptions
) -> RestorationOptions:
    """TGV's risk is a valley with a bend. Along one arm the second-order weight decides, and
    along the other, where it is plain TV, the first. So the arms are searched, and the bend is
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
    plain, plain_risk = trials.best(), trials.least_risk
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
    if 0 < trials.last_risk - plain_risk < _CLOSE_RISKS * image.noise.sigma**2 or not free:
        trials.attempt(tgv(_STIFF_TGV), walk=not free)
    return trials.best()
