"""What tasks return."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import DTypeLike


class ConvergenceWarning(UserWarning):
    """A run stopped before it reached `tol`."""


class InspectionWarning(UserWarning):
    """Something was found in an image that changed how it was treated."""

    #: What the image "has", as clauses, so that several warnings can be told in one sentence.
    findings: tuple[str, ...] = ()


class DetectionWarning(UserWarning):
    """The image gives reason to doubt the objects that were found in it."""

    #: The indices of the frames in doubt. That of a lone frame is ().
    frames: tuple[tuple[int, ...], ...] = ()


class SeedWarning(UserWarning):
    """Some balloons may have leaked, or did not grow. `leaked` and `stalled` hold their ids."""

    leaked: tuple[int, ...] = ()
    stalled: tuple[int, ...] = ()
    frames: tuple[tuple[int, ...], ...] = ()


class UndersamplingWarning(UserWarning):
    """The voxels are too large to record all the detail that the objective resolves."""


class Checkpoint(NamedTuple):
    """One entry of a run's history."""

    iteration: int
    energy: float | None
    lower_bound: float | None
    error_bound: float | None


@dataclass(frozen=True)
class Report:
    """How a run went. A bound that the method cannot prove is None.

    Attributes
    ----------
    energy : float or None
        The energy of the result, summed over frames.
    lower_bound : float or None
        No solution has a lower energy than this.
    error_bound : float or None
        Proved distance to the true minimiser, in the input's units, for the worst frame.
    error_norm : str or None
        How that distance is measured: "rms", or "max" for the worst pixel.
    converged : bool or None
        Whether every channel and frame reached `tol`. None for a lazy result, whose frames are
        still to be solved; each warns with a `ConvergenceWarning` if it stops short.
    iterations : int
        Of the frame that took most.
    seconds : float
        Wall time of the call.
    history : tuple
        (iteration, energy, lower_bound, error_bound) at each check of that frame.
    """

    energy: float | None
    lower_bound: float | None = None
    error_bound: float | None = None
    error_norm: str | None = None
    converged: bool | None = True
    iterations: int = 0
    seconds: float = 0.0
    history: tuple[Checkpoint, ...] = field(default=(), repr=False)


def combine_reports(reports: Sequence[Report], seconds: float = 0.0) -> Report:
    """One report for frames that were solved independently."""

    def over_frames(combine: Any, values: Iterable[float | None]) -> float | None:
        values = list(values)
        return None if None in values else float(combine(values))

    slowest = max(reports, key=lambda report: report.iterations)
    norms = {report.error_norm for report in reports}
    verdicts = {report.converged for report in reports}
    return Report(
        energy=over_frames(sum, (report.energy for report in reports)),
        lower_bound=over_frames(sum, (report.lower_bound for report in reports)),
        error_bound=over_frames(max, (report.error_bound for report in reports)),
        error_norm=None if None in norms else "rms" if "rms" in norms else "max",
        converged=False if False in verdicts else None if None in verdicts else True,
        iterations=slowest.iterations,
        seconds=seconds,
        history=slowest.history,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """`parameters` repeats the run when passed back; `np.asarray` gives the main array."""

    main_array: ClassVar[str]

    parameters: dict[str, Any]
    report: Report

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        array = np.asarray(getattr(self, self.main_array), dtype=dtype)
        return array.copy() if copy else array


@dataclass(frozen=True, eq=False, kw_only=True)
class ImageResult(Result):
    """A restored `image`, with the `parameters` that made it and a `report`.

    Attributes
    ----------
    image : array
        A dask array if the input was one, or if it was written to a store.
    multipliers : array or None
        With local noise constraints: how hard each pixel's constraint pulls. Like the image.
    pyramid : list of arrays or None
        With `out=`: the stored resolution levels, `image` first.
    std : array or None
        From `posterior_mean`: each pixel's standard deviation.
    """

    main_array = "image"

    image: Any = field(repr=False)
    multipliers: Any = field(default=None, repr=False)
    pyramid: list[Any] | None = field(default=None, repr=False)
    std: Any = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelResult(Result):
    """`labels`, with the `parameters` that made them and a `report`.

    The relaxation methods also give `soft`, shaped (..., labels) with each pixel on the simplex,
    and its `relaxed_energy`. Otherwise both are None. With a `time_axis`, `parents` gives the id of
    each daughter's mother. Objects that were found in tiles have a `table` and a `pyramid`, as in
    `FlowResult`.
    """

    main_array = "labels"

    labels: np.ndarray = field(repr=False)
    soft: np.ndarray | None = field(default=None, repr=False)
    relaxed_energy: float | None = None
    table: dict[str, np.ndarray] | None = field(default=None, repr=False)
    pyramid: list[Any] | None = field(default=None, repr=False)
    parents: dict[int, int] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class DisparityResult(Result):
    """A dense float32 `disparity`, and where it is `valid`: seen and matched in both views."""

    main_array = "disparity"

    disparity: np.ndarray = field(repr=False)
    valid: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowResult(Result):
    """The end of a moving front, and how it got there.

    Attributes
    ----------
    labels : array
    level_set : array
        Distance to the nearest boundary, negative inside objects, capped at six pixels.
    times, volumes, perimeters : array
        After each step, to a fraction of a pixel, summed over objects and frames.
    vanished : dict
        The time at which each object that disappeared did so, by id.
    snapshots : array or None
        The labels at `n_snapshots` moments, along a new first axis.
    temperature : array or None
        From `grow_crystal`.
    seeds : array or None
        From `balloon` without seeds: those that it found, a dot with each object's id.
    debris : int or None
        Likewise: how many things it dropped as debris, in all frames. None in a lazy result.
    parents : dict or None
        From `balloon` with a `time_axis`: the id of each daughter's mother.
    table : dict or None
        From `balloon` in tiles: columns with each object's id, size, centroid and mean intensity,
        in the units of `spacing`. Such a result has no level set, seeds or curves.
    pyramid : list of arrays or None
        Likewise, if the labels lie in a store: its resolution levels, `labels` first.
    """

    main_array = "labels"

    labels: np.ndarray = field(repr=False)
    level_set: Any = field(repr=False)
    times: np.ndarray = field(repr=False)
    volumes: np.ndarray = field(repr=False)
    perimeters: np.ndarray = field(repr=False)
    vanished: dict[int, float]
    snapshots: np.ndarray | None = field(default=None, repr=False)
    temperature: np.ndarray | None = field(default=None, repr=False)
    seeds: np.ndarray | None = field(default=None, repr=False)
    debris: int | None = None
    table: dict[str, np.ndarray] | None = field(default=None, repr=False)
    pyramid: list[Any] | None = field(default=None, repr=False)
    parents: dict[int, int] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class CheegerResult(Result):
    """`labels` of Cheeger sets; label n has perimeter ÷ volume `ratios[n - 1]`."""

    main_array = "labels"

    labels: np.ndarray = field(repr=False)
    ratios: np.ndarray


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = str(Path(__file__).parents[1])
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_if_unfinished(report: Report) -> None:
    if report.converged is not None and not report.converged:
        message = (
            f"Stopped short of tol, at iteration {report.iterations}; raise max_num_iter or tol."
        )
        warn(message, ConvergenceWarning)
