"""A task or a pipeline over many files."""

import os
import shutil
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from ..core import arrays, checks
from ..core.progress import Monitor, Progress, ProgressCallback
from ..core.results import warn
from ..workflow.pipeline import Pipeline
from ..workflow.pipeline_run import checked
from ..workflow.settings import Settings
from .channel_order import with_channel_warnings
from .cluster import connected, side_by_side
from .digests import recipes
from .inputs import InputImage, list_inputs
from .naming import image_names
from .one_image import FolderRun, run_image
from .overviews import current_overview, write_overviews
from .step_results import REMEDY
from .summary import Outcome, write_summary

_LARGEST_SHARE = 0.99  # of an image's part of the bar, which is full only when the run has ended


class Run(NamedTuple):
    """The `outcomes` in the order of the files, and the path of the `summary` CSV.

    That is None, with a warning, if it could not be written.
    """

    outcomes: tuple[Outcome, ...]
    summary: Path | None

    @property
    def failed(self) -> tuple[Outcome, ...]:
        return tuple(each for each in self.outcomes if each.status == "failed")

    @property
    def report(self) -> Path | None:
        """The HTML page that shows every image's result."""
        return self.summary and current_overview(self.summary.parent, "report.html")

    @property
    def objects(self) -> Path | None:
        """The CSV table of every image's objects, if the run gives labels."""
        return self.summary and current_overview(self.summary.parent, "objects.csv")

    def describe(self) -> str:
        statuses = [each.status for each in self.outcomes]
        present = [status for status in ("done", "skipped", "failed") if status in statuses]
        return ", ".join(f"{statuses.count(status)} {status}" for status in present) + "."


def run_files(
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    settings: Settings | Pipeline,
    *,
    progress: ProgressCallback | bool | None = None,
    on_file: Callable[[Outcome], object] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Run:
    """Solve each image, and save it under its own name as a TIFF in the folder `out`.

    A folder among `files` stands for the images in it. Each step of a pipeline gets a folder of its
    own, and is skipped if its result is there, from the same content and settings. An image that
    fails is listed, and the run goes on. `on_file` is called after each. Raising `Cancelled` in
    `progress` stops the run and keeps what is finished.

    `jobs` images are solved side by side, each in a process of its own, so a script that asks for
    more than one needs an `if __name__ == "__main__":` guard. `scheduler` is the address of a
    dask.distributed cluster that shares this file system, and takes the place of `jobs`.
    """
    if checks.whole("jobs", jobs, 1) > 1 and scheduler is not None:
        raise ValueError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    pipeline = checked(Pipeline([settings]) if isinstance(settings, Settings) else settings)
    folder, monitor = Path(os.path.abspath(os.path.expanduser(out))), Monitor(progress)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. The results need a folder.")
    stack_slices = any(step.settings.stack_slices for step in pipeline.steps)
    given = [files] if isinstance(files, str | os.PathLike) else files
    images = list_inputs(given, folder, stack_slices, monitor)
    run = FolderRun(pipeline, recipes(pipeline, monitor.poll), folder, arrays.unique_token())
    finished: dict[int, Outcome] = {}
    try:
        with closing(_outcomes(run, _named(run, images), jobs, scheduler, monitor)) as coming:
            for number, outcome in coming:
                finished[number] = outcome
                if on_file is not None:
                    on_file(outcome)
    finally:
        for scratch in folder.glob(f".{run.token}*.partial"):  # of a worker that was killed
            shutil.rmtree(scratch, ignore_errors=True)
        outcomes = tuple(finished[number] for number in sorted(finished))
        outcomes = with_channel_warnings(pipeline, outcomes)
        summary = _summarize(run, outcomes) if outcomes else None
    monitor.update(1.0, Run(outcomes, summary).describe())
    return Run(outcomes, summary)


def _named(run: FolderRun, images: list[InputImage]) -> list[tuple[InputImage, str]]:
    """Each image with its results' file name, and with a problem if they would replace an input."""
    inputs = {os.path.realpath(part) for image in images for part in image.parts}
    named = []
    for image, name in zip(images, image_names(images), strict=True):
        if any(os.path.realpath(path) in inputs for path in run.result_paths(name).values()):
            image = image._replace(problem=f"The result would replace the input {name}. {REMEDY}")
        named.append((image, name))
    return named


def _outcomes(
    run: FolderRun,
    images: list[tuple[InputImage, str]],
    jobs: int,
    scheduler: str | None,
    monitor: Monitor,
) -> Generator[tuple[int, Outcome], None, None]:
    """Each with its image's number, as they finish."""
    if scheduler is not None or min(jobs, len(images)) > 1:
        with connected(min(jobs, len(images)), scheduler) as client:
            run.out.mkdir(parents=True, exist_ok=True)
            yield from side_by_side(client, run, images, monitor)
        return
    run.out.mkdir(parents=True, exist_ok=True)
    for number, (image, name) in enumerate(images):
        part = _share(monitor, number, len(images), image.path.name)
        part.update(0.0)
        yield number, run_image(run, image, name, part)


def _summarize(run: FolderRun, outcomes: tuple[Outcome, ...]) -> Path | None:
    """The results stand without their summary, so failing to write it is only a warning."""
    try:
        summary = write_summary(run.out, outcomes)
        write_overviews(run, outcomes)
        return summary
    except OSError as error:
        warn(
            f"The results are in {run.out}, but its summary could not be written: "
            f"{error.strerror or error}. Close it in other programs or free some space, and run "
            "again; finished files are skipped."
        )
        return None


def _share(monitor: Monitor, number: int, count: int, name: str) -> Monitor:
    def forward(progress: Progress) -> None:
        done = (number + min(progress.fraction, _LARGEST_SHARE)) / count
        monitor.update(done, f"{number + 1} of {count}: {name}")

    return Monitor(forward)
