"""Labels, Shapes and Points layers as a label image on another layer's pixels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Labels, Points, Shapes
from numpy.typing import ArrayLike

from ...core.arrays import array_like, load
from ...core.memory import require_memory
from .region import Region, data_to_world, level_data

SEED_LAYERS = (Labels, Shapes, Points)

_POINT_RADIUS = 2.0  # pixels; a click marks a place, whatever size it is drawn at
_ELLIPSE_CORNERS = 100  # within half a pixel of the curve up to a radius of 1000 pixels
_ALIGNED = 1e-6  # pixels; grids that differ by less are the same but for rounding


def rasterize(
    layer: Any, shape: Sequence[int], to_world: ArrayLike, by_colour: bool = False
) -> np.ndarray:
    """Draw a Labels, Shapes or Points layer on a grid, through world coordinates.

    `to_world` is the grid's homogeneous matrix into the layer's world units. Labels keep their
    ids. Each point or shape gets its own id from 1 or, with `by_colour`, each colour does.
    A layer with fewer axes than the grid repeats along the leading ones.
    """
    return _Drawing(layer, by_colour).on(tuple(shape), np.asarray(to_world, float))


def seed_points(seeds: np.ndarray) -> np.ndarray:
    """The pixel at the centre of each seed in a label image, in the order of their ids."""
    numbers = np.unique(seeds[seeds > 0], return_inverse=True)[1]
    sums = np.transpose([np.bincount(numbers, places) for places in np.nonzero(seeds > 0)])
    return np.asarray(np.round(sums / np.bincount(numbers)[:, None]))


class Seeds:
    """A job's input: a snapshot of a seed layer, drawn on a region in the worker."""

    def __init__(self, layer: Any, region: Region, by_colour: bool = False) -> None:
        self.layer, self._shape, self._by_colour = layer, region.shape, by_colour
        self._drawing = _Drawing(layer, by_colour)
        self._to_world = region.to_world()
        for axis in range(1, min(layer.ndim, len(self._shape)) + 1):
            ours, theirs = region.layer.units[-axis], layer.units[-axis]
            if ours.dimensionality == theirs.dimensionality:
                self._to_world[-1 - axis] *= (1 * ours).to(str(theirs)).magnitude

    def read(self) -> np.ndarray:
        return self._drawing.on(self._shape, self._to_world)

    def code(self) -> str:
        arguments = f"viewer.layers[{self.layer.name!r}], {self._shape}, {self._to_world.tolist()}"
        return f"rasterize({arguments}{', by_colour=True' if self._by_colour else ''})"


class _Drawing:
    def __init__(self, layer: Any, by_colour: bool) -> None:
        self._to_world = data_to_world(layer)
        self._labels = level_data(layer, 0) if isinstance(layer, Labels) else None
        self._items: list[tuple[int, str, np.ndarray]] = []
        if self._labels is None:
            kinds = layer.shape_type if isinstance(layer, Shapes) else ["point"] * len(layer.data)
            colours = (
                np.hstack([layer.face_color, layer.edge_color])
                if isinstance(layer, Shapes)
                else layer.face_color
            )
            ids: dict[object, int] = {}
            for number, (kind, vertices) in enumerate(zip(kinds, layer.data, strict=True)):
                label = ids.setdefault(
                    tuple(colours[number]) if by_colour else number, len(ids) + 1
                )
                self._items.append((label, str(kind), np.array(vertices, float, ndmin=2)))

    def on(self, shape: tuple[int, ...], to_world: np.ndarray) -> np.ndarray:
        shared = min(len(shape), len(self._to_world) - 1)
        grid = shape[-shared:]
        remedy = "Solve the current slice, or choose a coarser level."
        require_memory(4 * math.prod(grid), remedy)
        # From the layer's coordinates to the grid's; both are aligned on their last axes.
        matrix = np.linalg.solve(
            to_world[-shared - 1 :, -shared - 1 :], self._to_world[-shared - 1 :]
        )
        if self._labels is not None:
            return np.broadcast_to(_resample(self._labels, matrix, grid), shape)
        out = np.zeros(grid, np.int32)
        steps = np.linalg.norm(to_world[:-1, :-1], axis=0)[-shared:]
        for label, kind, vertices in self._items:
            vertices = vertices @ matrix[:-1, :-1].T + matrix[:-1, -1]
            flat = np.ptp(vertices, axis=0) < _ALIGNED
            vertices[:, flat] = _nearest_slice(vertices[:, flat])
            _paint(out, _cover(kind, vertices, steps), label)
        return np.broadcast_to(out, shape)


