"""Sampling exp(−(½‖u − g‖² + TV(u)) / sigma²) one value at a time, as Louchet and Moisan do."""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit import kernel, subroutine, unsigned
from ...core.progress import Monitor
from ...core.stencils import Stencil, edge_slices, flat_strides
from ...core.threads import parallel_map, spans

CHAINS = 2
_BURN_IN = 0.25  # extra sweeps that are thrown away, as a share of those kept
_UPDATES_PER_CALL = 1 << 20


class Grid(NamedTuple):
    """Pixels are numbered flat. Values are in noise deviations."""

    g: np.ndarray  # (pixels, channels)
    jumps: np.ndarray  # (K,)
    weights: np.ndarray  # (K,)
    groups: np.ndarray  # (K,) which norm each difference belongs to
    inside: np.ndarray  # (pixels, K) whether the neighbour exists
    stride: float  # proposals are uniform within this distance


@subroutine
def _uniform(state: np.ndarray) -> float:
    """Steele, Lea and Flood's SplitMix64; each chain carries its own state."""
    state[0] += unsigned(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> unsigned(31))) >> unsigned(11))) * 2.0**-53


@kernel
def _sweep(
    grid: Grid,
    u: np.ndarray,
    squares: np.ndarray,
    moments: np.ndarray,
    keep: float,
    random: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Update pixels start..stop, counted round and round the grid.

    `squares` holds each group's squared norm at each pixel, and `moments` the sums of u − g
    and of its square, to which each visit adds `keep` times its value.
    """
    g, jumps, weights, groups, inside, stride = grid
    ahead, behind = np.zeros(squares.shape[1]), np.zeros(jumps.size)
    x = start % len(u)
    for _ in range(start, stop):
        for c in range(u.shape[1]):
            old, move = u[x, c], stride * (2 * _uniform(random) - 1)
            rise = move * (old - g[x, c] + move / 2)
            for n in range(ahead.size):
                ahead[n] = squares[x, n]
            for k in range(jumps.size):
                pull, y = weights[k] * weights[k] * move, x - jumps[k]
                if inside[x, k]:
                    ahead[groups[k]] += pull * (2 * (old - u[x + jumps[k], c]) + move)
                if 0 <= y < len(u) and inside[y, k]:
                    behind[k] = abs(squares[y, groups[k]] + pull * (2 * (old - u[y, c]) + move))
                    rise += math.sqrt(behind[k]) - math.sqrt(squares[y, groups[k]])
            for n in range(ahead.size):
                rise += math.sqrt(abs(ahead[n])) - math.sqrt(squares[x, n])
            if rise <= 0 or _uniform(random) < math.exp(-rise):
                u[x, c] += move
                for n in range(ahead.size):
                    squares[x, n] = abs(ahead[n])
                for k in range(jumps.size):
                    if 0 <= x - jumps[k] < len(u) and inside[x - jumps[k], k]:
                        squares[x - jumps[k], groups[k]] = behind[k]
            offset = u[x, c] - g[x, c]
            moments[x, c, 0] += keep * offset
            moments[x, c, 1] += keep * offset * offset
        x = x + 1 if x + 1 < len(u) else 0


def sample_posterior(
    frame: np.ndarray,
    start: np.ndarray,
    stencil: Stencil,
    sigma: float,
    sweeps: int,
    seed: np.random.SeedSequence,
    monitor: Monitor,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation of a (channels, *grid) frame; the stencil carries the weight."""
    shape, pixels, centre = frame.shape[1:], frame[0].size, frame.mean(dtype=float)

    def flat(image: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(((image - centre) / sigma).reshape(-1, pixels).T)

    count, weights = len(stencil.weights), stencil.weights / sigma
    jumps = stencil.offsets @ flat_strides(shape)
    groups = np.zeros(count, np.int64) if stencil.isotropic else np.arange(count, dtype=np.int64)
    inside, u = np.zeros((*shape, count), bool), flat(start)
    squares = np.zeros((*shape, groups[-1] + 1))
    for k, offset in enumerate(stencil.offsets):
        here, there = edge_slices(offset, shape)
        inside[..., k][here], values = True, u.reshape(*shape, -1)
        squares[..., groups[k]][here] += np.square(weights[k] * (values[there] - values[here])).sum(
            -1
        )
    stride = 3 / math.hypot(1, weights.sum())  # accepts about half
    grid = Grid(
        flat(frame), jumps.astype(np.int64), weights, groups, inside.reshape(pixels, -1), stride
    )
    chains = [
        (u.copy(), squares.reshape(pixels, -1).copy(), np.zeros((*u.shape, 2)), state[np.newaxis])
        for state in seed.generate_state(CHAINS, np.uint64)
    ]
    burn_in = math.ceil(_BURN_IN * sweeps) * pixels
    total = burn_in + sweeps * pixels
    for keep, first, length in ((0.0, 0, burn_in), (1.0, burn_in, total - burn_in)):
        for a, b in spans(length, -(-length * len(frame) // _UPDATES_PER_CALL)):
            work = [(grid, *chain[:3], keep, chain[3], a, b) for chain in chains]
            parallel_map(lambda arguments: _sweep(*arguments), work)
            monitor.update((first + b) / total)
    mean, square = (np.sum([chain[2] for chain in chains], axis=0) / (CHAINS * sweeps)).T
    deviation = np.sqrt(np.maximum(square - mean * mean, 0))
    return frame + sigma * mean.reshape(frame.shape), sigma * deviation.reshape(frame.shape)
