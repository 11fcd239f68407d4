"""Labelling and segmentation beside α-expansion and GrabCut."""

from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.cluster.vq import kmeans2
from skimage import data

import napari_tv as tv
from napari_tv import samples

from .measure import at_least, at_most, duration, peak_bytes, race, timed


def colour_costs(count):
    image = data.astronaut() / 255
    centres = kmeans2(image.reshape(-1, 3)[::13], count, minit="++", seed=0)[0]
    return np.abs(image[..., None, :] - centres).sum(axis=-1)


def potts_energy(costs, labels, weight):
    length = sum(np.count_nonzero(np.diff(labels, axis=axis)) for axis in (0, 1))
    return np.take_along_axis(costs, labels[..., None], -1).sum() + weight * length


def alpha_expansion():
    import gco

    yield (
        "Colours",
        "α-expansion",
        "Ours",
        "Faster by",
        "Our energy ÷ theirs",
        "Our energy ÷ our bound",
    )
    for count in (8, 16):
        costs = colour_costs(count)
        peer = partial(
            gco.cut_grid_graph_simple, costs, 0.3 * (1 - np.eye(count)), n_iter=-1, connect=4
        )
        (slow, theirs), (fast, ours) = race(peer, partial(tv.solve_labeling, costs, 0.3))
        energy = potts_energy(costs, ours.labels, 0.3)
        relative = energy / potts_energy(costs, theirs.reshape(costs.shape[:2]), 0.3)
        yield (
            *(count, duration(slow), duration(fast), at_least(slow / fast, 4)),
            at_most(relative, 1.001, "", digits=5),
            f"{energy / ours.report.lower_bound:.5g}",
        )


def grab_cut(image, strokes):
    import cv2

    mask = np.choose(strokes, [cv2.GC_PR_BGD, cv2.GC_FGD, cv2.GC_BGD]).astype(np.uint8)
    cv2.setRNGSeed(0)
    cv2.grabCut(image, mask, None, np.zeros((1, 65)), np.zeros((1, 65)), 5, cv2.GC_INIT_WITH_MASK)
    return np.where(np.isin(mask, (cv2.GC_FGD, cv2.GC_PR_FGD)), 1, 2)


def scribbles(folder):
    yield "Scribble set", "GrabCut's IoU", "Its time", "Our IoU", "Our time", "Faster by"
    for number, target in ((1, 0.95), (2, 0.95)):
        rows = []
        for path in sorted((folder / "scribbles" / "images").iterdir()):
            image = np.array(Image.open(path).convert("RGB"))
            strokes = np.array(Image.open(folder / f"scribbles/scribbles{number}/{path.stem}.png"))
            truth = np.array(Image.open(folder / f"scribbles/truth/{path.stem}.png").convert("L"))
            ours = partial(tv.segment, image, strokes, channel_axis=-1)
            row = []
            for seconds, labels in race(
                partial(grab_cut, image, strokes), ours, rounds=2, seconds=0
            ):
                found, true = (np.asarray(labels) == 1)[truth != 128], truth[truth != 128] == 255
                row += [(found & true).sum() / (found | true).sum(), seconds]
            rows.append(row)
        theirs, slow, score, fast = np.mean(rows, axis=0)
        yield (
            number,
            f"{theirs:.3f}",
            duration(slow),
            at_least(score, target, ""),
            duration(fast),
            at_least(slow / fast, 4),
        )


def forest(image, strokes):
    from skimage.feature import multiscale_basic_features
    from sklearn.ensemble import RandomForestClassifier

    axis = -1 if image.ndim == 3 else None
    features = multiscale_basic_features(image, sigma_min=1, sigma_max=8, channel_axis=axis)
    trees = RandomForestClassifier(50, max_depth=10, random_state=0)
    trees.fit(features[strokes > 0], strokes[strokes > 0])
    return trees.predict(features.reshape(strokes.size, -1)).reshape(strokes.shape)


def stroked_images(folder, strokes, truth):
    """Each image with its strokes and truth, in name order; grey where the channels are equal."""
    for path in sorted((folder / "images").iterdir()):
        image = np.array(Image.open(path))
        if image.ndim == 3:
            image = image[..., :3] if np.ptp(image[..., :3], axis=-1).any() else image[..., 0]
        marks, true = (
            Image.open(next((folder / name).glob(f"{path.stem}.*"))) for name in (strokes, truth)
        )
        yield image, np.array(marks), np.array(true.convert("L") if true.mode == "RGB" else true)


def mean_iou(labels, truth, classes):
    """`truth` is 0 where nothing is scored."""
    pairs = [((labels == n) & (truth > 0), truth == n) for n in classes]
    return np.mean([(found & true).sum() / (found | true).sum() for found, true in pairs])


