"""A result on disk. It is built in `<path>.partial`, and gets its name only when it is whole."""

import itertools
import json
import os
import shutil
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..core import arrays
from ..core.layout import Box
from .identity import FORMAT, KEY, is_same, read_attributes, store_paths
from .ome import Pyramid
from .reading import StoredLevel, TemporaryFolder

_parsing = threading.Lock()


def read_arrays(path: Path) -> Any:
    """A .npy file, mapped; or an .npz file, as a dict.

    NumPy parses their headers with `ast`, which in Python 3.11 fails if two threads are in it.
    """
    with _parsing:
        if path.suffix == ".npy":
            return np.load(path, mmap_mode="r")
        with np.load(path) as arrays:
            return dict(arrays)


def write_atomically(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    """So that an interrupted run leaves no half of a file."""
    temporary = path.with_name(f"{arrays.unique_token()}.draft")
    with temporary.open("wb") as file:
        write(file)
    temporary.replace(path)


class Store:
    """`identity` is what must be equal for a run to carry on another. It pickles.

    The first of the `pyramids` is used, unless what is at the path was made with another.
    """

    def __init__(
        self, path: Any, pyramids: Sequence[Pyramid], dtype: Any, identity: dict[str, Any]
    ) -> None:
        self.path, self.partial = store_paths(path)
        self.records, self._dtype = self.partial / "progress", np.dtype(dtype)
        found = read_attributes(self.path if _occupied(self.path) else self.partial)

        def identity_with(pyramid: Pyramid) -> dict[str, Any]:
            own = {"shape": pyramid.shape(0), "dtype": self._dtype.name, "ome": pyramid.metadata()}
            return dict(json.loads(json.dumps({"format": FORMAT, **identity, **own})))

        matching = [
            each for each in pyramids if is_same(found.get("identity"), identity_with(each))
        ]
        self._pyramid = (matching or pyramids)[0]
        self._identity = found["identity"] if matching else identity_with(self._pyramid)

    def finished(self) -> dict[str, Any] | None:
        """What `finish` recorded, if this very job is at the path already."""
        if not _occupied(self.path):
            return None
        record = read_attributes(self.path)
        if record.get("identity") != self._identity:
            raise self.taken()
        return record

    def taken(self) -> FileExistsError:
        return FileExistsError(
            f"{self.path} exists and holds something else. Choose another path, or delete it."
        )

    def begin(self, request: dict[str, Any]) -> None:
        """`request` is what a later run needs to know of this call, beyond the identity."""
        import zarr
        from zarr.codecs import BloscCodec

        if _occupied(self.partial):
            if read_attributes(self.partial).get("identity") != self._identity:
                raise FileExistsError(
                    f"{self.partial} holds an unfinished run with other data or settings. Repeat "
                    "that run to finish it, choose another path, or delete the folder."
                )
        else:
            attributes: Any = {KEY: {"identity": self._identity, "request": request}}
            zarr.create_group(self.partial, zarr_format=3, attributes=attributes)
        group, pyramid = zarr.open_group(self.partial, mode="r+"), self._pyramid
        for level in range(pyramid.levels):
            if str(level) not in group:
                group.create_array(
                    str(level),
                    shape=pyramid.shape(level),
                    chunks=pyramid.chunks(level),
                    dtype=self._dtype,
                    # So that what is unwritten cannot pass for data, or for the background.
                    fill_value=np.nan if self._dtype.kind == "f" else -1,
                    compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
                    dimension_names=[axis.name for axis in pyramid.axes],
                )
        self.records.mkdir(exist_ok=True)

    def write(self, index: Box, block: np.ndarray) -> None:
        """Store a block with all the image's axes, at every level."""
        import zarr

        pyramid = self._pyramid
        for level in range(pyramid.levels):
            for axis in pyramid.halved if level else ():
                block = _halve(block, axis)
            array = zarr.open_array(self.partial / str(level), mode="r+")
            # Looking for chunks of NaN would cost a pass over the data.
            array = array.with_config({"write_empty_chunks": True})
            array[pyramid.box(level, index)] = pyramid.as_stored(block)

    def holds(self, index: Box) -> bool:
        """Whether every chunk that `write` makes for this box is there."""
        for level in range(self._pyramid.levels):
            sides = zip(self._pyramid.box(level, index), self._pyramid.chunks(level), strict=True)
            ranges = [range(part.start // side, -(-part.stop // side)) for part, side in sides]
            for place in itertools.product(*ranges):
                if not self.partial.joinpath(str(level), "c", *map(str, place)).exists():
                    return False
        return True

    def require_in_reach(self) -> None:
        if not self.records.is_dir():
            raise FileNotFoundError(
                f"{self.partial} was deleted during the run, or a dask worker cannot see it. "
                "Workers need a folder that they share with this machine: pass one as out=, or "
                "name one with dask.config.set({'temporary-directory': ...})."
            )

    def finish(self, **record: Any) -> None:
        import zarr

        if _occupied(self.path):
            raise self.taken()
        attributes = {"ome": self._identity["ome"], KEY: read_attributes(self.partial) | record}
        zarr.open_group(self.partial, mode="r+").update_attributes(attributes)
        if self.path.exists():
            self.path.rmdir()
        self.partial.rename(self.path)
        shutil.rmtree(self.path / self.records.name, ignore_errors=True)

    def levels(self, temporary: TemporaryFolder | None) -> list[Any]:
        """Dask arrays with the image's axes. They keep the `temporary` folder alive."""
        return [
            self._pyramid.as_image(n, arrays.as_dask(StoredLevel(self.path, n, temporary)))
            for n in range(self._pyramid.levels)
        ]


def _occupied(path: Path) -> bool:
    return any(path.iterdir()) if path.is_dir() else os.path.lexists(path)


def _halve(block: np.ndarray, axis: int) -> np.ndarray:
    """Means of pairs; an odd one out stays as it is. Of labels, every second one."""
    along = np.moveaxis(block, axis, 0)
    if block.dtype.kind != "f":
        return np.moveaxis(along[::2], 0, axis)
    half, pairs = along[::2].copy(order="K"), len(along) // 2
    half[:pairs] += along[1::2]
    half[:pairs] /= 2
    return np.moveaxis(half, 0, axis)
