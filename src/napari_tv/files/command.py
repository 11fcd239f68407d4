"""The `napari-tv` command."""

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from .. import __version__
from ..core.progress import Bar
from ..tasks.specs import FILE_TASKS
from ..workflow.loading import load_pipeline, load_settings
from ..workflow.pipeline import Pipeline
from ..workflow.plain import parse, require_known
from ..workflow.psf_description import EXAMPLE
from ..workflow.settings import Settings, savable_names, task_named
from .batch import run_files
from .summary import Outcome

_FAILED, _REFUSED, _INTERRUPTED = 1, 2, 130  # exit statuses; the last is the shells' for Ctrl-C
_EPILOG = f"""\
examples:
  napari-tv denoise raw/*.tif --out denoised
  napari-tv balloon raw --out nuclei --set channel=0
  napari-tv deconvolve raw --out sharp --settings objective.json
    with {{{EXAMPLE}}}
  napari-tv run raw --out cells --settings pipeline.json --jobs 4

exit status: 0, 1 if a file failed, 2 if nothing could start, 130 if interrupted"""


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_intermixed_args(arguments)
    try:
        settings: Settings | Pipeline
        if given.task == "run":
            settings = _pipeline(given.settings, given.set)
        else:
            settings = _settings(task_named(given.task), given.settings, given.set)
        for note in settings.notes:
            _say(f"note: {note}")
        with (
            _stopping_tidily(),
            closing(Bar()) as bar,
            warnings.catch_warnings(record=True) as caught,
        ):
            shown = bar if sys.stderr.isatty() else None  # a log gets a line for each file
            spread = {"jobs": given.jobs, "scheduler": given.scheduler}
            run = run_files(
                given.files, given.out, settings, progress=shown, on_file=_tell, **spread
            )
    except (ValueError, OSError) as error:
        _say(f"napari-tv: {error}")
        return _REFUSED
    except KeyboardInterrupt:
        _say("Stopped. Finished files are kept, and the same command carries on.")
        return _INTERRUPTED
    for warning in caught:
        _say(f"warning  {warning.message}")
    overviews = [str(path) for path in (run.summary, run.objects, run.report) if path]
    _say(
        "\n  ".join([f"{run.describe()} See:" if overviews else run.describe(), *overviews]),
        sys.stdout,
    )
    if run.failed:
        _say("\n  ".join(["Failed:", *(str(outcome.source) for outcome in run.failed)]))
    return _FAILED if run.failed else 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-tv",
        description="Run a task on many images. a.tif gives FOLDER/a.tif, with its calibration.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "task",
        metavar="TASK",
        help=", ".join([*FILE_TASKS, "or run for a pipeline"]).replace("_", "-"),
    )
    add("files", metavar="FILES", nargs="+", help="image files, or folders of them")
    add("--out", metavar="FOLDER", required=True, help="for the results, their tables and a report")
    add("--settings", metavar="FILE", help="a JSON file, or a result whose settings to use")
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="such as weight=2")
    add("--jobs", metavar="N", type=int, default=1, help="solve this many images side by side")
    add("--scheduler", metavar="ADDRESS", help="of a dask cluster that shares the file system")
    add("--version", action="version", version=f"napari-tv {__version__}")
    return parser


def _pipeline(path: str | None, changes: list[str]) -> Pipeline:
    """A change names its step, as in nuclei.diameter=20, unless there is only one."""
    if path is None:
        raise ValueError("run needs --settings, with a pipeline or a result of one.")
    steps = {step.name: step for step in load_pipeline(path).steps}
    for change in changes:
        key, equals, text = change.partition("=")
        name, _, key = key.rpartition(".")
        if not name and len(steps) > 1:
            raise ValueError(f"Name the step in --set, such as {list(steps)[-1]}.{change}.")
        require_known(name := name or next(iter(steps)), steps, "a step of the pipeline")
        settings = _changed(steps[name].settings, [key + equals + text])
        steps[name] = steps[name]._replace(settings=settings)
    return Pipeline(steps.values())


def _settings(task: str, path: str | None, changes: list[str]) -> Settings:
    return _changed(Settings(task) if path is None else load_settings(path, task), changes)


def _changed(loaded: Settings, changes: list[str]) -> Settings:
    if not changes:
        return loaded
    stated = loaded.to_dict()
    for change in changes:
        name, equals, text = (part.strip() for part in change.partition("="))
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, such as weight=2; got {change!r}.")
        value = parse(text.encode()) if text.startswith(("[", "{")) else text
        (stated["parameters"] if name in savable_names(loaded.spec) else stated)[name] = value
    return replace(load_settings(stated, loaded.task), notes=loaded.notes)


@contextmanager
def _stopping_tidily() -> Iterator[None]:
    """A scheduler's SIGTERM removes the drafts, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _tell(outcome: Outcome) -> None:
    if outcome.status == "failed":
        _say(f"failed   {outcome.source.parent / outcome.title}: {outcome.message}")
    else:
        _say(f"{outcome.status:8} {outcome.title} -> {outcome.output}", sys.stdout)
    for warning in outcome.warnings:
        _say(f"warning  {outcome.title}: {warning}")


def _say(text: str, stream: Any = None) -> None:
    """Above the bar, and in any terminal's encoding."""
    stream = stream or sys.stderr
    encoding = getattr(stream, "encoding", None) or "utf-8"
    tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), stream)
    stream.flush()
