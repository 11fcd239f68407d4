"""`solve_labeling`: the best labels for any cost volume."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import LabelResult
from ...core.warm_start import WarmStart
from ...solvers.labeling.model import Interfaces, Solution
from ...solvers.labeling.narrow_band import cheapest_labels, solve_in_band
from ...solvers.labeling.solve import Method, solve_volume
from ._costs import FrameCosts, cost_source, require_a_label
from ._options import LabelOptions
from ._result import label_result
from .specs import SOLVE_LABELING

_START_PROGRESS = 0.1  # of the bar, for finding where a band starts


def solve_labeling(
    costs: ArrayLike | Callable[[np.ndarray], ArrayLike],
    weight: float,
    *,
    penalty: str = "potts",
    regularizer: str = "anisotropic",
    method: str = "auto",
    band: int | None = None,
    truncation: float | None = None,
    edge_weights: ArrayLike | None = None,
    constraints: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    inner_solver: str | None = None,
    tol: float | None = None,
    max_num_iter: int | None = None,
    spacing: Spacing = None,
    batch_axes: Axes = None,
    warm_start: WarmStart | None = None,
    progress: ProgressCallback | bool | None = None,
) -> LabelResult:
    """Minimise Σ costs[x, label(x)] + weight · Σ penalty(jumps between neighbours).

    Parameters
    ----------
    costs : array (..., L), or callable
        What each label costs at each pixel; +inf forbids it, and NaN leaves the pixel to its
        neighbours. A function takes an integer array with one label for each pixel and returns
        their costs; it needs `shape`.
    weight : float
        The cost of a unit length of interface. Larger is smoother.
    penalty : {"potts", "linear", "truncated"}
        A jump of n labels counts 1, n, or min(n, `truncation`).
    regularizer : {"anisotropic", "isotropic"}
        Whether interfaces are measured along the axes or by Euclidean length.
    method : {"auto", "message_passing", "graph_cut", "simplex", "douglas_rachford", "lifted"}
        "auto" takes the fastest that solves the stated problem.
    band : int, optional
        Move at most this many labels a round, storing only that band. The energy never rises,
        but the end is a local minimum, so there is no lower bound.
    truncation : float, optional
        For the truncated penalty; by default 2.
    edge_weights : array, optional
        Factors on the edges from each pixel to its next neighbours. Shaped like the labels,
        or with a further first axis that has one entry for each spatial axis.
    constraints : array of int, optional
        The label each pixel must take, or −1 where it is free.
    initial : array of int, optional
        Where a band starts; by default at each pixel's cheapest label.
    shape : sequence of int, optional
        The shape (..., L) that a cost function stands for.
    inner_solver : {"forward_backward", "half_quadratic", "continuation"}, optional
        For Douglas–Rachford. The last is Lellmann et al.'s Algorithm 3, which raises a penalty β;
        "half_quadratic" is the same splitting by ADMM, at a fixed β.
    tol : float, optional
        The duality gap at which to stop, as a share of the energy above Σ min(costs).
    max_num_iter, spacing, batch_axes, warm_start, progress
        As for `denoise`. Axes are those of the labels.

    Returns
    -------
    LabelResult
        `.labels` runs from 0 to L − 1, and `.report.energy` is their true energy.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.solve_labeling([[0, 3], [1, 0], [0, 3], [4, 0]], weight=1).labels
    array([0, 0, 0, 1], dtype=int32)
    """
    settings = SOLVE_LABELING.checked(locals())
    started = time.perf_counter()
    monitor = Monitor(progress, "Labelling")
    weight = SOLVE_LABELING["weight"].check("weight", settings.pop("weight"))  # never automatic
    source, full_shape = cost_source(costs, shape)
    layout = Layout.of(full_shape[:-1], spacing, None, batch_axes, "costs")
    count = full_shape[-1]
    options = LabelOptions.of(count, **settings)
    if callable(source) and layout.batch_axes:
        raise ValueError("batch_axes needs costs as an array; call once for each frame instead.")
    if initial is not None and band is None:
        raise ValueError("initial applies only with band; the other methods need no start.")
    soft = options.band is None and options.method.is_soft
    options.require_memory(
        layout.grid,
        math.prod(layout.shape) * (4 + 4 * count if soft else 4),
        "Use band= with costs as a function, or solve slice by slice with batch_axes.",
    )
    factors = _edge_factors(edge_weights, layout, options)
    fixed = _label_image("constraints", constraints, layout, -1, count)
    start = _label_image("initial", initial, layout, 0, count)

    def solve_frame(index: tuple[int, ...], part: Monitor) -> Solution:
        weights = (
            weight
            if factors is None
            else weight * np.stack([layout.plane(f, index) for f in factors])
        )
        interfaces = options.interfaces(layout.grid, layout.spacing, weights)
        pins, first = (None if a is None else layout.plane(a, index) for a in (fixed, start))
        frame = FrameCosts(source, count, layout, index, pins)
        if options.band is None:
            return solve_volume(frame.volume(), interfaces, options.method, part, warm_start)
        return _solve_band(frame, interfaces, first, options.band, options.method, part)

    solutions = {index: solve_frame(index, part) for index, part in layout.each_frame(monitor)}
    parameters = {
        "weight": weight,
        **options.parameters,
        "edge_weights": edge_weights,
        "constraints": constraints,
        "initial": initial,
        "shape": None if shape is None else full_shape,
        "spacing": layout.spatial_spacing,
        "batch_axes": layout.batch_axes,
    }
    return label_result(solutions, layout, parameters, started)


def _solve_band(
    costs: FrameCosts,
    interfaces: Interfaces,
    start: np.ndarray | None,
    band: int,
    method: Method,
    monitor: Monitor,
) -> Solution:
    cost_of, pins = costs.function(), costs.pins
    if start is None:
        starting = monitor.part(0, _START_PROGRESS)
        first = cheapest_labels(cost_of, interfaces.grid, costs.count, starting)
    else:
        first = start if pins is None else np.where(pins < 0, start, pins)
    require_a_label(cost_of(first), "" if start is None else "initial ")
    moving = monitor.part(_START_PROGRESS, 1)
    return solve_in_band(cost_of, costs.count, interfaces, first, band, method, moving)


def _edge_factors(
    edge_weights: Any, layout: Layout, options: LabelOptions
) -> list[np.ndarray] | None:
    """One array for all grid axes, or one for each."""
    if edge_weights is None:
        return None
    factors = arrays.load(arrays.array_like("edge_weights", edge_weights)).astype(float)
    per_axis = (len(layout.spatial_axes), *layout.shape)
    if factors.shape not in (layout.shape, per_axis):
        raise ValueError(
            f"edge_weights must have shape {layout.shape} or {per_axis}, got {factors.shape}."
        )
    if not 0 <= factors.min() <= factors.max() < np.inf:
        raise ValueError("edge_weights must be finite and 0 or more everywhere.")
    if factors.shape == layout.shape:
        return [factors]
    if (inner := options.method.inner_solver) in ("half_quadratic", "continuation"):
        raise ValueError(
            f"inner_solver={inner!r} takes one edge weight a pixel, not one an axis; "
            "use 'forward_backward'."
        )
    return [factors[layout.spatial_axes.index(axis)] for axis in layout.grid_axes]


def _label_image(
    name: str, value: Any, layout: Layout, lowest: int, count: int
) -> np.ndarray | None:
    if value is None:
        return None
    labels = arrays.whole_numbers(name, value, layout.shape)
    if labels.min() < lowest or labels.max() >= count:
        raise ValueError(
            f"{name} must lie between {lowest} and {count - 1}, "
            f"got {labels.min()} to {labels.max()}."
        )
    return labels.astype(np.int32)
