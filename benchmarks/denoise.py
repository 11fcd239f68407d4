"""TV denoising beside scikit-image, prox_tv and PyMaxflow."""

import warnings
from functools import partial

import numpy as np
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_tv as tv

from .measure import at_least, at_most, duration, peak_bytes, race, rms


def noisy(clean):
    return (clean + np.random.default_rng(0).normal(0, 20, clean.shape)).astype(np.float32)


CAMERA = noisy(data.camera())
LARGE = noisy(np.tile(data.camera(), (4, 4)))
COLOUR = noisy(data.astronaut())
STACK = noisy(np.stack([np.roll(data.camera()[::2, ::2], z, axis=1) for z in range(32)]))

#: name, image, weight, channel axis; the first is the one with targets
CASES = [
    ("camera 512², weight 20", CAMERA, 20, None),
    ("camera 512², weight 60", CAMERA, 60, None),
    ("2048², weight 20", LARGE, 20, None),
    ("colour 512², weight 20", COLOUR, 20, -1),
    ("32 × 256², weight 20", STACK, 20, None),
]


def ratio(value, target, counts):
    return at_least(value, target) if counts else f"{value:.3g}×"


def ours_for(image, weight, axis):
    # scikit-image treats channels separately, so we solve that problem too.
    return partial(tv.denoise, image, weight, channel_axis=axis, couple_channels=False)


def fewest_iterations(solve, truth, error):
    with warnings.catch_warnings(action="ignore", category=tv.ConvergenceWarning):
        count = 8
        while rms(solve(max_num_iter=count), truth) > error:
            count += 1 + count // 30
    return count


def equal_accuracy():
    yield "Input", "True RMSE", "scikit-image, 900 iterations", "Ours", "Iterations", "Faster by"
    for name, image, weight, axis in CASES:
        solve = ours_for(image, weight, axis)
        truth = solve(tol=0.003).image
        peer = partial(
            denoise_tv_chambolle, image, weight, eps=0, max_num_iter=900, channel_axis=axis
        )
        ((slow, theirs),) = race(peer, rounds=1)
        error = rms(theirs, truth)
        count = fewest_iterations(partial(solve, tol=0.1), truth, error)
        with warnings.catch_warnings(action="ignore", category=tv.ConvergenceWarning):
            times = race(partial(solve, tol=0.1, max_num_iter=count), *[peer] * (slow < 5))
        fast, slow = times[0][0], min([slow] + [seconds for seconds, _ in times[1:]])
        speed = ratio(slow / fast, 100, name == CASES[0][0])
        yield name, f"{error:.2g}", duration(slow), duration(fast), count, speed


def default_call():
    yield (
        "Input",
        "scikit-image",
        "Its RMSE",
        "Ours",
        "Our RMSE",
        "Proved",
        "Faster by",
        "Closer by",
    )
    for name, image, weight, axis in CASES:
        solve = ours_for(image, weight, axis)
        truth = solve(tol=0.003).image
        peer = partial(denoise_tv_chambolle, image, weight, channel_axis=axis)
        (slow, theirs), (fast, ours) = race(peer, solve)
        far, near, counts = rms(theirs, truth), rms(ours, truth), name == CASES[0][0]
        yield (
            *(name, duration(slow), f"{far:.2g}", duration(fast), f"{near:.2g}"),
            f"{ours.report.error_bound:.2g}",
            *(ratio(slow / fast, 8, counts), ratio(far / near, 10, counts)),
        )


def dyadic_cuts(image, weight, tol):
    """Chambolle §3.3: one new graph for each bit of precision."""
    import maxflow

    step = float(np.ptp(image)) / 2
    level = np.full(image.shape, image.min() + step, float)
    while step > tol:
        graph = maxflow.Graph[float]()
        nodes = graph.add_grid_nodes(image.shape)
        gain = image - level
        for axis in range(image.ndim):
            rise = np.sign(np.diff(level, axis=axis, append=level.take([-1], axis)))
            gain += weight * (rise - np.roll(rise, 1, axis))
            structure = np.zeros((3,) * image.ndim)
            structure[tuple(1 + np.eye(image.ndim, dtype=int)[axis])] = 1
            graph.add_grid_edges(nodes, weight * (rise == 0), structure, symmetric=True)
        graph.add_grid_tedges(nodes, gain.clip(0), (-gain).clip(0))
        graph.maxflow()
        step /= 2
        level += np.where(graph.get_grid_segments(nodes), -step, step)
    return level


def graph_cut():
    import prox_tv

    yield (
        "Input",
        "Our tol",
        "Peer",
        "Peer's time",
        "Its worst pixel",
        "Ours",
        "Our worst pixel",
        "Faster by",
    )
    for name, image, weight, axis in CASES:
        if axis is not None:
            continue
        image = image.astype(float)
        solve = partial(tv.denoise, image, weight, method="graph_cut")
        truth = solve(tol=0).image
        proximal = partial(prox_tv.tv1_2d, image, weight, n_threads=2)
        peers = [
            (0.5, "prox_tv, defaults", proximal, 5),
            (0, "prox_tv, 200 iterations", partial(proximal, max_iters=200), 10),
            (0.5, "PyMaxflow, dyadic", partial(dyadic_cuts, image, weight, 0.5), 12),
        ]
        for tol, label, peer, target in peers if image.ndim == 2 else peers[2:]:
            rounds = 3 if image.size < 1e6 else 1
            (slow, theirs), (fast, ours) = race(peer, partial(solve, tol=tol), rounds=rounds)
            far, near = (f"{np.abs(np.asarray(u) - truth).max():.2g}" for u in (theirs, ours))
            speed = ratio(slow / fast, target, name == CASES[0][0])
            yield name, tol, label, duration(slow), far, duration(fast), near, speed


def resources():
    yield "Method", "Peak memory a pixel", "Time a pixel, 2048² ÷ 512²"
    for method, memory in (("dual", 32), ("graph_cut", 96)):
        small, large = (partial(tv.denoise, image, 20, method=method) for image in (CAMERA, LARGE))
        (short, _), (long, _) = race(small, large)
        yield (
            f"`{method}`",
            at_most(peak_bytes(large) / LARGE.size, memory, " B"),
            at_most(long / short / 16, 1.5),
        )


def methods():
    yield "Method", "Regulariser", "Time", "Iterations"
    cases = [(m, "isotropic") for m in ("dual", "primal_dual", "projected_gradient", "fixed_point")]
    cases += [("dual", "anisotropic"), ("graph_cut", "anisotropic"), ("graph_cut", "oscillation")]
    for method, regularizer in cases:
        ((seconds, result),) = race(
            partial(tv.denoise, CAMERA, 20, method=method, regularizer=regularizer)
        )
        yield f"`{method}`", regularizer, duration(seconds), result.report.iterations


TABLES = [equal_accuracy, default_call, graph_cut, resources, methods]
