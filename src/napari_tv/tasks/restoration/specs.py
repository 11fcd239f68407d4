"""The parameters of `denoise`, `deconvolve` and `posterior_mean`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.checks import ArgumentError, finite, non_negative, positive, whole
from ...core.parameters import Param, Role, TaskSpec, choice, flag, layout, per_image, whole_from
from ...core.stencils import any_neighbors
from ...estimation.inspection.overrides import check_inspection
from ...solvers.restoration.fidelities import FIDELITIES
from ...solvers.restoration.regularizers import REGULARIZERS

LEAST_TILE_SIDE = 4  # pixels
TIME_STEPS = 0.01, 1e6  # from averaging 200 frames to none; beyond them nothing is gained
#: What may differ from channel to channel.
OWN_SETTINGS = (
    *("regularizer", "neighbors", "delta", "second_order"),
    *("fidelity", "gain", "offset", "stabilize", "non_negative", "background", "method", "levels"),
)
_FACTORS = ("weight_factor", "tol_factor")
_METHODS = ("auto", "dual", "primal_dual", "projected_gradient", "fixed_point", "graph_cut")
_ITERATIVE = [name for name, kind in REGULARIZERS.items() if not kind.needs_cut]


def _levels(name: str, value: Any) -> int | tuple[float, ...]:
    if np.ndim(value) == 0:
        return whole(name, value, minimum=2)
    if len(value) == 0:
        raise ArgumentError(name, "is empty; give a count, or at least one value.")
    return tuple(sorted({finite(name, level) for level in value}))


def _tile_shape(name: str, value: Any) -> int | tuple[int, ...]:
    if np.ndim(value) == 0:
        return whole(name, value, LEAST_TILE_SIDE)
    if not 1 <= sum(side != 1 for side in value) <= 3:
        raise ArgumentError(
            name, f"must be one number, or one for each spatial axis, got {value!r}."
        )
    sides = tuple(whole(name, side) for side in value)  # 1 suits an axis of one pixel
    whole(name, max(sides), LEAST_TILE_SIDE)
    return sides


def _time_step(name: str, value: Any) -> float:
    low, high = TIME_STEPS
    if not low <= (step := positive(name, value)) <= high:
        raise ArgumentError(name, f"must lie between {low:g} and {high:g}, got {value!r}.")
    return step


def _per_channel(name: str, value: Any) -> Any:
    if value is False:
        return value
    allowed = {*_FACTORS, *OWN_SETTINGS}
    if not (
        isinstance(value, Mapping)
        and set(value) == {"axis", "settings"}
        and isinstance(value["settings"], Sequence)
        and all(isinstance(own, Mapping) and set(own) <= allowed for own in value["settings"])
    ):
        raise ArgumentError(
            name,
            "must be None, False, or as a result's parameters have it: a channel or batch axis "
            f"with settings for each place along it, got {value!r}.",
        )
    params = {param.name: param for param in (*DECONVOLVE.params, *DENOISE.params)}
    params |= {factor: Param(factor, non_negative, default=1.0) for factor in _FACTORS}
    settings = [
        {
            key: params[key]._replace(name=f"{name}'s {key}").checked(each)
            for key, each in own.items()
        }
        for own in value["settings"]
    ]
    return {"axis": whole(f"{name}['axis']", value["axis"], 0), "settings": tuple(settings)}


_SHARED = (
    Param("weight", non_negative),
    Param("strength", non_negative),
    Param("neighbors", any_neighbors),
    Param("sigma", non_negative),
    Param("inspection", check_inspection),
    *layout("spacing", "channel_axis", "batch_axes"),
    *per_image("progress"),
)
_MINIMIZED = (
    *_SHARED,
    Param("adaptive", flag),
    Param("delta", positive),
    Param("second_order", positive),
    Param("gain", positive, Role.ESTIMATED),
    Param("offset", finite, Role.ESTIMATED),
    Param("keep_light", flag),
    Param("window", positive),
    Param("tol", non_negative, Role.ESTIMATED),
    Param("max_num_iter", whole),
    Param("couple_channels", flag, Role.ESTIMATED),
    Param("per_channel", _per_channel),
    Param("tile_shape", _tile_shape, Role.ESTIMATED),
    *per_image("mask", "weight_map", "out", "warm_start"),
)

DENOISE = TaskSpec(
    "denoise",
    "tasks.restoration.denoise",
    main="image",
    consumes="image",
    produces="image",
    params=(
        *_MINIMIZED,
        Param("regularizer", choice(*REGULARIZERS)),
        Param("fidelity", choice(*FIDELITIES), default="l2"),
        Param("stabilize", flag),
        Param("method", choice(*_METHODS), Role.ESTIMATED, "auto"),
        Param("levels", _levels),
        Param("time_step", _time_step, Role.ESTIMATED),
        *layout("time_axis"),
    ),
)
DECONVOLVE = TaskSpec(
    "deconvolve",
    "tasks.restoration.deconvolve",
    main="image",
    consumes="image",
    produces="image",
    params=(
        *_MINIMIZED,
        *per_image("psf"),
        Param("regularizer", choice(*_ITERATIVE)),
        Param("fidelity", choice(*FIDELITIES)),
        Param("non_negative", flag),
        Param("background", finite, Role.ESTIMATED),
    ),
)
POSTERIOR_MEAN = TaskSpec(
    "posterior_mean",
    "tasks.restoration.posterior_mean",
    main="image",
    consumes="image",
    produces="image",
    params=(
        *_SHARED,
        Param(
            "regularizer", choice(*(name for name in _ITERATIVE if REGULARIZERS[name].is_plain_tv))
        ),
        Param("n_samples", whole, default=400),
        Param("seed", whole_from(0), default=0),
    ),
)
