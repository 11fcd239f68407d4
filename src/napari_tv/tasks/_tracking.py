"""Giving the objects of a movie ids that persist, for `balloon` and `segment`."""

import math
import time
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..core.layout import Layout
from ..core.memory import require_memory
from ..core.progress import Monitor
from ..core.results import FlowResult, LabelResult
from ..estimation.linking import Linker

Labelled = TypeVar("Labelled", FlowResult, LabelResult)
Index = tuple[int, ...]

_REMEDY = "Track a shorter part of the movie, or leave time_axis out to solve frames one by one."


def movies(layout: Layout) -> list[list[Index]]:
    """The frames in the order of time, for each place along the other batch axes."""
    assert layout.time_axis is not None
    frames = np.moveaxis(
        np.arange(math.prod(layout.batch_shape)).reshape(layout.batch_shape),
        layout.batch_axes.index(layout.time_axis),
        -1,
    )
    indices = list(np.ndindex(layout.batch_shape))
    return [[indices[n] for n in row] for row in frames.reshape(-1, frames.shape[-1])]


def tracked(
    result: Labelled, layout: Layout, monitor: Monitor, named: np.ndarray | None = None
) -> Labelled:
    """The result with a track's id on each object, and the `parents` of those that divided off.

    A track keeps the id that it has in the first frame of `named`, a mask along the batch axes,
    unless an earlier track has taken that id. Lazy labels are solved now.
    """
    started = time.perf_counter()
    require_memory(4 * math.prod(layout.pixel_shape), _REMEDY)
    labels = np.zeros(layout.pixel_shape, np.int32)
    last_track, parents = 0, dict[int, int]()
    renamed: dict[Index, tuple[np.ndarray, np.ndarray]] = {}
    series, count = movies(layout), math.prod(layout.batch_shape)
    for frames in series:
        linker, ids = Linker(layout.spacing), list[np.ndarray]()
        for index in frames:
            monitor.update((len(renamed) + len(ids)) / count, "Following the objects")
            frame = layout.plane(result.labels, index)
            ids.append(np.union1d(np.zeros(1, frame.dtype), frame[frame > 0]))
            linker.add(numbered := np.searchsorted(ids[-1], frame).astype(np.int32))
            layout.plane(labels, index)[...] = numbered
        found, before = linker.tracks(), last_track
        last_track += max(int(numbers.max()) for numbers in found.numbers)
        parents |= {before + child: before + mother for child, mother in found.parents.items()}
        for index, own, numbers in zip(frames, ids, found.numbers, strict=True):
            renamed[index] = own, np.where(numbers > 0, before + numbers, 0)
    ids_by_track = _track_ids(last_track + 1, renamed, named)
    labels = labels.astype(ids_by_track.dtype, copy=False)
    changes: dict[str, Any] = {}
    if isinstance(result, FlowResult):
        seeds = result.seeds if isinstance(result.seeds, np.ndarray) else None
        changes = {"seeds": seeds, "snapshots": result.snapshots}
        changes = {n: x if x is None else x.astype(labels.dtype) for n, x in changes.items()}
    others = [x for x in changes.values() if x is not None]
    for index, (own, tracks) in renamed.items():
        plane = layout.plane(labels, index)
        plane[...] = ids_by_track[tracks][plane]
        for array in others:  # these still hold the frame's own ids
            _renumber(array, layout.pixel_index(index), own, ids_by_track[tracks])
    lineage = {int(ids_by_track[c]): int(ids_by_track[m]) for c, m in parents.items()}
    seconds = result.report.seconds + time.perf_counter() - started
    report = replace(result.report, seconds=seconds)
    return replace(result, labels=labels, parents=lineage, report=report, **changes)


def _renumber(array: np.ndarray, pixels: Any, old: np.ndarray, new: np.ndarray) -> None:
    """Replace the sorted ids `old` by `new` in these pixels of the last axes, and others by 0."""
    part = array[..., *pixels]
    numbers = np.searchsorted(old, part).clip(max=len(old) - 1)
    part[...] = new[numbers] * (old[numbers] == part)


def _track_ids(
    count: int, frames: dict[Index, tuple[np.ndarray, np.ndarray]], named: np.ndarray | None
) -> np.ndarray:
    """By track, with 0 first. `frames` has each frame's own ids, and their tracks."""
    ids, taken = [0] * count, {0}
    for index, (own, tracks) in frames.items():
        if named is not None and named[index]:
            for label, track in zip(own.tolist(), tracks.tolist(), strict=True):
                if track and not ids[track] and label not in taken:
                    ids[track] = label
                    taken.add(label)
    free = max(taken)
    for track in range(1, count):
        if not ids[track]:
            ids[track] = free = free + 1
    return np.array(ids, np.int32 if free < 1 << 31 else np.uint64)
