"""Taking one image of a folder run through its pipeline, on whichever machine."""

import os
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..core.progress import Cancelled, Monitor
from ..core.results import ConvergenceWarning, warn
from ..formats.atomic_write import as_csv
from ..formats.reading import read_image
from ..image.calibrated import CalibratedImage
from ..workflow.axes import with_overrides
from ..workflow.pipeline import SOURCE, Pipeline, PipelineStep
from ..workflow.pipeline_run import PipelineRun
from .digests import digest_of, digest_of_data
from .inputs import InputImage
from .ledger import Entry, Ledger
from .naming import step_folders
from .saving import run_record
from .step_results import StepResult
from .summary import Outcome
from .tables import as_rows, released_columns
from .thumbnails import thumbnail

_SOLVING_SHARE = 0.95  # of a step's part of the bar
#: The last fingerprint of each run, since the images of one file come one after the other.
_last_digest: dict[tuple[str, tuple[Path, ...]], str] = {}


class FolderRun(NamedTuple):
    """What all images of a run share. `token` is in the names of its scratch folders."""

    pipeline: Pipeline
    recipes: dict[str, str]
    out: Path
    token: str

    @property
    def recipe(self) -> str:
        return digest_of_data(list(self.recipes.items()))

    def result_paths(self, name: str) -> dict[str, Path]:
        """For each step, of the image whose results have this file name."""
        return {step: self.out / x / name for step, x in step_folders(self.pipeline).items()}

    def failure(self, image: InputImage, name: str, message: str) -> Outcome:
        *_, output = self.result_paths(name).values()
        return Outcome(image.path, output, "failed", message, image=image.name)


def run_image(run: FolderRun, image: InputImage, name: str, monitor: Monitor) -> Outcome:
    """Whatever goes wrong but for cancelling is told in the outcome, so that the run goes on."""
    try:
        if image.problem:
            raise ValueError(image.problem)
        # The system's temporary folder may be small, or in memory.
        with tempfile.TemporaryDirectory(".partial", f".{run.token}", run.out, True) as scratch:
            return _ImageRun(run, image, name, Path(scratch), monitor).outcome()
    except Cancelled:
        raise
    except Exception as error:
        is_expected = isinstance(error, ValueError | OSError | MemoryError) and str(error)
        message = " ".join([*getattr(error, "__notes__", ()), is_expected or repr(error)])
        return run.failure(image, name, message)


@contextmanager
def _caught_warnings() -> Iterator[list[Warning]]:
    """The list is filled when the block ends."""
    found: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield found
    found += [each.message for each in caught if isinstance(each.message, UserWarning)]


