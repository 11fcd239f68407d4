"""Edges so dear that they dwarf the rest of the problem, such as "never cut here".

They would drown the other terms in rounding and shrink every step. So the methods see them lowered
to a cap. That only lowers energies, so a bound for the capped problem holds for the stated one,
and a solution that is constant across the capped edges has the same energy in both. A solution
that is not calls for a higher cap, until none is left. Results are judged by the stated energy.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .model import CostFunction, Interfaces

_SAMPLES = 1024  # enough for a quartile
_STIFF = 64.0  # times the ordinary terms; the methods cope with less than this unaided
_FIRST_GROWTHS = (4.0, 4.0, 4.0, 4.0, 16.0, 256.0)  # of the cap; the lowest that holds is fastest
_LATER_GROWTH = 1e4  # by then the edges are being cut, and the cap only has to catch up


def sample(values: np.ndarray) -> np.ndarray:
    """A repeatable choice along the first axis."""
    if len(values) <= _SAMPLES:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=_SAMPLES)]


def softened(interfaces: Interfaces, margins: np.ndarray) -> Iterator[Interfaces]:
    """Under ever higher caps, and at last `interfaces` itself, which usually is the only one.

    `margins` is a sample of what it costs a pixel to change its label.
    """
    largest, cap = interfaces.capacity.max(), _ordinary_term(interfaces, margins)
    if largest > _STIFF * cap:
        growths = iter(_FIRST_GROWTHS)
        while (cap := cap * next(growths, _LATER_GROWTH)) < largest:
            yield replace(interfaces, capacity=np.minimum(interfaces.capacity, cap))
    yield interfaces


def _ordinary_term(interfaces: Interfaces, margins: np.ndarray) -> float:
    capacities = sample(interfaces.capacity.ravel())
    capacities, margins = capacities[capacities > 0], margins[(margins > 0) & (margins < np.inf)]
    edge = float(np.percentile(capacities, 25)) if capacities.size else 0.0
    margin = float(np.percentile(margins, 50)) if margins.size else 0.0
    if margin and edge > margin * interfaces.capacity[0].size:
        return margin  # even an ordinary edge outweighs all pixels together
    return max(edge, margin) or np.inf


class Ties:
    """The groups of pixels that capped edges join."""

    def __init__(self, original: Interfaces, capped: Interfaces) -> None:
        from scipy import sparse  # slow to import, and seldom needed

        size = original.capacity[0].size
        axes, self._here = np.nonzero((capped.capacity < original.capacity).reshape(-1, size))
        self._there = self._here + original.strides[axes]
        links = sparse.coo_array((np.ones(len(axes)), (self._here, self._there)), (size, size))
        self._pixels = np.union1d(self._here, self._there)
        groups = sparse.csgraph.connected_components(links, directed=False)[1][self._pixels]
        _, self._groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        members = self._groups, np.arange(len(groups))
        self._means = sparse.csr_array((1 / sizes[self._groups], members))

    def are_cut(self, labels: np.ndarray) -> bool:
        return bool((labels.flat[self._here] != labels.flat[self._there]).any())

    def level(self, values: np.ndarray) -> None:
        """Give each group its mean, in place, in (pixels, values)."""
        values[self._pixels] = (self._means @ values[self._pixels])[self._groups]

    def healed(self, labels: np.ndarray, cost_of: CostFunction) -> np.ndarray:
        """Each group takes its commonest label, unless one of its pixels is denied that."""
        from scipy import sparse

        own, healed = labels.flat[self._pixels], labels.copy()
        votes = sparse.csr_array((np.ones(len(own)), (self._groups, own)))
        healed.flat[self._pixels] = np.ravel(votes.argmax(axis=1))[self._groups]
        denied = self._means @ np.isinf(cost_of(healed).flat[self._pixels]) > 0
        healed.flat[self._pixels] = np.where(denied[self._groups], own, healed.flat[self._pixels])
        return healed
