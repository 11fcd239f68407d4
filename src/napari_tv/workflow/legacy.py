"""Settings from records that hold only the values that a run came to.

Stores and layers of the first release do not say which of those were automatic.
"""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.parameters import Role
from ..tasks.specs import SPECS
from .settings import Settings, task_named

#: What an automatic weight is chosen together with.
_CHOSEN_WITH_WEIGHT = (
    *("weight", "regularizer", "neighbors", "delta", "second_order"),
    *("fidelity", "stabilize", "keep_light", "non_negative"),
)


def of_layer_record(record: Mapping[str, Any]) -> Settings:
    psf = _psf_of_code(record["inputs"].get("psf", ""))
    return of_finished_run(task_named(record["task"]), record["parameters"], psf)


def of_finished_run(task: str, parameters: Mapping[str, Any], psf: Any) -> Settings:
    """What is usually estimated is left out, since it describes the run's own image."""
    left_out = set(SPECS[task].names(Role.ESTIMATED))
    if parameters.get("method") == "graph_cut":
        left_out.discard("method")
    if parameters.get("couple_channels") is False and not parameters.get("per_channel"):
        left_out.discard("couple_channels")
    if parameters.get("per_channel"):  # only an automatic run has them
        left_out.update(_CHOSEN_WITH_WEIGHT)
    if parameters.get("n_classes"):
        left_out.add("prototypes")
    kept = {name: value for name, value in parameters.items() if name not in left_out}
    settings = Settings.of_call(task, kept, psf=psf)
    if isinstance(weight := settings.parameters.get("weight"), int | float):
        note = (
            f"This result does not say what was automatic, so its weight, {weight:.3g}, is now "
            "fixed. Clear it to have one chosen for each image."
        )
        settings = replace(settings, notes=(note,))
    return noting_missing_psf(settings)


def noting_missing_psf(settings: Settings) -> Settings:
    if settings.task != "deconvolve" or settings.psf is not None:
        return settings
    note = "This result does not say what made its PSF; describe that again."
    return replace(settings, notes=(*settings.notes, note))


def _psf_of_code(code: str) -> dict[str, Any] | None:
    """From a record's call, such as `tv.gaussian_psf(sigma=2)`. Nothing is executed."""
    kinds = {f"tv.{kind}_psf": kind for kind in ("microscope", "gaussian", "mtf")}
    try:
        call = ast.parse(code, mode="eval").body
        if isinstance(call, ast.Call) and not call.args:
            stated = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
            return {kinds[ast.unparse(call.func)]: stated}
    except (SyntaxError, ValueError, KeyError):
        pass
    return None
