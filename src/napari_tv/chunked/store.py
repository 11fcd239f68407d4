"""A result on disk. It is built in `<path>.partial`, and gets its name only when it is whole."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..core import arrays
from ..core.layout import Box
from .ome import Pyramid

FORMAT = 1
_KEY = "napari_tv"


def write_atomically(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    """So that an interrupted run leaves no half of a file."""
    draft = path.with_name(f"{arrays.unique_token()}.draft")
    with draft.open("wb") as file:
        write(file)
    draft.replace(path)


class Store:
    """`identity` is what must be equal for a run to carry on another. It pickles."""

    def __init__(self, path: Any, pyramid: Pyramid, dtype: Any, identity: dict[str, Any]) -> None:
        self._temporary = path is None
        if path is None:
            import dask

            folder = tempfile.mkdtemp(
                prefix="napari-tv-", dir=dask.config.get("temporary-directory", None)
            )
            path = Path(folder) / "result.zarr"
        self.path = Path(os.path.abspath(os.path.expanduser(path)))
        self.partial = self.path.with_name(f"{self.path.name}.partial")
        self.records = self.partial / "progress"
        self._pyramid, self._dtype = pyramid, np.dtype(dtype)
        layout = {"shape": pyramid.shape(0), "dtype": self._dtype.name, "ome": pyramid.metadata()}
        self._identity = json.loads(json.dumps({"format": FORMAT, **identity, **layout}))

    def finished(self) -> dict[str, Any] | None:
        """What `finish` recorded, if this very job is at the path already."""
        if not _occupied(self.path):
            return None
        record = _read_record(self.path)
        if record.get("identity") != self._identity:
            raise self.taken()
        return record

    def taken(self) -> FileExistsError:
        return FileExistsError(
            f"{self.path} exists and holds something else. Choose another path, or delete it."
        )

    def begin(self) -> None:
        import zarr
        from zarr.codecs import BloscCodec

        if _occupied(self.partial):
            if _read_record(self.partial).get("identity") != self._identity:
                raise FileExistsError(
                    f"{self.partial} holds an unfinished run with other data or settings. Repeat "
                    "that run to finish it, choose another path, or delete the folder."
                )
        else:
            zarr.create_group(
                self.partial, zarr_format=3, attributes={_KEY: {"identity": self._identity}}
            )
        group, pyramid = zarr.open_group(self.partial, mode="r+"), self._pyramid
        for level in range(pyramid.levels):
            if str(level) not in group:
                group.create_array(
                    str(level),
                    shape=pyramid.shape(level),
                    chunks=pyramid.chunks(level),
                    dtype=self._dtype,
                    fill_value=np.nan,  # so that what is unwritten cannot pass for data
                    compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
                    dimension_names=[
                        axis["name"] for axis in self._identity["ome"]["multiscales"][0]["axes"]
                    ],
                )
        self.records.mkdir(exist_ok=True)

    def write(self, index: Box, block: np.ndarray) -> None:
        """Store a block with all the image's axes, at every level."""
        import zarr

        pyramid = self._pyramid
        for level in range(pyramid.levels):
            for axis in pyramid.halved if level else ():
                block = _halve(block, axis)
            corner = [
                (part.start or 0) // f
                for part, f in zip(index, pyramid.factors(level), strict=True)
            ]
            where = tuple(
                slice(int(corner[a]), int(corner[a]) + block.shape[a]) for a in pyramid.order
            )
            array = zarr.open_array(self.partial / str(level), mode="r+")
            # Looking for chunks of NaN would cost a pass over the data.
            array.with_config({"write_empty_chunks": True})[where] = block.transpose(pyramid.order)

    def finish(self, **record: Any) -> None:
        import zarr

        if _occupied(self.path):
            raise self.taken()
        attributes = {"ome": self._identity["ome"], _KEY: {"identity": self._identity, **record}}
        zarr.open_group(self.partial, mode="r+").update_attributes(attributes)
        if self.path.exists():
            self.path.rmdir()
        self.partial.rename(self.path)
        shutil.rmtree(self.path / self.records.name, ignore_errors=True)

    def discard(self) -> None:
        """After a failure. Only a store with a name of the user's can be resumed."""
        if self._temporary:
            shutil.rmtree(self.path.parent, ignore_errors=True)

    def levels(self) -> list[Any]:
        """Dask arrays in the image's axis order. A temporary store lasts as long as the first."""
        import zarr

        stored = [
            zarr.open_array(self.path / str(n), mode="r") for n in range(self._pyramid.levels)
        ]
        if self._temporary:
            weakref.finalize(stored[0], shutil.rmtree, self.path.parent, ignore_errors=True)
        back = np.argsort(self._pyramid.order).tolist()
        return [
            arrays.as_dask(array).transpose(back)
            for array in stored[: 1 if self._temporary else None]
        ]


def _occupied(path: Path) -> bool:
    return any(path.iterdir()) if path.is_dir() else os.path.lexists(path)


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "zarr.json").read_bytes())["attributes"][_KEY])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _halve(block: np.ndarray, axis: int) -> np.ndarray:
    """Means of pairs; an odd one out stays as it is."""
    along = np.moveaxis(block, axis, 0)
    half, pairs = along[::2].copy(order="K"), len(along) // 2
    half[:pairs] += along[1::2]
    half[:pairs] /= 2
    return np.moveaxis(half, 0, axis)
