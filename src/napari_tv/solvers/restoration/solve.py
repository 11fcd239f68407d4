"""Restoring one frame under any model."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import value_range
from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint, ConvergenceWarning, Report, combine_reports, warn
from ...core.warm_start import WarmStart, keep_state, take_state
from ..rof.solve import solve_rof, working_type
from .inputs import Frame
from .local_constraints import meet_constraints
from .model import Model
from .scaled import Restorer

_ITERATION_LIMIT, _DEBLURRING_LIMIT = 20_000, 2000
_FIRST_CHECK = 16
_STALL_AFTER = 2000


class Restored(NamedTuple):
    image: np.ndarray  # (channels, *grid)
    report: Report
    multipliers: np.ndarray | None = None  # the same shape
    predicted: np.ndarray | None = None  # the image blurred again, where there is a PSF

    def misfit(self, frame: Frame) -> float:
        """The mean squared residual."""
        squares = np.square(
            (self.image if self.predicted is None else self.predicted) - frame.values
        )
        return float((squares if frame.holes is None else squares[:, ~frame.holes]).mean())


def restore(
    frame: Frame, model: Model, dtype: Any, monitor: Monitor, warm_start: WarmStart | None = None
) -> Restored:
    count = len(frame.values)
    if model.coupled or count == 1:
        return _stabilized(frame, model, dtype, monitor, warm_start)
    shares = [monitor.part(n / count, (n + 1) / count) for n in range(count)]
    images, reports, *extras = zip(
        *(
            _stabilized(frame.channels(slice(n, n + 1)), model, dtype, share, warm_start)
            for n, share in enumerate(shares)
        ),
        strict=True,
    )
    joined = (None if parts[0] is None else np.concatenate(parts) for parts in extras)
    return Restored(np.concatenate(images), combine_reports(reports), *joined)


def judge(report: Report, tol: float, rounding: float) -> Report:
    """Add the result's own rounding to the bound, and warn if the run fell short of `tol`."""
    stopped = f"It stopped after {report.iterations} iterations; raise max_num_iter or tol."
    if report.error_bound is None:
        if not report.converged:
            warn(f"The result had not settled to tol={tol:.3g}. {stopped}", ConvergenceWarning)
        return report
    bound = report.error_bound + rounding
    exact = tol == 0 and report.converged
    if exact or bound <= tol:
        return replace(report, error_bound=bound, converged=True)
    coarse = "The result's number type is too coarse; pass float64 data or raise tol."
    cause = coarse if report.converged else stopped
    warn(f"The proved error is {bound:.3g}, above tol={tol:.3g}. {cause}", ConvergenceWarning)
    return replace(report, error_bound=bound, converged=False)


def _stabilized(
    frame: Frame, model: Model, dtype: Any, monitor: Monitor, warm_start: WarmStart | None
) -> Restored:
    """Energies stay those of the transformed image; distances come back to the input's units."""
    stabilizer = model.stabilizer
    if stabilizer is None or _nothing_to_do(frame, model):
        return _solve(frame, model, dtype, monitor, warm_start)
    frame = frame._replace(values=stabilizer.forward(frame.values))
    stretch = stabilizer.stretch(highest := float(frame.values.max()))
    inner = replace(model, tol=model.tol / stretch)
    image, report, *_ = _solve(frame, inner, np.float64, monitor, warm_start)
    if report.error_bound is not None:
        history = [
            entry._replace(error_bound=entry.error_bound and entry.error_bound * stretch)
            for entry in report.history
        ]
        report = replace(report, error_bound=report.error_bound * stretch, history=tuple(history))
    return Restored(stabilizer.inverse(image.clip(max=highest)).astype(dtype), report)


def _nothing_to_do(frame: Frame, model: Model) -> bool:
    unweighted = model.regularizer.weight == 0 and frame.holes is None and model.psf is None
    return unweighted or bool(np.equal(*value_range(frame.values)))


