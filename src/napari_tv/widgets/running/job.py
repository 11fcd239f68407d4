"""One task call with its inputs and output layers, and the script that repeats it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from napari.utils.colormaps import ALL_COLORMAPS, Colormap

import napari_tv

from ...core.arrays import compute, is_dask
from ...core.progress import Progress, ProgressCallback
from ...workflow.settings import Settings
from ...workflow.steps import Call, run_step
from ..layers.inputs import Input
from ..layers.outputs import METADATA_FORMAT, METADATA_KEY, Output
from ..layers.region import Region
from ..layers.seeds import Seeds
from ..layers.tracks import lineage_record
from .scripts import RunScript


@dataclass(frozen=True)
class Job:
    """A step as a dock runs it: `settings`, and the layers that its arrays come from.

    `outputs` gets the result and the arrays in the worker, so it may not touch layers.
    """

    settings: Settings
    region: Region
    inputs: dict[str, Input]
    outputs: Callable[[Any, dict[str, Any]], list[Output]]
    #: Arguments of this call alone, such as a preview's warm start.
    options: dict[str, Any] = field(default_factory=dict)
    #: Further arrays that only `outputs` needs.
    extras: dict[str, Input] = field(default_factory=dict)
    #: The layer for a running task's main array, where the dock shows that.
    frame: Callable[[Any], Output] | None = None
    #: What the dock has to say about the inputs, beside the task's own warnings.
    notes: tuple[str, ...] = ()
    #: Further options, from the input arrays, which take too long to find on the GUI thread.
    late_options: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    #: Makes of the task's result the one that is shown, such as by writing it to a file.
    delivery: Callable[[Any, ProgressCallback], Any] | None = None

    @property
    def task(self) -> str:
        return self.settings.task

    @property
    def layers(self) -> list[Any]:
        sources = (self.inputs | self.extras).values()
        return [source.layer for source in sources if source.layer is not None]

    def run(self, progress: ProgressCallback) -> "Finished":
        arrays = {name: source.read() for name, source in self.inputs.items()}
        per_image = arrays | self.options | (self.late_options(arrays) if self.late_options else {})
        if (main := self.settings.spec.main) in arrays:
            image = self.region.image(per_image.pop(main))
        else:  # as for the Cheeger set of a mask: the region only lends its grid
            image, per_image[main] = self.region.image(np.broadcast_to(0, self.region.shape)), None
        if isinstance(self.inputs.get(main), Seeds):
            image = replace(image, kind="labels")
        _, call, result = run_step(self.settings, image, progress, **per_image).history[-1]
        result = self.delivery(result, progress) if self.delivery else result
        arrays |= {name: call.arguments[name] for name in call.code}
        arrays |= {name: source.read() for name, source in self.extras.items()}
        data = getattr(result, result.main_array)
        deferred = is_dask(data) and "out" not in arrays and not result.report.iterations
        if deferred:
            # napari will ask for this frame on the GUI thread, so compile, or fail, here.
            progress(Progress(1.0, "Solving the frame in view"))
            compute(data[self.region.in_view])
        # Without its arrays, which would stay in memory for as long as the result does.
        call = call._replace(arguments={})
        return Finished(self, call, result, self.outputs(result, arrays), deferred)


class Finished(NamedTuple):
    job: Job
    call: Call
    result: Any
    outputs: list[Output]
    deferred: bool  # its frames are solved when they are viewed

    def _input_code(self) -> dict[str, str]:
        """The expression for each array that the task was given."""
        given = {name: source.code() for name, source in self.job.inputs.items()}
        made = dict(self.call.code)
        for name in given.keys() & {"beads", self.job.settings.spec.main}:
            made = {key: code.replace(f"{{{name}}}", given[name]) for key, code in made.items()}
        return {name: code for name, code in given.items() if name != "beads"} | made

    def _parameters(self) -> dict[str, Any]:
        arrays = {*self.job.inputs, *self.call.code}
        return {name: x for name, x in self.result.parameters.items() if name not in arrays}

    @property
    def report(self) -> Any:
        """The result's, with a bound that holds for the layer, which may have been rounded."""
        report, rounding = self.result.report, self.outputs[0].rounding
        if report.error_bound is None:
            return report
        if rounding is None:
            return replace(report, error_bound=None, error_norm=None)
        return replace(report, error_bound=report.error_bound + rounding)

    def record(self) -> dict[str, Any]:
        """What a layer's metadata keeps of the run."""
        return {
            "format": METADATA_FORMAT,
            "version": napari_tv.__version__,
            "task": self.job.task,
            "inputs": self._input_code(),
            "parameters": self._parameters(),
            "report": {name: x for name, x in vars(self.report).items() if name != "history"},
            **lineage_record(getattr(self.outputs[0], "tracking", {}).get("parents")),
        }

    def script(self) -> RunScript:
        """Every name and value goes through `repr`, so a user's text stays text."""
        imports = []
        job, inputs = self.job, self._input_code()
        sources = (job.inputs | job.extras).values()
        regions = [getattr(source, "region", source) for source in sources]
        unread = [region for region in regions if isinstance(region, Region) and region.unread]
        if not all(region.needs_adapter for region in unread):
            imports.append("import dask.array as da")
        if any(region.needs_adapter for region in unread):
            imports.append("from napari_tv.widgets import as_dask")
        if any(isinstance(source, Seeds) for source in sources):
            imports.append("from napari_tv.widgets import rasterize")
        if "beads" in (job.settings.psf or {}) and "beads" not in job.inputs:
            imports.append("from napari_tv.files import read_image")
        lines = [f"{name} = {code}" for name, code in inputs.items()]
        lines += [f"{name} = {source.code()}" for name, source in job.extras.items()]
        lines.append(f"result = tv.{job.task}(")
        lines += [f"    {name}={name}," for name in inputs]
        lines += [f"    {name}={x!r}," for name, x in self._parameters().items() if x is not None]
        lines.append(")")
        # The record marks the new layers as results, so that no dock takes them for new input.
        record = f"'format': {METADATA_FORMAT}, 'task': {job.task!r}"
        record += (
            f", 'parents': {pairs!r}" if (pairs := self.record().get("parents")) is not None else ""
        )
        lines.append(f"record = {{{record}, 'parameters': result.parameters}}")
        for output in self.outputs:
            kept = "layer = " if output is self.outputs[0] else ""
            lines += [
                *output.setup.splitlines(),
                f"{kept}viewer.add_{output.kind}(",
                f"    {output.code},",
            ]
            lines += [f"    {name}={code}," for name, (_, code) in output.arrays.items()]
            lines += [f"    {name}={_plain(value)!r}," for name, value in output.options.items()]
            lines.append(f"    metadata={{{METADATA_KEY!r}: dict(record)}},")
            lines.append(")")
        parts = [part.layer for region in regions for part in getattr(region, "parts", ())]
        return RunScript.of(imports, "\n".join(lines), [*job.layers, *parts])


def _plain(value: Any) -> Any:
    if not isinstance(value, Colormap):
        return value
    if value.name in ALL_COLORMAPS:
        return value.name
    return {
        "name": value.name,
        "colors": value.colors.tolist(),
        "controls": value.controls.tolist(),
    }
