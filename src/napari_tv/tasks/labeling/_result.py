"""Putting the frames' solutions together as one result."""

import time
from typing import Any

import numpy as np

from ...core.layout import Layout
from ...core.results import LabelResult, combine_reports, warn_if_unfinished
from ...solvers.labeling.model import Solution


def label_result(
    solutions: dict[tuple[int, ...], Solution],
    layout: Layout,
    parameters: dict[str, Any],
    started: float,
    ids: np.ndarray | None = None,
) -> LabelResult:
    """Label n is named `ids[n]`. Warns if a frame stopped short of its tolerance."""
    labels = np.empty(layout.pixel_shape, np.int32 if ids is None else ids.dtype)
    frames = list(solutions.values())
    soft = relaxed = None
    if frames[0].soft is not None:
        soft = np.empty((*layout.pixel_shape, frames[0].soft.shape[-1]), np.float32)
        relaxed = sum(frame.relaxed_energy or 0.0 for frame in frames)
    for index, frame in solutions.items():
        layout.plane(labels, index)[...] = frame.labels if ids is None else ids[frame.labels]
        if soft is not None and frame.soft is not None:
            layout.with_channels(soft.shape[-1]).frame(soft, index)[...] = np.moveaxis(
                frame.soft, -1, 0
            )
    report = combine_reports([frame.report for frame in frames], time.perf_counter() - started)
    warn_if_unfinished(report)
    return LabelResult(
        labels=labels, soft=soft, relaxed_energy=relaxed, parameters=parameters, report=report
    )
