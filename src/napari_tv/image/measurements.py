"""The size, place, outline and brightness of labelled objects, as a table."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import load
from .lengths import Lengths, unit_name
from .tracks import track_columns

Table = dict[str, np.ndarray]

_NORMAL_BLUR = 1.2  # of the coarsest side; shows the slope of a staircase, and spares corners
_WIDEST_BLUR = 8.0  # pixels; enough for voxels ten times as long as wide, and bounds the work
_BLUR_PER_WIDTH = 0.2  # of an object's width along an axis; more would round a slender one off
_BLUR_REACH = 4.0  # standard deviations, as in SciPy
_MARGIN = 2  # pixels round an object, on which the slope at its faces is read
_UNNAMED = re.compile(r"(axis )?-?\d+")  # the labels that napari makes up
_COLOURS = ("red", "green", "blue")


def measure(
    labels: ArrayLike,
    images: Mapping[str, ArrayLike] | None = None,
    *,
    to_world: ArrayLike | None = None,
    units: Sequence[Any] | None = None,
    axis_labels: Sequence[str] | None = None,
    axes: Sequence[int] | None = None,
    time_axis: int | None = None,
    parents: Mapping[int, int] | None = None,
) -> Table:
    """One row for each id in each frame spanned by two or three `axes`, by default all.

    `to_world` is the labels' homogeneous matrix into the `units` of each axis. Each of `images`
    has the labels' shape, or channels on one more axis; its missing pixels are left out.
    napari shows the row whose "index" is under the mouse. That is None for an id with many rows.
    With a `time_axis` the ids are tracks, of which some have `parents`.
    """
    labels = load(labels, masked=0)
    labels, ndim = labels.view(np.uint8) if labels.dtype == bool else labels, labels.ndim
    axes = tuple(range(ndim)) if axes is None else tuple(axes)
    if len(axes) not in (2, 3) or labels.dtype.kind not in "iu":
        raise ValueError(
            f"Objects are whole-number labels along 2 or 3 axes, got {labels.dtype} along "
            f"{len(axes)}. Convert them, or name the spatial ones in axes."
        )
    world = np.eye(ndim + 1) if to_world is None else np.asarray(to_world, float)
    units = ["pixel"] * ndim if units is None else units
    lengths = Lengths.of(world, units, axes)
    channels = dict(_channels(images or {}, labels.shape))
    ids, rows, centres = [], [], []
    for label, box, inside in _objects(labels, axes):
        centre = np.argwhere(inside).mean(axis=0) + [part.start for part in box]
        ids.append(label)
        centres.append(centre)
        rows.append(
            [
                np.count_nonzero(inside) * lengths.cell,
                _boundary(inside.reshape([inside.shape[axis] for axis in axes]), lengths),
                *(world[:-1, :-1] @ centre + world[:-1, -1]),
                *(_mean(channel[box][inside]) for channel in channels.values()),
            ]
        )
    names = [lengths.size_title, lengths.boundary_title]
    steps = np.linalg.norm(world[:-1, :-1], axis=0)
    for axis, name in enumerate(_axis_names(axis_labels or [""] * ndim, axes)):
        scaled = not np.allclose(steps[list(axes) if axis in axes else axis], 1)
        names.append(f"centroid {name} ({unit_name(units[axis], scaled)})")
    names += [f"mean {name}" for name in channels]
    column, times = np.array(ids, labels.dtype), Counter(ids)
    index = column
    if len(times) < len(ids):
        index = np.array([label if times[label] == 1 else None for label in ids], object)
    values = np.reshape(rows, (len(ids), len(names))).T
    table = {"index": index, "label": column, **dict(zip(names, values, strict=True))}
    if time_axis is None:
        return table
    places, times = np.reshape(centres, (len(ids), ndim))[:, axes], values[2 + time_axis]
    return table | track_columns(column, parents or {}, times, units[time_axis], places, lengths)


def _channels(
    images: Mapping[str, ArrayLike], shape: tuple[int, ...]
) -> Iterator[tuple[str, np.ndarray]]:
    for name, given in images.items():
        image = load(given)
        if image.shape == shape:
            yield name, image
        elif image.shape[:-1] == shape:
            count = image.shape[-1]
            for number in range(count):
                suffix = _COLOURS[number] if count == len(_COLOURS) else number
                yield f"{name} {suffix}", image[..., number]
        else:
            raise ValueError(
                f"The image {name!r} has shape {image.shape}; it needs the labels' {shape}, with "
                "any channels last."
            )


def _objects(
    labels: np.ndarray, axes: tuple[int, ...]
) -> Iterator[tuple[int, tuple[slice, ...], np.ndarray]]:
    """Frame by frame: each id, its box in `labels`, and its pixels in that box."""
    from scipy import ndimage

    frames = [1 if axis in axes else length for axis, length in enumerate(labels.shape)]
    for at in np.ndindex(*frames):
        frame = labels[tuple(np.s_[:] if a in axes else np.s_[n : n + 1] for a, n in enumerate(at))]
        filled = frame != 0
        ids, numbers = np.unique(frame[filled], return_inverse=True)
        ranks = np.zeros(frame.shape, np.int32)
        ranks[filled] = numbers + 1
        for rank, box in enumerate(ndimage.find_objects(ranks)):
            placed = tuple(slice(p.start + n, p.stop + n) for p, n in zip(box, at, strict=True))
            yield int(ids[rank]), placed, ranks[box] == rank + 1


def _boundary(inside: np.ndarray, lengths: Lengths) -> float:
    """The perimeter or surface area of a mask: its pixel faces, each projected onto the smoothed
    outline. Projecting in the world, and not on the grid, makes a small error in the outline's
    normal count only by its cosine, however long the voxels are.
    """
    from scipy import ndimage

    widest = np.clip(_BLUR_PER_WIDTH * np.array(inside.shape), _NORMAL_BLUR, _WIDEST_BLUR)
    inside = np.pad(inside, _MARGIN)
    sides = np.sqrt(np.diag(lengths.metric))
    blur = np.minimum(_NORMAL_BLUR * sides.max() / sides, widest)
    radius = np.minimum(np.rint(_BLUR_REACH * blur), inside.shape).astype(int).tolist()
    smooth = ndimage.gaussian_filter(
        inside, blur, output=np.float32, mode="constant", radius=radius
    )
    total, unit = 0.0, np.eye(inside.ndim, dtype=int)
    for axis, across in enumerate(unit):
        before = np.argwhere(np.diff(inside, axis=axis))

        def at(offset: np.ndarray, faces: np.ndarray = before) -> np.ndarray:
            return np.asarray(smooth[tuple((faces + offset).T)], float)

        gradients = np.transpose(
            [(at(e) - at(-e) + at(across + e) - at(across - e)) / 4 for e in unit]
        )
        gradients[~gradients.any(axis=1), axis] = 1
        total += lengths.projected_faces(axis, gradients).sum()
    return total


def _mean(values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    return float(values.mean(dtype=float)) if values.size else np.nan


def given_name(label: str) -> str:
    return "" if _UNNAMED.fullmatch(label) else label


def _axis_names(labels: Sequence[str], axes: tuple[int, ...]) -> list[str]:
    usual = dict(zip(axes[::-1], "xyz", strict=False))
    names = [given_name(label) or usual.get(a, f"axis {a}") for a, label in enumerate(labels)]
    return [f"{name} {a}" if names.count(name) > 1 else name for a, name in enumerate(names)]
