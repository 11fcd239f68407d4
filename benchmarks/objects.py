"""Objects found without seeds or examples, on every kind of image that has object truth."""

import warnings
from functools import cache

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import feature, filters, segmentation

import napari_tv as tv

from .clicks import f1
from .measure import at_least, at_most

KINDS = (
    "nuclei",
    "hela_nuclei",
    "plant_nuclei",
    "he_nuclei",
    "particles",
    "t_cells",
    "bacteria",
    "phase_cells",
    "dic_cells",
)


def images(folder, kind):
    """Each image, its truth, and the arguments that say what its axes are."""
    for path in sorted((folder / kind / "images").iterdir()):
        truth = folder / kind / ("labels" if kind == "nuclei" else "truth") / path.name
        if kind == "plant_nuclei":
            yield tifffile.imread(path), tifffile.imread(truth), {"spacing": (0.284, 0.127, 0.127)}
            continue
        picture = Image.open(path)
        image = np.array(picture.convert("RGB") if picture.mode in ("P", "RGBA") else picture)
        if image.ndim == 3 and not np.ptp(image, axis=-1).any():
            image = image[..., 0]
        yield image, np.array(Image.open(truth)), {"channel_axis": -1} if image.ndim == 3 else {}


def watershed(image, channel_axis=None, spacing=None):
    grey = image.astype(float) if channel_axis is None else -image.mean(axis=channel_axis)
    grey = ndimage.gaussian_filter(grey, 1)
    mask = ndimage.binary_fill_holes(grey > filters.threshold_otsu(grey))
    steps = spacing and np.divide(spacing, min(spacing))
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask, steps), 1.5)
    peaks = feature.peak_local_max(depth, min_distance=5, labels=mask, exclude_border=False)
    markers = np.zeros(mask.shape, int)
    markers[tuple(peaks.T)] = np.arange(len(peaks)) + 1
    return segmentation.watershed(-depth, markers, mask=mask)


@cache
def scores(folder, kind):
    """For each image: our F1, the watershed's, and whether we advised drawing examples."""
    rows = []
    for image, truth, axes in images(folder, kind):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            labels = tv.balloon(image, **axes).labels
        warned = any("examples" in str(each.message) for each in caught)
        rows.append((f1(labels, truth), f1(watershed(image, **axes), truth), warned))
    return np.array(rows)


def unaided(folder):
    yield "Images", "F1, tuning", "F1, held out", "Watershed, tuning", "Watershed, held out"
    for kind in KINDS:
        ours, peer, _ = scores(folder, kind).T
        halves = ours[::2], ours[1::2], peer[::2], peer[1::2]
        yield f"`{kind}`", *(f"{half.mean():.2f}" if half.size else "none" for half in halves)


def doubts(folder):
    yield "Images", "Warned, of those with F1 under 0.4", "Warned, of those with F1 over 0.75"
    for name, first in (("Tuning", 0), ("Held out", 1)):
        ours, _, warned = np.concatenate([scores(folder, kind)[first::2] for kind in KINDS]).T
        yield (
            name,
            at_least(100 * warned[ours < 0.4].mean(), 70, " %"),
            at_most(100 * warned[ours > 0.75].mean(), 15, " %"),
        )


TABLES = [unaided, doubts]
