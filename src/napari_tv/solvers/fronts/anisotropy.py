"""Surface tensions φ(ν) = Σ weight · |offset · ν| that a lattice can express, and their polars."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...core.stencils import Stencil, make_stencil

_NEIGHBORS = {"octagonal": {2: 8, 3: 18}, "near_isotropic": {2: 16, 3: 26}}
#: At 0° and ±63.4°, the closest that short lattice steps come to a regular hexagon.
_HEXAGON = np.array([(0, 1), (2, 1), (2, -1)])
_ROW_TIE = 0.08  # weight of the step between rows: ties them, and barely blunts the hexagon's tips


@dataclass(frozen=True, eq=False)
class Anisotropy:
    """`stencil` gives the perimeter. Distance travels by `steps`, of polar `lengths`."""

    stencil: Stencil
    steps: np.ndarray
    lengths: np.ndarray


@cache
def make_anisotropy(name: str, spacing: tuple[float, ...]) -> Anisotropy:
    """Scaled so that the Wulff shape's facets lie at distance 1, as the unit disc's edge does."""
    ndim = len(spacing)
    wide = ndim == 2 and name in ("hexagonal", "near_isotropic")
    steps = make_stencil(spacing, {1: 2, 2: 16 if wide else 8, 3: 26}[ndim]).offsets
    steps = np.concatenate([steps[:ndim], -steps[:ndim], steps[ndim:], -steps[ndim:]])
    vectors = steps * spacing
    if name == "isotropic" or ndim == 1:
        stencil = make_stencil(spacing, isotropic=True)
        return Anisotropy(stencil, steps, np.linalg.norm(vectors, axis=1))
    if name == "square":
        return Anisotropy(make_stencil(spacing), steps, np.abs(vectors).max(axis=1))

    from scipy.optimize import nnls

    offsets = (
        _HEXAGON if name == "hexagonal" else make_stencil(spacing, _NEIGHBORS[name][ndim]).offsets
    )
    edges = offsets * spacing
    normals = _facet_normals(edges)
    # As round as these edges allow: φ = 1 on every facet normal, in the least-squares sense.
    weights = nnls(np.abs(normals @ edges.T), np.ones(len(normals)))[0]
    if name == "hexagonal":  # its steps skip every other row, which would let rows drift apart
        offsets, weights = np.vstack([offsets, (1, 0)]), np.append(weights, _ROW_TIE / spacing[0])
        edges = offsets * spacing
        normals = _facet_normals(edges)
        weights /= (np.abs(normals @ edges.T) @ weights)[:3].mean()
    support = np.abs(normals @ edges.T) @ weights
    lengths = (np.abs(vectors @ normals.T) / support).max(axis=1)
    return Anisotropy(Stencil(offsets[weights > 0], weights[weights > 0]), steps, lengths)


def _facet_normals(edges: np.ndarray) -> np.ndarray:
    """The Wulff shape is the sum of the edges as segments, so its facets are spanned by them."""
    if edges.shape[1] == 2:
        normals = edges[:, ::-1] * (1, -1)
    else:
        normals = np.array([np.cross(a, b) for a, b in itertools.combinations(edges, 2)])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