def _nearest_slice(places: np.ndarray) -> np.ndarray:
    """Halves round to even, as when napari picks the slice on which something is drawn."""
    halves = np.round(2 * places) / 2
    return np.round(np.where(np.abs(places - halves) < _ALIGNED, halves, places))


def _paint(out: np.ndarray, places: np.ndarray, labels: Any) -> None:
    pixels = np.floor(places + 0.5).astype(int)
    inside = ((pixels >= 0) & (pixels < out.shape)).all(axis=1)
    out[tuple(pixels[inside].T)] = np.broadcast_to(labels, len(pixels))[inside]


def _resample(labels: Any, matrix: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    from scipy import ndimage

    labels = array_like("The labels layer", labels)
    ndim, shift = len(labels.shape), matrix[:-1, -1].round().astype(int)
    if ndim > len(grid):
        raise ValueError(
            "The labels layer has more axes than the image; paint on one that matches."
        )
    starts, stops = -shift, grid - shift
    aligned = np.allclose(matrix[:-1], np.column_stack([np.eye(ndim), shift]), atol=_ALIGNED)
    if aligned and (starts >= 0).all() and (stops <= labels.shape).all():
        return load(labels[tuple(map(slice, starts.tolist(), stops.tolist()))], masked=0).copy()
    labels = load(labels, masked=0).copy()  # the user may go on painting
    labels = labels.view(np.uint8) if labels.dtype == bool else labels
    # SciPy samples through float64, which merges ids above 2**53, so it gets their ranks.
    ids = np.union1d(np.unique(labels), np.zeros(1, labels.dtype))
    blank = int(np.searchsorted(ids, 0))
    ranks = np.searchsorted(ids, labels).astype(np.min_scalar_type(len(ids)))
    slices, to_slices = _pick_slices(ranks, np.linalg.inv(matrix), grid, blank)
    out = ndimage.affine_transform(
        slices, to_slices, output_shape=grid, order=0, mode="grid-constant", cval=blank
    )
    # Sampling can step over a thin stroke on a finer grid, so add any id that it missed.
    missed = np.argwhere(~np.isin(ranks, np.append(np.unique(out), blank)))
    places = missed @ matrix[:-1, :-1].T + matrix[:-1, -1]
    places[:, :-2] = _nearest_slice(places[:, :-2])
    _paint(out, places, ranks[tuple(missed.T)])
    return np.asarray(ids[out])


def _pick_slices(
    labels: np.ndarray, to_labels: np.ndarray, grid: tuple[int, ...], blank: int
) -> tuple[np.ndarray, np.ndarray]:
    """The slices that napari shows with the grid's, and the matrix from the grid to them."""
    to_labels, unit = to_labels.copy(), np.eye(len(to_labels))
    for axis in range(len(grid) - 2):
        if not np.delete(to_labels[axis, :-1], axis).any():
            places = to_labels[axis, axis] * np.arange(grid[axis]) + to_labels[axis, -1]
            index = _nearest_slice(places).astype(int)
            outside = (index < 0) | (index >= labels.shape[axis])
            labels = labels.take(index, axis, mode="clip")
            labels.swapaxes(0, axis)[outside] = blank
            to_labels[axis] = unit[axis]
    return labels, to_labels


def _cover(kind: str, vertices: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The places that a point or shape covers. `steps` are the pixels' sizes in the world."""
    from skimage import draw

    if kind == "point":
        reach = math.floor(_POINT_RADIUS)
        square = np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach
        offsets = np.pad(square, ((0, 0), (len(steps) - 2, 0)))
        return (
            vertices
            + offsets[np.linalg.norm(offsets * steps, axis=1) <= _POINT_RADIUS * steps[-2:].min()]
        )
    if kind == "ellipse":
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS)[:, None]
        half_sides = np.diff(vertices[:3], axis=0) / 2
        vertices = (
            vertices.mean(axis=0) + np.cos(angles) * half_sides[0] + np.sin(angles) * half_sides[1]
        )
    if kind in ("line", "path"):
        lengths = np.abs(np.diff(vertices, axis=0)).max(axis=1).astype(int)
        return np.vstack(
            [
                np.linspace(vertices[n], vertices[n + 1], 2 * length + 2)
                for n, length in enumerate(lengths)
            ]
        )
    plane = np.argsort(np.ptp(vertices, axis=0), kind="stable")[-2:]
    inside = np.transpose(draw.polygon(*vertices[:, plane].T))
    places = np.tile(vertices.mean(axis=0), (max(len(inside), 1), 1))
    places[: len(inside), plane] = inside
    return places
