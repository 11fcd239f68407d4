"""The route that the tasks which move a front share: solve now, or each frame when looked at."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...chunked.lazy_frames import is_lazy_batch, lazy_frames
from ...core import checks
from ...core.layout import Layout
from ...core.memory import BY_FRAMES, require_memory
from ...core.parameters import TaskSpec
from ...core.progress import Monitor
from ...core.results import FlowResult, Report
from ...solvers.fronts.anisotropy import make_anisotropy
from ...solvers.fronts.front import BYTES_PER_PIXEL, Front
from ...solvers.fronts.groups import Groups
from ._recording import Index, Recording
from .specs import ANISOTROPIES

_RESULT_BYTES, _SNAPSHOT_BYTES = 20, 4  # a pixel, of every frame that is held in memory


def timed_settings(spec: TaskSpec, values: Mapping[str, Any]) -> dict[str, Any]:
    """The checked settings of a task that runs for a `time`, which is never automatic."""
    return spec.checked(values) | {"time": spec["time"].check("time", values.get("time"))}


class Evolution:
    """The plan of one call. Fronts measure lengths in `unit`, the finest spacing."""

    def __init__(
        self,
        source: Any,
        layout: Layout,
        anisotropy: str,
        n_snapshots: int,
        extra_bytes: int | None = 0,
    ) -> None:
        """`extra_bytes` is the task's own need for a pixel, or None if it works in tiles."""
        self.layout, self.unit = layout, min(layout.spacing)
        self.spacing = tuple(step / self.unit for step in layout.spacing)
        options = [name for name in ANISOTROPIES if name != "hexagonal" or len(layout.grid) < 3]
        name = checks.one_of("anisotropy", anisotropy, options, f" in {len(layout.grid)}D")
        self._anisotropy = make_anisotropy(name, self.spacing)
        self._n_snapshots = checks.whole("n_snapshots", n_snapshots, minimum=0)
        #: Whether the frames are left for dask to solve when they are looked at.
        self.lazy = is_lazy_batch(source, layout) and not self._n_snapshots
        if extra_bytes is None:
            return
        require_memory(
            math.prod(layout.grid if self.lazy else layout.pixel_shape)
            * (_RESULT_BYTES + _SNAPSHOT_BYTES * self._n_snapshots)
            + math.prod(layout.grid) * (BYTES_PER_PIXEL + extra_bytes),
            BY_FRAMES,
        )

    def front(self, phases: np.ndarray, **options: Any) -> Front:
        return Front(phases, self.spacing, self._anisotropy, **options)

    def groups(self, phases: np.ndarray) -> Groups:
        return Groups(phases, self.spacing, self._anisotropy)

    def solve(
        self,
        evolve: Callable[..., FlowResult],
        inputs: dict[str, Any],
        outputs: dict[str, Any],
        parameters: dict[str, Any],
        monitor: Monitor,
    ) -> FlowResult:
        """Call `evolve(recording, monitor, **inputs)` on everything now, or later on each frame.

        Only an input named "image" has channels, and one that is None is left out. A lazy result
        has the `parameters`, and arrays with the names and types of `outputs`.
        """
        layout, started = self.layout, time.perf_counter()
        inputs = {name: array for name, array in inputs.items() if array is not None}
        if not self.lazy:
            return evolve(Recording(layout, self._n_snapshots), monitor, **inputs)

        def one_frame(index: Index, **parts: np.ndarray) -> dict[str, np.ndarray]:
            recording = Recording(layout.one_frame(), 0, layout.pixel_index(index), index)
            result = evolve(recording, Monitor(), **parts)
            return {name: getattr(result, name).astype(kind) for name, kind in outputs.items()}

        with_axes = {
            name: (array, range(len(layout.shape)) if name == "image" else layout.pixel_axes)
            for name, array in inputs.items()
        }
        return FlowResult(
            **lazy_frames(one_frame, layout, with_axes, outputs, layout.pixel_axes),
            times=np.zeros(0),
            volumes=np.zeros(0),
            perimeters=np.zeros(0),
            vanished={},
            parameters=parameters | {"n_snapshots": 0},
            report=Report(None, converged=None, seconds=time.perf_counter() - started),
        )
