"""Linking the objects of consecutive frames into tracks, by an optimal assignment.

As in Jaqaman et al. (2008), each object is matched with at most one of the next frame, and leaving
it unmatched has a price. Lengths count in the objects' own radii, so nothing depends on the scale.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from .examples.shapes import unit_ball

_REACH = 4.0  # radii that an object may move in a frame, beyond the shift of the whole field
_NO_LINK = 2.0  # the cost of a link that goes that far, without overlap or change of size
_MISSED_FRAMES = 1  # in which an object may be absent, and still keep its id
_GAP_COST = 0.3  # of such a link; an object that was just seen has the better claim
_MOSTLY = 0.5  # share of an object, or of a frame's objects
#: Of a grown object's size, at most. Her mother may be smaller, as chromosomes condense.
_DAUGHTER = 0.9
_UNCHANGED = 0.6  # IoU with itself a frame earlier; a daughter has less with her mother
_SISTERS = 2.0  # ratio of their sizes, at most
_CENTRED = 1.5  # radii from the mother's centre to the middle between her daughters, at most


class Tracks(NamedTuple):
    """`numbers[frame][label]` is an object's track, from 1. `parents` is by daughter."""

    numbers: list[np.ndarray]
    parents: dict[int, int]


@dataclass(eq=False)
class _Objects:
    """Those of one frame."""

    labels: np.ndarray  # numbered from 1 without gaps
    sizes: np.ndarray
    centres: np.ndarray  # in pixels
    tracks: np.ndarray
    drift: np.ndarray  # of the whole field since the first frame, in pixels
    is_open: np.ndarray  # whether no later object has continued the track


class Linker:
    """Takes a movie's frames in order, and holds only the last few of them."""

    def __init__(self, spacing: tuple[float, ...]) -> None:
        self._steps = np.array(spacing) / min(spacing)
        self._recent: list[_Objects] = []
        self._numbers: list[np.ndarray] = []
        self._parents: dict[int, int] = {}
        #: By track: another that ran into it, and on which side that one lay.
        self._hidden: dict[int, tuple[int, np.ndarray]] = {}
        self._largest: dict[int, int] = {}  # by track: its size so far
        self._count = 0

    def add(self, labels: np.ndarray) -> None:
        """`labels` are numbered from 1 without gaps."""
        new = _objects_in(labels)
        if len(new.sizes):  # a blank frame says nothing, and does not count as a missed one
            if self._recent:
                self._link(new)
            for number in np.flatnonzero(new.tracks == 0):
                new.tracks[number] = self._new_track()
            for track, size in zip(new.tracks.tolist(), new.sizes.tolist(), strict=True):
                self._largest[track] = max(self._largest.get(track, 0), size)
            self._recent = [*self._recent[-_MISSED_FRAMES:], new]
        self._numbers.append(np.append(0, new.tracks))

    def tracks(self) -> Tracks:
        """A division after which a daughter is seen only once was a wrong cut, and is undone."""
        last = set(self._numbers[-1].tolist()) if self._numbers else set()
        lengths = Counter(track for frame in self._numbers for track in frame.tolist())
        sisters: dict[int, list[int]] = {}
        for daughter, mother in self._parents.items():
            sisters.setdefault(mother, []).append(daughter)
        names, parents = np.arange(self._count + 1), dict[int, int]()
        for mother, pair in sisters.items():  # mothers come before their daughters
            if all(lengths[each] > 1 or each in last for each in pair):
                parents |= dict.fromkeys(pair, int(names[mother]))
            else:
                names[max(pair, key=lengths.__getitem__)] = names[mother]
        names = np.unique(names, return_inverse=True)[1] if self._count else names
        kept = {int(names[d]): int(names[m]) for d, m in parents.items()}
        return Tracks([names[frame] for frame in self._numbers], kept)

    def _new_track(self) -> int:
        self._count += 1
        return self._count

    def _radii(self, sizes: np.ndarray) -> np.ndarray:
        ndim = len(self._steps)
        return np.asarray((sizes * self._steps.prod() / unit_ball(ndim)) ** (1 / ndim))

    def _places(self, objects: _Objects) -> np.ndarray:
        return np.asarray((objects.centres - objects.drift) * self._steps)

    def _link(self, new: _Objects) -> None:
        last = self._recent[-1]
        shared = _follow_field(last, new)
        earlier = [(each, _overlaps(each, new)) for each in self._recent[:-1]]
        tables = [self._costs(*pair, new) for pair in (*earlier, (last, shared))]
        owners = [(each, n) for each in self._recent for n in range(len(each.sizes))]
        partners = _assignment(sparse.vstack(tables).tocsr())
        for (old, number), partner in zip(owners, partners.tolist(), strict=True):
            if partner >= 0:
                new.tracks[partner], old.is_open[number] = old.tracks[number], False
        partners = partners[len(partners) - len(last.sizes) :]
        self._note_mergers(last, new, shared, partners)
        self._find_splits(last, new, shared, partners)

    def _costs(self, old: _Objects, shared: sparse.csr_array, new: _Objects) -> sparse.coo_array:
        """Of the links that are possible, each above 0."""
        radii = self._radii(old.sizes)
        radii = np.maximum(radii, np.median(radii))
        before, after = self._places(old), self._places(new)
        from scipy.spatial import KDTree  # slow to import

        near = KDTree(after).query_ball_point(before, _REACH * radii * old.is_open)
        rows = np.repeat(np.arange(len(near)), [len(each) for each in near])
        columns = np.array([number for each in near for number in each], int)
        rows, columns = rows[old.is_open[rows]], columns[old.is_open[rows]]
        common = shared[rows, columns] if len(rows) else np.zeros(0)
        first, second = old.sizes[rows], new.sizes[columns]
        travel = np.linalg.norm(before[rows] - after[columns], axis=1) / (_REACH * radii[rows])
        costs = 1 - common / (first + second - common) + travel + np.abs(np.log(first / second)) / 2
        costs += _GAP_COST * (old is not self._recent[-1]) + np.finfo(float).eps
        return sparse.coo_array((costs, (rows, columns)), shape=shared.shape)

    def _note_mergers(
        self, old: _Objects, new: _Objects, shared: sparse.csr_array, partners: np.ndarray
    ) -> None:
        """Two objects that touch may be found as one for any number of frames."""
        before, pairs = self._places(old), shared.tocoo()
        hosts = dict(zip(partners.tolist(), range(len(partners)), strict=True))
        inside = (partners[pairs.row] < 0) & (pairs.data > _MOSTLY * old.sizes[pairs.row])
        for lost, host in zip(pairs.row[inside], pairs.col[inside].tolist(), strict=True):
            if host in hosts:
                side = before[lost] - before[hosts[host]]
                self._hidden[int(new.tracks[host])] = int(old.tracks[lost]), side
                old.is_open[lost] = False

    def _find_splits(
        self, old: _Objects, new: _Objects, shared: sparse.csr_array, partners: np.ndarray
    ) -> None:
        """An object with no past may be one that was hidden in another, or a second daughter."""
        before, after, radii = self._places(old), self._places(new), self._radii(old.sizes)
        from scipy.spatial import KDTree  # slow to import

        radii, tree, found = np.maximum(radii, np.median(radii)), KDTree(before), []
        usual = np.median(old.sizes)
        for second in np.flatnonzero(new.tracks == 0).tolist():
            for mother in tree.query_ball_point(after[second], _REACH * np.median(radii)):
                if (first := int(partners[mother])) < 0:
                    continue
                sizes = new.sizes[[first, second]]
                middle = sizes @ after[[first, second]] / sizes.sum()
                offset = np.linalg.norm(middle - before[mother]) / radii[mother]
                if int(old.tracks[mother]) in self._hidden:
                    fits = shared[mother, second] > _MOSTLY * sizes[1]
                else:
                    grown = max(self._largest[int(old.tracks[mother])], usual)
                    fits = sizes.max() < min(_DAUGHTER * grown, _SISTERS * sizes.min())
                    # An object that stays as it was has only gained a neighbour.
                    both = shared[mother, first]
                    fits &= both < _UNCHANGED * (old.sizes[mother] + sizes[0] - both)
                if fits and offset < _CENTRED:
                    found.append((offset, mother, first, second))
        for _, mother, first, second in sorted(found):
            track = int(old.tracks[mother])
            if new.tracks[second] or partners[mother] < 0:
                continue
            partners[mother] = -1  # she splits only once
            if track in self._hidden:
                other, side = self._hidden.pop(track)
                is_there = (after[second] - after[first]) @ side >= 0
                new.tracks[[first, second]] = (track, other) if is_there else (other, track)
            else:
                new.tracks[[first, second]] = daughters = self._new_track(), self._new_track()
                self._parents |= dict.fromkeys(daughters, track)


