"""Motion with velocity force − curvature up to a given time (Chambolle and Darbon §5–6).

Each step is implicit in the curvature, so any length is stable. The force is explicit, taken at
the middle of the step, so a step is shortened until the force moves the front about a pixel.
Times and forces are in the caller's units, in which the finest spacing is `unit`.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.progress import Monitor
from ...core.stencils import edge_slices
from .front import LONGEST_TRAVEL, Force, Front, Steps, count_steps, field_force

Speed = float | np.ndarray | None  # outwards: a constant, or one value a pixel

_STEPS = 16  # in a run, if the next two allow; short steps spare thin structures
_SHORTEST_STEP = 0.1  # squared pixels; below this the grid's error outweighs the step's
#: Squared pixels, by dimension. A step h loses sheets thinner than √(8h), which 3D has more of.
_LONGEST_STEP = {1: 4.0, 2: 4.0, 3: 2.0}
#: One step h wipes out a disc of area 17h or a ball of volume (23h)^(3/2). Keeping an object's
#: volume^(2/ndim) above this many times ndim · h leaves a margin.
_SIZE_PER_STEP = 15
#: Squared pixels. A sheet one pixel thick keeps its volume under this step, and no speck asks for
#: less, or it would make the run endless.
_SPARING_STEP = 0.2
#: An object that ends further than their sum from its volume did not keep it. Each step aims
#: ten to a hundred times closer.
_MISSED_SHARE, _MISSED_PIXELS = 0.02, 0.5


def automatic_step(time: float, ndim: int, unit: float, sparing: float = math.inf) -> float:
    """No longer than `sparing`, which is in squared pixels."""
    longest = min(_LONGEST_STEP[ndim], sparing)
    return float(min(max(time / _STEPS, _SHORTEST_STEP * unit**2), longest * unit**2))


def sparing_step(phases: np.ndarray, spacing: tuple[float, ...]) -> float:
    """A step that flattened a small or thin object would leave no level with its volume."""
    counts = np.bincount(phases.ravel())
    faces = np.zeros(len(counts))  # their area, over a pixel's volume
    for offset, length in zip(np.eye(phases.ndim, dtype=int), spacing, strict=True):
        here, there = (phases[side] for side in edge_slices(offset, phases.shape))
        differ = here != there
        faces += np.bincount(np.append(here[differ], there[differ]), None, len(counts)) / length
    bounded = np.flatnonzero(faces[1:]) + 1
    volumes, thicknesses = (
        counts[bounded] * math.prod(spacing),
        2 * counts[bounded] / faces[bounded],
    )
    by_size = volumes ** (2 / phases.ndim) / (_SIZE_PER_STEP * phases.ndim)
    by_thickness = _SPARING_STEP * thicknesses**2
    return max(float(np.minimum(by_size, by_thickness).min(initial=math.inf)), _SPARING_STEP)


def missed_volumes(front: Front, targets: np.ndarray) -> np.ndarray:
    """The phases that have vanished, or are far from their `targets`."""
    missed = np.abs(front.volumes - targets) > _MISSED_SHARE * targets + _MISSED_PIXELS
    missed |= (front.counts == 0) & (targets > 0)
    return np.flatnonzero(missed[1:]) + 1


def flow(
    front: Front,
    time: float,
    step: float,
    unit: float,
    monitor: Monitor,
    *,
    force: Speed | Callable[[float], Speed] = None,
    preserve_volume: bool = False,
) -> Steps:
    """Move `front` in steps no longer than `step`. A callable `force` takes the time."""

    def on_nodes(speed: Speed) -> tuple[Force | None, float]:
        """The force in the front's units, and its largest size."""
        if speed is None:
            return None, 0.0
        if isinstance(speed, np.ndarray):
            flat = front.pad(speed * unit)
            return field_force(flat), float(np.abs(flat).max())
        return (lambda *_: speed * unit), abs(speed) * unit

    targets, counts = front.volumes.copy() if preserve_volume else None, front.counts.copy()
    now, (push, strongest) = 0.0, on_nodes(None if callable(force) else force)
    while now < time and len(front.band.pixel):
        if callable(force):
            push, strongest = on_nodes(force(now + min(step, time - now) / 2))
        longest = min(step, LONGEST_TRAVEL * unit**2 / strongest) if strongest else step
        count = max(1, count_steps(time - now, longest))
        length = (time - now) / count
        if callable(force) and length < min(step, time - now):
            push, _ = on_nodes(force(now + length / 2))
        h = length / unit**2
        front.advance(h, monitor, force=push, travel=h * strongest, targets=targets)
        now = now + length if count > 1 else time
        yield now, now / time
    if preserve_volume:
        front.round_volumes(counts)
