"""Denoising a movie in blocks that overlap in time and, if need be, in space.

Each block is solved with a halo and keeps its core. The cores' images and dual variables together
are a pair for the whole movie. Its duality gap is the sum of the cores' own gaps, and of what the
blocks' disagreement at the seams can add. If that is too much, the halos are doubled.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core import arrays
from ..core.layout import Box, Layout
from ..core.memory import available_bytes, require_memory
from ..core.progress import Monitor
from ..core.results import Checkpoint, Report, combine_reports, warn
from ..estimation.inspection.defect_correction import DefectCorrection
from ..solvers.movie.links import REACH, brightness
from ..solvers.movie.model import Group, MovieModel
from ..solvers.movie.solver import MovieSolver
from .execution import run_calls
from .identity import earlier_run
from .inputs import Inputs
from .job import Record, checksum, read_record, write_record
from .movie_blocks import block_index, movies, read_block
from .movie_seams import faces, with_seams
from .ome import OmeZarr, Pyramid, pixel_sizes
from .reading import TemporaryFolder
from .samples import sample
from .store import Store, read_arrays, write_atomically
from .tiling import Place, Tiling, within

_BYTES_PER_VALUE = 56  # of a block in float32: the solver's fields, the data, and the result
_BLOCK_BYTES = 720e6  # two such blocks stay within 2 GB
_MEMORY_SHARE = 0.4  # of the free memory; a block in memory may take that much
_DECAYS = 2.0  # a halo in time spans this many times 1 / time_step, over which influence falls by e
_LEAST_HALO = 3  # frames; links and weights look that far
_SPACE_HALO = REACH + 6  # pixels; beyond the links' reach, for outliers and for the solution
_CORE_SHARE = 0.75  # of tol; the rest is left for the seams
_ROUNDS = 4


class Target(NamedTuple):
    """Where the result goes. `parameters` and `request` are what a store records of the call."""

    out: OmeZarr | None
    tile_shape: tuple[int, ...] | None
    on_disk: bool
    parameters: dict[str, Any]
    request: dict[str, Any]


@dataclass(frozen=True)
class _Job:
    """It holds no pixels, so it is cheap to send to workers."""

    layout: Layout
    model: MovieModel
    correction: DefectCorrection
    dtype: Any
    tiling: Tiling  # of (frames, *grid)
    halo: tuple[int, ...]
    tol_share: float
    store: Store | None = None

    @property
    def is_tiled(self) -> bool:
        return math.prod(self.tiling.counts[1:]) > 1

    @property
    def block_bytes(self) -> int:
        return _block_bytes(self.layout, self.model, self.tiling.shape, self.halo)


def restore_movie(
    inputs: Inputs, model: MovieModel, target: Target, monitor: Monitor
) -> tuple[dict[str, Any], Report, Record]:
    """The result's arrays by name, its report, and the record of the run."""
    layout, dtype = inputs.layout, arrays.result_dtype(inputs.image)
    halo = (_LEAST_HALO + math.ceil(_DECAYS / model.time_step), *(_SPACE_HALO,) * len(layout.grid))
    earlier = None if target.out is None else earlier_run(target.out.path)
    if earlier is not None and "block_shape" in earlier.identity and target.tile_shape is None:
        tiling = Tiling((model.frames, *layout.grid), tuple(earlier.identity["block_shape"]))
    else:
        tiling = _tiling(layout, model, halo, target)
    share = 1.0 if tiling.is_whole else _CORE_SHARE
    job = _Job(layout, model, inputs.correction, dtype, tiling, halo, share)
    if target.on_disk:
        outputs, record = _to_store(job, inputs, target, monitor)
    else:
        outputs = {"image": np.empty(layout.shape, dtype)}
        record = _solve(job, inputs, outputs["image"], monitor)
    arrays.warn_missing("image", record["missing"])
    history = tuple(Checkpoint(*entry) for entry in record["report"]["history"])
    report = replace(Report(**record["report"]), history=history)
    if job.is_tiled and (record["missing"] or record["padded"]):
        report = Report(None, converged=report.converged, iterations=report.iterations)
        warn("Pixels without data were filled tile by tile, so there is no error bound.")
    return outputs, report, record


