"""Carrying on a stored run with the settings that were chosen for it.

Another release may choose otherwise, and the same call must still find its store. Whether the
data and the given settings are the same is for the store to check.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...chunked.identity import EarlierRun, earlier_run
from ...estimation.inspection.overrides import ARTIFACTS
from ._options import RestorationOptions, Tuning

#: For these None is a choice in itself: no constraint, no levels, no blur.
_NEVER_CHOSEN = ("sigma", "window", "levels", "psf", "own_psfs", "strength", "adaptive")
_SAME_RESIDUAL = 0.02  # relative; two searches for one sigma end on weights this close


def run_to_resume(path: Any, tuning: Tuning) -> EarlierRun | None:
    """The run stored at `path`, unless it was tuned otherwise: its weight is not this call's."""
    earlier = earlier_run(path)
    if earlier is None or Tuning(**(earlier.request or {}).get("tuning", {})) != tuning:
        return None
    return earlier


def left_open(settings: RestorationOptions) -> list[str]:
    """The names of the settings that are still to be chosen."""
    is_open = {
        field.name: getattr(settings, field.name) is None and field.name not in _NEVER_CHOSEN
        for field in fields(settings)
    }
    is_open["weight"] &= not settings.is_constrained
    is_open["stabilize"] &= settings.regularizer is None
    is_open["sigma"] = settings.sigma is None and settings.window is not None
    is_open["method"] = settings.method == "auto"
    is_open["levels"] = isinstance(settings.levels, int)
    return [name for name, holds in is_open.items() if holds]


def with_stored_choices(
    settings: RestorationOptions, earlier: EarlierRun | None
) -> RestorationOptions:
    if earlier is None:
        return settings
    adopted = {name: earlier.chosen[name] for name in left_open(settings) if name in earlier.chosen}
    if (levels := adopted.get("levels", ())) is None or not (
        len(levels) == settings.levels and np.allclose(np.diff(levels), levels[1] - levels[0])
    ):
        adopted.pop("levels", None)
    return replace(settings, **adopted)


def stored_inspection(overrides: Any, is_open: bool, earlier: EarlierRun | None) -> Any:
    """The `inspection` argument, completed with the artifacts that the stored run corrected."""
    if earlier is None or overrides is False or (overrides is None and not is_open):
        return overrides
    stored = earlier.parameters.get("inspection") or dict.fromkeys(ARTIFACTS) | {"specks": False}
    return {**stored, **(overrides if isinstance(overrides, Mapping) else {})}


def with_stored_weight(
    chosen: RestorationOptions, given: RestorationOptions, earlier: EarlierRun | None
) -> RestorationOptions:
    """A store knows the weight that a `sigma` led to, but not the sigma."""
    if earlier is None or given.sigma is None or given.window is not None:
        return chosen
    weight = earlier.parameters.get("weight") or 0.0
    is_close = math.isclose(weight, chosen.weight or 0.0, rel_tol=_SAME_RESIDUAL)
    return replace(chosen, weight=weight) if is_close else chosen
