"""Choosing, from samples of the image, the restoration settings that were left open."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...chunked.inputs import Inputs
from ...core import arrays
from ...core.progress import Monitor
from ...core.warm_start import WarmStart
from ...estimation.inspection.findings import Inspection
from ...estimation.inspection.noise_model import NoiseModel
from ...solvers.restoration.discrepancy import weight_for_residual
from ...solvers.restoration.frame import Frame
from ...solvers.restoration.solve import restore
from ._blur_choice import for_blur
from ._consistency import check_tol
from ._defaults import DEFAULT_TOL, Defaults
from ._options import RestorationOptions
from ._risk_choice import can_estimate_error, least_error

_UNSEEN_ERROR = 0.15  # of the noise in the brightest parts; the true error is a fifth of the bound
_FINEST_TOL = 2.5e-4  # of the range; less would take long, where there is hardly any noise
_GRAPH_CUT_BELOW = 2e-4  # for a tighter tol, graph cuts beat the dual method
_NOTABLE_CORRELATION = 0.1  # many detectors have less, which is allowed for without a word
_KEPT_NOISE = 0.92  # of the noise's deviation, in the residual of a good denoising
_WHOLE_FRAME_VALUES, _SIGMA_VALUES = 1 << 22, 320_000  # of a larger lazy frame, crops are searched
_SEARCH_TOLS = 0.02, 0.2  # of sigma, while its weight is searched for: without and with blur

NO_NOISE = "no noise that can be measured, so it is returned as it is"
SHARED_NOISE = "noise that neighbouring pixels share, as after resampling or compression"
ALLOWED_FOR = f"{SHARED_NOISE}, which the weight allows for"


class Choice(NamedTuple):
    """Complete settings, with what the image "has" that the user should know of, and warnings."""

    settings: RestorationOptions
    remarks: tuple[str, ...]
    cautions: tuple[str, ...]


class Chooser:
    def __init__(
        self,
        inputs: Inputs,
        inspection: Inspection,
        settings: RestorationOptions,
        monitor: Monitor,
        chunked: bool = False,
    ) -> None:
        self._inputs, self._given, self._monitor = inputs, settings, monitor
        self._layout, self._psf, self._in_memory = inputs.layout, settings.psf, not chunked
        self.image = Defaults(inputs, inspection, settings.psf is not None)
        #: What the image "has" that the user should know of.
        self.remarks: list[str] = []

    def complete(self) -> RestorationOptions:
        settings = replace(self._given, couple_channels=self._given.couple_channels is not False)
        if settings.tol is None:
            settings = replace(settings, tol=max(DEFAULT_TOL * self.image.span, self._least_tol))
        if isinstance(settings.levels, int):
            levels = np.unique(np.linspace(*self.image.limits, settings.levels))
            settings = replace(settings, levels=tuple(levels.tolist()))
        if settings.window is not None and settings.sigma is None:
            settings = replace(settings, sigma=self._local_sigma(settings.window))
        if settings.weight is not None:
            return self._with_method(self.image.shaped(settings))
        if settings.sigma is not None:
            return self._for_sigma(self._with_method(self.image.shaped(settings)), settings.sigma)
        if self._psf is not None:
            return self._with_method(for_blur(self.image, settings, self._psf, self._given))
        if settings.keep_light is None:
            settings = replace(settings, keep_light=settings.data_term.counts_photons)
        settings = least_error(self.image, settings, self._monitor)
        if self._given.tol is None:
            settings = replace(settings, tol=self._tol_for_noise(settings))
        settings = self._with_method(settings)
        self._remark_on_noise(settings)
        return settings

    def _tol_for_noise(self, settings: RestorationOptions) -> float:
        """An error far below the noise does not show. TGV is slow to go further than that, and
        the others go on to their usual tolerance."""
        transform, usual = settings.model(self._layout).transform, settings.tol or 0.0
        brightest = float(transform.forward(np.array(self.image.limits))[1])
        unseen = _UNSEEN_ERROR * self.image.deviation(settings) * transform.stretch(brightest)
        if not unseen or not settings.data_term.is_quadratic:
            return usual
        tol = unseen if settings.regularizer_type.has_slopes else min(unseen, usual)
        return max(tol, self._least_tol, _FINEST_TOL * self.image.span)

    @property
    def _least_tol(self) -> float:
        return 2 * arrays.rounding(self.image.limits, arrays.result_dtype(self._inputs.image))

    def _with_method(self, settings: RestorationOptions) -> RestorationOptions:
        layout, method, span = self._layout, settings.method, self.image.span
        if method == "auto" and settings.beyond_rof(mapped=False):
            method = "primal_dual"
        elif method == "auto":
            coupled = settings.couple_channels and layout.channels > 1
            can_cut = settings.regularizer_type.can_cut and not coupled
            can_cut &= self._in_memory or settings.tol == 0  # tiles have no worst-pixel bound
            tight = (settings.tol or 0) < _GRAPH_CUT_BELOW * span or len(layout.grid) == 1
            method = "graph_cut" if can_cut and tight else "dual"
        settings = replace(settings, method=method)
        if span:
            check_tol(settings)
        return settings

    def _remark_on_noise(self, settings: RestorationOptions) -> None:
        noise = self.image.noise
        if not settings.data_term.has_variance:
            return
        if not settings.weight and self.image.span:
            self.remarks.append(NO_NOISE)
        elif noise.doubtful:
            self.remarks.append(
                "noise that cannot be told from its texture, so check the result, and set the "
                "weight by eye if noise is left"
            )
        elif noise.correlation > _NOTABLE_CORRELATION:
            if not can_estimate_error(self.image, settings):
                self.remarks.append(
                    f"{SHARED_NOISE}, which this model's weight does not allow for; raise it if "
                    "noise is left"
                )
            elif not self.image.inspection.is_stated("correlation"):
                self.remarks.append(ALLOWED_FOR)

    def _local_sigma(self, window: float) -> float:
        """A good denoising keeps some of the noise. Under blur that would be amplified, so there
        the limit allows for the scatter of the noise's local variance."""
        if self._psf is None:
            return _KEPT_NOISE * self.image.noise.sigma
        finest = min(self._layout.spacing)
        sides = [
            max(1.0, 2 * math.sqrt(math.pi) * window * finest / h) for h in self._layout.spacing
        ]
        scatter = math.sqrt(2 / math.prod(sides))
        return self.image.noise.sigma * math.sqrt(1 + scatter)

    def _for_sigma(self, settings: RestorationOptions, sigma: float) -> RestorationOptions:
        """Local constraints only start from a weight; a global one amounts to a weight."""
        self.image.noise = NoiseModel(sigma, 0.0, *self.image.limits)
        settings = self.image.by_rule(settings)
        if settings.window is not None and sigma:
            return settings
        if not (sigma and self.image.span):
            return replace(settings, weight=0.0, sigma=None, window=None)
        frames = self._sample_frames()
        warm_starts = [WarmStart() for _ in frames]
        tol = min(settings.tol or math.inf, sigma * _SEARCH_TOLS[self._psf is not None])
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
        if (
            self._in_memory
            or self.image.crops is None
            or self._layout.frame_size <= _WHOLE_FRAME_VALUES
        ):
            return [self._inputs.read(index) for index in self._layout.sample_indices()]
        values, valid = self.image.crops.representative(_SIGMA_VALUES)
        return [Frame(values[:, n], None if k.all() else ~k) for n, k in enumerate(valid)]