def _solve(
    frame: Frame, model: Model, dtype: Any, monitor: Monitor, warm_start: WarmStart | None
) -> Restored:
    if model.is_rof(frame):
        return Restored(*solve_rof(frame.values, model.rof(), dtype, monitor, warm_start))
    restorer = Restorer(frame, model, _precision(frame, model))
    limit = model.max_num_iter or (_ITERATION_LIMIT if model.psf is None else _DEBLURRING_LIMIT)
    if _nothing_to_do(frame, model):
        floor = model.fidelity.offset if model.fidelity.name == "poisson" else -math.inf
        image = np.maximum(
            frame.values, max(floor, 0) if model.non_negative else floor, dtype=dtype
        )
        last = Checkpoint(0, 0.0, *((0.0, 0.0) if restorer.has_bound else (None, None)))
        return Restored(image, _report([last], True), image * 0 if model.local_noise else None)
    if model.local_noise:
        history, converged, multipliers = meet_constraints(restorer, frame, limit, monitor)
        spread = np.broadcast_to(multipliers, frame.values.shape).astype(dtype)
        return Restored(restorer.image().astype(dtype), _report(history, converged), spread)
    if (flat := restorer.flat_limit()) is not None:
        return Restored(flat[0].astype(dtype), _report([flat[1]], True))
    regularizer = model.regularizer
    key = (
        *(frame.values.shape, None if model.psf is None else model.psf.shape, model.fidelity.name),
        *(regularizer.stencil.offsets.tobytes(), regularizer.size(), restorer.solver.u.dtype),
    )
    if (earlier := take_state(warm_start, key)) is not None:
        restorer.solver.adopt(earlier)
    if restorer.has_bound:
        restorer, report = _until_proved(restorer, frame, limit, monitor)
    else:
        report = _until_settled(restorer, frame, limit, monitor)
    keep_state(warm_start, key, restorer.solver)
    predicted = None if model.psf is None else restorer.predicted()
    return Restored(restorer.image().astype(dtype, copy=False), report, None, predicted)


def _precision(frame: Frame, model: Model) -> Any:
    low, high = value_range(frame.values)
    pull = 0.0
    if model.fidelity.name == "l2" and frame.weight_map is None:
        pull = min(model.regularizer.weight * model.regularizer.stencil.weights.sum(), high - low)
    return working_type(high - low, pull, model.tol) if high > low else np.float32


def _report(history: list[Checkpoint], converged: bool) -> Report:
    last = history[-1]
    norm = None if last.error_bound is None else "rms"
    return Report(*last[1:], norm, converged, last.iteration, history=tuple(history))


def _until_proved(
    restorer: Restorer, frame: Frame, limit: int, monitor: Monitor
) -> tuple[Restorer, Report]:
    history: list[Checkpoint] = []
    tol, done, goal = restorer.model.tol, 0, 2 * _FIRST_CHECK
    while True:
        goal = min(goal, limit)
        restorer.advance(goal - done, monitor.poll)
        history.append(restorer.check(done := goal))
        bound = history[-1].error_bound
        assert bound is not None
        if bound <= tol or done == limit:
            return restorer, _report(history, bound <= tol)
        earlier = [entry.error_bound or 0 for entry in history if 2 * entry.iteration <= done]
        stalled = done > _STALL_AFTER and bound > 0.9 * earlier[-1]
        if stalled and restorer.solver.u.dtype == np.float32:
            coarse, restorer = restorer, Restorer(frame, restorer.model, np.float64)
            restorer.solver.adopt(coarse.solver)
        share = fraction_towards(tol, bound, 1.2)
        monitor.update(max(share, done / limit))
        goal = math.ceil(done * min(2.0, max(1.15, 1.03 / max(share, 0.1))))


def _until_settled(restorer: Restorer, frame: Frame, limit: int, monitor: Monitor) -> Report:
    """With no bound to go by, stop when the last third of the iterations changed little."""
    history: list[Checkpoint] = []
    tol, done, goal, before = restorer.model.tol, 0, _FIRST_CHECK, None
    while True:
        goal = min(goal, limit)
        restorer.advance(goal - done, monitor.poll)
        history.append(restorer.check(done := goal))
        now, change = restorer.solver.u.copy(), math.inf
        if before is not None:
            squares = np.square(now - before)
            in_holes = 0 if frame.holes is None else squares[:, frame.holes].mean()
            change = math.sqrt(max(squares.mean(), in_holes)) * restorer.scale
        if change <= tol or done == limit:
            full_stretch = len(history) > 1 and done >= 1.4 * history[-2].iteration
            return _report(history, change <= tol and full_stretch)
        monitor.update(max(fraction_towards(tol, change), done / limit))
        before, goal = now, math.ceil(1.5 * done)
