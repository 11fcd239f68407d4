"""Reading a finished store lazily. Where its data is gone, that is an error and never NaN."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from ..core import arrays
from .identity import read_attributes

_kept_until_exit: set["TemporaryFolder"] = set()


class TemporaryFolder:
    """Deleted with the last reference to it.

    Copies in pickles and on workers cannot be counted, so after the first it stays until Python
    exits.
    """

    def __init__(self) -> None:
        import dask

        parent = dask.config.get("temporary-directory", None)
        if parent is not None:
            Path(parent).mkdir(parents=True, exist_ok=True)
        self.path = Path(tempfile.mkdtemp(prefix="napari-tv-", dir=parent)).absolute()
        self.delete = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def __reduce__(self) -> tuple[Any, ...]:
        _kept_until_exit.add(self)
        return str, (str(self.path),)


class StoredLevel:
    """One resolution level, as an array for dask to slice."""

    def __init__(self, path: Path, level: int, temporary: TemporaryFolder | None) -> None:
        import zarr

        self._path, self._temporary, self._token = path, temporary, arrays.unique_token()
        self._array, self._stamp = zarr.open_array(path / str(level), mode="r"), _stamp(path)
        self.shape, self.chunks = self._array.shape, self._array.chunks
        self.dtype, self.ndim = self._array.dtype, self._array.ndim

    def __dask_tokenize__(self) -> str:
        return self._token  # or dask would pickle it to get one

    def __getitem__(self, index: Any) -> np.ndarray:
        block = np.asarray(self._array[index])
        # zarr reads an absent chunk as NaN, or as −1 among labels, which no result holds.
        is_absent = np.isnan if self.dtype.kind == "f" else np.signbit
        if block.size and (is_absent(block.min()) or _stamp(self._path) != self._stamp):
            remedy = (
                "Dask workers must see it under that path. To make it anew, delete what is left "
                "and repeat the call."
                if self._temporary is None
                else "A temporary store ends with the Python session that made it, and dask "
                "workers must see it. Pass out= to keep a result."
            )
            raise FileNotFoundError(
                f"The result in {self._path}, or part of it, has been deleted, moved or replaced, "
                f"or cannot be reached from here. {remedy}"
            )
        return block


def _stamp(path: Path) -> tuple[Any, Any]:
    attributes = read_attributes(path)
    return attributes.get("identity"), attributes.get("checksum")
