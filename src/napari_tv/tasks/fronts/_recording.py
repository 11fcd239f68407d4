"""Watching fronts move, frame by frame, and collecting what they did into a result."""

import math
import time
from typing import Any

import numpy as np

from ...core.layout import Layout
from ...core.progress import Monitor
from ...core.results import FlowResult, Report
from ...solvers.fronts.front import Front, Steps
from ...solvers.fronts.groups import Groups

Index = tuple[int, ...]

_LEVEL_SET_REACH = 6.0  # pixels of the coarsest axis; enough to draw or offset the boundary


class Recording:
    """The frames that are solved in one go. `window` cuts them out of the caller's array.

    If they are one frame of a lazy series, `index` says which.
    """

    def __init__(
        self, layout: Layout, n_snapshots: int, window: Any = ..., index: Index = ()
    ) -> None:
        self.layout, self.n_snapshots, self.window, self.index = layout, n_snapshots, window, index
        self._started, self._unit = time.perf_counter(), min(layout.spacing)
        self._curves: list[np.ndarray] = []
        self._vanished: dict[int, float] = {}

    def start(self, labels: np.ndarray, level_set_dtype: Any = np.float32) -> None:
        self.labels = np.array(labels)
        self.level_set = np.empty(labels.shape, level_set_dtype)
        self._snapshots = np.empty((self.n_snapshots, *labels.shape), labels.dtype)

    def follow(
        self,
        index: Index,
        front: Front | Groups,
        ids: np.ndarray,
        steps: Steps,
        monitor: Monitor,
    ) -> None:
        """Run the `steps` of one frame's `front`, whose phase n is the label `ids[n]`."""
        plane, cell = self.layout.plane(self.labels, index), math.prod(self.layout.spacing)

        def store() -> np.ndarray:
            phases = front.phases
            np.copyto(plane, ids[phases], where=phases >= 0)
            return plane

        def preview() -> np.ndarray:
            store()
            return self.labels.copy()

        def sizes(now: float) -> tuple[float, float, float]:
            return now, front.volumes[1:].sum() * cell, front.perimeter * cell / self._unit

        curve, alive = [sizes(0.0)], front.counts > 0
        kept, interval = [plane.copy()], 1
        for now, share in steps:
            curve.append(sizes(now))
            for phase in np.flatnonzero(alive[1:] & (front.counts[1:] == 0)) + 1:
                self._vanished.setdefault(int(ids[phase]), now)
            alive = front.counts > 0
            # The run's length may be unknown, so thin the snapshots out as they pile up.
            if self.n_snapshots and (len(curve) - 1) % interval == 0:
                kept.append(store().copy())
                if len(kept) > 2 * self.n_snapshots:
                    kept, interval = kept[::2], 2 * interval
            monitor.update(share, preview=preview)
        kept.append(store())
        for snapshot, place in zip(
            self._snapshots, np.linspace(len(kept) - 1, 0, self.n_snapshots)[::-1], strict=True
        ):
            self.layout.plane(snapshot, index)[...] = kept[round(place)]
        distance = front.distance(_LEVEL_SET_REACH * max(front.spacing), monitor) * self._unit
        self.layout.plane(self.level_set, index)[...] = np.where(plane > 0, -distance, distance)
        self._curves.append(np.array(curve))

    def result(self, parameters: dict[str, Any], converged: bool = True, **more: Any) -> FlowResult:
        # Frames may take different steps. One that ended early stays as it ended.
        times = max(self._curves, key=lambda curve: (curve[-1, 0], len(curve)))[:, 0]
        steps, seconds = max(map(len, self._curves)) - 1, time.perf_counter() - self._started
        volumes, perimeters = (
            np.sum([np.interp(times, curve[:, 0], curve[:, n]) for curve in self._curves], axis=0)
            for n in (1, 2)
        )
        return FlowResult(
            labels=self.labels,
            level_set=self.level_set,
            times=times,
            volumes=volumes,
            perimeters=perimeters,
            vanished=self._vanished,
            snapshots=self._snapshots if self.n_snapshots else None,
            parameters=parameters | {"n_snapshots": self.n_snapshots},
            report=Report(None, converged=converged, iterations=steps, seconds=seconds),
            **more,
        )
