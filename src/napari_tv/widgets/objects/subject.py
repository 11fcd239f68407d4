"""A Labels layer and the images that it is measured on, as a pipeline would see them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import as_dask
from ...image.calibrated import CalibratedImage
from ...image.lengths import Lengths
from ...image.objects import Measurements, measure_objects, split_channels
from ..layers.axes import slider_position
from ..layers.calibration import calibration_of, channel_names
from ..layers.lineage import channel_number
from ..layers.region import Region, level_data, level_factors, with_colour
from ..layers.tracks import parents_in


class Channel(NamedTuple):
    title: str
    number: int  # in its file, where that is known
    image: CalibratedImage
    layer: Any
    axes: tuple[int, ...]  # of the layer, for those of `image`


def _pixels(data: Any) -> Any:
    return data if isinstance(data, np.ndarray) else as_dask(data)


def matching_level(layer: Any, plane: tuple[int, ...]) -> int | None:
    """The level whose last two axes have these lengths."""
    levels = range(len(layer.data) if layer.multiscale else 1)
    return next((n for n in levels if level_data(layer, n).shape[: layer.ndim][-2:] == plane), None)


def channels_in(layer: Any, origin: str, plane: tuple[int, ...], layers: Any) -> list[Channel]:
    """The channels of an image layer, under the titles that a folder run gives them."""
    data = _pixels(level_data(layer, matching_level(layer, plane) or 0))
    calibration = calibration_of(layer, layer)
    image = CalibratedImage(data, with_colour(calibration) if layer.rgb else calibration)
    colour = image.calibration.channel_axis
    axes = tuple(axis for axis in range(layer.ndim) if axis != colour)
    if colour is None and (number := channel_number(layer, layers)) is not None:
        name = f"{number} {dict(enumerate(channel_names(layer))).get(number, '')}".strip()
        return [Channel(f"intensity {name} ({origin})", number, image, layer, axes)]
    if colour is not None and data.shape[colour] == 1:  # a result of one channel
        alone = CalibratedImage(np.moveaxis(data, colour, 0)[0], image.calibration.without(colour))
        return [Channel(f"intensity ({origin})", 0, alone, layer, axes)]
    parts = split_channels(image, origin).items()
    return [Channel(title, n, part, layer, axes) for n, (title, part) in enumerate(parts)]


@dataclass(frozen=True, eq=False)
class Subject:
    """Made on the GUI thread. Only `labels` and `measure` are for a worker."""

    region: Region
    channels: Sequence[Channel]

    @property
    def layer(self) -> Any:
        return self.region.layer

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for subjects that give the same table while no pixel changes."""
        region = self.region
        images = [(x.title, x.layer.unique_id, id(x.layer.data)) for x in self.channels]
        return self.layer.unique_id, region.level, region.solved_axes, region.calibration, images

    @property
    def axes(self) -> list[int]:
        """Of the layer, without the one that only lets labels show on every channel."""
        letters, shape = self.region.calibration.axes, self.region.shape
        return [a for a, letter in enumerate(letters) if letter != "C" or shape[a] > 1]

    @property
    def size_unit(self) -> str:
        calibration, shape = self.region.calibration, self.region.shape
        axes = tuple(axis for axis in self.region.solved_axes if shape[axis] > 1)
        units = [unit or "pixel" for unit in calibration.units]
        return Lengths.of(np.diag([*calibration.scale, 1.0]), units, axes).power(len(axes))

    def labels(self) -> CalibratedImage:
        """A copy, since the brush stays free."""
        region, axes = self.region, self.axes
        data = _pixels(region.data).copy().reshape([region.shape[axis] for axis in axes])
        solved = tuple(axes.index(axis) for axis in region.solved_axes if axis in axes)
        calibration, parents = region.calibration.take(axes), parents_in(self.layer)
        return CalibratedImage(data, calibration, "labels", solved_axes=solved, parents=parents)

    def measure(self, labels: CalibratedImage, poll: Callable[[], None]) -> Measurements:
        return measure_objects(labels, {x.title: x.image for x in self.channels}, poll)

    def _owners(self, count: int) -> list[tuple[Any, int, int]]:
        """For each axis of a table's centres: the layer that spans it, its level and its axis."""
        region, owners, behind = self.region, [], 0
        own = dict(enumerate(self.axes[::-1]))
        for back in range(count):
            axis = own.get(back)
            found = [] if axis is None else [(self.layer, region.level, axis)]
            if axis is None or region.calibration.axes[axis] != "C":
                behind += 1
                if axis is None or region.shape[axis] == 1:
                    images = [x for x in self.channels if len(x.axes) >= behind]
                    images.sort(key=lambda x: x.image.data.shape[-behind])
                    found += [(x.layer, 0, x.axes[-behind]) for x in images]
            owners.append(found[-1])
        return owners[::-1]

    def in_world(self, centre: np.ndarray) -> dict[int, float]:
        """A row's centre along the viewer's axes, which are counted from the last as −1."""
        owners, world = self._owners(len(centre)), {}
        for layer, _, axis in owners:
            point = np.zeros(layer.ndim)
            for at, (other, level, along) in zip(centre, owners, strict=True):
                if other is layer:
                    point[along] = at * level_factors(layer, level)[along]
            world[axis - layer.ndim] = float(layer.data_to_world(point)[axis])
        return world

    def in_frame(self, table: Measurements, dims: Any) -> np.ndarray:
        """Which rows belong to the frame at the sliders."""
        shown = np.ones(table.row_count, bool)
        owners = self._owners(table.centres.shape[1])
        for centres, (layer, level, axis) in zip(table.centres.T, owners, strict=True):
            if layer is not self.layer or axis not in self.region.solved_axes:
                at = slider_position(layer, dims, [axis])[axis] / level_factors(layer, level)[axis]
                shown &= np.rint(centres) == round(at)
        return shown

    def as_measured(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """A step counts channels as the file does, and here some may be closed."""
        if "intensity_channel" not in parameters and not (
            parameters.keys() & {"min_intensity", "max_intensity"}
        ):
            return parameters
        number, numbers = parameters.get("intensity_channel", 0), [x.number for x in self.channels]
        if number not in numbers:
            raise ValueError(f"There is no channel {number} to filter by. Choose another.")
        return parameters | {"intensity_channel": numbers.index(number)}

    def with_channels(self, more: Sequence[Channel]) -> "Subject":
        """Further channels, numbered after the ones that it has."""
        first = max((x.number + 1 for x in self.channels), default=0)
        added = [x._replace(number=number) for number, x in enumerate(more, first)]
        return replace(self, channels=[*self.channels, *added])
