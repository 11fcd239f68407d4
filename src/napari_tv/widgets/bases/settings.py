"""Between a dock's run, or its fields, and the settings that serve other files."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...files import Settings
from ...workflow.settings import RESTORATIONS
from ..layers.axes import is_channel
from ..layers.calibration import calibration_of, source_path, stated_by_file
from ..layers.inputs import Call
from ..layers.psfs import ChannelPsfs, LayerPsf
from ..layers.region import Region
from ..running.job import Job

_SAME_VOXEL = 1e-3  # relative; more is a correction by the user, and no rounding
_NM = 1000  # in a µm
_COLOURS = ("wavelength", "excitation")
_MODELS = {"simplex": "simplex", "lifted": "lifted", "anisotropic": "grid"}


def settings_of(job: Job, region: Region, typed_spacing: Any = None) -> Settings:
    """What was left to the task stays so. Raises for a task that does not run on files."""
    options, others = dict(job.options), dict[str, Any]()
    for axis in region.batch_axes:
        if is_channel(region.layer, axis) and job.task in RESTORATIONS:
            options["couple_channels"] = False
        elif is_channel(region.layer, axis) and region.shape[axis] < region.data.shape[axis]:
            others["channel"] = region.box[axis].start
    psf = _psf_of(job.inputs.get("psf"))
    voxel = _corrected_voxel(region, (psf or {}).get("microscope", {}).get("spacing"))
    settings = Settings.of_call(job.task, options, psf=psf, voxel_size=voxel, **others)
    typed = {"spacing": None if voxel or (psf and "microscope" in psf) else typed_spacing}
    if isinstance(options.get("inspection"), dict):
        typed["inspection"] = options["inspection"]
    return replace(settings, parameters={**settings.parameters, **typed})


def _psf_of(psf: Any) -> dict[str, Any] | None:
    if isinstance(psf, Call):
        return {psf.function.removesuffix("_psf"): psf.arguments}
    if isinstance(psf, ChannelPsfs):
        first = psf.arguments[0]
        lists = {name: [own[name] for own in psf.arguments] for name in _COLOURS if name in first}
        return {"microscope": first | lists}
    if isinstance(psf, LayerPsf) and (path := source_path(psf.layer)) is not None:
        return {"beads": {"path": str(path), "prepare": psf.prepare}}
    return None


def _corrected_voxel(region: Region, typed: Any) -> list[Any] | None:
    """In µm, if the layer's file states none, or another. Other files will need it too."""
    layer, axes = region.layer, region.solved_axes
    if (stated := stated_by_file(layer)[0]) is None or region.level:
        return None
    used = list(typed or map(calibration_of(layer).micrometres, axes))
    filed = [stated.micrometres(axis) or np.nan for axis in axes]
    return None if None in used or np.allclose(used, filed, _SAME_VOXEL, 0) else used


def fields_for(settings: Settings, fields: dict[str, Any]) -> dict[str, Any]:
    """Values by the names of a dock's fields. What has no field keeps its own name."""
    values = dict(settings.parameters)
    if settings.scope in fields["scope"].choices:
        values = {"scope": settings.scope, **values}
    if isinstance(found := values.get("inspection"), dict) and set(found) == {"padding"}:
        values |= {"inspection": True, **found}
    if settings.task in RESTORATIONS:
        if values.get("couple_channels") is False:
            del values["couple_channels"]
        modes = [name for name in ("window", "sigma") if name in values]
        values = {"mode": next(iter(modes), "weight"), **values}
    if settings.task == "curvature_flow":
        values = {"preserve_volume": False, **values}
    if settings.task == "segment":
        for name in ("method", "regularizer"):
            if values.get(name) in _MODELS:
                values["model"] = _MODELS[values.pop(name)]
        if "n_classes" in values:
            values = {"classes_from": "n_classes", **values}
        if not isinstance(values.get("split", False), bool):
            values |= {"split_class": values["split"], "split": True}
    for kind, stated in (settings.psf or {}).items():
        values |= _psf_fields(kind, dict(stated), fields)
    return values


def _psf_fields(kind: str, stated: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    count = len(fields["psf_sigma"].value)
    if kind == "beads":
        return {"psf_from": "layer", "prepare": stated.get("prepare")}
    if kind == "gaussian" and "sigma" in stated:
        sigma = np.atleast_1d(stated.pop("sigma")).tolist()
        stated["psf_sigma"] = ([sigma[0]] * count + sigma)[-count:]
    if kind == "microscope":
        stated["microscope"] = stated.pop("kind", "widefield")
        known = stated["refractive_index"] in fields["immersion"].choices
        stated["immersion"] = stated.pop("refractive_index") if known else "other"
        for name in stated.keys() & _COLOURS:
            stated[name] = np.round(np.multiply(stated[name], _NM), 6).tolist()
        if (voxel := stated.pop("spacing", None)) and None in fields["voxel_size"].value:
            stated["voxel_size"] = np.resize(np.flip(voxel), count)[::-1].tolist()
    return {"psf_from": kind, **stated}
