"""A forest of regression trees on 8-bit features, held in plain arrays.

scikit-learn grows the trees. A kernel of our own evaluates them, so that a stored forest needs no
pickle and answers exactly as the fresh one did.
"""

from collections.abc import Callable

import numpy as np

from ..core.jit import kernel, unsigned
from ..core.threads import parallel_map

LEAF = 255  # the threshold that marks a leaf; no feature exceeds it
_DEEPEST = 32  # levels of a tree
_MOST_TREES = 256
_LANES = 32  # samples that descend a tree together, so that their memory reads overlap
_BATCH = 1 << 15  # samples between two chances to cancel


class Forest:
    """Trees whose nodes are listed level by level, all the roots first.

    The k-th node that splits has its children at `trees + 2 k` and the place after it; a sample
    takes the second if its feature exceeds the threshold. `values` has a row for each leaf, in
    255ths. Arrays that describe no such forest raise a ValueError.
    """

    def __init__(self, features: np.ndarray, thresholds: np.ndarray, values: np.ndarray) -> None:
        if any(array.dtype != np.uint8 for array in (features, thresholds, values)):
            raise ValueError("the trees' arrays are not of bytes")
        if features.ndim != 1 or features.shape != thresholds.shape or values.ndim != 2:
            raise ValueError("the trees' arrays do not match")
        splits = thresholds != LEAF
        self.trees = len(splits) - 2 * int(splits.sum())
        if not 1 <= self.trees <= _MOST_TREES or len(values) != np.count_nonzero(~splits):
            raise ValueError("the trees have the wrong number of leaves")
        start, stop = 0, self.trees
        for _ in range(_DEEPEST):
            start, stop = stop, stop + 2 * int(splits[start:stop].sum())
        if stop != len(splits) or splits[start:stop].any():
            raise ValueError("the trees are too deep, or have nodes that no branch leads to")
        self.features, self.thresholds, self.values = features, thresholds, values
        children = self.trees + 2 * (np.cumsum(splits) - 1)
        self._children = np.where(splits, children, np.arange(len(splits))).astype(np.uint32)
        self._rows = (np.cumsum(~splits) - 1).clip(0).astype(np.uint32)

    def predict(self, samples: np.ndarray, poll: Callable[[], None]) -> np.ndarray:
        """The trees' mean for uint8 (features, samples), as (outputs, samples) from 0 to 1."""
        if samples.dtype != np.uint8 or samples.ndim != 2 or len(samples) <= self.features.max():
            raise ValueError("The samples lack features that the trees ask for.")
        samples = np.ascontiguousarray(samples)
        count = samples.shape[1]
        sums = np.zeros((self.values.shape[1], count), np.float32)
        nodes = (self.features, self.thresholds, self._children, self._rows, self.values)

        def batch(start: int) -> None:
            _add_leaves(samples, start, min(start + _BATCH, count), self.trees, *nodes, sums)

        parallel_map(batch, range(0, count, _BATCH), poll)
        sums /= 255 * self.trees
        return sums


def fit_forest(
    samples: np.ndarray,
    targets: np.ndarray,
    poll: Callable[[], None],
    *,
    trees: int,
    leaves: int,
    tried: float,
) -> Forest:
    """Grow extremely randomised trees, always the same for the same input.

    `samples` is uint8 (features, samples) and `targets` is (outputs, samples) from 0 to 1. A tree
    has at most `leaves` leaves, and each split chooses among the share `tried` of the features.
    """
    from sklearn.tree import ExtraTreeRegressor

    if len(samples) > 256:
        raise ValueError(f"A forest takes at most 256 features, not {len(samples)}.")
    x, y = np.asfortranarray(samples.T, np.float32), np.ascontiguousarray(targets.T, float)

    def grow(seed: int) -> ExtraTreeRegressor:
        tree = ExtraTreeRegressor(
            max_depth=_DEEPEST, max_leaf_nodes=leaves, max_features=tried, random_state=seed
        )
        return tree.fit(x, y)

    grown = [tree.tree_ for tree in parallel_map(grow, range(trees), poll)]
    roots = np.cumsum([0, *(tree.node_count for tree in grown[:-1])])
    children = np.concatenate(
        [
            np.column_stack([tree.children_left, tree.children_right]) + root
            for tree, root in zip(grown, roots, strict=True)
        ]
    )
    splits = np.concatenate([tree.children_left >= 0 for tree in grown])
    levels = [roots]
    while len(level := levels[-1]):
        levels.append(children[level[splits[level]]].ravel())
    order = np.concatenate(levels)
    features = np.where(splits, np.concatenate([tree.feature for tree in grown]), 0)
    thresholds = np.where(splits, np.concatenate([tree.threshold for tree in grown]), LEAF)
    values = np.concatenate([tree.value[:, :, 0] for tree in grown])[order[~splits[order]]]
    return Forest(
        features[order].astype(np.uint8),
        thresholds[order].astype(np.uint8),  # rounding down parts whole numbers in the same place
        np.rint(255 * values).astype(np.uint8),
    )


@kernel
def _add_leaves(
    samples: np.ndarray,
    start: int,
    stop: int,
    trees: int,
    features: np.ndarray,
    thresholds: np.ndarray,
    children: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """A leaf is its own child, so lanes that have arrived wait there for the others."""
    nodes = np.empty(_LANES, np.uint32)
    for first in range(start, stop, _LANES):
        lanes = min(_LANES, stop - first)
        for tree in range(trees):
            for lane in range(lanes):
                nodes[lane] = tree
            moved = True
            while moved:
                moved = False
                for lane in range(lanes):
                    node = nodes[unsigned(lane)]
                    above = samples[features[node], unsigned(first + lane)] > thresholds[node]
                    child = children[node] + np.uint32(above)
                    nodes[unsigned(lane)] = child
                    moved |= child != node
            for output in range(len(sums)):
                for lane in range(lanes):
                    sums[output, unsigned(first + lane)] += values[rows[nodes[lane]], output]
