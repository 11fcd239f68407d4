"""Settings from a JSON file, or from any result that we wrote."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ..chunked.identity import earlier_run
from ..formats import tiff
from ..tasks.specs import SPECS
from . import legacy
from .plain import as_meant, parse, require_known
from .settings import FORMAT, Settings, savable_names, task_named

_FIELDS = [each.name for each in fields(Settings) if each.compare]
_LARGEST_JSON = 1 << 28  # bytes; more is an image that was picked by mistake


def load_settings(
    source: str | os.PathLike[str] | Mapping[str, Any], task: str | None = None
) -> Settings:
    """From a JSON file, a TIFF or OME-Zarr result, or a layer's `metadata["napari_tv"]`.

    With `task`, settings for another are refused, and the source need not name one.
    """
    task = None if task is None else task_named(task)
    if isinstance(source, Mapping):
        return _for_task(_of_mapping(source, task, Path()), task)
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no settings file {path}.")
    try:
        return _for_task(_of_path(path, task), task)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _for_task(settings: Settings, task: str | None) -> Settings:
    if task not in (None, settings.task):
        raise ValueError(f"These settings are for {settings.task}, not for {task}.")
    return settings


def _of_path(path: Path, task: str | None) -> Settings:
    if path.is_dir():
        return _of_store(path)
    if tiff.is_tiff(path):
        if not (record := tiff.read_record(path) or {}).get("settings"):
            raise ValueError(
                "This TIFF holds no settings: napari-tv did not write it, or another program has "
                "saved it since."
            )
        return _of_mapping(record, task, path.parent)
    if path.stat().st_size > _LARGEST_JSON:
        raise ValueError("This is too large for a settings file. Choose a JSON file or a result.")
    return _of_mapping(parse(path.read_bytes()), task, path.parent)


def _of_mapping(stated: Any, task: str | None, folder: Path) -> Settings:
    """Parameters may also stand at the top. A bead file's path starts from `folder`."""
    if not isinstance(stated, Mapping):
        raise ValueError('Settings must be like {"task": "denoise", "parameters": {"weight": 2}}.')
    stated = {name: value for name, value in stated.items() if value is not None}
    if (version := as_meant("format", stated.pop("format", FORMAT))) != FORMAT:
        raise ValueError(
            f"These settings have format {version!r}, and this napari-tv reads format {FORMAT}. "
            "Update napari-tv."
        )
    if isinstance(stated.get("settings"), Mapping):
        return _with_learned(_of_mapping(stated["settings"], task, folder), stated)
    if {"task", "inputs", "parameters"} <= set(stated):
        return legacy.of_layer_record(stated)
    if stated.setdefault("task", task) is None:
        raise ValueError('The settings name no task. Add one, such as "task": "denoise".')
    known = savable_names(SPECS[task_named(stated["task"])])
    for name in stated:
        require_known(name, ["format", *_FIELDS, *known], f"a setting of {stated['task']}")
    parameters, psf = stated.pop("parameters", {}), stated.pop("psf", None)
    if isinstance(parameters, Mapping):
        parameters = dict(parameters)
        for name in set(stated) & set(known):
            if parameters.setdefault(name, stated[name]) != stated.pop(name):
                raise ValueError(f"{name!r} is given twice, with different values. Delete one.")
    beads = psf.get("beads") if isinstance(psf, Mapping) else None
    if isinstance(beads, Mapping) and isinstance(beads.get("path"), str):
        psf = {**psf, "beads": {**beads, "path": folder / os.path.expanduser(beads["path"])}}
    return Settings(parameters=parameters, psf=psf, **as_meant("settings", stated))


def _with_learned(settings: Settings, record: Mapping[str, Any]) -> Settings:
    """The model that was learned from strokes stands in for them, since they fit only one image."""
    learned = record.get("parameters", {}).get("learned")
    return (
        replace(settings, parameters={"learned": learned, **settings.parameters})
        if learned
        else settings
    )


def _of_store(path: Path) -> Settings:
    if (run := earlier_run(path)) is None:
        raise ValueError("This folder holds no OME-Zarr result of napari-tv.")
    task = "denoise" if "stabilize" in run.parameters else "deconvolve"
    if run.request is None:
        return legacy.of_finished_run(task, run.parameters, None)
    asked = {name: value for name, value in run.parameters.items() if name not in run.chosen}
    return legacy.noting_missing_psf(Settings.of_call(task, asked))
