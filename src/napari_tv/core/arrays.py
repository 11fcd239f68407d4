"""Turning what users bring into arrays that solvers can trust. Inputs are never written to."""

import math
import uuid
from typing import Any, Protocol

import numpy as np

from .results import Result, warn


def array_like(name: str, value: Any) -> Any:
    """Check shape and type without reading the data, so a lazy array stays lazy."""
    if isinstance(value, Result):
        value = getattr(value, value.main_array)
    if _is_tensorstore(value):
        value = _TensorStore(value)
    if not (isinstance(getattr(value, "dtype", None), np.dtype) and hasattr(value, "shape")):
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if value.dtype.kind == "c":
        raise ValueError(f"{name} is complex; pass its magnitude, or its real and imaginary parts.")
    if value.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be an array of numbers, got one of type {value.dtype}.")
    if len(value.shape) == 0:
        raise ValueError(f"{name} is a single value; pass an array with at least one axis.")
    if any(map(math.isnan, value.shape)):
        raise ValueError(
            f"{name} is a dask array with unknown chunk sizes (shape {value.shape}); "
            "call its compute_chunk_sizes() first."
        )
    if 0 in value.shape:
        raise ValueError(f"{name} is empty (shape {tuple(value.shape)}); pass at least one pixel.")
    return value


def is_dask(array: Any) -> bool:
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


def as_dask(array: Any, chunks: Any = None) -> Any:
    """`chunks` is for an array that has none of its own."""
    import dask.array

    if is_dask(array):
        return dask.array.asarray(array)
    if _is_tensorstore(array):
        array = _TensorStore(array)
    chunks = getattr(array, "chunks", None) or chunks or "auto"
    return dask.array.from_array(
        _Uncopied(array) if isinstance(array, np.ndarray) else array, chunks, name=False
    )


class _Uncopied:
    """Dask copies a NumPy array that it is given, but only slices anything else."""

    def __init__(self, array: np.ndarray) -> None:
        self._array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim

    def __getitem__(self, index: Any) -> np.ndarray:
        part = self._array[index]
        return part if np.ma.isMaskedArray(part) else np.asarray(part)


def _is_tensorstore(array: Any) -> bool:
    return hasattr(getattr(array, "dtype", None), "numpy_dtype") and hasattr(array, "translate_to")


