"""The parameters of `balloon`, `curvature_flow`, `grow_crystal` and `cheeger_sets`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.checks import ArgumentError, finite, non_negative, positive, whole
from ...core.parameters import Param, Role, TaskSpec, choice, flag, layout, per_image, tile_shape
from ...estimation.inspection.overrides import check_inspection

ANISOTROPIES = ("isotropic", "square", "hexagonal", "octagonal", "near_isotropic")


def _speed(name: str, value: Any) -> Any:
    """A number. An array or a function of time is checked later, against the shape."""
    if callable(value) or np.ndim(value) > 0:
        return value
    return finite(name, value)


def _separate(name: str, value: Any) -> bool:
    return value is not None and flag(name, value)


def _learned(name: str, value: Any) -> Any:
    """Only its kind. `balloon.check_settings` reads the model itself."""
    if not isinstance(value, Mapping) or "tree_features" not in value:
        raise ArgumentError(
            name,
            'is no model of objects. Pass parameters["learned"] of a balloon result that came '
            "from examples, unchanged.",
        )
    return value


_anisotropy = choice(*ANISOTROPIES)
_SHARED = (*layout("spacing", "batch_axes"), *per_image("progress"))
_ON_AN_IMAGE = (*_SHARED, Param("inspection", check_inspection), *layout("channel_axis"))
_IN_TIME = (
    *_SHARED,
    Param("time", non_negative),
    Param("step", positive, Role.ESTIMATED),
    *per_image("n_snapshots"),
)

BALLOON = TaskSpec(
    "balloon",
    "tasks.fronts.balloon",
    main="image",
    consumes="image",
    produces="labels",
    params=(
        *_ON_AN_IMAGE,
        Param("diameter", positive, Role.ESTIMATED),
        Param("polarity", choice("bright", "dark"), Role.ESTIMATED),
        Param("sensitivity", positive, default=1.0),
        Param("separate", _separate, default=True),
        Param("model", choice("region", "edges"), default="region"),
        Param("force", finite, default=1.0),
        Param("smoothing", positive, default=1.0),
        Param("sigma", non_negative, default=1.0),
        Param("anisotropy", _anisotropy, default="isotropic"),
        Param("max_num_iter", whole),
        Param("learned", _learned),
        Param("tile_shape", tile_shape, Role.ESTIMATED),
        *layout("time_axis"),
        *per_image("seeds", "examples", "background", "mask", "frozen", "n_snapshots", "out"),
    ),
)
CURVATURE_FLOW = TaskSpec(
    "curvature_flow",
    "tasks.fronts.curvature_flow",
    main="shape",
    consumes="labels",
    produces="labels",
    params=(
        *_IN_TIME,
        Param("anisotropy", _anisotropy, default="isotropic"),
        Param("force", _speed),
        Param("preserve_volume", flag, default=False),
    ),
)
GROW_CRYSTAL = TaskSpec(
    "grow_crystal",
    "tasks.fronts.grow_crystal",
    main="shape",
    consumes="labels",
    produces="labels",
    params=(
        *_IN_TIME,
        Param("anisotropy", _anisotropy, default="square"),
        Param("undercooling", finite, default=0.55),
        Param("surface_tension", positive, default=0.04),
        Param("latent_heat", non_negative, default=1.0),
        Param("diffusivity", positive, default=6.0),
    ),
)
CHEEGER_SETS = TaskSpec(
    "cheeger_sets",
    "tasks.fronts.cheeger_sets",
    main="image",
    consumes="image",
    produces="labels",
    params=(
        *_ON_AN_IMAGE,
        Param("sigma", non_negative, default=1.5),
        Param("max_sets", whole),
        Param("tol", positive, default=0.003),
        Param("max_num_iter", whole, default=20_000),
        *per_image("domain", "metric", "edges", "barriers", "volume_weights"),
    ),
)
