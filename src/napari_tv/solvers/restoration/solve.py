"""Restoring one frame under any model."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import value_range
from ...core.iteration import report_of
from ...core.progress import Monitor
from ...core.results import Checkpoint, ConvergenceWarning, Report, combine_reports, warn
from ...core.warm_start import WarmStart, keep_state, take_state
from ..rof.iterations import working_type
from ..rof.solve import solve_rof
from .anscombe import IDENTITY
from .inputs import Frame
from .local_constraints import meet_constraints
from .model import Model
from .scaled import ScaledSolver
from .stopping import until_proved, until_settled

_ITERATION_LIMIT, _DEBLURRING_LIMIT = 20_000, 2000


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
    transform = model.transform
    if transform == IDENTITY or _nothing_to_do(frame, model):
        return _solve(frame, model, dtype, monitor, warm_start)
    frame = frame._replace(values=transform.forward(frame.values))
    highest = float(frame.values.max())
    inner = replace(model, tol=model.tol / transform.stretch(highest))
    image, report, *_ = _solve(frame, inner, np.float64, monitor, warm_start)
    history = tuple(transform.undone(entry, highest) for entry in report.history)
    report = replace(report, error_bound=history[-1].error_bound, history=history)
    return Restored(transform.inverse(image.clip(max=highest)).astype(dtype), report)


def _nothing_to_do(frame: Frame, model: Model) -> bool:
    unweighted = model.regularizer.weight == 0 and frame.holes is None and model.psf is None
    return unweighted or bool(np.equal(*value_range(frame.values)))


def _solve(
    frame: Frame, model: Model, dtype: Any, monitor: Monitor, warm_start: WarmStart | None
) -> Restored:
    if model.is_rof(frame):
        return Restored(*solve_rof(frame.values, model.rof(), dtype, monitor, warm_start))
    scaled = ScaledSolver(frame, model, _precision(frame, model))
    limit = model.max_num_iter or (_ITERATION_LIMIT if model.psf is None else _DEBLURRING_LIMIT)
    if _nothing_to_do(frame, model):
        floor = model.fidelity.floor
        image = np.maximum(
            frame.values, max(floor, 0) if model.non_negative else floor, dtype=dtype
        )
        last = Checkpoint(0, 0.0, *((0.0, 0.0) if scaled.has_bound else (None, None)))
        return Restored(image, report_of([last], True), image * 0 if model.local_noise else None)
    if model.local_noise:
        report, multipliers = meet_constraints(scaled, frame, limit, monitor)
        spread = np.broadcast_to(multipliers, frame.values.shape).astype(dtype)
        return Restored(scaled.image().astype(dtype), report, spread)
    if (flat := scaled.flat_limit()) is not None:
        return Restored(flat[0].astype(dtype), report_of([flat[1]], True))
    regularizer = model.regularizer
    key = (
        *(frame.values.shape, None if model.psf is None else model.psf.shape, model.fidelity.code),
        *(regularizer.stencil.offsets.tobytes(), regularizer.size(), scaled.solver.u.dtype),
    )
    if (earlier := take_state(warm_start, key)) is not None:
        scaled.solver.adopt(earlier)
    if scaled.has_bound:
        scaled, report = until_proved(scaled, frame, limit, monitor)
    else:
        report = until_settled(scaled, frame, limit, monitor)
    keep_state(warm_start, key, scaled.solver)
    predicted = None if model.psf is None else scaled.predicted()
    return Restored(scaled.image().astype(dtype, copy=False), report, None, predicted)


def _precision(frame: Frame, model: Model) -> Any:
    low, high = value_range(frame.values)
    pull = 0.0
    if model.fidelity.is_quadratic and frame.weight_map is None:
        pull = min(model.regularizer.weight * model.regularizer.stencil.weights.sum(), high - low)
    return working_type(high - low, pull, model.tol) if high > low else np.float32
