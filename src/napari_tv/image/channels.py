"""What is known of an image's channels."""

from typing import NamedTuple


class Channel(NamedTuple):
    """`lut` is ImageJ's table of 256 reds, greens and blues. Either is empty if not stated."""

    name: str = ""
    lut: bytes = b""


class SelectedChannel(NamedTuple):
    """Channel `number`, counted from 0, of a source that has `total` channels."""

    number: int
    total: int
