"""Restoring one frame under any model."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import long_runs, value_range
from ...core.iteration import report_of
from ...core.progress import Monitor
from ...core.results import Checkpoint, ConvergenceWarning, Report, combine_reports, warn
from ...core.warm_start import WarmStart, keep_state, take_state
from ..rof.iterations import working_type
from ..rof.solve import solve_rof
from .frame import Frame
from .local_constraints import meet_constraints
from .model import Model
from .scaled import ScaledSolver
from .stopping import StoppingRule

_ITERATION_LIMIT, _DEBLURRING_LIMIT = 20_000, 2000
_DARK_RUN = 32  # pixels
_FINEST_DRIFT = 1e-4  # of the range; for a finer tol, float32 would round the last steps away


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
        return _restore_group(frame, model, dtype, monitor, warm_start)
    channels: list[Restored] = []

    def shown(estimate: np.ndarray) -> np.ndarray:
        done = [channel.image for channel in channels]
        return np.concatenate([*done, estimate, frame.values[len(done) + 1 :]], dtype=dtype)

    for n in range(count):
        share, own = (
            monitor.part(n / count, (n + 1) / count).showing(shown),
            frame.channels(np.s_[n : n + 1]),
        )
        channels.append(_restore_group(own, model.for_channel(n), dtype, share, warm_start))
    images, reports, *extras = zip(*channels, strict=True)
    joined = (None if parts[0] is None else np.concatenate(parts) for parts in extras)
    return Restored(np.concatenate(images), combine_reports(reports), *joined)


def judge(
    report: Report, model: Model, tol: float, rounding: float, name: str = "The result"
) -> Report:
    """Add the result's own rounding to the bound, and warn if the run fell short of `tol`.

    Channels or frames with settings of their own must each have met their own share of it.
    """
    stopped = f"It stopped after {report.iterations} iterations; raise max_num_iter or tol."
    bound = None if report.error_bound is None else report.error_bound + rounding
    if model.parts and not report.converged:
        problem = f"has a channel or frame that missed its own share of tol={tol:.3g}. {stopped}"
    elif bound is None and not report.converged:
        problem = f"had not settled to tol={tol:.3g}. {stopped}"
    elif bound is None or bound <= tol or (tol == 0 and report.converged):
        return replace(report, error_bound=bound, converged=True)
    else:
        coarse = "The result's number type is too coarse; pass float64 data or raise tol."
        cause = coarse if report.converged else stopped
        problem = f"has a proved error of {bound:.3g}, above tol={tol:.3g}. {cause}"
    warn(f"{name} {problem}", ConvergenceWarning)
    return replace(report, error_bound=bound, converged=False)


def _restore_group(
    frame: Frame, model: Model, dtype: Any, monitor: Monitor, warm_start: WarmStart | None
) -> Restored:
    """Of channels that share their edges."""
    if _nothing_to_do(frame, model):
        return _unchanged(frame, model, dtype)
    frame = frame._replace(values=model.transform.forward(frame.values))
    solve = _solve_plain if model.is_rof(frame) else _solve_general
    restored = solve(
        frame, model, float if model.transform.stretches else dtype, monitor, warm_start
    )
    if model.keep_light:
        restored = restored._replace(image=_with_light_of(frame, restored, model.fidelity.floor))
    return restored._replace(
        image=model.transform.inverse(restored.image).astype(dtype, copy=False)
    )


def _with_light_of(frame: Frame, restored: Restored, dark: float) -> np.ndarray:
    """The Poisson minimiser lacks weight · TV(u) of the data's light, which for a few photons is
    much. Scaling it gives the minimiser among images with all the light, for a weight that much
    larger. The report describes it before scaling."""
    valid = True if frame.holes is None else ~frame.holes
    grid = tuple(range(1, frame.values.ndim))
    seen = restored.image if restored.predicted is None else restored.predicted
    given, found = (
        np.maximum(each - dark, 0).sum(grid, float, keepdims=True, where=valid)
        for each in (frame.values, seen)
    )
    factor = np.divide(given, found, out=np.ones_like(given), where=found > 0)
    return np.asarray(dark + (restored.image - dark) * factor)


def _nothing_to_do(frame: Frame, model: Model) -> bool:
    unweighted = model.regularizer.weight == 0 and frame.holes is None and model.psf is None
    return unweighted or bool(np.equal(*value_range(frame.values)))


def _unchanged(frame: Frame, model: Model, dtype: Any) -> Restored:
    if model.is_rof(frame):  # which knows about levels
        return Restored(*solve_rof(frame.values, model.rof(), dtype, Monitor()))
    image = np.maximum(frame.values, model.floor, dtype=dtype)
    fidelity, factor = model.fidelity.rescaled(0.0, 1.0)
    data = np.maximum(frame.values, fidelity.floor, dtype=float)
    energy = factor * float(fidelity.value(image, data).sum()) if model.psf is not None else 0.0
    last = Checkpoint(0, energy, *((0.0, 0.0) if model.has_bound(frame) else (None, None)))
    return Restored(image, report_of([last], True), image * 0 if model.local_noise else None)


def _solve_plain(
    frame: Frame, model: Model, dtype: Any, monitor: Monitor, warm_start: WarmStart | None
) -> Restored:
    """Plain TV keeps within the range of the data."""
    transform = model.transform
    highest = float(frame.values.max()) if transform.stretches else 0.0
    problem = replace(model.rof(), tol=model.tol / transform.stretch(highest))
    image, report = solve_rof(frame.values, problem, dtype, monitor, warm_start)
    history = tuple(transform.undone(entry, highest) for entry in report.history)
    return Restored(image, replace(report, error_bound=history[-1].error_bound, history=history))


def _solve_general(
    frame: Frame, model: Model, dtype: Any, monitor: Monitor, warm_start: WarmStart | None
) -> Restored:
    if model.background is not None:
        _warn_if_darker(frame, model.background)
    scaled = ScaledSolver(frame, model, _precision(frame, model))
    if 0 < scaled.weight_share < 1:  # float32 cannot hold so small a weight
        scaled = ScaledSolver(frame, model, np.float64)
    limit = model.max_num_iter or (_ITERATION_LIMIT if model.psf is None else _DEBLURRING_LIMIT)
    if model.local_noise:
        report, multipliers = meet_constraints(scaled, frame, limit, monitor)
        spread = np.broadcast_to(multipliers, frame.values.shape).astype(dtype)
        return Restored(scaled.image().astype(dtype), report, spread)
    if (flat := scaled.flat_limit()) is not None:
        return Restored(flat[0].astype(dtype), report_of([flat[1]], True))
    regularizer = model.regularizer
    key = (
        *(frame.values.shape, None if model.psf is None else model.psf.shape, model.fidelity.code),
        *(
            regularizer.stencil.offsets.tobytes(),
            regularizer.size(),
            scaled.solver.u.dtype,
            type(scaled.solver),
        ),
    )
    if (earlier := take_state(warm_start, key)) is not None:
        scaled.solver.adopt(earlier)
    run = StoppingRule(scaled, frame, monitor)
    report, scaled = run.finish(limit), run.scaled
    keep_state(warm_start, key, scaled.solver)
    wanted = model.keep_light or warm_start is not None  # for the light, or a search for a sigma
    predicted = scaled.predicted() if model.psf is not None and wanted else None
    return Restored(scaled.image().astype(dtype, copy=False), report, None, predicted)


def _warn_if_darker(frame: Frame, background: float) -> None:
    """Noise takes single pixels below the background, but hardly a long run of them."""
    below = frame.values < background
    below &= True if frame.holes is None else ~frame.holes
    axis = -1 if below.shape[-1] >= _DARK_RUN else 1 + int(np.argmax(below.shape[1:]))
    lines = np.moveaxis(below, axis, 0)
    if long_runs(lines, _DARK_RUN).any() if len(lines) >= _DARK_RUN else below.all():
        warn(
            f"Part of the image is darker than background={background:g}, and cannot be restored "
            "there; pass a lower background."
        )


def _precision(frame: Frame, model: Model) -> Any:
    low, high = value_range(frame.values)
    tol = model.tol / model.transform.stretch(high)
    if not model.has_bound(frame) and model.psf is None:
        return np.float32 if tol >= _FINEST_DRIFT * (high - low) else np.float64
    pull = min(model.regularizer.weight * model.regularizer.stencil.weights.sum(), high - low)
    return working_type(high - low, pull * model.fidelity.is_quadratic, tol)
