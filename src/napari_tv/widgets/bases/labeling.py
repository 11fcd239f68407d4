"""What the docks that label pixels share."""

import math
from typing import Any

import numpy as np
from napari.layers import Labels

from ...core.memory import require_memory
from ...core.results import Report
from ..form.panel import rounded_up
from ..form.plot import Plot
from ..layers.outputs import in_viewers_registry
from ..layers.region import Region

_BRUSHES_ACROSS = 100  # brush widths that span the image: visible with all of it in view
_LEAST_BRUSH = 3  # pixels; a thinner stroke samples too little of its class
_ROUNDING = 1e-12  # share of the energy; a smaller gap is float64's rounding


def add_paint_layer(viewer: Any, region: Region, name: str) -> Labels:
    """An empty Labels layer over the whole of the region's layer, with the brush in hand."""
    whole = Region.whole(region.layer, region.level, region.solved_axes)
    remedy = "Choose a coarser level, or draw the strokes on a Shapes layer."
    require_memory(2 * math.prod(whole.shape), remedy)
    placement = in_viewers_registry(viewer, whole.placement())
    layer = viewer.add_labels(np.zeros(whole.shape, np.uint16), name=name, opacity=1.0, **placement)
    layer.brush_size = max(_LEAST_BRUSH, max(whole.shape[-2:]) // _BRUSHES_ACROSS)
    layer.mode = "paint"
    return layer


def describe_gap(report: Report, plot: Plot) -> str:
    steps = [entry.iteration for entry in report.history]
    if report.energy is None or report.lower_bound is None:
        plot.set_curve("Energy by round", steps, [entry.energy for entry in report.history])
        return "A narrow band finds a local optimum, with no proved bound."
    gaps = [(entry.energy or 0) - (entry.lower_bound or 0) for entry in report.history]
    plot.set_curve("Energy gap by iteration", steps, gaps, log=True)
    gap = report.energy - report.lower_bound
    if gap <= _ROUNDING * abs(report.energy):
        return "The labels are proved optimal."
    share = rounded_up(100 * gap / max(abs(report.energy), abs(report.lower_bound)))
    return f"The energy is proved to be within {share} % of the best possible."
