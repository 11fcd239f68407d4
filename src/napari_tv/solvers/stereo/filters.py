"""Small filters on the last two axes, as sums of shifted slices. Borders repeat their pixels."""

import numpy as np


def shifts(image: np.ndarray, radius: int, axis: int) -> list[np.ndarray]:
    """Views of each pixel's neighbours along the axis, −1 or −2, from −`radius` to `radius`."""
    length = image.shape[axis]
    if axis == -1:
        padded = np.concatenate(
            [*[image[..., :1]] * radius, image, *[image[..., -1:]] * radius], -1
        )
        return [padded[..., start : start + length] for start in range(2 * radius + 1)]
    padded = image.take(np.arange(-radius, length + radius), axis, mode="clip")
    return [padded[..., start : start + length, :] for start in range(2 * radius + 1)]


def over_box(image: np.ndarray, radii: tuple[int, int], combine: np.ufunc = np.add) -> np.ndarray:
    """The sum of each pixel's box, or its minimum or maximum."""
    for axis, radius in zip((-2, -1), radii, strict=True):
        first, *others = shifts(image, radius, axis)
        image = first.copy()
        for other in others:
            combine(image, other, out=image)
    return image


def box_mean(image: np.ndarray, radii: tuple[int, int]) -> np.ndarray:
    return over_box(image, radii) / ((2 * radii[0] + 1) * (2 * radii[1] + 1))


def spread(image: np.ndarray, radius: int) -> np.ndarray:
    """The largest value of each pixel's square, less the smallest."""
    highest, lowest = (over_box(image, (radius, radius), f) for f in (np.maximum, np.minimum))
    return np.asarray(highest - lowest)


def slope(image: np.ndarray, axis: int = -1, near: float = 0.5) -> np.ndarray:
    """The central difference. With `near` above ½ the next neighbours sharpen it."""
    far_before, before, _, after, far_after = shifts(image, 2, axis)
    result: np.ndarray = near * (after - before)
    if near != 0.5:
        result += (0.25 - near / 2) * (far_after - far_before)
    return result


def without_column_pattern(grey: np.ndarray) -> np.ndarray:
    """Many sensors read odd and even columns with different gain, which favours even shifts."""
    before, here, after = shifts(grey, 1, -1)
    return np.asarray(0.25 * (before + after) + 0.5 * here)


def contrast(image: np.ndarray) -> np.ndarray:
    """The largest step of any channel to the next pixel down, and to the next on the right."""
    out = np.zeros((2, *image.shape[1:]), image.dtype)
    down, along = out[0, :-1], out[1, :, :-1]
    for channel in image:
        np.maximum(down, np.abs(channel[1:] - channel[:-1]), out=down)
        np.maximum(along, np.abs(channel[:, 1:] - channel[:, :-1]), out=along)
    return out


def match_indices(disparity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's match as a flat index into the other view, and where it lies inside that."""
    height, width = disparity.shape
    target = np.arange(width, dtype=np.int32) - disparity
    column = target.clip(0, width - 1)
    return column + width * np.arange(height)[:, None], column == target
