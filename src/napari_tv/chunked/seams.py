"""The duality gap of a frame whose tiles were solved apart.

The stitched dual field is feasible, so its gap is a certificate. Each tile sums the gap's terms
over its own pixels, but next to a seam it reads its own u and p where the stitched fields have
a neighbour's. Both versions are saved, and their differences bound what that changed.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core.layout import Box
from ..solvers.rof.certificate import GapSums
from ..solvers.rof.state import RofState
from .job import Tile
from .store import write_atomically
from .tiling import Place, Tiling, shifted, within


def _foreign(tiling: Tiling, place: Place, offset: np.ndarray) -> Iterator[tuple[Place, Box]]:
    """The pixels of other tiles that lie `offset` from one of this tile's."""
    moved = shifted(tiling.box(place), offset.tolist())
    return ((other, part) for other, part in tiling.covering(moved) if other != place)


def save_rims(path: Path, tiling: Tiling, place: Place, outer: Box, state: RofState) -> None:
    """What this tile read of its neighbours' pixels, and its own values that they read."""
    rims = {}
    for k, offset in enumerate(state.offsets):
        # A difference reads u ahead, and the divergence reads p behind.
        for kind, step in (("u", offset), ("p", -offset)):
            read = state.primal if kind == "u" else lambda box, k=k: state.flux(k, box)
            for other, part in _foreign(tiling, place, step):
                rims[f"seen {kind} {k} {other}"] = read(within(part, outer))
            for other, part in _foreign(tiling, place, -step):
                rims[f"own {kind} {k} {other}"] = read(within(shifted(part, step.tolist()), outer))
    write_atomically(path, lambda file: np.savez(file, allow_pickle=False, **rims))


def seam_allowance(
    folder: Path, tile: Tile, suffix: str, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """How far the tile's TV can be off, and by direction the squared error of its divergence."""
    variation, squares = 0.0, np.zeros(len(weights))
    with np.load(folder / f"{tile.name}{suffix}") as rims:
        for name in (name for name in rims if name.startswith("seen")):
            _, kind, k, place = name.split(" ", 3)
            other = Tile(tile.frame, tuple(int(n) for n in place.strip("(,)").split(",")))
            with np.load(folder / f"{other.name}{suffix}") as theirs:
                difference = rims[name] - theirs[f"own {kind} {k} {tile.place}"]
            if kind == "u":
                variation += weights[int(k)] * np.linalg.norm(difference, axis=0).sum()
            else:
                squares[int(k)] += np.square(difference).sum()
    return float(variation), squares


def stitched(sums: GapSums, variation: float, squares: np.ndarray) -> GapSums:
    """Upper bounds on the stitched fields' terms, from the tiles' summed terms and allowances."""
    mismatch = (np.sqrt(sums.mismatch) + np.sqrt(squares).sum()) ** 2
    return sums._replace(
        variation=sums.variation + variation, slack=sums.slack + 2 * variation, mismatch=mismatch
    )
