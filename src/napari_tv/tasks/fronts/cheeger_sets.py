"""`cheeger_sets`: the regions with the least boundary for their size."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...core import arrays
from ...core.iteration import report_of
from ...core.layout import Axes, Layout, Spacing
from ...core.memory import require_memory
from ...core.progress import Monitor, ProgressCallback
from ...core.repeatable import repeatable
from ...core.results import Checkpoint, CheegerResult, Report, warn_if_unfinished
from ...estimation.appearance import features
from ...estimation.inspection import cleaning
from ...solvers.fronts.cheeger import find_sets
from ...solvers.fronts.perimeter import NEIGHBORS, PAD
from .specs import CHEEGER_SETS

_BYTES_PER_PIXEL, _BYTES_PER_NEIGHBOR = 100, 20  # of one frame, while it is solved
_WEIGHTED_BYTES = 1.5  # times as many with volume weights


@repeatable("domain")
def cheeger_sets(
    domain: ArrayLike | None = None,
    *,
    metric: ArrayLike | None = None,
    image: ArrayLike | None = None,
    edges: ArrayLike | None = None,
    barriers: ArrayLike | None = None,
    volume_weights: ArrayLike | None = None,
    sigma: float = 1.5,
    max_sets: int | None = None,
    tol: float = 0.003,
    max_num_iter: int = 20_000,
    inspection: Mapping[str, Any] | bool | None = None,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | bool | None = None,
) -> CheegerResult:
    """Find the subsets of a domain that locally minimise weighted perimeter ÷ volume.

    The perimeter is Crofton's: a weighted count of the steps to 16 neighbours (26 in 3D) that
    leave the set, each times the metric at its midpoint. The manual gives the weights.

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
    volume_weights : array, optional
        What each pixel counts in a set's volume; by default 1. Above 0 throughout the domain.
        Sets are drawn to where it is large.
    sigma : float
        Blur before the image's edges are measured, in pixels of the finest axis.
    max_sets : int, optional
        Keep only this many in each frame, those of lowest ratio.
    tol : float
        Each frame's lowest ratio is proved to be within this share of the least possible.
    max_num_iter : int
        The most solves of a frame. One is enough unless the metric spans many decades.
    inspection : bool or dict, optional
        Whether to look for padding and hot or dead pixels, as in `denoise`; by default yes.
        It applies to `image`, and no set enters padding.
    spacing, channel_axis, batch_axes, progress
        As for `denoise`; `channel_axis` is the image's.

    Returns
    -------
    CheegerResult
        Label n has the ratio `.ratios[n - 1]`. The ratios rise, across frames too, so label 1 is
        the Cheeger set and `.report.energy` its ratio. No set in any frame has a ratio below
        `.report.lower_bound`.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> square = np.ones((64, 64), bool)
    >>> round(float(tv.cheeger_sets(square, spacing=1 / 64).ratios[0]), 1)  # 2 + √π
    3.8
    """
    settings = CHEEGER_SETS.checked(locals())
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
    if inspection is not None and inspection is not False and image is None:
        raise ValueError("inspection applies only with image.")
    name, source = next(iter(sources.items()), ("domain", domain))
    source = arrays.array_like(name, source)
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes, name)
    sigma, tol, max_num_iter = settings["sigma"], settings["tol"], settings["max_num_iter"]
    pixel_bytes = _BYTES_PER_PIXEL + _BYTES_PER_NEIGHBOR * NEIGHBORS[len(layout.grid)]
    frame_bytes = pixel_bytes * math.prod(length + 2 * PAD for length in layout.grid)
    require_memory(
        (8 * math.prod(layout.shape) + frame_bytes)
        * (1 if volume_weights is None else _WEIGHTED_BYTES),
        "Crop the image, or go slice by slice with batch_axes.",
    )
    allowed = (
        np.ones(layout.pixel_shape, bool) if domain is None else _mask("domain", domain, layout)
    )
    if barriers is not None:
        allowed &= ~_mask("barriers", barriers, layout)
    if not allowed.any():
        raise ValueError("domain is empty, or covered by barriers; mark where the sets may lie.")
    cleaned, recorded = _read(name, source, layout, inspection)
    data = cleaned.values
    if cleaned.known is not None and not (allowed := allowed & cleaned.known).any():
        raise ValueError(
            "The whole domain lies in the image's padding. If that is part of the scene, pass "
            "inspection=False (in the dock, untick “Allow for flaws”)."
        )
    if name == "metric" and not data.min() >= 0 < data.max():
        raise ValueError("metric must be 0 or more everywhere, and above 0 somewhere.")
    if name == "edges" and not data.any():
        raise ValueError("edges is empty; mark the edge pixels to link.")
    masses = None if volume_weights is None else _masses(volume_weights, allowed, layout)

    labels, reports = np.zeros(layout.pixel_shape, np.int32), []
    ratios: list[float] = []
    for index, part in layout.each_frame(monitor):
        inside, frame = layout.plane(allowed, index), layout.frame(data, index)
        if not inside.any() or (name == "edges" and not frame.any()):
            continue
        cost = _metric(name, frame, cleaned.known_in(layout, index), sigma, layout.spacing)
        mass = None if masses is None else layout.plane(masses, index)
        sets = find_sets(inside, cost, mass, layout.spacing, tol, max_num_iter, part)
        kept = sets.ratios[: settings["max_sets"]]
        layout.plane(labels, index)[...] = np.where(
            (sets.labels > 0) & (sets.labels <= len(kept)), sets.labels + len(ratios), 0
        )
        ratios += kept.tolist()
        reports.append(sets.report)
    if not reports:
        raise ValueError("No frame has both edges and a domain; mark edges where sets may lie.")
    rank = np.append(0, np.argsort(np.argsort(ratios, kind="stable")) + 1).astype(np.int32)
    report = replace(_least_over_frames(reports), seconds=time.perf_counter() - started)
    warn_if_unfinished(report)
    settings |= {"barriers": barriers, "volume_weights": volume_weights, "inspection": recorded}
    return CheegerResult(
        labels=rank[labels],
        ratios=np.sort(ratios),
        parameters=given | settings | layout.parameters,
        report=report,
    )


def _least_over_frames(reports: list[Report]) -> Report:
    """Ratios do not add up as energies do: a series' lowest is the lowest of any frame."""
    history = []
    for done in range(1, max(report.iterations for report in reports) + 1):
        _, ratios, bounds, _ = zip(*(report.history[:done][-1] for report in reports), strict=True)
        history.append(Checkpoint(done, min(ratios), min(bounds), None))
    return report_of(history, all(report.converged for report in reports))


