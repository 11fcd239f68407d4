"""Stein's unbiased estimate of the error of a movie's denoising, on a few clips.

Each clip is solved beside a perturbed twin, with links of its own, since they too follow the noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.layout import Layout
from ..core.threads import parallel_map
from ..solvers.movie.links import Links, brightness
from ..solvers.movie.model import Group, MovieModel
from ..solvers.movie.solver import MovieSolver
from ..solvers.restoration.model import Model
from .inspection.noise_model import NoiseModel
from .inspection.samples import Crops, plane_axes
from .sure import Sure, noise_like

_PERTURBATION = 0.05  # of the noise
_FIRST_STEPS, _LATER_STEPS = 30, 18  # iterations from the data, and from the trial before


class Clips(NamedTuple):
    values: np.ndarray  # (clips, frames, channels, *shape), in float64
    valid: np.ndarray  # (clips, frames, *shape), false where values are made up


class MovieSure:
    """Estimates the mean squared error of variations of a model."""

    def __init__(
        self,
        clips: Clips,
        model: MovieModel,
        noise: Sequence[NoiseModel],
        layout: Layout,
        poll: Callable[[], None],
    ) -> None:
        # The clips are joined into one movie, whose links are cut between them.
        count, frames = clips.values.shape[:2]
        self._values = np.concatenate(list(clips.values))
        self._crops = Crops(self._values.swapaxes(0, 1), np.concatenate(list(clips.valid)))
        self._probe = noise_like(self._crops, noise, plane_axes(layout)) * self._crops.valid
        twin = self._values + _PERTURBATION * self._probe.swapaxes(0, 1)
        model = replace(model, frames=frames)
        self._poll, self._steps = poll, _FIRST_STEPS
        self._groups = model.groups((0,) * len(layout.batch_axes))
        self._energies = [model.energy(group) for group in self._groups]
        self._solvers = [
            [_solver(model, group, values, count) for values in (self._values, twin)]
            for group in self._groups
        ]

    def error(self, factor: float, time_step: float) -> float:
        """With the model's weight multiplied by `factor`, and this time step."""
        results = []
        for group, energy, pair in zip(self._groups, self._energies, self._solvers, strict=True):
            tried = replace(energy, weight=energy.weight * factor, time_step=time_step)

            def run(solver: MovieSolver, group: Group = group) -> np.ndarray:
                solver.advance(self._steps, lambda: None)
                return group.inverse(solver.image)

            for solver in pair:
                solver.restart(tried)
            results.append(parallel_map(run, pair, self._poll))
        self._steps = _LATER_STEPS
        own, twin = np.concatenate(results, axis=2).swapaxes(1, 2)
        residual = (own - self._crops.values) * self._crops.valid
        response = (twin - own) / _PERTURBATION
        return float(np.mean(residual * residual + self._probe * (2 * response - self._probe)))

    def span(self) -> float:
        """How many frames the last trial would average in a long movie, in a typical pixel."""
        return float(np.mean([pair[0].span().mean() for pair in self._solvers]))

    def error_alone(self, model: Model) -> float:
        """Of the clips' frames, denoised one by one."""
        return Sure(self._crops, self._probe).best_weight(model, self._poll, walk=False)[0]


def _solver(model: MovieModel, group: Group, values: np.ndarray, clips: int) -> MovieSolver:
    seen = group.forward(values, np.float32)
    # The estimate would take flicker for signal, and shy away from the steps that even it out.
    links = [
        model.links(group, clip, brightness(clip), keep_flicker=True)
        for clip in np.split(seen, clips)
    ]
    joined = Links(*(np.concatenate(each) for each in zip(*links, strict=True)))
    return MovieSolver(seen, joined, model.energy(group))
