"""Which of the options of `denoise` go with a `time_axis`, and the model that they then state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.layout import Layout
from ...estimation.inspection.findings import Inspection
from ...solvers.movie.model import MovieModel
from ...solvers.restoration.model import Model
from ._options import RestorationOptions

_ALLOWED = {
    "regularizer": ("isotropic", "huber"),
    "fidelity": ("l2",),
    "method": ("auto", "primal_dual"),
}
_REFUSED = ("neighbors", "second_order", "sigma", "window", "levels", "mask", "weight_map")
_REMEDY = "or denoise frame by frame, with batch_axes in place of time_axis."


def check_for_movie(arguments: Mapping[str, Any]) -> None:
    """Refuse the arguments that denoising across time cannot follow."""
    own = arguments.get("per_channel")
    for each in (arguments, *(own.get("settings", ()) if isinstance(own, Mapping) else ())):
        for name, allowed in _ALLOWED.items():
            if each.get(name) not in (None, *allowed):
                raise ValueError(
                    f"{name}={each[name]!r} cannot be combined with time_axis. Use "
                    f"{' or '.join(map(repr, allowed))}, {_REMEDY}"
                )
        for name in _REFUSED:
            if each.get(name) is not None:
                raise ValueError(
                    f"{name} cannot be combined with time_axis. Leave it out, {_REMEDY}"
                )


def movie_model(
    settings: RestorationOptions, model: Model, inspection: Inspection, layout: Layout
) -> MovieModel:
    """It takes from the inspection only what a result records, so that a run can be repeated."""
    assert layout.time_axis is not None
    assert settings.time_step is not None
    if settings.split_axis == layout.time_axis:
        raise ValueError(f"per_channel cannot run along time_axis. Leave it out, {_REMEDY}")
    return MovieModel(
        model,
        settings.time_step,
        layout.spacing,
        layout.shape[layout.time_axis],
        tuple(each.sigma for each in inspection.noise),
        float(np.median([each.correlation for each in inspection.noise])),
        inspection.limits,
    )