class _ImageRun:
    def __init__(
        self, run: FolderRun, image: InputImage, name: str, scratch: Path, monitor: Monitor
    ) -> None:
        self._run, self._image, self._name = run, image, name
        self._pipeline, self._scratch, self._monitor = run.pipeline, scratch, monitor
        self._is_single, self._ledger = len(run.pipeline.steps) == 1, Ledger(run.out)
        self._origin: dict[str, Any] = {
            "source": os.path.realpath(image.path),
            "image": image.number,
        }
        self._origin["content"] = self._content()
        self._stored = {}
        for step, path in run.result_paths(name).items():
            origin = self._origin | {"recipe": run.recipes[step]}
            self._stored[step] = StepResult(path, run.pipeline[step].settings.task, origin)
        self._results = PipelineRun(run.pipeline, self._read, self._fetch, scratch)

    def _content(self) -> str:
        key = self._run.token, self._image.parts
        if (digest := _last_digest.get(key)) is None:
            digest = digest_of(self._image.parts, self._monitor.poll)
            _last_digest.clear()
            _last_digest[key] = digest
        return digest

    def _read(self) -> CalibratedImage:
        data, calibration, notes = self._image.read()
        return CalibratedImage(data, calibration, notes=notes)

    def _fetch(self, step: PipelineStep) -> CalibratedImage | None:
        stored = self._stored[step.name]
        return stored.load() if "held" in stored.run else self._released_result(step)

    def _released_result(self, step: PipelineStep) -> CalibratedImage:
        """One that was saved before results noted how they lay in memory."""
        stored = self._stored[step.name]
        data, calibration, _ = read_image(stored.path)
        count = len(stored.record["parameters"]["spacing"])
        axes = calibration.spatial_axes("volumes" if count == 3 else "slices")
        return CalibratedImage(data, calibration, step.settings.spec.produces, solved_axes=(*axes,))

    def _is_current(self, step: PipelineStep) -> bool:
        """An early release misread some files, and its results of those are made again."""
        stored = self._stored[step.name]
        if not stored.is_current():
            return False
        if "held" in stored.run:
            return True
        source = self._results.source
        now = with_overrides(source.calibration, source.data.shape, step.settings)
        data, then, _ = read_image(stored.path, lazy=True)
        return _plane(data.shape, then) == _plane(source.data.shape, now)

    def outcome(self) -> Outcome:
        steps, entry = self._pipeline.steps, self._ledger.read(self._name)
        due = [step for step in steps if not self._is_current(step)]
        for step in due:
            if step.settings.spec.produces == "labels":
                self._stored[step.name].require_untouched_table()
        if due:
            self._ledger.remove(self._name)
        for number, step in enumerate(due):
            try:
                self._make(step, self._monitor.part(number / len(due), (number + 1) / len(due)))
            except Exception as error:
                if not self._is_single:
                    error.add_note(f"In the step {step.name!r}:")
                raise
        known = self._origin["content"], self._run.recipe, self._origin["source"]
        if due or entry is None or (entry.content, entry.recipe, entry.source) != known:
            self._ledger.write(self._name, entry := self._entry())
        told = (*self._image.notes, *entry.warnings)
        status, output = "done" if due else "skipped", self._stored[steps[-1].name].path
        return Outcome(
            self._image.path, output, status, "", told, self._figures(), self._image.name
        )

    def _make(self, step: PipelineStep, monitor: Monitor) -> None:
        started, rows, solving = time.perf_counter(), None, monitor.part(0, _SOLVING_SHARE)
        with _caught_warnings() as raised:
            made = self._results.solve(step, solving)
            if made.kind == "labels":
                rows = self._rows(step, released=self._is_single)
        result = made.history[-1].result if made.history else None
        converged = result is None or result.report.converged
        if converged is None:  # frames that are solved lazily tell by their warnings
            converged = not any(isinstance(each, ConvergenceWarning) for each in raised)
        record = run_record(step.settings, result and result.parameters)
        if not self._is_single:
            record["pipeline"] = self._pipeline.up_to(step.name).to_dict()
        figures = {name: record["parameters"].get(name) for name in ("weight", "regularizer")}
        figures |= {"converged": converged, "seconds": round(time.perf_counter() - started, 2)}
        figures |= {} if rows is None else {"objects": len(rows) - 1}
        notes = self._results.source.notes if step.input == SOURCE else ()
        if step.input == SOURCE:
            source = self._results.source
            names = [each.name for each in source.calibration.channels_of(source.data.shape)]
            figures |= {"channels": names} if any(names) else {}
        told = list(dict.fromkeys([*notes, *map(str, raised)]))
        record["run"] = {"warnings": told, "figures": figures}
        dtype = self._results.source.data.dtype if step.settings.dtype == "input" else None
        table, saving = rows and as_csv(rows), monitor.part(_SOLVING_SHARE, 1)
        self._stored[step.name].save(made, record, table, dtype, self._scratch, saving)

    def _rows(self, step: PipelineStep, released: bool = False) -> Any:
        """A header and the objects, or None if the labels cannot be measured."""
        quiet = self._monitor.part(0, 0)
        labels = self._results.result(step.name, quiet)
        if sum(labels.data.shape[axis] > 1 for axis in labels.spatial_axes) < 2:
            return None
        try:
            table = self._results.table(step, quiet)
        except MemoryError:
            warn("The labels are too large to measure in memory, so there is no table of objects.")
            return None
        is_released = released and step.settings.task != "measure"
        return as_rows(released_columns(table, labels) if is_released else table.columns)

    def _entry(self) -> Entry:
        tabled, quiet = self._pipeline.tabled_steps(), self._monitor.part(0, 0)
        with _caught_warnings():  # the steps have told them all
            tables = {step.name: rows for step in tabled if (rows := self._rows(step))}
            outlines = [self._results.result(step.name, quiet) for step in tabled]
            shown = SOURCE if tabled else self._pipeline.steps[-1].name
            picture = thumbnail(self._results.result(shown, quiet), outlines)
        told = [
            text if self._is_single else f"{name}: {text}"
            for name, stored in self._stored.items()
            for text in stored.run["warnings"]
        ]
        results = {n: x.path.relative_to(self._run.out).as_posix() for n, x in self._stored.items()}
        source, content = (str(self._origin[key]) for key in ("source", "content"))
        return Entry(
            source, self._image.name, content, self._run.recipe, results, tables, told, picture
        )

    def _figures(self) -> dict[str, Any]:
        """Of the last step that has each, but time, clipping and convergence count all steps."""
        each_step = [stored.run["figures"] for stored in self._stored.values()]
        figures = {name: x for one in each_step for name, x in one.items() if x is not None}
        return figures | {
            "converged": all(one["converged"] for one in each_step),
            "clipped": sum(one.get("clipped", 0) for one in each_step),
            "seconds": round(sum(one["seconds"] for one in each_step), 2),
        }


def _plane(shape: Sequence[int], calibration: Any) -> list[tuple[int, str]]:
    """The number and the size of the pixels along y and x."""
    axes = map(calibration.axes.index, "YX")
    return [(shape[axis], f"{calibration.micrometres(axis) or 0:.3g}") for axis in axes]
