"""One task call with its inputs and output layers, and the script that repeats it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from napari.utils.colormaps import ALL_COLORMAPS, Colormap

import napari_tv

from ...core.arrays import compute, is_dask
from ...core.progress import Progress, ProgressCallback
from ..layers.inputs import Input
from ..layers.outputs import METADATA_FORMAT, METADATA_KEY, Output
from ..layers.region import Region
from ..layers.seeds import Seeds


class Finished(NamedTuple):
    job: "Job"
    result: Any
    outputs: list[Output]
    deferred: bool  # its frames are solved when they are viewed


@dataclass(frozen=True)
class Job:
    """`outputs` gets the result and the input arrays in the worker, so it may not touch layers."""

    task: str
    inputs: dict[str, Input]
    options: dict[str, Any]
    outputs: Callable[[Any, dict[str, Any]], list[Output]]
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
    def layers(self) -> list[Any]:
        sources = (self.inputs | self.extras).values()
        return [source.layer for source in sources if source.layer is not None]

    def run(self, progress: ProgressCallback) -> Finished:
        arrays = {name: source.read() for name, source in self.inputs.items()}
        options = self.options | (self.late_options(arrays) if self.late_options else {})
        # Looked up here, so that numba is imported off the GUI thread.
        result = getattr(napari_tv, self.task)(**arrays, **options, progress=progress)
        result = self.delivery(result, progress) if self.delivery else result
        arrays |= {name: source.read() for name, source in self.extras.items()}
        main, first = getattr(result, result.main_array), next(iter(self.inputs.values()))
        deferred = is_dask(main) and "out" not in arrays and not result.report.iterations
        if deferred and isinstance(first, Region):
            # napari will ask for this frame on the GUI thread, so compile, or fail, here.
            progress(Progress(1.0, "Solving the frame in view"))
            compute(main[first.in_view])
        return Finished(self, result, self.outputs(result, arrays), deferred)

    def record(self, result: Any) -> dict[str, Any]:
        """What a layer's metadata keeps of the run."""
        report = {name: value for name, value in vars(result.report).items() if name != "history"}
        return {
            "format": METADATA_FORMAT,
            "version": napari_tv.__version__,
            "task": self.task,
            "inputs": {name: source.code() for name, source in self.inputs.items()},
            "parameters": {
                name: value for name, value in result.parameters.items() if name not in self.inputs
            },
            "report": report,
        }

    def script(self, parameters: dict[str, Any], outputs: list[Output]) -> str:
        """Every name and value goes through `repr`, so a user's text stays text."""
        lines = ["import napari", "import numpy as np", "", "import napari_tv as tv"]
        sources = (self.inputs | self.extras).values()
        regions = [getattr(source, "region", source) for source in sources]
        unread = [region for region in regions if isinstance(region, Region) and region.unread]
        if not all(region.needs_adapter for region in unread):
            lines.insert(0, "import dask.array as da")
        if any(region.needs_adapter for region in unread):
            lines.append("from napari_tv.widgets import as_dask")
        if any(isinstance(source, Seeds) for source in sources):
            lines.append("from napari_tv.widgets import rasterize")
        lines += ["", "viewer = napari.current_viewer()"]
        lines += [
            f"{name} = {source.code()}" for name, source in (self.inputs | self.extras).items()
        ]
        lines.append(f"result = tv.{self.task}(")
        lines += [f"    {name}={name}," for name in self.inputs]
        lines += [
            f"    {name}={value!r},"
            for name, value in parameters.items()
            if value is not None and name not in self.inputs
        ]
        lines.append(")")
        # The record marks the new layers as results, so that no dock takes them for new input.
        record = f"'format': {METADATA_FORMAT}, 'task': {self.task!r}"
        lines.append(f"record = {{{record}, 'parameters': result.parameters}}")
        for output in outputs:
            lines += [
                *output.setup.splitlines(),
                f"viewer.add_{output.kind}(",
                f"    {output.code},",
            ]
            lines += [f"    {name}={code}," for name, (_, code) in output.arrays.items()]
            lines += [f"    {name}={_plain(value)!r}," for name, value in output.options.items()]
            lines.append(f"    metadata={{{METADATA_KEY!r}: dict(record)}},")
            lines.append(")")
        return "\n".join(lines) + "\n"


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
