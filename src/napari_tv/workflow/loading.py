"""Settings and pipelines from a JSON file, or from any result that we wrote."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ..chunked.identity import earlier_run
from ..formats import tiff
from ..tasks.specs import SPECS
from . import legacy
from .pipeline import FORMAT as PIPELINE_FORMAT
from .pipeline import LINKS, Pipeline, PipelineStep, naming_step
from .plain import as_meant, parse, require_known
from .settings import FORMAT, Settings, savable_names, task_named

_FIELDS = [each.name for each in fields(Settings) if each.compare]
_LARGEST_JSON = 1 << 28  # bytes; more is an image that was picked by mistake


Source = str | os.PathLike[str] | Mapping[str, Any]


def load_settings(source: Source, task: str | None = None) -> Any:
    """From a JSON file, a TIFF or OME-Zarr result, or a layer's `metadata["napari_tv"]`.

    With `task`, settings for another are refused, and the source need not name one. A result gives
    the `Settings` of its own step. A file with a list of steps gives a `Pipeline`.
    """
    task = None if task is None else task_named(task)
    with _opened(source) as (stated, folder):
        if not _lists_steps(stated):
            return _for_task(_settings_of(stated, task, folder), task)
        pipeline = _of_steps(stated, folder)
        if task is not None and len(pipeline.steps) > 1:
            raise ValueError(
                f"This is a pipeline of {len(pipeline.steps)} steps, and not settings for {task}. "
                "Use `napari-tv run` for it."
            )
        return pipeline if task is None else _for_task(pipeline.steps[0].settings, task)


def load_pipeline(source: Source, task: str | None = None) -> Pipeline:
    """From all that `load_settings` takes. A result gives the whole chain of steps that made it.

    `task` is for settings of a single step that name none.
    """
    with _opened(source) as (stated, folder):
        if isinstance(stated, Mapping) and _lists_steps(stated.get("pipeline")):
            stated = stated["pipeline"]
        if _lists_steps(stated):
            return _of_steps(stated, folder)
        return Pipeline([_settings_of(stated, task, folder)])


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Any, Path]]:
    """What the source holds, and the folder that its paths start from. Errors name the file."""
    if isinstance(source, Mapping):
        path, prefix = None, ""
    elif (path := Path(source).expanduser()).exists():
        prefix = f"{path.name}: "
    else:
        raise FileNotFoundError(f"There is no settings file {path}.")
    try:
        yield (source, Path()) if path is None else (_content(path), path.parent)
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None
    except (TypeError, AttributeError, LookupError, RecursionError, OverflowError) as error:
        raise ValueError(f"{prefix}These are not settings as napari-tv writes them.") from error


def _for_task(settings: Settings, task: str | None) -> Settings:
    if task not in (None, settings.task):
        raise ValueError(f"These settings are for {settings.task}, not for {task}.")
    return settings


def _content(path: Path) -> Any:
    if path.is_dir():
        return _of_store(path)
    if tiff.is_tiff(path):
        if not (record := tiff.read_record(path) or {}).get("settings"):
            raise ValueError(
                "This TIFF holds no settings: napari-tv did not write it, or another program has "
                "saved it since."
            )
        return record
    if path.stat().st_size > _LARGEST_JSON:
        raise ValueError("This is too large for a settings file. Choose a JSON file or a result.")
    return parse(path.read_bytes())


def _settings_of(stated: Any, task: str | None, folder: Path) -> Settings:
    return stated if isinstance(stated, Settings) else _of_mapping(stated, task, folder)


def _lists_steps(stated: Any) -> bool:
    if not isinstance(stated, Mapping):
        return False
    version = as_meant("format", stated.get("format"))
    return version == PIPELINE_FORMAT or (version is None and "steps" in stated)


def _of_steps(stated: Mapping[str, Any], folder: Path) -> Pipeline:
    for name in stated:
        require_known(name, ("format", "steps"), "a key of a pipeline (format 2)")
    listed, steps = stated.get("steps"), []
    if not isinstance(listed, list | tuple) or not all(isinstance(x, Mapping) for x in listed):
        raise ValueError(
            '"steps" must be a list such as [{"task": "denoise"}, {"task": "balloon"}].'
        )
    for number, step in enumerate(listed):
        with naming_step(number, step.get("name") or step.get("task"), len(listed)):
            links = {key: step[key] for key in LINKS if step.get(key) is not None}
            for key, name in links.items():
                if not isinstance(name, str) or not name.strip():
                    raise ValueError(f"{key} must be a step's name in quotes, got {name!r}.")
            settings = _of_mapping({k: x for k, x in step.items() if k not in LINKS}, None, folder)
            steps.append(PipelineStep(settings, **{key: x.strip() for key, x in links.items()}))
    return Pipeline(steps)


def _of_mapping(stated: Any, task: str | None, folder: Path) -> Settings:
    """Parameters may also stand at the top. A bead file's path starts from `folder`."""
    if not isinstance(stated, Mapping):
        raise ValueError('Settings must be like {"task": "denoise", "parameters": {"weight": 2}}.')
    stated = {name: value for name, value in stated.items() if value is not None}
    if "steps" in stated and as_meant("format", stated.get("format")) == FORMAT:
        raise ValueError(f'A list of steps needs "format": {PIPELINE_FORMAT}.')
    if (version := as_meant("format", stated.pop("format", FORMAT))) != FORMAT:
        raise ValueError(
            f"These settings have format {version!r}, and this napari-tv reads formats {FORMAT} "
            f"and {PIPELINE_FORMAT}. Update napari-tv."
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