def _block_bytes(
    layout: Layout, model: MovieModel, shape: tuple[int, ...], halo: tuple[int, ...]
) -> int:
    sides = np.minimum(np.add(shape, 2 * np.array(halo)), (model.frames, *layout.grid))
    width = max(np.dtype(model.precision(g)).itemsize for g in model.groups(movies(layout)[0]))
    return _BYTES_PER_VALUE * width // 4 * layout.channels * math.prod(sides.tolist())


def _tiling(layout: Layout, model: MovieModel, halo: tuple[int, ...], target: Target) -> Tiling:
    """The blocks that fit. The side that is cut is the one whose halos then waste least."""
    grid, room = (model.frames, *layout.grid), _MEMORY_SHARE * available_bytes()
    room = min(room, _BLOCK_BYTES if target.on_disk else 4 * _BLOCK_BYTES)
    shape = [model.frames, *map(min, target.tile_shape or layout.grid, layout.grid)]
    free = range(1 if target.tile_shape else len(grid))
    while _block_bytes(layout, model, tuple(shape), halo) > room:
        axis = max(free, key=lambda a: shape[a] / halo[a])
        if shape[axis] <= halo[axis]:
            break
        # A store's levels need tiles whose sides are powers of two.
        shape[axis] = 1 << ((shape[axis] - 1).bit_length() - 1) if axis else shape[0] * 7 // 8
    return Tiling(grid, tuple(shape))


def _to_store(
    job: _Job, inputs: Inputs, target: Target, monitor: Monitor
) -> tuple[dict[str, Any], Record]:
    layout, out, temporary = job.layout, target.out, None
    if out is None:
        out = OmeZarr((temporary := TemporaryFolder()).path / "result.zarr")
    tiles = Tiling(layout.grid, job.tiling.shape[1:])
    artifacts = asdict(job.correction.artifacts)
    identity = {
        "parameters": target.parameters
        | {"inspection": {k: v for k, v in artifacts.items() if k != "plane"}},
        "samples": sample(inputs, None).checksum,
        "tile_shape": tiles.shape,
        "block_shape": job.tiling.shape,
        "noise": [float(f"{each:.6g}") for each in (*job.model.noise, job.model.correlation)],
    }
    store = Store(out.path, [Pyramid(out, layout, tiles)], job.dtype, identity)
    job = replace(job, store=store)
    if (record := store.finished()) is not None:
        checking = monitor.part(0, 1, "Comparing with the stored run")
        cores = replace(job, halo=(0,) * len(job.halo))
        sums = [_run(cores, inputs, movie, _checksum, checking) for movie in movies(layout)]
        if zlib.crc32(np.array(sums, "<u4").tobytes()) != record["checksum"]:
            raise store.taken()
    else:
        try:
            store.begin(target.request | {"spacing": pixel_sizes(layout)})
            store.finish(**(record := _solve(job, inputs, None, monitor)))
        except BaseException:
            if temporary is not None:  # only a store with a name of the user's can be resumed
                temporary.delete()
            raise
    levels = store.levels(temporary)
    return {"image": levels[0], "pyramid": levels if target.out else None}, record


def _run(
    job: _Job, inputs: Inputs, movie: tuple[int, ...], work: Callable[..., Any], monitor: Monitor
) -> list[Any]:
    """Call `work` on each block of a movie, with its halo."""
    cuts = [
        (partial(work, job, movie, place), block_index(job.layout, movie, box))
        for place in job.tiling.places()
        for box in [job.tiling.box(place, job.halo)]
    ]
    if job.store is not None:
        calls = [(function, [(inputs.image, index)]) for function, index in cuts]
        return run_calls(calls, len(calls), job.block_bytes, monitor)
    return [
        function(monitor.part(n / len(cuts), (n + 1) / len(cuts)), [inputs.image[index]])
        for n, (function, index) in enumerate(cuts)
    ]