def strokes_beside_forest(folder):
    yield "Images", "Half", "Forest's IoU", "Our IoU"
    for name in [
        "vessels",
        "he_nuclei",
        "phase_cells",
        "t_cells",
        "sandstone",
        "membranes",
        "nuclei",
    ]:
        rows, classes = [], (1, 2, 3, 4) if name == "sandstone" else (2,)
        truth = "labels" if name == "nuclei" else "truth"
        for image, marks, true in stroked_images(folder / name, "strokes", truth):
            true = true if name in ("vessels", "sandstone") else 1 + (true > 0)
            ours = tv.segment(image, marks, channel_axis=-1 if image.ndim == 3 else None).labels
            rows.append([mean_iou(one, true, classes) for one in (forest(image, marks), ours)])
        for first, half in enumerate(("tuning", "other")):
            theirs, score = np.mean(rows[first::2], axis=0)
            yield f"`{name}`", half, f"{theirs:.3f}", at_least(score, round(theirs, 3), "")


def half_of(strokes):
    """Every second stroke of each class, or half of its only one."""
    kept = strokes.copy()
    for label in (1, 2):
        pieces, count = ndimage.label(strokes == label, np.ones((3, 3)))
        places = np.flatnonzero(pieces)
        second = pieces.flat[places] % 2 == 0
        kept.flat[places[second] if count > 1 else places[: len(places) // 2]] = 0
    return kept


def photographs(folder):
    yield "Scribble set", "Strokes", "Colour alone: tuning", "Other", "Default: tuning", "Other"
    for number in (1, 2):
        cases = list(stroked_images(folder / "scribbles", f"scribbles{number}", "truth"))
        for amount, thin in (("all", np.copy), ("half", half_of)):
            rows = []
            for image, marks, true in cases:
                true = np.select([true == 255, true == 0], [1, 2])
                solve = partial(tv.segment, image, thin(marks), channel_axis=-1)
                found = solve(appearance="colour").labels, solve().labels
                rows.append([mean_iou(labels, true, (1,)) for labels in found])
            scores = [np.mean(each[first::2]) for each in np.transpose(rows) for first in (0, 1)]
            yield number, amount, *(f"{score:.3f}" for score in scores)


def simplex():
    yield "Solver", "Time", "Iterations", "Primal-dual is faster by"
    solve = partial(tv.solve_labeling, colour_costs(4), 0.3, regularizer="isotropic", tol=0.01)
    inner = ("half_quadratic", "forward_backward")
    splitting = [partial(solve, method="douglas_rachford", inner_solver=name) for name in inner]
    (fast, result), *others = race(solve, *splitting)
    yield "Primal-dual", duration(fast), result.report.iterations, ""
    for name, (slow, result) in zip(inner, others, strict=True):
        yield (
            f"Douglas–Rachford, `{name}`",
            duration(slow),
            result.report.iterations,
            at_least(slow / fast, 5),
        )


def bands():
    yield "Method", "Band", "Energy ÷ that without a band", "Time", "Peak memory"
    image = data.camera()[::2, ::2] / 255 + np.random.default_rng(0).normal(0, 0.05, (256, 256))

    def cost_of(labels):
        return np.abs(image - labels / 63).clip(max=0.2)

    for method in ("message_passing", "lifted"):
        solve = partial(
            tv.solve_labeling, cost_of, 0.005, shape=(256, 256, 64), penalty="linear", method=method
        )
        whole = solve().report.energy
        for band in (1, 2, 4, 8, None):
            seconds, result = timed(partial(solve, band=band), rounds=2, seconds=0)
            energy = at_most(result.report.energy / whole, 1.01, "", digits=4) if band else 1
            memory = f"{peak_bytes(partial(solve, band=band)) / 1e6:.0f} MB"
            yield f"`{method}`", band or "none", energy, duration(seconds), memory


def live_update():
    yield "Image, 512²", "Classes", "Model", "Update after a stroke"
    (photograph, _, _), (strokes, _, _) = samples.astronaut_with_strokes()
    bricks = data.brick()
    mortar = np.zeros(bricks.shape, int)
    mortar[100:400:100, 50:200] = 1 + (bricks[100:400:100, 50:200] > 130)
    for name, image, before in (
        ("Photograph", photograph, np.minimum(strokes, 2)),
        ("Photograph", photograph, strokes),
        ("Bricks", bricks, mortar),
    ):
        after, times, axis = before.copy(), [], -1 if image.ndim == 3 else None
        after[300:306, 440:500] = 1
        for _ in range(4):
            update = partial(
                tv.segment, image, channel_axis=axis, tol=0.05, warm_start=tv.WarmStart()
            )
            update(before)
            seconds, result = timed(partial(update, after), rounds=1, seconds=0)
            times.append(seconds)
        yield name, before.max(), result.parameters["appearance"], at_most(min(times), 0.25, " s")


TABLES = [
    alpha_expansion,
    scribbles,
    strokes_beside_forest,
    photographs,
    simplex,
    bands,
    live_update,
]
