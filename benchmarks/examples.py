"""Objects from five outlined examples, on the image that they are drawn on and on others."""

import functools
import warnings

import numpy as np
from PIL import Image

import napari_tv as tv
from napari_tv.estimation.examples.model import ExampleFrame, train

from .measure import at_least, at_most, timed

KINDS = ("he_nuclei", "bacteria", "t_cells", "phase_cells", "dic_cells")
HALVES = (np.s_[::2], np.s_[1::2])  # the settings were chosen on the first


@functools.cache
def cases(data, kind):
    """The image, truth, examples and background strokes of each file."""
    folders = ("images", "truth", "examples", "background")
    return [
        [np.asarray(Image.open(data / kind / folder / path.name)) for folder in folders]
        for path in sorted((data / kind / "images").iterdir())
    ]


def f1(found, truth, examples=None):
    """A match has IoU > 0.5. The examples, and what lies mostly on them, are left out."""
    shared = np.zeros((int(found.max()) + 1, int(truth.max()) + 1))
    np.add.at(shared, (found, truth), 1)
    ours, true = shared.sum(axis=1), shared.sum(axis=0)
    drawn = np.zeros(len(true), bool)
    if examples is not None:
        drawn[truth[(examples > 0) & (truth > 0)]] = True
    rows, columns = (ours > 0) & (shared[:, drawn].sum(axis=1) <= ours / 2), (true > 0) & ~drawn
    rows[0] = columns[0] = False
    matches = (2 * shared > ours[:, None] + true - shared)[rows][:, columns].sum()
    return 2 * matches / max(rows.sum() + columns.sum(), 1)


def balloon(image, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return tv.balloon(image, channel_axis=-1 if image.ndim == 3 else None, **options).labels


def halves(scores):
    return [np.mean(scores[half]) for half in HALVES]


def both(pair):
    return " / ".join(f"{score:.2f}" for score in pair)


def same_image(data):
    yield "F1, tuning half / other half", "Unaided", "Examples", "Examples and background strokes"
    table = []
    for kind in KINDS:
        scores = [
            [
                f1(balloon(image, **options), truth, examples)
                for options in (
                    {},
                    {"examples": examples},
                    {"examples": examples, "background": strokes > 0},
                )
            ]
            for image, truth, examples, strokes in cases(data, kind)
        ]
        table.append([halves(column) for column in np.transpose(scores)])
        yield f"`{kind}`", *map(both, table[-1])
    *others, best = np.mean(table, axis=0)
    yield "Mean", *map(both, others), " / ".join(at_least(score, 0.68, "", 2) for score in best)


def other_images(data):
    yield "F1 on the kind's other images", "Learned on the first image", "Then on the second too"
    for kind in KINDS:
        frames = [
            ExampleFrame(np.moveaxis(np.atleast_3d(image), -1, 0), None, examples, strokes > 0)
            for image, _, examples, strokes in cases(data, kind)
        ]
        model, scores = None, []
        for frame in frames[:2]:
            model = train([frame], (1.0, 1.0), lambda: None, model)
            found = [
                model.search(other.pixels, (1.0, 1.0), None, lambda: None).labels
                for other in frames[2:]
            ]
            pairs = zip(found, cases(data, kind)[2:], strict=True)
            scores.append(np.mean([f1(labels, case[1]) for labels, case in pairs]))
        yield f"`{kind}`", *(f"{score:.2f}" for score in scores)


def speed(data):
    yield "Kind", "Pixels", "Learning and finding"
    for kind in KINDS:
        image, truth, examples, strokes = cases(data, kind)[0]
        run = functools.partial(balloon, image, examples=examples, background=strokes > 0)
        yield f"`{kind}`", " × ".join(map(str, truth.shape)), at_most(timed(run)[0], 2, " s", 2)


TABLES = (same_image, other_images, speed)
