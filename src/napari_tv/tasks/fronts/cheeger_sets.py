"""`cheeger_sets`: the regions with the least boundary for their size."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...core import arrays, checks
from ...core.layout import Axes, Layout, Spacing
from ...core.memory import require_memory
from ...core.progress import Monitor, ProgressCallback
from ...core.results import Checkpoint, CheegerResult, combine_reports, warn_if_unfinished
from ...solvers.appearance import features
from ...solvers.fronts.cheeger import curvature_function, lowest_plateaus

_LEAST_METRIC = 0.01  # of its mean; a free boundary would give every speck the ratio 0
_BYTES_PER_PIXEL = 220  # of one frame, while it is solved


def cheeger_sets(
    domain: ArrayLike | None = None,
    *,
    metric: ArrayLike | None = None,
    image: ArrayLike | None = None,
    edges: ArrayLike | None = None,
    barriers: ArrayLike | None = None,
    sigma: float = 1.5,
    max_sets: int | None = None,
    tol: float = 0.003,
    max_num_iter: int = 20_000,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | None = None,
) -> CheegerResult:
    """Find the subsets of a domain that locally minimise weighted perimeter ÷ volume.

    Parameters
    ----------
    domain : array of bool, or None
        Where the sets may lie; None means everywhere. Its boundary counts as perimeter.
    metric : array, optional
        The cost of boundary at each pixel; by default 1. Or give one of the next two.
    image : array, optional
        Makes boundaries cheap on the image's edges, which outlines objects without seeds.
    edges : array of bool, optional
        Makes the cost the distance to these pixels, which links broken edges into outlines.
    barriers : array of bool, optional
        Pixels that no set may contain.
    sigma : float
        Blur before the image's edges are measured, in pixels of the finest axis.
    max_sets : int, optional
        Keep only this many in each frame, those of lowest ratio.
    tol : float
        Stop when further iterations change the ratios by less than this share.
    max_num_iter, spacing, channel_axis, batch_axes, progress
        As for `denoise`; `channel_axis` is the image's.

    Returns
    -------
    CheegerResult
        Label n has the ratio `.ratios[n - 1]`, and label 1 is the domain's Cheeger set. No set
        has a ratio below `.report.lower_bound`.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> square = np.ones((64, 64), bool)
    >>> round(float(tv.cheeger_sets(square, spacing=1 / 64).ratios[0]), 1)  # 2 + √π
    3.8
    """
    started = time.perf_counter()
    monitor = Monitor(progress, "Finding Cheeger sets")
    given = {"metric": metric, "image": image, "edges": edges}
    sources = {
        name: arrays.array_like(name, value) for name, value in given.items() if value is not None
    }
    if len(sources) > 1:
        raise ValueError(f"Give only one of metric, image and edges, got {' and '.join(sources)}.")
    if not sources and domain is None:
        raise ValueError("domain is None, so one of metric, image and edges must give the shape.")
    if channel_axis is not None and image is None:
        raise ValueError("channel_axis applies only with image.")
    name, source = next(iter(sources.items()), ("domain", domain))
    source = arrays.array_like(name, source)
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes, name)
    sigma, tol = checks.non_negative("sigma", sigma), checks.positive("tol", tol)
    max_num_iter = checks.whole("max_num_iter", max_num_iter)
    max_sets = None if max_sets is None else checks.whole("max_sets", max_sets)
    require_memory(
        8 * math.prod(layout.shape) + _BYTES_PER_PIXEL * math.prod(layout.grid),
        "Crop the image, or go slice by slice with batch_axes.",
    )
    allowed = (
        np.ones(layout.pixel_shape, bool) if domain is None else _mask("domain", domain, layout)
    )
    if barriers is not None:
        allowed &= ~_mask("barriers", barriers, layout)
    if not allowed.any():
        raise ValueError("domain is empty, or covered by barriers; mark where the sets may lie.")
    data = (
        _mask(name, source, layout)
        if name in ("edges", "domain")
        else arrays.clean(name, source, layout)
    )
    if name == "metric" and not data.min() >= 0 < data.max():
        raise ValueError("metric must be 0 or more everywhere, and above 0 somewhere.")
    if name == "edges" and not data.any():
        raise ValueError("edges is empty; mark the edge pixels to link.")

    labels, reports = np.zeros(layout.pixel_shape, np.int32), []
    ratios: list[float] = []
    unit = min(layout.spacing)
    steps = tuple(step / unit for step in layout.spacing)
    for index, part in layout.each_frame(monitor):
        inside, frame = layout.plane(allowed, index), layout.frame(data, index)
        if not inside.any() or (name == "edges" and not frame.any()):
            continue
        cost = _metric(name, frame, sigma, layout.spacing)
        scale = float(cost[inside].mean()) or 1.0
        cost = np.maximum(cost / scale, _LEAST_METRIC)
        v, ceiling, report = curvature_function(inside, cost, steps, tol, max_num_iter, part)
        found, heights = lowest_plateaus(v, ceiling)
        heights = heights[:max_sets] * scale / unit
        layout.plane(labels, index)[...] = np.where(
            (found > 0) & (found <= len(heights)), found + len(ratios), 0
        )
        ratios += heights.tolist()
        history = tuple(
            Checkpoint(n, (ratio or 0) * scale / unit, (low or 0) * scale / unit, None)
            for n, ratio, low, _ in report.history
        )
        bound = max(entry.lower_bound or 0 for entry in history)
        reports.append(
            replace(
                report,
                energy=heights[0] if len(heights) else None,
                lower_bound=bound,
                history=history,
            )
        )
    report = combine_reports(reports, time.perf_counter() - started)
    warn_if_unfinished(report)
    settings = {
        "barriers": barriers,
        "sigma": sigma,
        "max_sets": max_sets,
        "tol": tol,
        "max_num_iter": max_num_iter,
    }
    return CheegerResult(
        labels=labels,
        ratios=np.array(ratios),
        parameters=given | settings | layout.parameters,
        report=report,
    )


def _mask(name: str, value: Any, layout: Layout) -> np.ndarray:
    return np.asarray(arrays.whole_numbers(name, value, layout.pixel_shape) != 0)


def _metric(name: str, frame: np.ndarray, sigma: float, spacing: tuple[float, ...]) -> np.ndarray:
    if name == "image":
        look = features.FeatureMap.fit([frame], spacing)(frame)
        return features.edge_metric(look, sigma, spacing) ** 2
    if name == "edges":
        return np.asarray(ndimage.distance_transform_edt(~frame[0], spacing))
    return frame[0].astype(float) if name == "metric" else np.ones(frame.shape[1:])
