"""What Run does in the Measure dock: a layer of the objects that pass the filters."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import napari_tv

from ...core.progress import ProgressCallback
from ...image.objects import Measurements
from ...workflow.measuring import only_objects, passing
from ..layers.outputs import METADATA_FORMAT, Output
from ..layers.tracks import lineage_record
from ..running.job import Finished, Job
from ..running.scripts import RunScript
from .live import Measured, measured
from .subject import Subject


class _Report(NamedTuple):
    seconds: float


class _Call(NamedTuple):
    notes: tuple[str, ...] = ()


class MeasureResult(NamedTuple):
    """`table` has the rows that pass the filters, and `everything` all of them."""

    table: Measurements
    everything: Measured
    parameters: dict[str, Any]
    report: _Report


@dataclass(frozen=True, kw_only=True)
class MeasureJob(Job):
    subject: Subject
    look: dict[str, Any]  # of the new layer
    fields: dict[str, Any]  # the dock's, for a script; layers by name

    @property
    def layers(self) -> list[Any]:
        return [self.subject.layer, *(channel.layer for channel in self.subject.channels)]

    def run(self, progress: ProgressCallback) -> Finished:
        started, parameters = time.perf_counter(), dict(self.settings.parameters)
        found = measured(self.subject, None, progress)
        kept = passing(found.table, self.subject.as_measured(parameters))
        data = only_objects(found.labels, found.table, kept).reshape(self.region.shape).copy()
        parameters["spacing"] = self.region.calibration.spacing(self.region.solved_axes)
        report = _Report(time.perf_counter() - started)
        result = MeasureResult(found.table.take(kept), found, parameters, report)
        call: Any = _Call()
        return _Measuring(self, call, result, [Output("labels", data, "", self.look)], False)


class _Measuring(Finished):
    """Measuring has no task function, so its script works the dock."""

    def record(self) -> dict[str, Any]:
        return {
            "format": METADATA_FORMAT,
            "version": napari_tv.__version__,
            "task": "measure",
            "parameters": self.result.parameters,
            **lineage_record(self.result.everything.labels.parents),
        }

    def script(self) -> RunScript:
        assert isinstance(self.job, MeasureJob)
        lines = ['_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Measure")']
        lines.append("dock.set(")
        for name, value in self.job.fields.items():
            is_layer = name in ("labels", "image") and value is not None
            lines.append(f"    {name}={f'viewer.layers[{value!r}]' if is_layer else repr(value)},")
        lines += [")", "dock.run()", "(layer,) = dock.wait()", "table = dock.result.table.columns"]
        return RunScript.of([], "\n".join(lines), self.job.layers)
