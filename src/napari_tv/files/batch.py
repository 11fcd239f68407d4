"""One task, with one set of settings, over many files."""

import hashlib
import json
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import arrays
from ..core.progress import Cancelled, Monitor, Progress, ProgressCallback
from ..core.results import ConvergenceWarning, warn
from ..formats import tiff
from ..formats.atomic_write import as_csv
from ..formats.reading import ImageFile, read_image
from ..formats.writing import write_tiff
from ..image.calibrated import CalibratedImage
from ..workflow.gathering import gather
from ..workflow.settings import Settings, task_named
from ..workflow.steps import require_runnable, run_step, with_defaults
from .naming import list_inputs, result_names, table_beside
from .saving import run_record
from .summary import Outcome, write_summary
from .tables import object_table

_SOLVING_SHARE = 0.95  # of a file's part of the bar
_READ_BYTES = 1 << 24  # between two chances to cancel
_SPARE_BYTES = 1024  # in a result's record, for what saving has to tell
_REMEDY = "Choose another output folder, or move that file away."


class Run(NamedTuple):
    """The `outcomes` in the order of the files, and the path of the `summary` CSV.

    That is None, with a warning, if it could not be written.
    """

    outcomes: tuple[Outcome, ...]
    summary: Path | None

    @property
    def failed(self) -> tuple[Outcome, ...]:
        return tuple(each for each in self.outcomes if each.status == "failed")

    def describe(self) -> str:
        statuses = [each.status for each in self.outcomes]
        present = [status for status in ("done", "skipped", "failed") if status in statuses]
        return ", ".join(f"{statuses.count(status)} {status}" for status in present) + "."


def run_files(
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    settings: Settings,
    *,
    progress: ProgressCallback | bool | None = None,
    on_file: Callable[[Outcome], object] | None = None,
) -> Run:
    """Solve each file, and save it under its own name as a TIFF in the folder `out`.

    A folder among `files` stands for the images in it. A file is skipped if its result is there,
    from the same content and settings. One that fails is listed, and the run goes on. `on_file` is
    called after each. Raising `Cancelled` in `progress` stops the run and keeps what is finished.
    """
    task_named(settings.task)
    require_runnable(settings)
    settings, monitor = with_defaults(settings), Monitor(progress)
    sources = list_inputs([files] if isinstance(files, str | os.PathLike) else files)
    folder = Path(os.path.abspath(os.path.expanduser(out)))
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. The results need a folder.")
    recipe = _recipe(settings, monitor)
    folder.mkdir(parents=True, exist_ok=True)
    inputs, outcomes = {os.path.realpath(source) for source in sources}, []
    try:
        for number, (source, name) in enumerate(zip(sources, result_names(sources), strict=True)):
            part = _share(monitor, number, len(sources), source.name)
            try:
                part.update(0.0)
                if os.path.realpath(folder / name) in inputs:
                    raise ValueError(f"The result would replace the input {name}. {_REMEDY}")
                outcome = _run_file(source, folder / name, settings, recipe, part)
            except Cancelled:
                raise
            except Exception as error:  # whatever one file does, the others still get their turn
                expected = isinstance(error, ValueError | OSError | MemoryError) and str(error)
                outcome = Outcome(source, folder / name, "failed", expected or repr(error))
            outcomes.append(outcome)
            if on_file is not None:
                on_file(outcome)
    except BaseException:
        if outcomes:
            _summarize(folder, outcomes)
        raise
    run = Run(tuple(outcomes), _summarize(folder, outcomes))
    monitor.update(1.0, run.describe())
    return run


def _summarize(folder: Path, outcomes: list[Outcome]) -> Path | None:
    """The results stand without their summary, so failing to write it is only a warning."""
    try:
        return write_summary(folder, outcomes)
    except OSError as error:
        warn(
            f"The results are in {folder}, but its summary could not be written: "
            f"{error.strerror or error}. Close it in other programs or free some space, and run "
            "again; finished files are skipped."
        )
        return None


def _share(monitor: Monitor, number: int, count: int, name: str) -> Monitor:
    def forward(progress: Progress) -> None:
        done = (number + min(progress.fraction, _SOLVING_SHARE)) / count
        monitor.update(done, f"{number + 1} of {count}: {name}")

    return Monitor(forward)


def _recipe(settings: Settings, monitor: Monitor) -> str:
    """Equal for settings that give the same result. Beads count by their content."""
    stated = settings.to_dict()
    if beads := stated.get("psf", {}).get("beads"):
        beads["path"] = _digest(Path(beads["path"]), monitor)
    alike = json.loads(json.dumps(stated), parse_int=float)  # 2 is 2.0
    return hashlib.sha256(json.dumps(alike, sort_keys=True).encode()).hexdigest()


