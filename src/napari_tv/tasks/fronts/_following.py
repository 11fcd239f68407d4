"""Seeds for the frames of a movie that have none, from the objects of the frame beside them."""

from collections.abc import Iterator

import numpy as np

from ...core.layout import Layout
from ...estimation.linking import Linker
from ...estimation.objects.seeds import dots_in
from .._tracking import movies
from ._balloon_frame import Found
from ._recording import Index
from ._shapes import number_phases


def outward_from(seeded: np.ndarray, layout: Layout) -> Iterator[tuple[Index, list[Index]]]:
    """Each frame, and those that it may take its seeds from, the nearest first.

    `seeded` is a mask along the batch axes. A movie runs on from its first seeded frame, and then
    back from there.
    """
    for frames in movies(layout):
        first = next((n for n, index in enumerate(frames) if seeded[index]), 0)
        for n in range(first, len(frames)):
            yield frames[n], [] if seeded[frames[n]] else frames[first:n][::-1]
        for n in reversed(range(first)):
            yield frames[n], frames[n + 1 : first + 1]


def seeds_after(objects: np.ndarray, found: Found, spacing: tuple[float, ...]) -> np.ndarray:
    """A dot for each of a frame's `objects` in the next frame, numbered from 1.

    It lies in the object that was `found` there for it, or in each of its daughters. An object for
    which none was found keeps its place, unless it was leaving the field.
    """
    before = number_phases(objects)[1].astype(np.int32)
    if found.doubt:
        return dots_in(before, spacing)
    after, linker = number_phases(found.labels)[1].astype(np.int32), Linker(spacing)
    linker.add(before)
    linker.add(after)
    (old, new), parents = linker.tracks()
    mothers = np.array([parents.get(track, track) for track in new.tolist()])
    followed = np.isin(mothers, old[1:])[after] * after
    is_lost = ~np.isin(old, mothers)
    for axis in range(before.ndim)[-2:]:
        is_lost[before.take([0, -1], axis)] = False
    kept = np.where(is_lost[before] & (followed == 0), before + after.max(), followed)
    return dots_in(number_phases(kept)[1].astype(np.int32), spacing)
