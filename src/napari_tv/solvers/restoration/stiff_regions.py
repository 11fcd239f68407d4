"""Regions that a weight map holds flat.

Where the dual stays well inside its bound, the minimiser has no slope. An iterate always has a
little, and a huge weight turns that into a huge energy. Levelling it closes the gap; since the
certificate judges the levelled image, nothing rests on the guess being right.
"""

import numpy as np

from ...core.stencils import edge_slices


def level_regions(u: np.ndarray, stiff: np.ndarray, offsets: np.ndarray) -> None:
    """In place, give (channels, *grid) pixels that edges from `stiff` ones join their mean."""
    from scipy.sparse import coo_array, csgraph

    number = np.arange(stiff.size).reshape(stiff.shape)
    edges = [edge_slices(offset, stiff.shape) for offset in offsets]
    ends = np.hstack([(number[a][stiff[a]], number[b][stiff[a]]) for a, b in edges])
    graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (stiff.size, stiff.size))
    region = csgraph.connected_components(graph, directed=False)[1]
    for channel in u:
        means = np.bincount(region, channel.ravel()) / np.bincount(region)
        channel[...] = means[region].reshape(stiff.shape)
