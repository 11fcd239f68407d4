"""One task call with its inputs and output layers, and the script that repeats it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from napari.utils.colormaps import ALL_COLORMAPS, Colormap

import napari_tv

from ..core.progress import ProgressCallback
from .layers import METADATA_FORMAT, Output
from .seeds import Seeds


class Input(Protocol):
    """An array that comes from a layer. `read` runs in the worker, `code` on the GUI thread."""

    @property
    def layer(self) -> Any: ...
    def read(self) -> Any: ...
    def code(self) -> str: ...


class Finished(NamedTuple):
    job: "Job"
    result: Any
    outputs: list[Output]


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

    @property
    def layers(self) -> list[Any]:
        return [source.layer for source in (self.inputs | self.extras).values()]

    def run(self, progress: ProgressCallback) -> Finished:
        arrays = {name: source.read() for name, source in self.inputs.items()}
        # Looked up here, so that numba is imported off the GUI thread.
        result = getattr(napari_tv, self.task)(**arrays, **self.options, progress=progress)
        arrays |= {name: source.read() for name, source in self.extras.items()}
        return Finished(self, result, self.outputs(result, arrays))

    def record(self, result: Any) -> dict[str, Any]:
        """What a layer's metadata keeps of the run."""
        report = {name: value for name, value in vars(result.report).items() if name != "history"}
        return {
            "format": METADATA_FORMAT,
            "version": napari_tv.__version__,
            "task": self.task,
            "parameters": {
                name: value for name, value in result.parameters.items() if name not in self.inputs
            },
            "report": report,
        }

    def script(self, parameters: dict[str, Any], outputs: list[Output]) -> str:
        """Every name and value goes through `repr`, so a user's text stays text."""
        lines = ["import napari", "import numpy as np", "", "import napari_tv as tv"]
        if any(isinstance(source, Seeds) for source in (self.inputs | self.extras).values()):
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
        for output in outputs:
            lines += [
                *output.setup.splitlines(),
                f"viewer.add_{output.kind}(",
                f"    {output.code},",
            ]
            lines += [f"    {name}={code}," for name, (_, code) in output.arrays.items()]
            lines += [f"    {name}={_plain(value)!r}," for name, value in output.options.items()]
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
