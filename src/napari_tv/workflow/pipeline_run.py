"""Running the steps of a pipeline on one image."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core import arrays
from ..core.progress import Monitor
from ..core.results import warn
from ..image.calibrated import CalibratedImage
from ..image.objects import Measurements, measure_objects, split_channels
from .axes import plan_axes, with_overrides
from .gathering import gather_on_disk
from .measuring import measure_step
from .pipeline import SOURCE, Pipeline, PipelineStep, naming_step
from .settings import without_tracking
from .steps import as_labels, require_runnable, run_step, with_defaults

#: What a table's headings call the source's own pixels.
ORIGINAL = "original"


def checked(pipeline: Pipeline) -> Pipeline:
    """With the defaults that its tasks need. Refuses steps that would fail on every image."""
    for number, step in enumerate(pipeline.steps):
        with naming_step(number, step.name, len(pipeline.steps)):
            require_runnable(step.settings, seeded=bool(step.seeds))
    return Pipeline(step._replace(settings=with_defaults(step.settings)) for step in pipeline.steps)


class PipelineRun:
    """The results of one image, each made or fetched when it is first needed.

    `fetch` may give a step's result from an earlier run. Results that are too large for memory lie
    in the folder `scratch`.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        read: Callable[[], CalibratedImage],
        fetch: Callable[[PipelineStep], CalibratedImage | None],
        scratch: Path,
    ) -> None:
        self._pipeline, self._read, self._fetch, self._scratch = pipeline, read, fetch, scratch
        self._results: dict[str, CalibratedImage] = {}
        self._tables: dict[str, Measurements] = {}

    @cached_property
    def source(self) -> CalibratedImage:
        return self._read()

    def result(self, name: str, monitor: Monitor) -> CalibratedImage:
        if name == SOURCE:
            return self.source
        if name not in self._results:
            step = self._pipeline[name]
            self._results[name] = self._fetch(step) or self.solve(step, monitor)
        return self._results[name]

    def solve(self, step: PipelineStep, monitor: Monitor) -> CalibratedImage:
        """Run a step afresh."""
        given = self.result(step.input, monitor.part(0, 0))
        settings = step.settings
        if step.input != SOURCE:  # whose axes have been corrected, and may be fewer by now
            settings = replace(settings, axes=None, stack_slices=False)
        if settings.task == "measure":
            labels = given if given.kind == "labels" else as_labels(settings, given)
            channels = self.channels(step, monitor)
            made, self._tables[step.name] = measure_step(settings, labels, channels, monitor.poll)
            made = replace(made, history=())
        else:
            made = self._run_task(step._replace(settings=settings), given, monitor)
        self._results[step.name] = made
        return made

    def _run_task(
        self, step: PipelineStep, given: CalibratedImage, monitor: Monitor
    ) -> CalibratedImage:
        per_image, parents = {}, None
        if step.seeds:
            seeds = self.result(step.seeds, monitor.part(0, 0))
            per_image["seeds"] = _seeds_for(step, given, seeds)
            if not arrays.load(seeds.data.any()):
                warn(f"The step {step.seeds!r} gave no seeds, so nothing grew from them.")
                return seeds
            if (parents := seeds.parents) is not None:  # their ids persist already
                step = step._replace(settings=without_tracking(step.settings))
        made = run_step(
            step.settings,
            given,
            lambda progress: monitor.update(progress.fraction, progress.stage),
            scratch=self._scratch,
            **per_image,
        )
        if parents is not None:
            made = replace(made, parents=parents)
        if made.kind == "labels" and arrays.is_dask(made.data):
            return replace(made, data=gather_on_disk(made.data, self._scratch, monitor))
        return made

    def table(self, step: PipelineStep, monitor: Monitor) -> Measurements:
        """The objects of a step that gives labels."""
        labels = self.result(step.name, monitor)
        if step.name not in self._tables:
            if step.settings.task == "measure":  # the rows of fixed regions are filtered too
                self.solve(step, monitor)
            else:
                channels = self.channels(step, monitor)
                self._tables[step.name] = measure_objects(labels, channels, monitor.poll)
        return self._tables[step.name]

    def channels(self, step: PipelineStep, monitor: Monitor) -> dict[str, CalibratedImage]:
        """The images that a step's objects are measured on, by title."""
        if step.image not in ("", SOURCE):
            return split_channels(self.result(step.image, monitor.part(0, 0)), step.image)
        first = step
        while first.input != SOURCE:
            first = self._pipeline[first.input]
        if first.settings.spec.consumes == "labels":
            return {}
        source, by_hand = self.source, first.settings.parameters.get("channel_axis")
        calibration = with_overrides(source.calibration, source.data.shape, first.settings)
        if by_hand is not None and calibration.channel_axis is None:
            letters = list(calibration.axes)
            letters[int(by_hand)] = "C"
            calibration = replace(calibration, axes="".join(letters))
        return split_channels(replace(source, calibration=calibration), ORIGINAL)


def _seeds_for(step: PipelineStep, image: CalibratedImage, seeds: CalibratedImage) -> Any:
    """The labels of another step, on the pixels that this one solves."""
    plan = plan_axes(image.calibration, image.data.shape, step.settings, image.channel)
    shape = [n for axis, n in enumerate(image.data.shape) if axis != plan.dropped_axis]
    letters, data = plan.calibration.axes, seeds.data
    if plan.channel_axis is not None:
        del shape[plan.channel_axis]
    elif "C" in letters and "C" not in seeds.calibration.axes:  # the same for each channel
        data = np.expand_dims(data, letters.index("C") - len(letters))
    try:
        return np.broadcast_to(data, shape)
    except ValueError:
        raise ValueError(
            f"The seeds of {step.seeds!r} have shape {seeds.data.shape}, and the image that they "
            f'should grow in {tuple(shape)}. Set "channel" in the step that finds them.'
        ) from None
