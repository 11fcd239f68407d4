"""What the tasks that move a front share: reading shapes, recording a run, and its result."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...chunked.lazy_frames import is_lazy_batch, lazy_frames
from ...core import arrays, checks
from ...core.layout import Layout
from ...core.memory import BY_FRAMES, require_memory
from ...core.progress import Monitor
from ...core.results import FlowResult, Report, combine_reports
from ...solvers.fronts.anisotropy import ANISOTROPIES, Anisotropy, make_anisotropy
from ...solvers.fronts.front import BYTES_PER_PIXEL, Force, Front

Index = tuple[int, ...]

LONGEST_TRAVEL = 1.5  # pixels that a force may move the front in one step
_LEVEL_SET_REACH = 6.0  # in units of the coarsest spacing


def field_force(flat: np.ndarray) -> Force:
    return lambda pixels, _: flat[pixels]


def read_shape(source: Any, layout: Layout) -> tuple[np.ndarray, np.ndarray | None]:
    """The labels, and the level set if the shape is one."""
    if source.dtype.kind != "f":
        return read_ids("shape", source, layout.shape), None
    level_set = arrays.clean("shape", source, layout)
    if level_set.min() >= 0 < level_set.max() and (level_set == level_set.round()).all():
        raise ValueError(
            "shape is floating point, so it is read as a level set, negative inside, but it has no "
            "negative values. For a mask or labels, convert it to bool or int."
        )
    return (level_set < 0).view(np.uint8), level_set


def read_ids(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    labels = arrays.whole_numbers(name, value, shape)
    if labels.min() < 0:
        raise ValueError(
            f"{name} must hold 0 or positive ids, got {labels.min()}; a level set must be "
            "floating point."
        )
    return labels


def label_type(source: Any) -> np.dtype:
    """Of the labels that a shape gives."""
    return source.dtype.newbyteorder("=") if source.dtype.kind in "iu" else np.dtype(np.uint8)


def number_phases(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ids in use, 0 first, and each pixel's place among them."""
    if labels.max() <= 1:
        return np.arange(2, dtype=labels.dtype), labels
    ids = np.union1d(np.zeros(1, labels.dtype), labels[labels > 0])
    return ids, np.searchsorted(ids, labels)


class Evolution:
    """Collects the frames of one run. Fronts measure lengths in `unit`, the finest spacing."""

    def __init__(
        self, source: Any, layout: Layout, anisotropy: str, n_snapshots: int, extra_bytes: int = 0
    ) -> None:
        self.started, self.layout = time.perf_counter(), layout
        self.unit = min(layout.spacing)
        self.spacing = tuple(step / self.unit for step in layout.spacing)
        options = [name for name in ANISOTROPIES if name != "hexagonal" or len(layout.grid) < 3]
        name = checks.one_of("anisotropy", anisotropy, options, f" in {len(layout.grid)}D")
        self.anisotropy: Anisotropy = make_anisotropy(name, self.spacing)
        self.n_snapshots = checks.whole("n_snapshots", n_snapshots, minimum=0)
        #: Whether the frames are left for dask to solve when they are looked at.
        self.lazy = is_lazy_batch(source, layout) and not self.n_snapshots
        require_memory(
            math.prod(layout.grid if self.lazy else layout.pixel_shape)
            * (20 + 4 * self.n_snapshots)
            + math.prod(layout.grid) * (BYTES_PER_PIXEL + extra_bytes),
            BY_FRAMES,
        )
        self._reports: list[Report] = []
        self._curves: list[np.ndarray] = []
        self._vanished: dict[int, float] = {}

    def start(self, labels: np.ndarray, level_set_dtype: Any = np.float32) -> None:
        self.labels = np.array(labels)
        self.level_set = np.empty(labels.shape, level_set_dtype)
        self._snapshots = np.empty((self.n_snapshots, *labels.shape), labels.dtype)

    def follow(
        self,
        index: Index,
        front: Front,
        ids: np.ndarray,
        steps: Iterator[tuple[float, float]],
        monitor: Monitor,
        finish: Callable[[], bool] = lambda: True,
    ) -> None:
        """Run `steps`, which yields (time, share done) after each step of `front`."""
        plane, cell = self.layout.plane(self.labels, index), math.prod(self.layout.spacing)

        def store() -> np.ndarray:
            np.copyto(plane, ids[front.phases], where=front.phases >= 0)
            return plane

        def preview() -> np.ndarray:
            store()
            return self.labels.copy()

        def sizes(now: float) -> tuple[float, float, float]:
            shared = 2 if front.moving[0] else 1  # each boundary is measured from both sides
            return (
                now,
                front.volumes[1:].sum() * cell,
                front.areas.sum() * cell / self.unit / shared,
            )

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
        converged = finish()
        kept.append(store())
        for snapshot, place in zip(
            self._snapshots, np.linspace(len(kept) - 1, 0, self.n_snapshots)[::-1], strict=True
        ):
            self.layout.plane(snapshot, index)[...] = kept[round(place)]
        width = _LEVEL_SET_REACH * max(self.spacing)
        front.moving[1:] = True
        front.redistance(width, monitor)
        self.layout.plane(self.level_set, index)[...] = front.level_set(width) * self.unit
        self._curves.append(np.array(curve))
        self._reports.append(Report(None, converged=converged, iterations=len(curve) - 1))

    def lazy_result(
        self,
        solve: Callable[..., FlowResult],
        inputs: dict[str, Any],
        outputs: dict[str, Any],
        parameters: dict[str, Any],
    ) -> FlowResult:
        """`solve` gets a frame's index and inputs; `outputs` are the result's arrays' types."""
        layout, none = self.layout, np.zeros(0)
        with_axes = {
            name: (array, range(len(layout.shape)) if name == "image" else layout.pixel_axes)
            for name, array in inputs.items()
        }

        def fields(index: Index, **parts: np.ndarray) -> dict[str, np.ndarray]:
            result = solve(index, **parts)
            return {name: getattr(result, name).astype(kind) for name, kind in outputs.items()}

        return FlowResult(
            **lazy_frames(fields, layout, with_axes, outputs, layout.pixel_axes),
            times=none,
            volumes=none,
            perimeters=none,
            vanished={},
            parameters=parameters | {"n_snapshots": 0},
            report=Report(None, seconds=time.perf_counter() - self.started),
        )

    def result(self, parameters: dict[str, Any], **more: Any) -> FlowResult:
        times = max(self._curves, key=len)[:, 0]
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
            report=combine_reports(self._reports, time.perf_counter() - self.started),
            **more,
        )
