"""A movie's denoising with every setting decided, and its solution on a block of frames."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..restoration.anscombe import Stabilizer
from ..restoration.model import Model
from ..rof.iterations import working_type
from .links import Links, find_links
from .solver import MovieEnergy

_LEAST_WEIGHT = 1e-12  # of the range; the iteration divides by the weight


class Group(NamedTuple):
    """Channels that share their edges, in the units that the solver sees: (value − dark) / unit,
    after the model's transform."""

    channels: slice
    model: Model
    noise: tuple[float, ...]
    dark: float
    unit: float

    def forward(self, values: np.ndarray, dtype: Any) -> np.ndarray:
        """From (frames, all channels, *grid)."""
        own = values[:, self.channels]
        seen = np.empty(own.shape, dtype)
        for frame, target in zip(own, seen, strict=True):  # one at a time, to spare memory
            target[...] = (
                np.subtract(self.model.transform.forward(frame), self.dark, dtype=float) / self.unit
            )
        return seen

    def inverse(self, seen: np.ndarray) -> np.ndarray:
        return self.model.transform.inverse(np.multiply(seen, self.unit, dtype=float) + self.dark)


@dataclass(frozen=True)
class MovieModel:
    """`model` is that of a frame. `noise` is each channel's deviation, in the image's units."""

    model: Model
    time_step: float
    spacing: tuple[float, ...]
    frames: int
    noise: tuple[float, ...]
    correlation: float
    limits: tuple[float, float]

    def groups(self, index: tuple[int, ...]) -> list[Group]:
        """For the movie that has the frame of this index."""
        model, count = self.model.for_frame(index), len(self.noise)
        if model.coupled or count == 1:
            return [self._group(slice(0, count), model)]
        return [self._group(slice(n, n + 1), model.for_channel(n)) for n in range(count)]

    def _group(self, channels: slice, model: Model) -> Group:
        low, high = model.transform.forward(np.array(self.limits)).tolist()
        noise, dark = self.noise[channels], 0.0 if model.transform.stretches else low
        if isinstance(model.transform, Stabilizer):
            noise = (model.transform.gain,) * len(noise)
        unit = (high - dark) or 1.0
        return Group(channels, model, tuple(each / unit for each in noise), dark, unit)

    def energy(self, group: Group) -> MovieEnergy:
        regularizer, finest = group.model.regularizer, min(self.spacing)
        return MovieEnergy(
            max(regularizer.weight / finest / group.unit, _LEAST_WEIGHT),
            self.time_step,
            tuple(step / finest for step in self.spacing),
            self.frames,
            regularizer.delta * finest / group.unit,
        )

    def precision(self, group: Group) -> Any:
        energy, transform = self.energy(group), group.model.transform
        tol = group.model.tol / group.unit / transform.stretch(group.dark + group.unit)
        return working_type(1.0, min(energy.weight * len(self.spacing), 1.0), tol)

    def links(
        self, group: Group, seen: np.ndarray, squares: np.ndarray, keep_flicker: bool = False
    ) -> Links:
        """For what `group.forward` gave, and the `brightness` of the whole frames."""
        return find_links(seen, squares, self.spacing, group.noise, self.correlation, keep_flicker)
