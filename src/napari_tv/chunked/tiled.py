"""Restoring data that is not held in memory."""

import math
import zlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..core import arrays
from ..core.memory import require_memory
from ..core.progress import Monitor
from ..core.results import Checkpoint, Report, combine_reports, warn
from ..solvers.restoration.anscombe import IDENTITY
from ..solvers.restoration.inputs import Inputs, frame_from_parts
from ..solvers.restoration.model import Model
from ..solvers.restoration.solve import judge, restore
from ..solvers.rof.solve import NEGLIGIBLE_REACH
from .job import Record, Tile, TiledJob, checksum
from .lazy_frames import lazy_frames
from .ome import OmeZarr, Pyramid
from .store import Store
from .sweeps import has_certificate, solve_certified, with_halo_for_weight
from .tiling import Tiling

_TILE_BYTES = 820e6  # by `Model.working_bytes`; two such tiles stay within 2 GB
_HALOS = {1: 256, 2: 32, 3: 12}


def restore_lazily(inputs: Inputs, model: Model, tol: float, rounding: float) -> Any:
    """A dask array whose frames are solved when they are looked at."""
    layout, dtype = inputs.layout, arrays.result_dtype(inputs.image)

    def solve(_: tuple[int, ...], **parts: np.ndarray) -> dict[str, np.ndarray]:
        frame = frame_from_parts(
            layout, [parts.get(name) for name in ("image", "mask", "weight_map")]
        )
        arrays.warn_missing("A frame of image", frame.missing)
        restored = restore(frame, model, dtype, Monitor())
        judge(restored.report, tol, rounding)
        block = np.empty(parts["image"].shape, dtype)
        layout.as_frame(block)[...] = restored.image
        return {"image": block}

    named = {name: (array, inputs.axes_of(array)) for name, array in inputs.by_name().items()}
    return lazy_frames(solve, layout, named, {"image": dtype}, range(len(layout.shape)))["image"]


def _halo(model: Model, ndim: int) -> tuple[int, ...]:
    blur = (1,) * ndim if model.psf is None else model.psf.shape
    window = (0.0,) * ndim if model.local_noise is None else model.local_noise.window
    return tuple(_HALOS[ndim] + n - 1 + math.ceil(3 * w) for n, w in zip(blur, window, strict=True))


def choose_tiling(inputs: Inputs, model: Model, tile_shape: tuple[int, ...] | None) -> Tiling:
    layout = inputs.layout
    if tile_shape is not None:
        return Tiling(layout.grid, tuple(map(min, tile_shape, layout.grid)))

    def fits(shape: tuple[int, ...]) -> bool:
        size = model.working_bytes(layout.channels, shape, inputs.has_maps)
        return size * (1 if model.coupled else 1 + layout.channels / 4) <= _TILE_BYTES

    return Tiling.fitting(layout.grid, fits)


def restore_to_store(
    inputs: Inputs,
    model: Model,
    tiling: Tiling,
    limits: tuple[float, float],
    out: OmeZarr | None,
    identity: dict[str, Any],
    monitor: Monitor,
) -> tuple[list[Any], Report, tuple[float, float]]:
    """The pyramid's levels, the report, and the range of the data.

    Without `out` the store is a temporary one.
    """
    layout, dtype = inputs.layout, arrays.result_dtype(inputs.image)
    pyramid = Pyramid(out or OmeZarr(""), layout, tiling)
    store = Store(out and out.path, pyramid, dtype, identity | {"tile_shape": tiling.shape})
    job = TiledJob(layout, model, tiling, _halo(model, len(layout.grid)), store, dtype, limits)
    if has_certificate(job, inputs):
        job = with_halo_for_weight(job)
    if (record := store.finished()) is not None:
        checking = monitor.part(0, 1, "Comparing with the stored run")
        if _digest(job.run(_checksum, job.tiles(), checking, inputs)) != record["checksum"]:
            raise store.taken()
    else:
        try:
            remedy = "That is for one tile; pass a smaller tile_shape."
            require_memory(job.tile_bytes(inputs.has_maps), remedy)
            store.begin()
            store.finish(**(record := _solve(job, inputs, monitor)))
        except BaseException:
            store.discard()
            raise
    arrays.warn_missing("image", record["missing"])
    report = _report(record["report"])
    if not tiling.is_whole and report.error_bound is None:
        warn(
            "Tiles were solved apart, with overlap. This model has no certificate across tiles, "
            "so there is no error bound, and faint seams are possible."
        )
    return store.levels(), report, tuple(record["range"])


def _solve(job: TiledJob, inputs: Inputs, monitor: Monitor) -> Record:
    # No pixel can move further than this, so a tiny weight needs no sweeps.
    reach = 2 * float(job.model.rof().stencil.weights.sum())
    negligible = reach <= min(job.model.tol, NEGLIGIBLE_REACH * (job.limits[1] - job.limits[0]))
    certified = has_certificate(job, inputs)
    if certified and not negligible and not job.tiling.is_whole:
        reports, records = solve_certified(job, inputs, monitor)
        report = combine_reports(reports)
    else:
        records = job.run(_restore_tile, job.tiles(), monitor, inputs)
        report = combine_reports([_report(record["report"]) for record in records])
        if not job.tiling.is_whole:
            copied = certified and job.model.transform == IDENTITY
            bound, norm = (2 * reach, "rms") if copied else (None, None)
            report = Report(None, None, bound, norm, report.converged, report.iterations)
    lows, highs = zip(*(record["range"] for record in records), strict=True)
    return {
        "report": asdict(report),
        "range": (min(lows), max(highs)),
        "missing": sum(record["missing"] for record in records),
        "checksum": _digest([record["checksum"] for record in records]),
    }


def _restore_tile(job: TiledJob, tile: Tile, monitor: Monitor, parts: list[Any]) -> Record:
    def work() -> Record:
        frame = job.frame(tile, parts)
        restored = restore(frame, job.model, job.dtype, monitor)
        job.write(tile, restored.image[:, *job.core(tile)])
        limits = arrays.value_range(frame.values)
        return {"report": asdict(restored.report), "range": limits, "missing": frame.missing}

    return job.once(tile, parts, work)


def _checksum(_job: TiledJob, _tile: Tile, _monitor: Monitor, parts: list[Any]) -> int:
    return checksum(parts)


def _digest(checksums: list[int]) -> int:
    return zlib.crc32(np.array(checksums, "<u4").tobytes())


def _report(stored: Record) -> Report:
    return replace(Report(**stored), history=tuple(Checkpoint(*e) for e in stored["history"]))
