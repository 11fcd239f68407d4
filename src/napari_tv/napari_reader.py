"""napari's reader for the formats that it cannot open: one calibrated layer for each channel."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .core import arrays
from .formats import czi, lif, mrc, nd2
from .formats.reader import StoredImage
from .formats.reading import list_images, read_image
from .image.calibration import Calibration
from .image.channels import Channel
from .image.units import layer_unit

#: In a layer's metadata: its "image" in the file, its "channel" or None, and all "channels".
#: A layer that a dock opened also has the file's "path", which napari then does not record.
SOURCE_KEY = "napari_tv_source"
_READERS = (czi, nd2, lif, mrc)
_FEW_IMAGES = 8  # more would bury the layer list
LOADED_BYTES = 2**28  # of a file; so much loads in about a second, and is then quicker to browse
_SAMPLED_PLANES, _SAMPLED_SIDE = 3, 1024  # for contrast limits, so that a large file opens quickly
_SATURATED = 0.05  # per cent at each end, so that a few hot pixels do not darken the rest
_COLORMAPS = {
    "ffffff": "gray",
    "00ff00": "green",
    "ff00ff": "magenta",
    "00ffff": "cyan",
    "ffff00": "yellow",
    "ff0000": "red",
    "0000ff": "blue",
}
_DEFAULT_COLORMAPS = ("green", "magenta", "cyan", "yellow", "red", "blue")

LayerData = tuple[Any, dict[str, Any], str]


def get_reader(path: str | Sequence[str]) -> Callable[[str], list[LayerData]] | None:
    """The function that reads this file, or None if it is of another format or a list of files."""
    if not isinstance(path, str):
        return None
    if path.lower().endswith(".ome") or any(each.recognizes(Path(path)) for each in _READERS):
        return read_layers
    return None


def read_layers(path: str) -> list[LayerData]:
    """Layers for every image of a file that has few, and otherwise for the first."""
    images, notes = list_images(path), []
    if len(images) > _FEW_IMAGES:
        notes.append(
            f"The file holds {len(images)} images, and only the first was opened. "
            "A folder run solves them all."
        )
        images = images[:1]
    layers: list[LayerData] = []
    for image in images:
        data, calibration, its_notes = read_image(image.path, lazy=True, image=image.number)
        if data.nbytes * len(images) <= LOADED_BYTES:
            data = arrays.load(data)
        for pixels, options, kind in layers_of_image(image, data, calibration):
            # The images of a file would lie on top of each other.
            layers.append((pixels, options | {"visible": image is images[0]}, kind))
        notes += its_notes
    for note in dict.fromkeys(notes):
        warnings.warn(f"{Path(path).name}: {note}", stacklevel=2)
    return layers


def layers_of_image(image: StoredImage, data: Any, calibration: Calibration) -> Iterator[LayerData]:
    """A calibrated layer for each channel."""
    axis, is_rgb = calibration.axes.find("C"), "S" in calibration.axes
    count = data.shape[axis] if axis >= 0 else 1
    channels = calibration.channels_of(data.shape) or (Channel(),) * count
    grid = calibration.take([n for n, letter in enumerate(calibration.axes) if letter not in "CS"])
    title = f"{image.path.stem} {image.name}".strip()
    for number, channel in enumerate(channels):
        pixels = data[(*[slice(None)] * axis, number)] if axis >= 0 else data
        source = {
            "image": image.number,
            "channel": number if axis >= 0 else None,
            "channels": count,
        }
        options = {
            "name": f"{title} {channel.name or f'channel {number}'}" if axis >= 0 else title,
            "rgb": is_rgb,
            "scale": grid.scale,
            "translate": grid.translate,
            "units": [layer_unit(unit) for unit in grid.units],
            "axis_labels": [name or str(n - len(grid.axes)) for n, name in enumerate(grid.names)],
            "metadata": {SOURCE_KEY: source},
        }
        if not (is_rgb and pixels.dtype == np.uint8):
            options["contrast_limits"] = _contrast_limits(pixels, len(grid.axes) - 2)
        if count > 1 and not is_rgb:
            options |= {"colormap": _colormap(channel, number), "blending": "additive"}
        yield pixels, options, "image"


def _colormap(channel: Channel, number: int) -> str:
    if not channel.lut:
        return _DEFAULT_COLORMAPS[number % len(_DEFAULT_COLORMAPS)]
    brightest = channel.lut[255::256].hex()
    return _COLORMAPS.get(brightest, f"#{brightest}")


def _contrast_limits(data: Any, sliders: int) -> tuple[float, float]:
    """From the centres of a few planes, spread along the first `sliders` axes."""
    rows, columns = (
        slice(max(0, (length - _SAMPLED_SIDE) // 2), (length + _SAMPLED_SIDE) // 2)
        for length in data.shape[sliders : sliders + 2]
    )
    fractions = (np.arange(_SAMPLED_PLANES) + 0.5) / _SAMPLED_PLANES
    planes = {tuple(int(part * length) for length in data.shape[:sliders]) for part in fractions}
    values = np.concatenate([arrays.load(data[(*at, rows, columns)]).ravel() for at in planes])
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values, (_SATURATED, 100 - _SATURATED))
    if low == high:
        low, high = values.min(), values.max()
    return float(low), float(high if high > low else low + max(1, abs(low)))
