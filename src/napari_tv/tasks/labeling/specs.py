"""The parameters of `segment`, `disparity` and `solve_labeling`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core import arrays
from ...core.checks import ArgumentError, finite, non_negative, positive, whole
from ...core.parameters import Param, Role, TaskSpec, choice, flag, layout, per_image, tile_shape
from ...estimation.inspection.overrides import check_inspection

METHODS = ("auto", "message_passing", "graph_cut", "simplex", "douglas_rachford", "lifted")
INNER_SOLVERS = ("forward_backward", "half_quadratic", "continuation")
LEARNED_FORMAT = 2
LEARNED_REMEDY = 'Pass parameters["learned"] of a result that came from strokes, unchanged.'

_regularizer = choice("anisotropic", "isotropic")


def is_per_view(inspection: Any) -> bool:
    """Whether a stereo pair's `inspection` has an entry for each view, and not one for both."""
    keys = set(inspection) if isinstance(inspection, Mapping) else set()
    return bool(keys) and keys <= {"left", "right"}


def _pair_inspection(name: str, value: Any) -> Any:
    for view in value.values() if is_per_view(value) else [value]:
        check_inspection(name, view)
    return value


def _prototypes(name: str, value: Any) -> Any:
    table = arrays.load(arrays.array_like(name, value))
    if table.ndim > 2 or not np.isfinite(table).all():
        raise ArgumentError(
            name, f"must be a finite number, or a row of them, for each class; got {value!r}."
        )
    return value


def _learned(name: str, value: Any) -> Any:
    """Only the format. `segment.check_settings` reads the model itself."""
    if not isinstance(value, Mapping) or "format" not in value:
        raise ArgumentError(name, f"is not what strokes have taught. {LEARNED_REMEDY}")
    if value["format"] not in (1, LEARNED_FORMAT):
        raise ArgumentError(
            name,
            f"has format {value['format']!r}, and this version reads 1 and {LEARNED_FORMAT}. "
            "Update napari-tv, or learn from the strokes again.",
        )
    return value


def _split(name: str, value: Any) -> bool | int:
    if value is None or isinstance(value, bool | np.bool_):
        return bool(value)
    return whole(name, value)


def _is_sequence(value: Any) -> bool:
    return np.asarray(value, object).ndim > 0


def _channel_scales(name: str, value: Any) -> tuple[float, ...]:
    if not _is_sequence(value) or len(value) == 0:
        raise ArgumentError(name, f"must be a list of numbers, one a channel, got {value!r}.")
    return tuple(positive(name, scale) for scale in value)


def _truncation(name: str, value: Any) -> float:
    if (labels := finite(name, value)) < 1:
        raise ArgumentError(name, f"must be 1 or more labels, got {value!r}.")
    return labels


def _disparity_range(name: str, value: Any) -> tuple[int, int]:
    if not _is_sequence(value) or len(value) != 2:
        raise ArgumentError(name, f"must be (lowest, highest), got {value!r}.")
    low, high = (whole(name, end, minimum=None) for end in value)
    if low > high:
        raise ArgumentError(name, f"must be (lowest, highest), got {value!r}; swap them.")
    return low, high


_SOLVER = (
    Param("weight", non_negative),
    Param("method", choice(*METHODS), Role.ESTIMATED, "auto"),
    Param("tol", non_negative, Role.ESTIMATED),
    Param("max_num_iter", whole),
    *layout("batch_axes"),
    *per_image("progress"),
)
_ORDERED_LABELS = (
    Param("truncation", _truncation),
    Param("regularizer", _regularizer, default="anisotropic"),
    Param("band", whole),
)

SEGMENT = TaskSpec(
    "segment",
    "tasks.labeling.segment",
    main="image",
    consumes="image",
    produces="labels",
    params=(
        *_SOLVER,
        Param("n_classes", whole),
        Param("prototypes", _prototypes),
        Param("learned", _learned),
        Param("appearance", choice("auto", "texture", "colour")),
        Param("split", _split, default=False),
        Param("distance", choice("l2", "l1"), default="l2"),
        Param("edge_sensitivity", non_negative),
        Param("locality", non_negative),
        Param("connected", flag),
        Param("regularizer", _regularizer),
        Param("channel_scales", _channel_scales, Role.ESTIMATED),
        Param("tile_shape", tile_shape, Role.ESTIMATED),
        Param("inspection", check_inspection),
        *layout("spacing", "channel_axis", "time_axis"),
        *per_image("scribbles", "probabilities", "out", "warm_start"),
    ),
)
DISPARITY = TaskSpec(
    "disparity",
    "tasks.labeling.disparity",
    main="left",
    consumes="image",
    produces="image",
    params=(
        *_SOLVER,
        Param("disparity_range", _disparity_range),
        Param("cost", choice("robust", "squared", "absolute"), default="robust"),
        Param("penalty", choice("truncated", "linear")),
        *_ORDERED_LABELS,
        Param("edge_sensitivity", non_negative, default=1.0),
        Param("band_start", choice("coarse_to_fine", "per_pixel"), default="coarse_to_fine"),
        Param("fill", flag, default=True),
        Param("subpixel", flag, default=True),
        Param("adaptive", flag),
        Param("inspection", _pair_inspection),
        *layout("channel_axis"),
        *per_image("right", "left_mask", "right_mask"),
    ),
)
SOLVE_LABELING = TaskSpec(
    "solve_labeling",
    "tasks.labeling.solve_labeling",
    main="costs",
    consumes="image",
    produces="labels",
    params=(
        *_SOLVER,
        *_ORDERED_LABELS,
        Param("penalty", choice("potts", "linear", "truncated"), default="potts"),
        Param("inner_solver", choice(*INNER_SOLVERS)),
        *layout("spacing"),
        *per_image("edge_weights", "constraints", "initial", "shape", "warm_start"),
    ),
)
