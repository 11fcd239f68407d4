"""Updating the objects round a seed that the user has added, moved or deleted."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...estimation.objects.grids import width_of
from ...workflow.steps import run_step
from ..layers.region import Region, data_to_world
from ..running.job import Finished

_REACH = 2.0  # diameters from a seed, within which its object and that one's neighbours lie
_DONE = ("added", "changed", "removed")  # napari also announces what it is about to do

Pixel = tuple[int, ...]


class Reseeding:
    """Edits a result in place, as a brush would, so that its other objects stay as they are."""

    def __init__(
        self, finished: Finished, labels: Any, points: Any, tell: Callable[[str], None]
    ) -> None:
        self._labels, self.points, self._tell = labels, points, tell
        self._region: Region = finished.job.region
        sizes = np.unique(labels.data[labels.data > 0], return_counts=True)[1]
        spacing = np.array(finished.result.parameters["spacing"])
        diameter = width_of(np.asarray(np.median(sizes)), spacing)
        self._reach = np.ceil(_REACH * diameter / spacing).astype(int)
        settings = finished.job.settings
        fixed = {"diameter": float(diameter), **settings.parameters, "inspection": False}
        self._settings = replace(settings, parameters=fixed)
        self._seeds, self._last_id = self._pixels(), int(labels.data.max())
        points.events.data.connect(self._changed)

    def stop(self) -> None:
        self.points.events.data.disconnect(self._changed)

    def _pixels(self) -> set[Pixel]:
        matrix = np.linalg.solve(data_to_world(self._labels), data_to_world(self.points))
        places = np.rint(self.points.data @ matrix[:-1, :-1].T + matrix[:-1, -1]).astype(int)
        inside = ((places >= 0) & (places < self._labels.data.shape)).all(axis=1)
        return set(map(tuple, places[inside].tolist()))

    def _changed(self, event: Any) -> None:
        if str(event.action) not in _DONE:
            return
        before, self._seeds = self._seeds, self._pixels()
        if changed := sorted(before - self._seeds) + sorted(self._seeds - before):
            with self._labels.block_history(), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                for pixel in changed:
                    self._update(pixel)
            said = ["The objects round that seed were updated.", *(str(x.message) for x in caught)]
            self._tell(" ".join(dict.fromkeys(said)))

    def _update(self, pixel: Pixel) -> None:
        """Grow the object at this pixel anew from the seeds that it holds, or else delete it."""
        region, data = self._region, self._labels.data
        reach = np.zeros(data.ndim, int)
        reach[list(region.solved_axes)] = self._reach
        low = np.maximum(np.subtract(pixel, reach), 0)
        high = np.minimum(np.add(pixel, reach) + 1, data.shape)
        old, label = data[tuple(map(slice, low, high))], data[pixel]
        if label and _is_cut(old == label, low, high, data.shape, region.solved_axes):
            low, high = np.where(reach > 0, 0, low), np.where(reach > 0, data.shape, high)
            old = data[tuple(map(slice, low, high))]
        new, seeds = np.where(old == label, 0, old), np.zeros_like(old)
        near = np.reshape(sorted(self._seeds), (-1, data.ndim))
        for place in near[((near >= low) & (near < high)).all(axis=1)]:
            if tuple(place) == pixel or (label and data[*place] == label):
                if not label or seeds.any():
                    self._last_id += 1
                seeds[*(place - low)] = label if label and not seeds.any() else self._last_id
        if seeds.any():
            starts = [part.start for part in region.box]
            limits = dict(enumerate(zip(low + starts, high + starts, strict=True)))
            window = region.cropped(limits)
            step = run_step(self._settings, window.image(window.read()), seeds=seeds, frozen=new)
            new = step.data.reshape(old.shape)
        places = np.nonzero(new != old)
        self._labels.data_setitem(tuple(np.add(places, low[:, None])), new[places])


def _is_cut(mask: np.ndarray, low: Any, high: Any, shape: Any, axes: tuple[int, ...]) -> bool:
    """Whether an object goes on beyond the window from `low` to `high`."""
    return any(
        (low[axis] > 0 and mask.take(0, axis).any())
        or (high[axis] < shape[axis] and mask.take(-1, axis).any())
        for axis in axes
    )