class _TensorStore:
    """A TensorStore as NumPy would have it: with a NumPy dtype, and indices that start at 0."""

    def __init__(self, store: Any) -> None:
        self._store, self.shape, self.ndim = store.translate_to[0], store.shape, store.ndim
        self.dtype = store.dtype.numpy_dtype
        chunks = store.chunk_layout.read_chunk.shape
        self.chunks = chunks if chunks and all(chunks) else None

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.asarray(self._store[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)


def aligned_zeros(size: int, dtype: Any) -> np.ndarray:
    """Starting on a cache line keeps most vector loads from straddling two."""
    block = np.zeros(size + 16, dtype)
    return block[-block.ctypes.data % 64 // block.itemsize :][:size]


def unique_token() -> str:
    return uuid.uuid4().hex


def rounding(limits: tuple[float, float], dtype: Any) -> float:
    """How far storing a result within these limits can move a pixel."""
    low, high = limits
    return float(np.spacing(dtype(max(-low, high)))) / 2 if high > low else 0.0


def result_dtype(array: Any) -> type[np.floating[Any]]:
    return np.float64 if array.dtype.kind == "f" and array.dtype.itemsize >= 8 else np.float32


def compute(*collections: Any, **options: Any) -> tuple[Any, ...]:
    """`dask.compute`, but safe beside napari. Nothing in this package computes in another way.

    Left to itself, dask takes the global callbacks away while it runs, and then puts them back.
    napari's cache is one of them, and breaks if two threads do that.
    """
    import dask

    return tuple(dask.compute(*collections, callbacks=(), **options))


def load(array: Any, masked: float = math.nan) -> np.ndarray:
    """Any array's data as a plain NumPy array, with `masked` for a masked array's masked entries.

    Use it in place of `np.asarray`, which drops masks and computes unsafely.
    """
    if is_dask(array):
        (array,) = compute(array)
    if isinstance(array, np.ma.MaskedArray) and array.mask.any():
        return np.ma.filled(array.astype(result_dtype(array)) if masked else array, masked)
    return np.asarray(array)


def per_pixel(name: str, value: Any, shape: tuple[int, ...] | None) -> Any:
    """An array of the given shape, not yet read."""
    source = array_like(name, value)
    if shape is not None and tuple(source.shape) != shape:
        raise ValueError(f"{name} must have shape {shape}, one value a pixel, got {source.shape}.")
    return source


def whole_numbers(name: str, value: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A label image of the given shape, as native integers. Masked pixels have no label."""
    labels = load(per_pixel(name, value, shape), masked=0)
    if labels.dtype.kind in "iu":
        return labels.astype(labels.dtype.newbyteorder("="), copy=False)
    if labels.dtype.kind == "f" and not (np.isfinite(labels) & (labels == labels.round())).all():
        raise ValueError(f"{name} must hold whole numbers; round it, or convert it to labels.")
    return labels.astype(np.uint8 if labels.dtype.kind == "b" else np.int64)


def value_range(array: np.ndarray) -> tuple[float, float]:
    return float(array.min()), float(array.max())


def renumbered(labels: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """The labels for which `is_kept[label]` holds, as int32 from 1 in their order; others are 0."""
    numbers = np.zeros(len(is_kept), np.int32)
    numbers[1:] = np.cumsum(is_kept[1:]) * is_kept[1:]
    return np.asarray(numbers[labels])


def long_runs(flags: np.ndarray, run: int) -> np.ndarray:
    """The flags that lie in a run at least `run` long, a power of two, along the first axis."""
    steps = [1 << n for n in range(int(math.log2(run)))]
    for step in steps:
        flags = flags[step:] & flags[:-step]
    for step in steps:
        wider = np.zeros_like(flags, shape=(len(flags) + step, *flags.shape[1:]))
        wider[step:] = flags
        wider[:-step] |= flags
        flags = wider
    return flags


def all_finite(array: np.ndarray) -> bool:
    return array.dtype.kind != "f" or bool(np.isfinite(value_range(array)).all())


def finite_range(array: Any) -> tuple[float, float]:
    """The range of the finite values of a NumPy or dask array; (0, 0) if there are none."""
    if is_dask(array):
        dtype = result_dtype(array)
        array = array.map_blocks(
            lambda block: load(block).astype(dtype, copy=False), meta=np.empty(0, dtype)
        )
    elif np.isfinite(limits := value_range(array := load(array))).all():
        return limits
    finite = np.isfinite(array)
    ends = [np.where(finite, array, np.inf).min(), np.where(finite, array, -np.inf).max()]
    low, high = load(np.stack(ends))
    return (float(low), float(high)) if low <= high else (0.0, 0.0)


class _Frames(Protocol):
    """A `Layout`, which itself reads arrays through this module."""

    @property
    def batch_shape(self) -> tuple[int, ...]: ...

    def frame(self, array: Any, index: tuple[int, ...]) -> np.ndarray: ...


def clean(name: str, source: Any, layout: _Frames) -> np.ndarray:
    """Load an image. NaN and infinite values are filled in, in a copy, with a warning."""
    data = load(source)
    if all_finite(data):
        return data
    missing = data.size - int(np.count_nonzero(np.isfinite(data)))
    data = data.astype(result_dtype(data))
    for index in np.ndindex(layout.batch_shape):
        fill_frame(name, layout.frame(data, index))
    warn_missing(name, missing)
    return data


def warn_missing(name: str, count: int) -> None:
    if count:
        warn(
            f"{name} has {count} missing (NaN or infinite) values, filled from their surroundings."
        )


def fill_frame(name: str, frame: np.ndarray, blank: float | None = None) -> None:
    """Fill missing values in place. A channel with no others becomes `blank`, if that is given."""
    from .filling import fill  # late, since docks import this module and numba is slow to load

    for channel in frame:
        if np.isfinite(channel).any():
            fill(channel)
        elif blank is not None:
            channel[...] = blank
        else:
            raise ValueError(
                f"Every pixel of {name}, or of one of its frames or channels, is missing (NaN or "
                "infinite), so there is nothing to fill it from; leave it out."
            )
