"""One certificate for a movie whose blocks were solved apart.

A block's own gap counts its halo's values where the whole has its neighbour's. Along each axis
that concerns two faces: the dual variables just before its core, and the image just behind it.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..core.layout import Box
from ..core.results import Checkpoint, Report
from ..solvers.movie.model import Group, MovieModel
from ..solvers.movie.solver import Gap, MovieSolver
from .job import Record
from .tiling import Place, Tiling


def faces(solver: MovieSolver, core: Box, group: Group) -> dict[str, np.ndarray]:
    """The planes on either side of each seam of a block, as that block has them."""
    found, lengths = {}, (len(solver.image), *solver.image.shape[2:])
    for axis, part in enumerate(core):
        places: dict[str, int] = {}
        if part.start:
            places |= {"first": part.start, "dual before": part.start - 1}
        if part.stop < lengths[axis]:
            places |= {"behind": part.stop, "dual last": part.stop - 1}
        for name, n in places.items():
            box = (*core[:axis], slice(n, n + 1), *core[axis + 1 :])
            field = solver.duals[axis] if name.startswith("dual") else solver.image
            found[_key(group, axis, name)] = field[box[0], :, *box[1:]].copy()
    return found


def _key(group: Group, axis: int, name: str) -> str:
    return f"{group.channels.start} {axis} {name}"


def with_seams(
    model: MovieModel,
    group: Group,
    tiling: Tiling,
    entries: Sequence[Record],
    faces_at: Callable[[Place], Mapping[str, np.ndarray]],
) -> Report:
    """The report of a group of channels, from the records and the faces of its blocks."""
    if not group.model.regularizer.weight:
        return Report(0.0, 0.0, 0.0, "rms")
    energy, gap = model.energy(group), Gap(*np.sum([e["gap"] for e in entries], axis=0).tolist())
    # For each axis, the squared mismatch of the duals; and that of the image, summed.
    duals, in_time, in_space = np.zeros(len(tiling.grid)), 0.0, 0.0
    for place in tiling.places():
        own = faces_at(place)
        for axis, step in enumerate((1.0, *energy.spacing)):
            if place[axis] + 1 == tiling.counts[axis]:
                continue
            other = faces_at((*place[:axis], place[axis] + 1, *place[axis + 1 :]))
            dual, image = (
                np.subtract(own[_key(group, axis, a)], other[_key(group, axis, b)], dtype=float)
                / step
                for a, b in (("dual last", "dual before"), ("behind", "first"))
            )
            duals[axis] += np.square(dual).sum()
            if axis:
                in_space += float(np.sqrt(np.square(image).sum(axis=1)).sum())
            else:
                in_time += float(np.square(image).sum())
    # The data and time parts are squared norms, or bounded by parabolas, so their roots add. The
    # spatial part has a slope of at most twice the weight.
    data = (math.sqrt(gap.data) + float(np.sqrt(duals / 2).sum())) ** 2
    time = (math.sqrt(gap.time) + math.sqrt(energy.stiffness * in_time / 2)) ** 2
    total = data + time + gap.space + 2 * energy.weight * in_space
    size = math.prod(tiling.grid) * len(group.noise)
    stretch, rounding = (max(entry[name] for entry in entries) for name in ("stretch", "rounding"))
    bound, area = stretch * (math.sqrt(2 * total / size) + rounding), group.unit**2
    slowest = max((entry["history"] for entry in entries), key=lambda history: history[-1][0])
    if not tiling.is_whole:  # the blocks' energies do not add up exactly
        return Report(None, None, bound, "rms", bound <= group.model.tol, slowest[-1][0])
    history = tuple(
        Checkpoint(n, area * high, area * low, stretch * (error + rounding))
        for n, high, low, error in slowest
    )
    last = history[-1]
    return Report(*last[1:3], bound, "rms", bound <= group.model.tol, last[0], history=history)
