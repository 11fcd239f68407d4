"""Restoring data that is not held in memory."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..core import arrays
from ..core.layout import Layout
from ..core.memory import available_bytes, require_memory
from ..core.progress import Monitor
from ..core.results import Checkpoint, Report, combine_reports, warn
from ..solvers.restoration.anscombe import IDENTITY
from ..solvers.restoration.model import Model
from ..solvers.restoration.solve import Restored, judge, restore
from ..solvers.rof.solve import NEGLIGIBLE_REACH
from .axes import axes_of_first_release
from .defect_correction import totals
from .identity import EarlierRun, earlier_run
from .inputs import Inputs, corrected_frame
from .job import Piece, Record, Tile, TiledJob, checksum
from .lazy_frames import lazy_frames
from .ome import OmeZarr, Pyramid, pixel_sizes
from .pieces import run_on_pieces
from .reading import TemporaryFolder
from .samples import sample
from .store import Store
from .sweeps import has_certificate, solve_certified, with_halo_for_weight
from .tiling import Tiling

_TILE_BYTES = 820e6  # by `Model.working_bytes`; two such tiles stay within 2 GB
_TILE_SHARE = 0.4  # of the free memory, where that is less; halos and reading need the rest
# A store's checksums cover the halos, so these three are part of its format.
_HALOS = {1: 256, 2: 32, 3: 12}
_ATTAINABLE = 1.1  # roundings; a tol below this cannot be met, so no room is left for them
_LEAST_SOLVER_SHARE = 0.9  # of tol, when room is left for values beyond the sampled range


def restore_lazily(
    inputs: Inputs, model: Model, tol: float, check: Callable[[Any, Any], None] | None
) -> Any:
    """A dask array whose frames are solved when they are looked at.

    `check` is called with each frame and its result, both with all the image's axes.
    """
    layout, dtype, correction = inputs.layout, arrays.result_dtype(inputs.image), inputs.correction

    def solve(index: tuple[int, ...], **parts: np.ndarray) -> dict[str, np.ndarray]:
        cut = [parts.get(name) for name in ("image", "mask", "weight_map")]
        frame = corrected_frame(layout, cut, correction)
        arrays.warn_missing("A frame of image", frame.missing)
        restored = restore(frame, model.for_frame(index), dtype, Monitor())
        rounding = arrays.rounding(arrays.value_range(restored.image), dtype)
        judge(restored.report, model, tol, rounding, f"Frame {', '.join(map(str, index))}")
        block = np.empty(parts["image"].shape, dtype)
        layout.as_frame(block)[...] = correction.put_back(restored.image, frame.padded)
        if check is not None:
            check(parts["image"], block)
        return {"image": block}

    named = {name: (array, inputs.axes_of(array)) for name, array in inputs.by_name().items()}
    return lazy_frames(solve, layout, named, {"image": dtype}, range(len(layout.shape)))["image"]


def _halo(model: Model, ndim: int) -> tuple[int, ...]:
    blur = (1,) * ndim if model.psf is None else model.psf.shape
    window = (0.0,) * ndim if model.local_noise is None else model.local_noise.window
    return tuple(_HALOS[ndim] + n - 1 + math.ceil(3 * w) for n, w in zip(blur, window, strict=True))


def _tiling(inputs: Inputs, model: Model, tile_shape: Sequence[int] | None) -> Tiling:
    layout = inputs.layout
    if tile_shape is not None and len(tile_shape) == len(layout.grid):
        return Tiling(layout.grid, tuple(map(min, tile_shape, layout.grid)))

    room = min(_TILE_BYTES, _TILE_SHARE * available_bytes())

    def fits(shape: tuple[int, ...]) -> bool:
        size = model.working_bytes(layout.channels, shape, inputs.has_maps)
        return size * (1 if model.coupled else 1 + layout.channels / 4) <= room

    # A tile narrower than its halos would save little memory, and cost many times the work.
    least = None if model.psf is None else [2 * side for side in _halo(model, len(layout.grid))]
    return Tiling.fitting(layout.grid, fits, least)


def restore_to_store(
    inputs: Inputs,
    model: Model,
    out: OmeZarr | None,
    tile_shape: Sequence[int] | None,
    parameters: dict[str, Any],
    request: dict[str, Any],
    limits: tuple[float, float],
    monitor: Monitor,
) -> tuple[list[Any], Report, Record]:
    """The pyramid's levels, the report, and the store's record of the run.

    Without `out` the store is a temporary one. `request` is recorded for a later call that
    resumes it. The solver's tol follows from `parameters["tol"]`. `limits` is the range of the
    corrected data.
    """
    layout, dtype = inputs.layout, arrays.result_dtype(inputs.image)
    samples = sample(inputs, model.psf)
    if inputs.correction.artifacts.change_values:
        has_gaps = samples.has_gaps or inputs.correction.artifacts.padding is not None
        samples = samples._replace(limits=limits, has_gaps=has_gaps)
    model = replace(model, tol=_solver_tol(parameters["tol"], samples.limits, dtype))
    earlier, temporary = None, None
    if out is None:
        out = OmeZarr((temporary := TemporaryFolder()).path / "result.zarr")
    elif (earlier := earlier_run(out.path)) is not None:
        tile_shape = tile_shape or earlier.identity["tile_shape"]
    tiling = _tiling(inputs, model, tile_shape)
    identity = {"parameters": parameters, "samples": samples.checksum, "tile_shape": tiling.shape}
    store = Store(out.path, _pyramids(out, layout, tiling, earlier), dtype, identity)
    halo = _halo(model, len(layout.grid))
    job = TiledJob(
        layout,
        model,
        tiling,
        halo,
        store,
        dtype,
        samples.limits,
        samples.has_gaps,
        inputs.correction,
    )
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
            store.begin(request | {"spacing": pixel_sizes(layout)})
            store.finish(**(record := _solve(job, inputs, monitor)))
        except BaseException:
            if temporary is not None:  # only a store with a name of the user's can be resumed
                temporary.delete()
            raise
    arrays.warn_missing("image", record["missing"])
    report = _report(record["report"])
    if record["missing"] and not (tiling.is_whole or record.get("filled_as_whole")):
        report = Report(None, converged=report.converged, iterations=report.iterations)
        warn(
            "An earlier release made this store, and its missing values were filled tile by tile, "
            "so there is no error bound. Delete it and repeat the call to get one."
        )
    elif not tiling.is_whole and report.error_bound is None:
        warn(
            "Tiles were solved apart, with overlap. This model has no certificate across tiles, "
            "so there is no error bound, and faint seams are possible."
        )
    return store.levels(temporary), report, record


def _solver_tol(tol: float, limits: tuple[float, float], dtype: Any) -> float:
    rounding = arrays.rounding(limits, dtype)
    tol = tol - rounding if tol > _ATTAINABLE * rounding else tol
    return max(tol - 3 * rounding, _LEAST_SOLVER_SHARE * tol)


def _pyramids(
    out: OmeZarr, layout: Layout, tiling: Tiling, earlier: EarlierRun | None
) -> list[Pyramid]:
    """How this call lays a store out, and how it may have laid out the one that is there."""
    pyramids = [Pyramid(out, layout, tiling)]
    if earlier is None:
        return pyramids
    if earlier.request is None:
        plain = replace(layout, axis_spacing=None)
        targets = out, replace(out, axis_names=None)
        pyramids += [Pyramid(each, plain, tiling, axes_of_first_release) for each in targets]
    elif layout.axis_spacing is None and len(earlier.request["spacing"]) == len(layout.shape):
        # A result's parameters hold the spacing of the spatial axes only.
        spaced = replace(layout, axis_spacing=tuple(earlier.request["spacing"]))
        pyramids.append(Pyramid(out, spaced, tiling))
    return pyramids


def _solve(job: TiledJob, inputs: Inputs, monitor: Monitor) -> Record:
    # No pixel can move further than this, so a tiny weight needs no sweeps.
    reach = 2 * float(job.model.rof().stencil.weights.sum())
    negligible = reach <= min(job.model.tol, NEGLIGIBLE_REACH * (job.limits[1] - job.limits[0]))
    certified = has_certificate(job, inputs)
    if certified and not negligible and not job.tiling.is_whole:
        reports, records = solve_certified(job, inputs, monitor)
        report = combine_reports(reports)
    else:
        records = run_on_pieces(job, _restore_tile, job.tiles(), monitor, inputs)
        report = combine_reports([_report(record["report"]) for record in records])
        if not job.tiling.is_whole:
            copied = certified and job.model.transform == IDENTITY
            bound, norm = (2 * reach, "rms") if copied else (None, None)
            report = Report(None, None, bound, norm, report.converged, report.iterations)
    lows, highs = zip(*(record["range"] for record in records), strict=True)
    padded, filled, replaced = totals(job.store.records)
    return {
        "report": asdict(report),
        "range": (min(lows), max(highs)),
        "missing": sum(record["missing"] for record in records) - filled,
        "padded": padded,
        "replaced": replaced,
        "filled_as_whole": True,
        "checksum": _digest([record["checksum"] for record in records]),
    }


def _restore_tile(job: TiledJob, tile: Tile, monitor: Monitor, piece: Piece) -> Record:
    def work() -> Record:
        frame = piece.frame
        if frame.holes is not None and frame.holes.all():  # nothing to go by but the fill
            restored = Restored(frame.values, Report(None))
        else:
            restored = restore(frame, job.model.for_frame(tile.frame), job.dtype, monitor)
        job.write(tile, restored.image[:, *job.core(tile)])
        limits = arrays.value_range(frame.values)
        return {"report": asdict(restored.report), "range": limits, "missing": frame.missing}

    return job.once(tile, piece, work)


def _checksum(_job: TiledJob, _tile: Tile, _monitor: Monitor, parts: list[Any]) -> int:
    return checksum(parts)


def _digest(checksums: list[int]) -> int:
    return zlib.crc32(np.array(checksums, "<u4").tobytes())


def _report(stored: Record) -> Report:
    return replace(Report(**stored), history=tuple(Checkpoint(*e) for e in stored["history"]))