def _digest(path: Path, monitor: Monitor) -> str:
    """Of the content, since copying a folder changes its dates."""
    digest = hashlib.sha256()
    for part in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        digest.update(os.fsencode(part.relative_to(path).as_posix()))
        with part.open("rb") as file:
            while block := file.read(_READ_BYTES):
                digest.update(block)
                monitor.poll()
    return digest.hexdigest()


def _run_file(
    source: Path, output: Path, settings: Settings, recipe: str, monitor: Monitor
) -> Outcome:
    if not source.exists():
        raise FileNotFoundError(f"There is no file {source}.")
    origin = {"source": os.path.realpath(source), "content": _digest(source, monitor)}
    earlier, table = _earlier(output, origin, settings.task), table_beside(output)
    if (
        (earlier.get("content"), earlier.get("recipe")) == (origin["content"], recipe)
        and (earlier["table"] is None or table.exists())
        and tiff.is_whole(output)
    ):
        told = tuple(earlier["warnings"])
        return Outcome(source, output, "skipped", "", told, earlier["figures"])
    has_table = settings.spec.produces == "labels" and os.path.lexists(table)
    if has_table and _digest(table, monitor) != earlier.get("table"):
        raise FileExistsError(f"{table} exists, and is not as napari-tv left it. {_REMEDY}")
    # The system's temporary folder may be small, or in memory.
    with tempfile.TemporaryDirectory(".partial", ".", output.parent, True) as scratch:
        origin["recipe"] = recipe
        return _make(source, output, settings, origin, Path(scratch), monitor)


def _earlier(output: Path, origin: dict[str, str], task: str) -> dict[str, Any]:
    """What the result that may be replaced says of its run. Any other file is an error."""
    if not os.path.lexists(output):
        return {}
    record = tiff.read_record(output) or {}
    if not (run := record.get("run")):
        raise FileExistsError(f"{output} exists, and is no result of a run on files. {_REMEDY}")
    if record["settings"]["task"] != task or all(
        run[key] != origin[key] for key in ("source", "content")
    ):
        made = f"{record['settings']['task']} on {run['source']}"
        raise FileExistsError(f"{output} holds the result of {made}. {_REMEDY}")
    return dict(run)


def _solve(file: ImageFile, settings: Settings, scratch: Path, monitor: Monitor) -> CalibratedImage:
    """A result that is too large for memory lies in the folder `scratch`."""
    image = CalibratedImage(file.data, file.calibration, notes=file.notes)
    solved = run_step(
        settings, image, lambda at: monitor.update(at.fraction, at.stage), scratch=scratch
    )
    if solved.kind != "labels" or not arrays.is_dask(lazy := solved.data):
        return solved
    stored = np.lib.format.open_memmap(scratch / "labels.npy", "w+", lazy.dtype, lazy.shape)
    return replace(solved, data=gather(lazy, stored, monitor))


def _make(
    source: Path,
    output: Path,
    settings: Settings,
    origin: dict[str, str],
    scratch: Path,
    monitor: Monitor,
) -> Outcome:
    started, is_labels = time.perf_counter(), settings.spec.produces == "labels"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        image = read_image(source)
        solving = monitor.part(0, _SOLVING_SHARE)
        solved = _solve(image, settings, scratch, solving)
        rows = object_table(solved, solving) if is_labels else None
    raised = [each.message for each in caught if isinstance(each.message, UserWarning)]
    told = list(dict.fromkeys([*image.notes, *map(str, raised)]))
    result = solved.history[-1].result
    if (converged := result.report.converged) is None:  # lazy frames tell by their warnings
        converged = not any(isinstance(each, ConvergenceWarning) for each in raised)
    record = run_record(settings, result.parameters)
    figures = {name: record["parameters"].get(name) for name in ("weight", "regularizer")}
    figures |= {"converged": converged, "seconds": round(time.perf_counter() - started, 2)}
    table = None if rows is None else as_csv(rows)
    if rows is not None:
        figures["objects"] = len(rows) - 1
    (table_draft := scratch / "table").write_bytes(table or b"")
    mark = table and _digest(table_draft, monitor)
    record["run"] = origin | {"table": mark, "warnings": told, "figures": figures}
    record["spare"] = " " * _SPARE_BYTES
    dtype = image.data.dtype if settings.dtype == "input" else None
    draft, saving = scratch / output.name, monitor.part(_SOLVING_SHARE, 1)
    saved = write_tiff(draft, solved.data, solved.calibration, dtype, is_labels, record, saving)
    told, figures = [*told, *saved.notes], figures | {"clipped": saved.clipped}
    if saved.notes:  # known only now, and a rerun that skips the file still tells of it
        record["run"] |= {"warnings": told, "figures": figures}
        tiff.replace_record(draft, record | {"spare": ""})
    _earlier(output, origin, settings.task)  # a file may have come there in the meantime
    if is_labels:  # so that an old table never lies beside new labels
        table_beside(output).unlink(missing_ok=True)
    draft.replace(output)
    if table is not None:
        table_draft.replace(table_beside(output))
    return Outcome(source, output, "done", "", tuple(told), figures)
