"""A small picture of an image with its objects' outlines, for the report."""

import base64
import io
import math
from typing import Any

import numpy as np

from ..core import arrays
from ..image.calibrated import CalibratedImage

#: Of the outlines, one for each step whose objects are listed.
OUTLINE_COLOURS = ("#ffe100", "#00e5ff", "#ff6e40", "#ffffff")

_SIDE = 256  # pixels; 2,000 pictures then take about 30 MB
_QUALITY = 60  # of WebP; outlines of one pixel keep their colour
_CONTRAST_PERCENTILES = (0.5, 99.8)
_CHANNEL_COLOURS = np.array([[0.3, 0.45, 1], [0, 0.8, 0], [0.9, 0, 0.6], [0.5, 0.5, 0.5]])


def thumbnail(image: CalibratedImage, outlines: list[CalibratedImage]) -> str:
    """The middle slice of the first frame, as a data URL."""
    from PIL import Image, ImageColor
    from skimage.segmentation import find_boundaries

    picture = Image.fromarray(_colours(image))
    zoom = _SIDE / max(picture.size)
    size = max(round(picture.width * zoom), 1), max(round(picture.height * zoom), 1)
    pixels = np.array(picture.resize(size, Image.Resampling.BILINEAR))
    for number, labels in enumerate(outlines):
        colour = ImageColor.getrgb(OUTLINE_COLOURS[number % len(OUTLINE_COLOURS)])
        for plane in np.moveaxis(_plane(labels), -1, 0):
            sides = zip(plane.shape, pixels.shape, strict=False)
            places = [((np.arange(new) + 0.5) * old / new).astype(int) for old, new in sides]
            pixels[find_boundaries(plane[np.ix_(*places)], mode="inner")] = colour
    encoded = io.BytesIO()
    Image.fromarray(pixels).save(encoded, "WEBP", quality=_QUALITY, method=0)
    return f"data:image/webp;base64,{base64.b64encode(encoded.getvalue()).decode()}"


def _plane(image: CalibratedImage) -> np.ndarray:
    """Rows, columns and channels, thinned out to about twice the thumbnail's side."""
    axes, shape, colour = image.calibration.axes, image.data.shape, image.calibration.channel_axis
    planar = [axes.index("Y"), axes.index("X")]
    step = math.ceil(max(shape[axis] for axis in planar) / (2 * _SIDE))
    index: list[Any] = [
        0 if letter == "T" else n // 2 for letter, n in zip(axes, shape, strict=True)
    ]
    kept = planar if colour is None else [*planar, colour]
    for axis in kept:
        index[axis] = slice(None, None, 1 if axis == colour else step)
    plane = arrays.load(image.data[tuple(index)], masked=0)
    return np.atleast_3d(plane.transpose(np.argsort(np.argsort(kept))))


def _colours(image: CalibratedImage) -> np.ndarray:
    plane = _plane(image).astype(np.float32)
    if "S" in image.calibration.axes and plane.shape[-1] >= 3:
        mixed = _stretched(plane[..., :3])
    else:
        channels = np.stack([_stretched(each) for each in np.moveaxis(plane, -1, 0)], axis=-1)
        count = channels.shape[-1]
        mixed = channels @ (
            np.resize(_CHANNEL_COLOURS, (count, 3)) if count > 1 else np.ones((1, 3))
        )
    return np.asarray(np.rint(255 * mixed.clip(0, 1)), np.uint8)


def _stretched(values: np.ndarray) -> np.ndarray:
    valid = np.isfinite(values)
    low, high = np.percentile(values[valid], _CONTRAST_PERCENTILES) if valid.any() else (0, 1)
    return np.where(valid, (values - low) / (high - low or 1), 0).clip(0, 1)
