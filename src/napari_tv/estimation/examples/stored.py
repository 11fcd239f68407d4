"""Arrays as JSON text and back, with every claim of the text checked before it is believed."""

import base64
import math
import zlib
from typing import Any

import numpy as np

_MOST_BYTES = 1 << 22  # of one array; several times what training makes


def packed(array: np.ndarray) -> dict[str, Any]:
    """A uint8 array as its shape and its compressed bytes."""
    text = base64.b64encode(zlib.compress(array.tobytes())).decode("ascii")
    return {"shape": list(array.shape), "bytes": text}


def unpacked(record: dict[str, Any], key: str, ndim: int) -> np.ndarray:
    """The array that `packed` made and that is stored under `key`."""
    entry = record.get(key)
    shape, text = (entry.get("shape"), entry.get("bytes")) if isinstance(entry, dict) else (0, 0)
    if (
        not isinstance(shape, list)
        or len(shape) != ndim
        or not all(type(length) is int and length > 0 for length in shape)
        or not isinstance(text, str)
    ):
        raise ValueError(f"{key!r} is not an array of {ndim} dimensions")
    size, stream = math.prod(shape), zlib.decompressobj()
    if size > _MOST_BYTES or len(text) > 2 * _MOST_BYTES:
        raise ValueError(f"{key!r} is too large")
    try:
        data = stream.decompress(base64.b64decode(text, validate=True), size + 1)
    except (ValueError, zlib.error):
        raise ValueError(f"{key!r} cannot be unpacked") from None
    if len(data) != size or not stream.eof:
        raise ValueError(f"{key!r} does not have the length that it states")
    return np.frombuffer(data, np.uint8).reshape(shape).copy()


def numbers(record: dict[str, Any], key: str, ndim: int, low: float, high: float) -> np.ndarray:
    """The number (`ndim` 0), list (1) or table (2) stored under `key`, within the given range."""

    def fits(value: object, depth: int) -> bool:
        if depth == 0:
            return type(value) in (int, float) and low <= value <= high  # type: ignore[operator]
        return isinstance(value, list) and bool(value) and all(fits(v, depth - 1) for v in value)

    value: Any = record.get(key)
    if not fits(value, ndim) or (ndim == 2 and len({len(row) for row in value}) > 1):
        raise ValueError(f"{key!r} is missing, or does not hold numbers from {low:g} to {high:g}")
    return np.array(value, float)
