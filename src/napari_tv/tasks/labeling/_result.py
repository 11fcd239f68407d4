"""Putting the frames' solutions together as one result."""

import time
from typing import Any

import numpy as np

from ...core.layout import Layout
from ...core.results import (
    ConvergenceWarning,
    LabelResult,
    Report,
    combine_reports,
    warn,
    warn_if_unfinished,
)
from ...solvers.labeling.model import Solution


def overall_report(frames: list[tuple[Report, float | None]], started: float) -> Report:
    """From each frame's report and the gap at which it stalled. Warns of those that missed tol."""
    if stalls := [gap for _, gap in frames if gap is not None]:
        warn(
            "Stopped short of tol: the gap to the lower bound no longer closes, at "
            f"{100 * max(stalls):.2g} % of the energy. More iterations will not help; raise tol, "
            "or try another method.",
            ConvergenceWarning,
        )
    if others := [report for report, gap in frames if gap is None]:
        warn_if_unfinished(combine_reports(others))
    return combine_reports([report for report, _ in frames], time.perf_counter() - started)


def label_result(
    solutions: dict[tuple[int, ...], Solution],
    layout: Layout,
    parameters: dict[str, Any],
    started: float,
    ids: np.ndarray | None = None,
) -> LabelResult:
    """Label n is named `ids[n]`, and −1 is named 0. Warns if a frame stopped short of tol."""
    labels = np.empty(layout.pixel_shape, np.int32 if ids is None else ids.dtype)
    frames = list(solutions.values())
    names = None if ids is None else np.pad(ids, (0, 1))
    soft = relaxed = None
    if frames[0].soft is not None:
        soft = np.empty((*layout.pixel_shape, frames[0].soft.shape[-1]), np.float32)
        relaxed = sum(frame.relaxed_energy or 0.0 for frame in frames)
    for index, frame in solutions.items():
        layout.plane(labels, index)[...] = frame.labels if names is None else names[frame.labels]
        if soft is not None and frame.soft is not None:
            layout.with_channels(soft.shape[-1]).frame(soft, index)[...] = np.moveaxis(
                frame.soft, -1, 0
            )
    report = overall_report([(frame.report, frame.stalled_at) for frame in frames], started)
    return LabelResult(
        labels=labels, soft=soft, relaxed_energy=relaxed, parameters=parameters, report=report
    )
