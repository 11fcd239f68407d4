"""Classes that are one typical intensity or colour each, given or found."""

from typing import Any

import numpy as np

from ...core.progress import Monitor
from ...core.results import InspectionWarning, warn
from ...estimation.appearance import prototypes
from ...estimation.appearance.faint_classes import LEAST_SEPARATION, Clusters, has_faded
from ...estimation.appearance.statistics import ValidMask, scaled
from ...estimation.inspection.findings import LEAST_SIDE
from ._sources import ClassSource, FrameInput, Series, has_contrast


class Prototypes(ClassSource):
    count: int
    edge_sensitivity = 0.0

    def __init__(self, count: int, typical: np.ndarray | None, distance: str, split: bool) -> None:
        """With `split`, separate objects are wanted, faint ones as much as bright ones."""
        self.count, self.typical, self.distance, self._split = count, typical, distance, split
        self._first_weight: float | None = None  # set if each frame has classes of its own

    @property
    def parameters(self) -> dict[str, Any]:
        return {} if self._first_weight is None else {"prototypes": None}

    def learn(self, series: Series, weight: float | None, monitor: Monitor) -> float:
        self._scales, self._spacing = series.scales, series.layout.spacing
        samples, valid = [scaled(frame, self._scales) for frame in series.samples], series.valid
        if self.typical is not None:
            return self._fit(samples, valid, self.typical * self._scales, weight, monitor)[1]
        large = sum(side >= LEAST_SIDE for side in series.layout.grid) > 1 and self.count > 1
        if large and (first := self._first_of_fading(series)):
            found, self._first_weight = self._fit_alone(first, monitor)
            _tell("frames of changing brightness, so each has classes of its own")
            weight = self._first_weight if weight is None else weight
        elif large:
            shared = Clusters.of(samples, valid, self._spacing, self.count)
            clusters = self._without_brightest(shared)
            if clusters is not shared:
                _tell("very bright objects or debris, which were left out in finding the classes")
                samples, valid = prototypes.thinned(samples, valid)[0], clusters.valid
            elif shared.separation < LEAST_SEPARATION and (self._split or self.count == 2):
                message = (
                    "The classes do not stand apart in intensity, so they may mean nothing. The "
                    "field may be empty. If it is not, paint a stroke on each class instead."
                )
                warn(message, InspectionWarning)
            found, weight = self._fit(samples, valid, None, weight, monitor)
        else:
            found, weight = self._fit(samples, valid, None, weight, monitor)
        self.typical = found / self._scales
        return weight

    def costs(self, frame: FrameInput) -> np.ndarray:
        assert self.typical is not None
        pixels, typical = scaled(frame.pixels, self._scales), self.typical * self._scales
        if self._first_weight is None or not has_contrast(pixels, frame.valid):
            return prototypes.prototype_costs(pixels, typical, self.distance)
        own, weight = self._fit_alone((pixels, frame.valid), frame.monitor.part(0, 0))
        if not self._clusters(pixels, frame.valid).separation > LEAST_SEPARATION:
            own, weight = typical, self._first_weight  # an empty frame has no classes of its own
        # Scaled, so that the one weight smooths this frame as its own weight would.
        factor = self._first_weight / weight if weight and self._first_weight else 1.0
        return prototypes.prototype_costs(pixels, own, self.distance) * factor

    def _first_of_fading(self, series: Series) -> tuple[np.ndarray, ValidMask] | None:
        """The first sampled frame that has distinct classes, if the series bleaches."""
        if len(series.samples) < 2:
            return None
        shape = series.layout.batch_shape
        first, last = series.read((0,) * len(shape)), series.read(tuple(n - 1 for n in shape))
        frames = [first, *zip(series.samples, series.valid, strict=True), last]
        frames = [(scaled(f, self._scales), data) for f, data in frames if has_contrast(f, data)]
        clusters = [self._clusters(*frame) for frame in frames]
        if not has_faded(clusters):
            return None
        return next(frame for frame, own in zip(frames, clusters, strict=True) if own.distinct)

    def _clusters(self, pixels: np.ndarray, valid: ValidMask) -> Clusters:
        return self._without_brightest(Clusters.of([pixels], [valid], self._spacing, self.count))

    def _without_brightest(self, clusters: Clusters) -> Clusters:
        while (rest := clusters.behind_brightest(self._split)) is not None:
            clusters = rest
        return clusters

    def _fit_alone(
        self, frame: tuple[np.ndarray, ValidMask], monitor: Monitor
    ) -> tuple[np.ndarray, float]:
        pixels = prototypes.thinned([frame[0]], [frame[1]])[0]
        return self._fit(pixels, self._clusters(*frame).valid, None, None, monitor)

    def _fit(
        self,
        samples: list[np.ndarray],
        valid: list[ValidMask],
        given: np.ndarray | None,
        weight: float | None,
        monitor: Monitor,
    ) -> tuple[np.ndarray, float]:
        return prototypes.fit_prototypes(
            samples, valid, self._spacing, given, self.count, weight, self.distance, monitor
        )


def _tell(finding: str) -> None:
    warning = InspectionWarning(f"The image has {finding}.")
    warning.findings = (finding,)
    warn(warning)