def _mask(name: str, value: Any, layout: Layout) -> np.ndarray:
    return np.asarray(arrays.whole_numbers(name, value, layout.pixel_shape) != 0)


def _masses(volume_weights: Any, allowed: np.ndarray, layout: Layout) -> np.ndarray:
    masses = arrays.load(arrays.array_like("volume_weights", volume_weights)).astype(float)
    if masses.shape != layout.pixel_shape:
        raise ValueError(
            f"volume_weights must have shape {layout.pixel_shape}, got {masses.shape}."
        )
    if not 0 < masses[allowed].min() <= masses[allowed].max() < np.inf:
        raise ValueError(
            "volume_weights must be finite and above 0 throughout the domain. Add a small "
            "constant, or leave those pixels out with barriers."
        )
    return masses


def _read(
    name: str, source: Any, layout: Layout, overrides: Any
) -> tuple[cleaning.Cleaned, dict[str, Any] | None]:
    """Only an image is inspected; the other inputs are the problem itself."""
    if name != "image":
        data = (
            arrays.clean(name, source, layout) if name == "metric" else _mask(name, source, layout)
        )
        return cleaning.Cleaned(data, None, False, 0), None
    found = cleaning.inspect(source := arrays.load(source), layout, overrides)
    cleaned = cleaning.clean(name, source, layout, found.artifacts)
    found.tell(cleaned.padded, cleaned.replaced)
    return cleaned, cleaning.recorded(found.artifacts)


def _metric(
    name: str, frame: np.ndarray, valid: np.ndarray | None, sigma: float, spacing: tuple[float, ...]
) -> np.ndarray:
    if name == "image":
        colours = features.FeatureMap.fit([frame], spacing, [valid])(frame)
        return features.edge_metric(colours, sigma, spacing, valid=valid).astype(float) ** 2
    if name == "edges":
        # The root mean square over a pixel's points, so that specks in a thick edge are not free.
        spread = math.hypot(*spacing) / math.sqrt(12)
        return np.asarray(np.hypot(ndimage.distance_transform_edt(~frame[0], spacing), spread))
    return frame[0].astype(float) if name == "metric" else np.ones(frame.shape[1:])
