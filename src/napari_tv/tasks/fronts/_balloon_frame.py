"""The balloons of one frame: where they start, what guides them, and what went wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from threading import get_ident
from typing import NamedTuple, Protocol

import numpy as np

from ...core.progress import Monitor
from ...core.threads import parallel_map
from ...estimation.objects import guidance
from ...estimation.objects.detection import find_objects
from ...estimation.objects.outlines import LEAK, outline_seeds
from ...estimation.objects.seeds import dots_in
from ...estimation.objects.survey import ObjectSurvey
from ...solvers.fronts.balloon import Inflation, inflate
from ...solvers.fronts.bands import WALL
from ...solvers.fronts.front import Front, Steps
from ._evolution import Evolution
from ._shapes import number_phases

_LEAST_GROWTH = 1.2  # times a seed's size; rounding off its corners alone adds this much
_DRAW_EXAMPLES = "Outline a few whole objects as examples, with “Draw examples” in the dock."


class Found(NamedTuple):
    """The objects of a frame."""

    labels: np.ndarray
    debris: int = 0  # how many more were dropped
    doubt: str = ""  # the evidence against them, if there is any, and what to do


class ObjectSource(Protocol):
    """Finds the objects of a (channels, *grid) frame. It must be picklable."""

    def __call__(
        self,
        frame: np.ndarray,
        spacing: tuple[float, ...],
        valid: np.ndarray | None,
        poll: Callable[[], None],
    ) -> Found: ...


@dataclass(frozen=True)
class Unaided:
    """The source of objects that needs nothing from the user."""

    survey: ObjectSurvey
    sensitivity: float

    def __call__(
        self,
        frame: np.ndarray,
        spacing: tuple[float, ...],
        valid: np.ndarray | None,
        poll: Callable[[], None],
    ) -> Found:
        found = find_objects(frame, spacing, valid, poll, self.survey, self.sensitivity)
        doubt = found.doubt and f"{found.doubt.rstrip('.')}. {_DRAW_EXAMPLES}"
        return Found(found.labels, found.debris, doubt)


class Outcome(NamedTuple):
    """What there is to tell about a frame."""

    rested: bool
    seeds: np.ndarray | None = None  # a dot for each object that was found
    debris: int = 0
    doubt: str = ""
    leaked: tuple[int, ...] = ()  # ids
    stalled: tuple[int, ...] = ()


#: Runs the steps of a front whose phase n has the id `ids[n]`, as `Recording.follow` does.
Follow = Callable[[Front, np.ndarray, Steps, Monitor], None]


@dataclass(frozen=True)
class FrameSolver:
    """Solves any (channels, *grid) frame of one call. It holds no pixels, and can be pickled.

    Objects come from `source` or, if that is None, from seeds. The flow starts from their outlines
    and only polishes them, unless `from_seeds` asks for the whole way to be shown.
    """

    run: Evolution
    inflation: Inflation
    source: ObjectSource | None
    diameter: float | None  # in pixels of the finest axis
    polarity: str | None
    separate: bool
    from_seeds: bool

    def __call__(
        self,
        frame: np.ndarray,
        valid: np.ndarray | None,
        start: np.ndarray,
        walls: np.ndarray,
        last_id: int,
        follow: Follow,
        monitor: Monitor,
    ) -> Outcome:
        """`start` holds the seeds. Objects that are found get ids of its type after `last_id`."""
        spacing, growing = self.run.spacing, self.inflation.force > 0
        found = outlines = target = None
        read = cache(partial(guidance.read_image, frame, valid, spacing, self.inflation.sigma))
        if self.source is None:
            ids, seeds = number_phases(np.where(walls, 0, start))
        else:
            find = partial(self.source, frame, spacing, valid, monitor.poll)
            found = find() if walls.all() else _meanwhile(read, find)
            target = number_phases(_outside(walls, found.labels))[1].astype(np.int32)
            ids, seeds = (
                _ids_after(last_id, int(target.max()), start.dtype),
                dots_in(target, spacing),
            )
        seeds = np.where(walls, WALL, seeds.astype(np.int32))
        if seeds.max() <= 0:
            follow(self.run.front(seeds, contact="gaps"), ids, iter(()), monitor)
            return Outcome(True) if found is None else Outcome(True, None, *found[1:])

        metric, features = read()
        colours = partial(guidance.colours_of, features, spacing, self.inflation.sigma)
        by_region = self.inflation.model == "region"
        if found is None and growing and (by_region or self.separate):
            outlines = outline_seeds(
                colours(),
                seeds,
                spacing,
                monitor.poll,
                diameter=self.diameter,
                polarity=self.polarity,
                separate=self.separate,
            )
            target = outlines.labels if by_region else None
        first = seeds if target is None or self.from_seeds else np.where(walls, WALL, target)
        front = self.run.front(first, contact="gaps")
        if target is not None:
            guide = guidance.towards_outlines(front, metric, target)
        elif by_region:
            guide = guidance.from_rims(front, metric, colours())
        else:
            guide = guidance.against_edges(front, metric, outlines)
        # Curvature would shrink small objects, most of all in a volume, so what was found is kept.
        anchors = seeds if found is None else first
        steps = inflate(
            front,
            guide,
            self.inflation,
            anchors,
            "seeds" if first is seeds else "outlines" if found is None else "objects",
            monitor,
        )
        follow(front, ids, steps, monitor)

        if found is not None:
            return Outcome(front.at_rest(), ids[seeds.clip(0)], found.debris, found.doubt)
        if not growing or not front.at_rest():
            return Outcome(front.at_rest())
        sizes = front.counts[1:]
        stalled = sizes < _LEAST_GROWTH * np.bincount(seeds[seeds > 0])[1:]
        rest = front.counts.sum() - sizes  # all that a lone balloon can be compared with
        leaked = sizes > LEAK * np.minimum(np.median(sizes), rest)
        if outlines is not None and by_region:
            leaked |= outlines.unbounded[1:]
        named = (tuple(ids[1:][which].tolist()) for which in (leaked & ~stalled, stalled))
        return Outcome(True, None, 0, "", *named)


def _meanwhile(prepare: Callable[[], object], find: Callable[[], Found]) -> Found:
    """Run `find` on this thread, where it may report progress, and `prepare` on an idle one."""
    caller, find = get_ident(), cache(find)
    parallel_map(lambda _: find() if get_ident() == caller else prepare(), range(2))
    return find()


def _outside(walls: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The objects without the walls. One that lies mostly in them is left out whole."""
    if not walls.any():
        return labels
    free = np.where(walls, 0, labels)
    sizes = np.bincount(labels.ravel())
    return np.asarray(free * (2 * np.bincount(free.ravel(), minlength=len(sizes)) >= sizes)[free])


def _ids_after(last: int, count: int, id_type: np.dtype) -> np.ndarray:
    """0 for the background, and `count` consecutive ids."""
    if last + count > np.iinfo(id_type).max:
        raise ValueError(f"No ids of type {id_type} are left above {last}; renumber frozen.")
    return np.array([0, *range(last + 1, last + count + 1)], id_type)
