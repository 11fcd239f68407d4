"""The names and colours of an image's channels, as ImageJ and OME files state them."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..image.channels import Channel

_LUT_SHAPE = (3, 256)


def _ramp(colour: bytes) -> bytes:
    """The table that runs from black to this red, green and blue."""
    return np.linspace(0, list(colour), _LUT_SHAPE[1]).T.round().astype(np.uint8).tobytes()


def tinted(name: str, colour: bytes) -> Channel:
    """A channel that is shown from black to this red, green and blue."""
    return Channel(str(name), _ramp(colour))


def _table(channel: Channel) -> np.ndarray:
    return np.frombuffer(channel.lut, np.uint8).reshape(_LUT_SHAPE)


def _if_stated(channels: list[Channel]) -> tuple[Channel, ...]:
    return tuple(channels) if any(map(any, channels)) else ()


def from_imagej(stated: dict[str, Any]) -> tuple[Channel, ...]:
    """ImageJ labels planes. A label names a channel if all planes of that channel have it."""
    count, labels = stated.get("channels", 1), stated.get("Labels")
    titles = [label.partition("\n")[0] for label in labels] if isinstance(labels, list) else []
    named = titles and titles == titles[:count] * (len(titles) // count)
    tables = np.asarray(stated.get("LUTs", ()), np.uint8)
    coloured = tables.shape == (count, *_LUT_SHAPE) and stated.get("mode") != "grayscale"
    return _if_stated(
        [
            Channel(titles[n] if named else "", tables[n].tobytes() if coloured else b"")
            for n in range(count)
        ]
    )


def from_ome(xml: str) -> tuple[Channel, ...]:
    def lut(rgba: str) -> bytes:
        is_number = rgba.removeprefix("-").isdecimal()
        return _ramp((int(rgba) % 2**32).to_bytes(4, "big")[:3]) if is_number else b""

    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    listed = [] if pixels is None else pixels.findall("{*}Channel")
    return _if_stated([Channel(c.get("Name", ""), lut(c.get("Color", ""))) for c in listed])


def from_omero(omero: Any) -> tuple[Channel, ...]:
    """From an OME-Zarr store. How an image is shown is never a reason to refuse its pixels."""
    try:
        listed = [
            (c.get("label") or "", bytes.fromhex(c.get("color", ""))) for c in omero["channels"]
        ]
    except (AttributeError, KeyError, TypeError, ValueError):
        return ()
    return _if_stated(
        [Channel(str(name), _ramp(rgb) if len(rgb) == 3 else b"") for name, rgb in listed]
    )


def for_imagej(channels: tuple[Channel, ...], planes: tuple[int, ...]) -> dict[str, Any]:
    """tifffile's metadata. `planes` is the shape without rows and columns, channels last."""
    stated: dict[str, Any] = {}
    if any(channel.name for channel in channels):
        stated["Labels"] = [channel.name for channel in channels] * math.prod(planes[:-1])
    if all(channel.lut for channel in channels):
        stated["LUTs"] = list(map(_table, channels))
    return stated


def for_ome(channels: tuple[Channel, ...]) -> dict[str, Any]:
    """tifffile's metadata. OME has one colour for a channel: that of its brightest values."""
    described: list[dict[str, Any]] = []
    for channel in channels:
        name = "".join(filter(str.isprintable, channel.name))  # XML holds no control characters
        described.append({"Name": name} if name else {})
        if channel.lut:
            rgba = [*_table(channel)[:, -1], 255]
            described[-1]["Color"] = int.from_bytes(rgba, "big", signed=True)
    return {"Channel": described}