def _solve(job: _Job, inputs: Inputs, image: np.ndarray | None, monitor: Monitor) -> Record:
    """Into `image`, or else into the job's store."""
    remedy = "That is for one block of frames; pass a smaller tile_shape or a larger time_step."
    require_memory(job.block_bytes, remedy)
    reports, records, every = [], [], movies(job.layout)
    for number, movie in enumerate(every):
        part = monitor.part(number / len(every), (number + 1) / len(every))
        report, own = _solve_movie(job, inputs, movie, image, part)
        reports.append(report)
        records += own
    monitor.update(1.0)
    lows, highs = zip(*(record["range"] for record in records), strict=True)
    sums = np.array([record["checksum"] for record in records], "<u4")
    return {
        "report": asdict(combine_reports(reports)),
        "range": (min(lows), max(highs)),
        "checksum": zlib.crc32(sums.tobytes()),
        **{name: sum(each[name] for each in records) for name in ("missing", "replaced", "padded")},
    }


def _solve_movie(
    job: _Job, inputs: Inputs, movie: tuple[int, ...], image: np.ndarray | None, monitor: Monitor
) -> tuple[Report, list[Record]]:
    groups, places, squares = job.model.groups(movie), job.tiling.places(), None
    if job.is_tiled:  # a tile cannot see how bright its whole frames are
        squares = np.zeros((job.model.frames, job.layout.channels))
        sums = _run(job, inputs, movie, _brightness, monitor.part(0, 0))
        for place, own in zip(places, sums, strict=True):
            squares[job.tiling.box(place)[0]] += own
    for _ in range(_ROUNDS):
        solved = _run(job, inputs, movie, partial(_solve_block, squares, image), monitor)
        records = [record for record, _ in solved]
        kept = dict(zip(places, (own for _, own in solved), strict=True))

        def faces_at(place: Place, kept: dict = kept, job: _Job = job) -> Any:
            return (
                kept[place] if job.store is None else read_arrays(_path(job, movie, place, "npz"))
            )

        reports = [
            with_seams(job.model, group, job.tiling, [r["groups"][n] for r in records], faces_at)
            for n, group in enumerate(groups)
        ]
        report = combine_reports(reports)
        blocks_converged = all(each["converged"] for r in records for each in r["groups"])
        filled_apart = job.is_tiled and any(r["missing"] or r["padded"] for r in records)
        if filled_apart:
            return replace(report, converged=blocks_converged), records
        wider = replace(job, halo=tuple(2 * n for n in job.halo), tol_share=job.tol_share / 3)
        if report.converged or not blocks_converged or wider.block_bytes > available_bytes():
            break
        job = wider
    return report, records


def _path(job: _Job, movie: tuple[int, ...], place: Place, suffix: str) -> Any:
    assert job.store is not None
    return job.store.records / f"{'-'.join(map(str, (*movie, *place)))}.{suffix}"


def _core(job: _Job, place: Place) -> Box:
    return within(job.tiling.box(place), job.tiling.box(place, job.halo))


def _checksum(_job: _Job, _movie: Any, _place: Place, _monitor: Monitor, parts: list[Any]) -> int:
    return checksum(parts)


def _brightness(
    job: _Job, movie: tuple[int, ...], place: Place, _monitor: Monitor, parts: list[Any]
) -> np.ndarray:
    values = read_block(job.layout, parts[0], job.correction, job.model.limits[0]).values
    core = _core(job, place)
    own, model = values[core[0], :, *core[1:]], job.model
    sums = [brightness(g.forward(own, model.precision(g))) for g in model.groups(movie)]
    return np.concatenate(sums, axis=1)


