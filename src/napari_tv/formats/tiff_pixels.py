"""A TIFF series as a dask array that keeps no file open between readings."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..core import arrays
from .tiff_damage import complaints

_CHUNK_SIDE = 2048  # pixels; a tile of a huge plane is read without the rest

Opener = Callable[[], tifffile.TiffFile]


def lazy_pixels(opener: Opener, series: Any, number: int) -> Any:
    """`series` is `opener().series[number]`. Of a pyramid, only the finest level is read."""
    compression = series.keyframe.compression
    if compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(compression, "name", compression)
        raise ValueError(f"its compression, {name}, is not supported. Export it uncompressed")
    sides = zip(series.axes, series.shape, strict=True)
    chunks = [n if letter == "S" else _CHUNK_SIDE if letter in "YX" else 1 for letter, n in sides]
    return arrays.as_dask(_Pixels(opener, series, number), tuple(chunks))


class _Pixels:
    """An array for dask to slice."""

    def __init__(self, opener: Opener, series: Any, number: int) -> None:
        self.shape, self.ndim, self.dtype = series.shape, series.ndim, np.dtype(series.dtype)
        self._opener, self._number, self._token = opener, number, arrays.unique_token()
        holder = series.keyframe.parent
        self._path = Path(holder.filehandle.path)
        is_raw = not series.is_multifile and series.transform is None
        self._offset = series.dataoffset if is_raw else None
        self._stored_type = self.dtype.newbyteorder(holder.byteorder)
        self._array: Any = None
        self._store: Any = None
        self._readers, self._lock = 0, threading.Lock()

    def __dask_tokenize__(self) -> str:
        return self._token

    def __getstate__(self) -> dict[str, Any]:
        """Another process opens the file for itself."""
        return vars(self) | {"_array": None, "_store": None, "_readers": 0, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def __getitem__(self, index: Any) -> np.ndarray:
        if self._offset is not None:
            mapped = np.memmap(self._path, self._stored_type, "r", self._offset, self.shape)
            return np.array(mapped[index], self.dtype)
        with self._lock:
            if self._array is None:
                self._array = self._open()
            self._readers += 1
        try:
            return np.asarray(self._array[index])
        finally:
            with self._lock:
                self._readers -= 1
                if not self._readers:
                    self._store.close()  # or Windows would not let the file be moved

    def _open(self) -> Any:
        import zarr

        with complaints(), self._opener() as file:  # the store opens it again when it is read
            self._store = file.series[self._number].aszarr(level=0)
            return zarr.open(self._store, mode="r")
