"""Minimising ½ Σ(u − f)² + weight · Σ |∇u| / √n + Σ link · H((u(t+1) − u(t) − drift) / time_step).

n is the number of frames that a pixel is averaged over, since its noise falls by the root of that.
H(d) is d² / 2 up to |d| = `KNEE` · weight, and goes on straight from there, as TV does.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.iteration import Verdict, growth_to_finish, iterate_until
from ...core.layout import Box
from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint, Report
from ...core.threads import parallel_map, spans, thread_count
from .kernels import certify, sweep
from .links import Links

KNEE = 4.0  # weights; slow change is averaged as by a linear filter, and a large one survives

_ACCELERATION = 0.5  # of the data term's convexity; the full amount converges more slowly
_FIRST_TAU = 0.5
_FIRST_CHECK, _ITERATION_LIMIT = 20, 20_000
_MOST_GROWTH = 2.0  # of the iterations, from one check to the next
_VALUES_PER_THREAD = 1 << 17
_MARGIN = 16  # roundings by which the dual variables stay inside their bounds
_DUAL, _PRIMAL = 1, 2


@dataclass(frozen=True)
class MovieEnergy:
    """With a `delta` above 0, TV is Huber's."""

    weight: float
    time_step: float
    spacing: tuple[float, ...]
    frames: int  # of the whole movie
    delta: float = 0.0

    @property
    def stiffness(self) -> float:
        """The time term's second derivative near 0."""
        return self.time_step**-2

    @property
    def cap(self) -> float:
        """The time term's largest slope."""
        return KNEE * self.weight / self.time_step


class Gap(NamedTuple):
    """The energy of a part of the movie, and that part's share of the duality gap, by term."""

    energy: float
    data: float
    space: float
    time: float

    @property
    def total(self) -> float:
        return self.data + self.space + self.time


def _ties(strength: np.ndarray) -> np.ndarray:
    """For each pixel, flat: its links to the frames before and after, in its least tied channel."""
    ties = strength.min(axis=1)
    ties[1:] += ties[:-1]
    return np.asarray(ties.ravel())


class MovieSolver:
    """Iterates on (frames, channels, *grid) values of order 1, whose channels share their edges."""

    def __init__(self, values: np.ndarray, links: Links, energy: MovieEnergy) -> None:
        self.energy, self._tau, self._grid = energy, _FIRST_TAU, values.shape[2:]
        self._shape = (*values.shape[:2], *(1,) * (5 - values.ndim), *self._grid)
        f, strength, drift = (np.ascontiguousarray(each).ravel() for each in (values, *links))
        sizes = f.size + 1, f.size, f.size if self._shape[2] > 1 else 0, f.size
        px, py, pz, q = (np.zeros(size, f.dtype) for size in sizes)
        self._ties = _ties(links.strength)
        shares = np.empty(self._ties.size, f.dtype)
        self._fields = (f, strength, drift, f.copy(), f.copy(), px, py, pz, q, shares)
        self._set_shares()
        self.image = self._fields[3].reshape(values.shape)
        #: The dual variables of time and of each axis of the grid, shaped like the values.
        spatial = (pz if pz.size else py, py, px[1:])[-len(self._grid) :]
        self.duals = [each.reshape(values.shape) for each in (q, *spatial)]
        self._spans = spans(len(values), min(thread_count(), f.size // _VALUES_PER_THREAD))

    def restart(self, energy: MovieEnergy) -> None:
        """Go on from the present state, with long steps again."""
        self.energy, self._tau = energy, _FIRST_TAU / 2
        self._set_shares()

    def span(self) -> np.ndarray:
        """For each pixel, how many frames a long movie would be averaged over."""
        return np.sqrt(1 + 2 * self.energy.stiffness * self._ties)

    def _set_shares(self) -> None:
        self._fields[-1][:] = 1 / np.sqrt(np.minimum(self.span(), self.energy.frames))

    def _inverse_spacing(self) -> list[float]:
        return [0.0] * (3 - len(self._grid)) + [1 / step for step in self.energy.spacing]

    def advance(self, iterations: int, poll: Callable[[], None]) -> None:
        energy, dtype, inverse = self.energy, self.image.dtype, self._inverse_spacing()
        inside = 1 - _MARGIN * float(np.finfo(dtype).eps)
        squared_norm = 4 * (1 + sum(h * h for h in inverse))
        for _ in range(iterations):
            tau = self._tau
            sigma, theta = 1 / (tau * squared_norm), 1 / math.sqrt(1 + 2 * _ACCELERATION * tau)
            keep = 1 / (1 + sigma * energy.delta / energy.weight)
            terms = energy.weight * inside, keep, energy.stiffness, energy.cap * inside
            self._sweep(np.array([*inverse, *terms, sigma, tau / (1 + tau), theta, 0], dtype))
            self._tau *= theta
            poll()

    def _sweep(self, numbers: np.ndarray) -> None:
        def run(start: int, stop: int, parts: int) -> None:
            sweep(self._fields, self._shape, numbers, (start, stop), parts)

        def rest(span: tuple[int, int]) -> None:
            run(span[0], span[1] - 1, _DUAL | _PRIMAL)
            run(span[1] - 1, span[1], _PRIMAL)

        if len(self._spans) == 1:
            run(*self._spans[0], _DUAL | _PRIMAL)
            return
        # A span's last frame looks at the next span's first, before that one moves.
        parallel_map(lambda span: run(span[1] - 1, span[1], _DUAL), self._spans)
        parallel_map(rest, self._spans)

    def gap(self, box: Box) -> Gap:
        """Of a box of (frames, *grid)."""
        energy = self.energy
        terms = energy.weight, energy.delta, energy.stiffness, energy.cap
        numbers = np.array([*self._inverse_spacing(), *terms])
        ends = np.array([(0, 1)] * (4 - len(box)) + [(part.start, part.stop) for part in box[1:]])
        parts = parallel_map(
            lambda t: certify(self._fields, self._shape, numbers, t, ends),
            range(box[0].start, box[0].stop),
        )
        return Gap(*np.sum(parts, axis=0).tolist())

    def solve(
        self, box: Box, tol: float, limit: int | None, monitor: Monitor
    ) -> tuple[Report, Gap]:
        """Iterate until the gap in `box` is that of a root mean square error of `tol`."""
        size, gaps = self.image[box[0], :, *box[1:]].size, list[Gap]()

        def check(done: int) -> Verdict:
            gaps.append(gap := self.gap(box))
            bound = math.sqrt(2 * gap.total / size)
            share = fraction_towards(tol, bound, order=1.5)
            point = Checkpoint(done, gap.energy, gap.energy - gap.total, bound)
            goal = math.ceil(done * growth_to_finish(share, _MOST_GROWTH)) + 2
            return Verdict(point, bound <= tol, share, goal)

        def advance(start: int, stop: int) -> None:
            self.advance(stop - start, monitor.poll)

        report = iterate_until(advance, check, _FIRST_CHECK, limit or _ITERATION_LIMIT, monitor)
        return report, gaps[-1]