def _objects_in(labels: np.ndarray) -> _Objects:
    places = np.nonzero(labels)
    numbers = labels[places] - 1
    sizes = np.bincount(numbers)
    centres = np.transpose([np.bincount(numbers, axis) for axis in places]) / sizes[:, None]
    tracks, drift = np.zeros(len(sizes), int), np.zeros(labels.ndim)
    return _Objects(labels, sizes, centres, tracks, drift, np.ones(len(sizes), bool))


def _overlaps(old: _Objects, new: _Objects) -> sparse.csr_array:
    """How many pixels each old object shares with each new one, once the drift is undone."""
    before, shift = old.labels, new.drift - old.drift
    if shift.any():
        before = ndimage.shift(before, shift, order=0)
    both = (before > 0) & (new.labels > 0)
    pairs, shape = (before[both] - 1, new.labels[both] - 1), (len(old.sizes), len(new.sizes))
    return sparse.coo_array((np.ones(len(pairs[0])), pairs), shape=shape).tocsr()


def _follow_field(old: _Objects, new: _Objects) -> sparse.csr_array:
    """Set the new frame's drift, if most objects have jumped together. Returns the overlaps."""
    from skimage.registration import phase_cross_correlation

    def staying(shared: sparse.csr_array) -> int:
        pairs = shared.tocoo()
        union = old.sizes[pairs.row] + new.sizes[pairs.col] - pairs.data
        return int((pairs.data > _MOSTLY * union).sum())

    new.drift = old.drift
    still, count = _overlaps(old, new), min(len(old.sizes), len(new.sizes))
    if staying(still) > _MOSTLY * count:
        return still
    masks = [(each.labels > 0).astype(np.float32) for each in (new, old)]
    new.drift = old.drift + phase_cross_correlation(*masks, normalization=None)[0]
    # One object alone cannot tell a jump of the stage from a different object.
    if staying(moved := _overlaps(old, new)) > max(_MOSTLY * count, 1):
        return moved
    new.drift = old.drift
    return still


def _assignment(costs: sparse.csr_array) -> np.ndarray:
    """Each row's column, or −1, such that the costs of all links and lone rows sum to least."""
    rows, columns = costs.shape
    choices = sparse.hstack([costs, _NO_LINK * sparse.eye_array(rows)]).tocsr()
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching  # slow to import

    partners = min_weight_full_bipartite_matching(choices)[1]
    return np.where(partners < columns, partners, -1)