def _solve_block(
    squares: np.ndarray | None,
    image: np.ndarray | None,
    job: _Job,
    movie: tuple[int, ...],
    place: Place,
    monitor: Monitor,
    parts: list[Any],
) -> tuple[Record, dict[str, np.ndarray]]:
    """Write the block's core. Returns its record and, unless a store keeps them, its faces."""
    layout, store, core = job.layout, job.store, _core(job, place)
    part, box = arrays.load(parts[0]), job.tiling.box(place)
    if squares is not None:
        squares = squares[job.tiling.box(place, job.halo)[0]]
    indices = [
        block_index(layout, movie, (slice(t, t + 1), *box[1:]))
        for t in range(box[0].start, box[0].stop)
    ]
    marks: Record = {"checksum": 0}
    if store is not None:
        store.require_in_reach()
        marks = {
            "checksum": checksum([part[block_index(layout, (0,) * len(movie), core)]]),
            "read": checksum([part, squares]),
            "share": job.tol_share,
        }
        record = read_record(path := _path(job, movie, place, "json")) or {}
        if marks.items() <= record.items() and all(map(store.holds, indices)):
            return record, {}
        path.unlink(missing_ok=True)

    block = read_block(layout, part, job.correction, job.model.limits[0])
    inner, groups = (core[0], slice(None), *core[1:]), job.model.groups(movie)
    # Each group of channels replaces its data by its result.
    result, entries, all_faces = block.values[inner], [], dict[str, np.ndarray]()
    for n, group in enumerate(groups):
        share = monitor.part(n / len(groups), (n + 1) / len(groups))
        entry, own_faces = _solve_group(job, group, block.values, squares, core, share)
        entries.append(entry)
        all_faces |= own_faces
    record = marks | {"groups": entries, "range": arrays.value_range(result)}
    record |= {name: int(getattr(block, name)[inner].sum()) for name in ("missing", "replaced")}
    record["padded"] = int(block.padded[core].sum())
    for index, values, padded in zip(indices, result, block.padded[core], strict=True):
        shape = [len(range(n)[cut]) for cut, n in zip(index, layout.shape, strict=True)]
        frame = np.empty(shape, job.dtype) if image is None else image[index]
        layout.as_frame(frame)[...] = job.correction.put_back(
            values, padded if record["padded"] else None
        )
        if store is not None:
            store.write(index, frame)
    if store is None:
        return record, all_faces
    saved: dict[str, Any] = all_faces
    write_atomically(_path(job, movie, place, "npz"), lambda file: np.savez(file, **saved))
    write_record(path, record)
    return record, {}


def _solve_group(
    job: _Job,
    group: Group,
    values: np.ndarray,
    squares: np.ndarray | None,
    core: Box,
    monitor: Monitor,
) -> tuple[Record, dict[str, np.ndarray]]:
    """Replace the core of the group's `values` by the result. The record is in solver's units."""
    model, frame_model = job.model, group.model
    if not frame_model.regularizer.weight:
        return {"converged": True}, {}
    seen = group.forward(values, model.precision(group))
    squares = brightness(seen) if squares is None else squares[:, group.channels]
    solver = MovieSolver(seen, model.links(group, seen, squares), model.energy(group))
    # The minimiser is plain TV's for data that the time term has moved by at most twice its slope.
    highest = group.dark + group.unit * (float(seen.max()) + 2 * solver.energy.cap)
    stretch = group.unit * frame_model.transform.stretch(highest)
    rounding = float(np.finfo(seen.dtype).eps * np.abs(arrays.value_range(seen)).max())
    tol = max(job.tol_share * frame_model.tol / stretch - rounding, 0.0)
    limit = frame_model.max_num_iter
    report, gap = solver.solve(core, tol, limit, monitor)
    for t in range(core[0].start, core[0].stop):
        values[t][group.channels, *core[1:]] = group.inverse(solver.image[t][:, *core[1:]])
    highest = max(highest, group.dark + group.unit * float(solver.image.max()))
    entry = {
        "gap": tuple(gap),
        "converged": report.converged,
        "history": report.history,
        "stretch": group.unit * frame_model.transform.stretch(highest),
        "rounding": rounding,
    }
    return entry, faces(solver, core, group)
