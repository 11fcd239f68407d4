"""The papers' own comparisons, on our solvers."""

from functools import partial

import numpy as np
from skimage import data, transform

import napari_tv as tv
from napari_tv.core.progress import Monitor
from napari_tv.core.stencils import make_stencil
from napari_tv.solvers.maxflow.graph import OUTSIDE, GridGraph
from napari_tv.solvers.maxflow.parametric import solve_parametric
from napari_tv.solvers.maxflow.push_relabel import UNREACHED, flow_phase, new_workspace

from .measure import duration, timed

#: Seconds for Girl (256²) at λ = 10 in Chambolle and Darbon's Tables 1 to 6, by neighbours and
#: bits of precision: parametric BK, dyadic parametric BK and ESH CC.
DARBON_SECONDS = {
    (4, 0): (0.83, 0.08, 0.09),
    (4, 8): (None, 0.18, 0.14),
    (4, 16): (None, 0.48, 0.15),
    (8, 0): (1.65, 0.21, 0.23),
    (8, 8): (None, 0.42, 0.34),
    (8, 16): (None, 0.82, 0.34),
}


def rof_graph(image, weight, neighbors):
    """With no flow yet, unlike `denoise`, which starts from a rough solution's."""
    stencil = make_stencil((1.0, 1.0), neighbors)
    graph = GridGraph(image.shape, stencil.offsets)
    graph.view(graph.network.excess)[...] = image
    for k, share in enumerate(stencil.weights):
        graph.set_edges(k, weight * share, weight * share)
    return graph


def sequential(graph, precision):
    """§4.2: cut at each level from 0 up, keeping the flow and dropping what lies below."""
    network, work = graph.network, new_workspace(graph.size)
    nodes, level = network.nodes(), np.zeros(graph.size)
    network.excess[nodes] -= precision / 2
    while len(nodes):
        while flow_phase(network, work, nodes, 0, len(nodes)):
            pass
        above = work.distance[nodes] == UNREACHED
        network.region[nodes[~above]] = OUTSIDE
        nodes = nodes[above]
        level[nodes] += precision
        network.excess[nodes] -= precision
    return graph.view(level)


def dyadic(graph, precision):
    """§4.3.1, for grey levels from 0 to 255."""
    values = np.arange(0, 255 + precision, precision)
    return solve_parametric(graph.network, 0.0, Monitor(None, ""), values=values).on(graph).level


def exact(graph, precision):
    """§4.3.2, by connected components."""
    return solve_parametric(graph.network, precision / 2, Monitor(None, "")).on(graph).level


def darbon():
    yield "Neighbours", "Precision", "Sequential", "Dyadic", "Exact", "Worst error ÷ precision"
    image = transform.downscale_local_mean(data.camera(), 2).round()

    def solve(algorithm, neighbors, precision, box=np.s_[:]):
        return algorithm(rof_graph(image[box], 10, neighbors), precision)

    for algorithm in (sequential, dyadic):
        solve(algorithm, 4, 1.0, np.s_[:8])  # compiles
    truths = {neighbors: solve(exact, neighbors, 0.0) for neighbors in (4, 8)}
    for (neighbors, bits), theirs in DARBON_SECONDS.items():
        cells, error, precision = [], 0, 2.0**-bits
        for algorithm, paper in zip((sequential, dyadic, exact), theirs, strict=True):
            if paper is None:
                cells.append("")
                continue
            seconds, levels = timed(partial(solve, algorithm, neighbors, precision), rounds=1)
            cells.append(f"{duration(seconds)} ({duration(paper)})")
            error = max(error, np.abs(levels - truths[neighbors]).max() / precision)
        yield neighbors, {0: "1", 8: "2⁻⁸", 16: "2⁻¹⁶"}[bits], *cells, f"{error:.3g}"


def potts_band():
    yield "Band", "Energy ÷ a lower bound", "Time"
    image = transform.resize(data.camera(), (24, 24))
    costs = (image[..., None] - np.linspace(image.min(), image.max(), 16)) ** 2
    bound = tv.solve_labeling(costs, 1 / 10, tol=1e-4).report.lower_bound
    solve = partial(tv.solve_labeling, weight=1 / 10, method="lifted", tol=0.01)
    solve(costs[:2, :2], band=1)  # compiles
    for band in (1, 2, 4, 8, None):
        report = solve(costs, band=band, max_num_iter=None if band else 400).report
        yield band or "none", f"{report.energy / bound:.4f}", duration(report.seconds)


TABLES = [darbon, potts_band]
