"""Choosing, from samples of the image, the restoration settings that were left open."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core import arrays
from ...core.inspection.background import find_background
from ...core.inspection.findings import Inspection
from ...core.inspection.noise_model import NoiseModel, pooled
from ...core.inspection.samples import Crops, plane_axes
from ...core.layout import Layout
from ...core.progress import Monitor
from ...core.results import warn
from ...core.warm_start import WarmStart
from ...solvers.restoration.blur import unexplained_detail
from ...solvers.restoration.blurred_scene import estimate_scene
from ...solvers.restoration.discrepancy import weight_for_residual
from ...solvers.restoration.inputs import Frame, Inputs
from ...solvers.restoration.risk import Risk, noise_like
from ...solvers.restoration.solve import restore
from ._blur_choice import with_light_model, with_photon_noise, with_weight_for
from ._settings import Settings

_DEFAULT_TOL = 1e-3  # of the intensity range
_UNSEEN_ERROR = 0.15  # of the noise in the brightest parts; the true error is a fifth of the bound
_FINEST_TOL = 2.5e-4  # of the range; less would take long, where there is hardly any noise
_GRAPH_CUT_BELOW = 2e-4  # for a tighter tol, graph cuts beat the dual method
_CLEAN = 2e-5  # of the range; no camera has so little noise
_LEAST_NOISE = 5e-4  # of the range; holes and blur need a weight even where there is no noise
_RISK_VALUES, _LEAST_RISK_VALUES = (64_000, 160_000), 256
_RISK_SHARE = 25  # one value in this many, between those limits
_MOST_ATTEMPTS = 4
_HUBER_DELTA = 0.3  # of the noise, for each finest step
_SECOND_ORDER = 1.0
_WHOLE_FRAME_VALUES = 1 << 22
_TGV_HANDICAP = 0.01  # of the squared error; TGV takes longer, so it has to be better
_CLEARLY_PHOTONS = 8.0  # the variance of the brightest ÷ the darkest; less may be texture
_CLOSE_RISKS = 0.03  # of the noise's variance
_ANISOTROPIC_PULL = 1.6  # what the 2D nearest neighbours' weights count for
_KEPT_NOISE = 0.92  # of the noise's deviation, in the residual of a good denoising
_SOFT_TGV, _STIFF_TGV = (0.5, 1.6), (1.2, 1.1)  # second_order, and the weight ÷ plain TV's best
_DETAIL_VALUES = 1 << 18
_MOST_DETAIL = 1.5  # noise deviations


class _Trials:
    """Models that were tried on the crops, each with its best weight."""

    def __init__(self, risk: Risk, layout: Layout, monitor: Monitor) -> None:
        self._risk, self._layout, self._monitor = risk, layout, monitor
        self._tried: list[tuple[float, Settings]] = []

    def attempt(self, start: Settings, walk: bool = True) -> Settings:
        self._monitor.update(len(self._tried) / _MOST_ATTEMPTS)
        risk, model = self._risk.best_weight(start.model(self._layout), self._monitor.poll, walk)
        self.last_risk = risk + _TGV_HANDICAP * abs(risk) * (start.regularizer == "tgv")
        self._tried.append((self.last_risk, replace(start, weight=model.regularizer.weight)))
        return self._tried[-1][1]

    @property
    def least_risk(self) -> float:
        return min(risk for risk, _ in self._tried)

    def best(self) -> Settings:
        return min(self._tried, key=lambda entry: entry[0])[1]

    def forget(self) -> None:
        self._tried.clear()


class Chooser:
    """Reads the image only as far as the open settings need it."""

    def __init__(
        self,
        inputs: Inputs,
        inspection: Inspection,
        settings: Settings,
        monitor: Monitor,
        chunked: bool = False,
    ) -> None:
        self._inputs, self._inspection, self._monitor = inputs, inspection, monitor
        self._layout, self._psf, self._in_memory = inputs.layout, settings.psf, not chunked
        self._coupled = settings.couple_channels
        self._given = replace(settings, couple_channels=settings.couple_channels is not False)
        #: What the image "has" that the user should know of.
        self.remarks: list[str] = []

    @cached_property
    def crops(self) -> Crops | None:
        crops, ceiling = self._inspection.crops, self._inspection.flaws.saturation
        if crops is None or ceiling is None or self._psf is None:
            return crops
        return crops._replace(known=crops.known & (crops.values < ceiling).all(axis=0))

    @property
    def limits(self) -> tuple[float, float]:
        return self._inspection.limits

    @property
    def _span(self) -> float:
        return self.limits[1] - self.limits[0]

    @cached_property
    def noise(self) -> NoiseModel:
        noise = pooled(self._inspection.noise)
        needs_weight = self._psf is not None or self._inputs.mask is not None
        return (
            replace(noise, sigma=_LEAST_NOISE * self._span)
            if needs_weight and self._is_clean
            else noise
        )

    @property
    def _is_clean(self) -> bool:
        return pooled(self._inspection.noise).sigma <= _CLEAN * self._span

    def complete(self) -> Settings:
        settings = self._given
        if settings.tol is None:
            settings = replace(settings, tol=max(_DEFAULT_TOL * self._span, self._least_tol))
        if isinstance(settings.levels, int):
            levels = np.unique(np.linspace(*self.limits, settings.levels))
            settings = replace(settings, levels=tuple(levels.tolist()))
        if settings.window is not None and settings.sigma is None:
            settings = replace(settings, sigma=self._local_sigma(settings.window))
        if settings.weight is not None:
            return self._with_method(self._shaped(settings))
        if settings.sigma is not None:
            return self._for_sigma(self._with_method(self._shaped(settings)), settings.sigma)
        if self._psf is not None:
            return self._with_method(self._for_blur(settings, self._psf))
        if settings.keep_light is None:
            settings = replace(settings, keep_light=settings.data_term.counts_photons)
        settings = self._least_risk(settings)
        if self._given.tol is None:
            settings = replace(settings, tol=self._tol_for_noise(settings))
        settings = self._with_method(settings)
        self._remark_on_noise(settings)
        return settings

    def _tol_for_noise(self, settings: Settings) -> float:
        """An error far below the noise does not show. TGV is slow to go further than that, and
        the others go on to their usual tolerance."""
        transform, usual = settings.model(self._layout).transform, settings.tol or 0.0
        brightest = float(transform.forward(np.array(self.limits))[1])
        unseen = _UNSEEN_ERROR * self._deviation(settings) * transform.stretch(brightest)
        if not unseen or not settings.data_term.is_quadratic:
            return usual
        tol = unseen if settings.regularizer == "tgv" else min(unseen, usual)
        return max(tol, self._least_tol, _FINEST_TOL * self._span)

    @property
    def _least_tol(self) -> float:
        return 2 * arrays.rounding(self.limits, arrays.result_dtype(self._inputs.image))

    def _with_method(self, settings: Settings) -> Settings:
        layout, method, span = self._layout, settings.method, self._span
        if method == "auto" and settings.beyond_rof(mapped=False):
            method = "primal_dual"
        elif method == "auto":
            coupled = settings.couple_channels and layout.channels > 1
            can_cut = settings.regularizer == "anisotropic" and not coupled
            can_cut &= self._in_memory or settings.tol == 0  # tiles have no worst-pixel bound
            tight = (settings.tol or 0) < _GRAPH_CUT_BELOW * span or len(layout.grid) == 1
            method = "graph_cut" if can_cut and tight else "dual"
        if settings.tol == 0 and span and method != "graph_cut" and settings.max_num_iter is None:
            raise ValueError(
                "tol=0 (exact) needs denoising by method='graph_cut' with regularizer="
                "'anisotropic' or 'oscillation'. For this problem give a tol above 0, "
                "or a max_num_iter."
            )
        return replace(settings, method=method)

    def _shaped(self, settings: Settings, **changes: Any) -> Settings:
        """With `changes`, and with defaults for all that the model needs but the weight."""
        settings = replace(settings, **changes)
        settings = replace(
            settings,
            stabilize=bool(settings.stabilize),
            keep_light=bool(settings.keep_light),
            non_negative=bool(settings.non_negative),
            fidelity=settings.fidelity or "l2",
        )
        if settings.counts_photons and None in (
            settings.gain,
            settings.offset,
        ):
            gain, offset = self.noise.photons(settings.gain, settings.offset)
            settings = replace(settings, gain=gain, offset=offset)
        if settings.regularizer == "huber" and settings.delta is None:
            step = _HUBER_DELTA * self._deviation(settings) or _DEFAULT_TOL * self._span or 1.0
            settings = replace(settings, delta=step / min(self._layout.spacing))
        if settings.regularizer == "tgv" and settings.second_order is None:
            settings = replace(settings, second_order=_SECOND_ORDER)
        return settings

    def _deviation(self, settings: Settings) -> float:
        """Of the noise that the solver sees."""
        return settings.gain or 0.0 if settings.stabilize else self.noise.sigma

    def _by_rule(self, settings: Settings) -> Settings:
        """With a weight that suits typical images; the search starts from it."""
        model = settings.model(self._layout)
        stencil = model.regularizer.stencil
        # Scaled so that every stencil pulls on a noisy pixel about as hard as the 2D isotropic one.
        weights = stencil.weights
        pull = (
            math.hypot(*weights) / math.sqrt(2)
            if stencil.isotropic
            else weights.sum() / _ANISOTROPIC_PULL
        )
        sigma = self._deviation(settings)
        weight = model.fidelity.usual_weight(sigma, self._span, self._psf is not None)
        channels = self._layout.channels if settings.couple_channels else 1
        return replace(settings, weight=float(weight * math.sqrt(channels) / pull))

    def _risk(self, crops: Crops) -> Risk:
        channels = self._inspection.noise
        models = channels if len(channels) > 1 else [self.noise]
        probe = noise_like(crops, models, plane_axes(self._layout))
        if (ceiling := self._inspection.flaws.saturation) is not None:
            probe[crops.values >= ceiling] = 0  # noise does not move a clipped pixel
        if not self._given.couple_channels:  # channels that are solved alone count as more crops
            known = np.concatenate([crops.known] * len(channels))
            crops = Crops(crops.values.reshape(1, *known.shape), known)
        return Risk(crops, probe.reshape(crops.values.shape))

    def _remark_on_noise(self, settings: Settings) -> None:
        noise = self.noise
        if not settings.data_term.has_variance:
            return
        if not settings.weight and self._span:
            self.remarks.append("no noise that can be measured, so it is returned as it is")
        elif noise.doubtful:
            self.remarks.append(
                "noise that cannot be told from its texture, so check the result, and set the "
                "weight by eye if noise is left"
            )
        elif noise.correlation and not self._inspection.is_stated("correlation"):
            self.remarks.append(
                "noise that neighbouring pixels share, as after resampling or compression, "
                "which the weight allows for"
            )

    def _for_blur(self, settings: Settings, psf: np.ndarray) -> Settings:
        crops, layout = self.crops, self._layout
        if crops is None or not crops.known.any() or (self._is_clean and len(layout.grid) < 3):
            if settings.non_negative is None:
                settings = replace(settings, non_negative=self.limits[0] >= 0)
            return self._by_rule(
                self._shaped(settings, regularizer=settings.regularizer or "isotropic")
            )
        complete = 2 * crops.values.size >= math.prod(layout.shape)
        background = find_background(crops, plane_axes(layout), self.noise.sigma, complete)
        detail = self._detail_beyond(psf) if settings.data_term.has_variance else 0.0
        self.noise = noise = with_photon_noise(self.noise, background)
        settings = with_light_model(
            settings, background, noise, layout, self.limits[0], self._coupled
        )
        shaped = self._shaped(settings, regularizer=settings.regularizer or "isotropic")
        if not noise.sigma or not settings.data_term.has_variance:
            return self._by_rule(shaped)
        if too_wide := detail > _MOST_DETAIL * noise.sigma:  # the surplus then counts as noise
            warn(
                "The image has finer detail than this PSF would leave, so the weight was chosen "
                "with caution. The PSF is probably too wide."
            )
        scene = estimate_scene(crops, psf, layout.spacing, detail if too_wide else noise.sigma)
        settings = replace(settings, gain=shaped.gain, offset=shaped.offset)
        return self._shaped(with_weight_for(settings, scene, noise, layout, self._given.tol))

    def _detail_beyond(self, psf: np.ndarray) -> float:
        """The deviation of what the blur cannot have let through, or 0 if flaws add to it."""
        planar = len(self._layout.grid) == 2
        sides = [max(min(4 * n, 96) * planar, min(3 * n // 2, 256)) for n in psf.shape]
        crops = self._inspection.larger_crops(tuple(sides))
        if crops is None or self._inspection.flaws.saturation is not None:
            return 0.0
        crops = crops.representative(_DETAIL_VALUES)
        return unexplained_detail(crops.values, psf) if crops.known.all() else 0.0

    def _least_risk(self, settings: Settings) -> Settings:
        fallback = self._by_rule(
            self._shaped(settings, regularizer=settings.regularizer or "isotropic")
        )
        if (
            not settings.data_term.has_variance
            or settings.regularizer == "oscillation"
            or not fallback.weight
        ):
            return fallback
        if (
            self.crops is None
            or self.crops.values.size < _LEAST_RISK_VALUES
            or not self.noise.sigma
        ):
            return fallback
        trials = _Trials(
            self._risk(self.crops.representative(self._budget)), self._layout, self._monitor
        )
        return self._denoising_model(trials, settings, fallback)

    @property
    def _budget(self) -> int:
        """How many values the trials run on. A large image takes long anyway, so it gets more."""
        return int(np.clip(self._layout.frame_size // _RISK_SHARE, *_RISK_VALUES))

    def _denoising_model(self, trials: "_Trials", settings: Settings, start: Settings) -> Settings:
        """TGV's risk is a valley with a bend. Along one arm the second-order weight decides, and
        along the other, where it is plain TV, the first. So the arms are searched, and the bend is
        tried if the first loses narrowly. Huber's best is hardly ever better than theirs."""
        free = settings.regularizer is None
        if not free and (settings.regularizer != "tgv" or settings.second_order is not None):
            return trials.attempt(start)
        starts = [settings]
        if (
            free
            and settings.stabilize is None
            and settings.data_term.is_quadratic
            and self.noise.slope > 0
        ):
            darkest, brightest = self.noise.variance(np.array(self.limits))
            photons = replace(settings, stabilize=True)
            starts = [photons] if brightest > _CLEARLY_PHOTONS * darkest else [settings, photons]
        for each in starts:
            trials.attempt(self._by_rule(self._shaped(each, regularizer="isotropic")))
        plain, plain_risk = trials.best(), trials.least_risk
        if not free:
            trials.forget()

        def tgv(arm: tuple[float, float]) -> Settings:
            return replace(
                plain, regularizer="tgv", second_order=arm[0], weight=(plain.weight or 0) * arm[1]
            )

        trials.attempt(tgv(_SOFT_TGV))
        if 0 < trials.last_risk - plain_risk < _CLOSE_RISKS * self.noise.sigma**2 or not free:
            trials.attempt(tgv(_STIFF_TGV), walk=not free)
        return trials.best()

    def _local_sigma(self, window: float) -> float:
        """A good denoising keeps some of the noise. Under blur that would be amplified, so there
        the limit allows for the scatter of the noise's local variance."""
        if self._psf is None:
            return _KEPT_NOISE * self.noise.sigma
        finest = min(self._layout.spacing)
        sides = [
            max(1.0, 2 * math.sqrt(math.pi) * window * finest / h) for h in self._layout.spacing
        ]
        scatter = math.sqrt(2 / math.prod(sides))
        return self.noise.sigma * math.sqrt(1 + scatter)

    def _for_sigma(self, settings: Settings, sigma: float) -> Settings:
        """Local constraints only start from a weight; a global one amounts to a weight."""
        self.noise = NoiseModel(sigma, 0.0, *self.limits)
        settings = self._by_rule(settings)
        if settings.window is not None and sigma:
            return settings
        if not (sigma and self._span):
            return replace(settings, weight=0.0, sigma=None, window=None)
        frames = self._sample_frames()
        warm_starts = [WarmStart() for _ in frames]
        tol = min(settings.tol or math.inf, sigma / (50 if self._psf is None else 5))
        model = replace(settings, tol=tol, levels=None).model(self._layout)

        def residual(weight: float) -> float:
            squares = []
            for frame, warm_start in zip(frames, warm_starts, strict=True):
                quiet = self._monitor.part(0, 0)
                restored = restore(frame, model.with_weight(weight), float, quiet, warm_start)
                squares.append(restored.misfit(frame))
            return math.sqrt(np.mean(squares))

        weight = weight_for_residual(residual, sigma, settings.weight or sigma)
        return replace(settings, weight=weight, sigma=None)

    def _sample_frames(self) -> list[Frame]:
        if self._in_memory or self.crops is None or self._layout.frame_size <= _WHOLE_FRAME_VALUES:
            return [self._inputs.read(index) for index in self._layout.sample_indices()]
        values, known = self.crops.representative(2 * _RISK_VALUES[1])
        return [Frame(values[:, n], None if k.all() else ~k) for n, k in enumerate(known)]
