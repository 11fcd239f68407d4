"""Baeza et al.'s narrow band: solve near the present labels, move there, and repeat.

Their band is the label surface dilated in label and in space, so at a jump it spans the whole
jump. The lifted solver stores exactly that. Message passing keeps a fixed number of candidates
a pixel instead: the labels within the width, and those of pixels nearby.

The lifted solver's variables pass from round to round, so its band moves under one iteration.
"""

import itertools
from dataclasses import replace

import numpy as np

from ...core.progress import Monitor
from ..lanes import padded
from .lifted import solve_lifted, stored_levels
from .lifted_kernels import Iterate
from .model import CAP_MARGIN, Attempt, CostFunction, Interfaces, Solution, normalise
from .solve import Method
from .stiff_edges import Ties, sample, softened
from .stopping import Move, descend_until_idle
from .trws import pass_messages

_ROUND_LIMIT = 200
_SWEEPS_PER_ROUND = 6
_LIFTED_ITERATIONS_PER_ROUND = 50  # more are spent on a band that is about to move
_UNSOLVED_PATIENCE = 10  # idle rounds; until a band's gap closes, one says little
_REACHES = (1, 4, 2, 12)  # pixels to the neighbours that lend their labels, in turn
_WIDEST_LIFTED_BAND = 6  # in band widths, on average; noisier labels are first cleaned up


def candidate_count(width: int, ndim: int) -> int:
    return padded(2 * width + 1 + 2 * ndim)


def bytes_per_pixel(width: int, ndim: int, lifted: bool) -> int:
    cells = _WIDEST_LIFTED_BAND * (2 * width + 1) if lifted else candidate_count(width, ndim)
    return 4 * cells * (3 + ndim + lifted * (2 + ndim)) + 40 + 16 * ndim


def cheapest_labels(
    cost_of: CostFunction, grid: tuple[int, ...], count: int, monitor: Monitor
) -> np.ndarray:
    """The paper's start, found one label at a time."""
    labels, best = np.zeros(grid, np.int32), np.full(grid, np.inf)
    for label in range(count):
        costs = cost_of(np.full(grid, label, np.int32))
        np.copyto(labels, label, where=costs < best)
        np.minimum(best, costs, out=best)
        monitor.update((label + 1) / count)
    return labels


def solve_in_band(
    cost_of: CostFunction,
    count: int,
    interfaces: Interfaces,
    labels: np.ndarray,
    width: int,
    method: Method,
    monitor: Monitor,
) -> Solution:
    """A move is kept only if it lowers the energy. The end is a local minimum, with no bound."""
    lifted, tol, quiet = method.name == "lifted", method.tol, monitor.part(0, 0)

    def terms_of(option: np.ndarray) -> tuple[float, float]:
        length = interfaces.energy(option)
        return float(cost_of(option).sum(dtype=float)) + length, length

    terms, caps = terms_of(labels), softened(interfaces, _margins(cost_of, labels, count))
    capped = next(caps)
    carried: list[Iterate] = []

    def move(iteration: int) -> Move:
        nonlocal labels, terms, capped
        if lifted and (band := _dilated(labels, count, capped, width)):
            attempt = _lifted_move(cost_of, count, capped, labels, band, carried, tol, quiet)
            moved, patience = attempt.labels, 1 if attempt.report.converged else _UNSOLVED_PATIENCE
        else:
            carried.clear()
            patience = 2  # the next round draws on other neighbours
            moved = _candidate_move(cost_of, count, capped, labels, width, iteration, tol, quiet)
        options = [moved]
        if cut := capped is not interfaces and (ties := Ties(interfaces, capped)).are_cut(moved):
            options.append(ties.healed(moved, cost_of))
        before = terms[0]
        for option in options:
            if (reached := terms_of(option))[0] < terms[0]:
                labels, terms = option, reached
        length = terms[1] if capped is interfaces else capped.energy(labels)
        if cut and before - terms[0] <= tol * length:
            capped, patience = next(caps), _ROUND_LIMIT  # idle only because the cap was too low
        return Move(terms[0], length, patience)

    report = descend_until_idle(move, terms[0], tol, method.max_num_iter or _ROUND_LIMIT, monitor)
    return Solution(labels, report)


def _margins(cost_of: CostFunction, labels: np.ndarray, count: int) -> np.ndarray:
    """For some pixels, how much the next label's cost differs."""
    present, other = (sample(cost_of(each).ravel()) for each in (labels, (labels + 1) % count))
    return np.abs(np.subtract(other, present, dtype=float))


def _candidate_move(
    cost_of: CostFunction,
    count: int,
    interfaces: Interfaces,
    labels: np.ndarray,
    width: int,
    iteration: int,
    tol: float,
    monitor: Monitor,
) -> np.ndarray:
    slots = candidate_count(width, labels.ndim)
    near = (
        np.clip(labels + step, 0, count - 1) for step in sorted(range(-width, width + 1), key=abs)
    )
    distances = itertools.islice(itertools.cycle(_REACHES), (iteration - 1) % len(_REACHES), None)
    borrowed = (
        labels.take(np.arange(length) + sign * distance, axis, mode="clip")
        for distance in distances
        for axis, length in enumerate(labels.shape)
        for sign in (1, -1)
    )
    candidates = np.empty((*labels.shape, slots), np.float32)
    costs = None
    for slot, option in zip(range(slots), itertools.chain(near, borrowed), strict=False):
        cost = cost_of(option)
        if costs is None:
            costs = np.empty(candidates.shape, np.result_type(cost, np.float32))
        candidates[..., slot], costs[..., slot] = option, cost
        monitor.poll()
    assert costs is not None
    volume = normalise(costs, interfaces, count - 1, overwrite=True)
    del costs
    solution = pass_messages(
        volume, interfaces.truncation, tol, _SWEEPS_PER_ROUND, monitor, candidates=candidates
    )
    return solution.labels


def _dilated(
    labels: np.ndarray, count: int, interfaces: Interfaces, width: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The band's lowest and highest labels; None if they jump about too much to be narrow."""
    low, high = labels, labels
    for _ in range(width):  # dilate by one step in label or in space
        lower, higher = low - 1, high + 1
        for edge in interfaces.edges():
            for here, there in (edge, edge[::-1]):
                np.minimum(lower[here], low[there], out=lower[here])
                np.maximum(higher[here], high[there], out=higher[here])
        low, high = lower.clip(0), higher.clip(max=count - 1)
    if stored_levels(interfaces, low, high)[1].mean() > _WIDEST_LIFTED_BAND * (2 * width + 1):
        return None
    return low, high


def _lifted_move(
    cost_of: CostFunction,
    count: int,
    interfaces: Interfaces,
    labels: np.ndarray,
    band: tuple[np.ndarray, np.ndarray],
    carried: list[Iterate],
    tol: float,
    monitor: Monitor,
) -> Attempt:
    scale = float(interfaces.capacity.max()) or 1.0
    unit = replace(interfaces, capacity=interfaces.capacity / scale)
    present = cost_of(labels)
    ceiling = 2 * unit.incident * min(interfaces.truncation, count - 1) + CAP_MARGIN

    def relative_cost(option: np.ndarray) -> np.ndarray:
        return np.minimum(np.subtract(cost_of(option), present, dtype=float) / scale, ceiling)

    limit = _LIFTED_ITERATIONS_PER_ROUND
    return solve_lifted(relative_cost, unit, band, labels, tol, limit, monitor, carried=carried)
