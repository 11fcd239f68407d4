"""TV denoising in tiles, with the same proved bound as for the whole frame.

Usually it is enough to solve each tile with a halo. If the global gap says otherwise, the whole
frame's iteration is run exactly: a sweep takes each tile as many steps as its halo is wide,
and the state waits on disk in between.
"""

import math
import shutil
import zlib
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import value_range
from ..core.iteration import report_of
from ..core.layout import Box
from ..core.progress import Monitor, fraction_towards
from ..core.results import Checkpoint, Report
from ..solvers.restoration.anscombe import Transform
from ..solvers.rof.certificate import GapSums
from ..solvers.rof.iterations import ITERATION_LIMIT, attainable_error, working_type
from ..solvers.rof.schedules import ERROR_ORDER, advance, iterate_to
from ..solvers.rof.state import RofState
from .inputs import Inputs
from .job import Piece, Record, Tile, TiledJob, read_record, write_record
from .pieces import run_on_pieces
from .seams import save_rims, seam_allowance, stitched
from .store import read_arrays, write_atomically
from .tiling import within

_TILE_TOL = 0.85  # of the frame's, which leaves room for the seams
_TILE_ITERATIONS = 16  # times the halo; a tile that needs more is not independent anyway
_SIDE_PER_HALO = 8  # a wider halo would break the memory budget
_FIRST_PASS_SHARE, _SWEEPING_SHARE = 0.7, 0.95  # of the progress bar, and of its remainder
_SWEEP_HALOS = {1: 1024, 2: 64, 3: 16}


def has_certificate(job: TiledJob, inputs: Inputs) -> bool:
    return job.model.is_rof() and job.model.method != "graph_cut" and not inputs.has_maps


@dataclass(frozen=True)
class _SolverView:
    """The job as the solver sees it: after any stabilising transform, channels in groups."""

    job: TiledJob

    @property
    def transform(self) -> Transform:
        return self.job.model.transform

    def write(self, tile: Tile, image: np.ndarray) -> None:
        self.job.write(tile, self.transform.inverse(image))

    @property
    def limits(self) -> tuple[float, float]:
        return value_range(self.transform.forward(np.array(self.job.limits)))

    @property
    def stretch(self) -> float:
        return self.transform.stretch(self.limits[1])

    @property
    def tol(self) -> float:
        return self.job.model.tol / self.stretch

    @property
    def weights(self) -> np.ndarray:
        return self.job.model.rof().stencil.weights

    @property
    def groups(self) -> list[slice]:
        count = self.job.layout.channels
        return (
            [slice(0, count)] if self.job.model.coupled else [slice(n, n + 1) for n in range(count)]
        )

    @property
    def working_type(self) -> Any:
        low, high = self.limits
        return working_type(high - low, self.weights.sum(), _TILE_TOL * self.tol)

    def state(self, values: np.ndarray, limits: tuple[float, float]) -> RofState:
        stencil, like = self.job.model.rof().stencil, self.job.tiling.shape
        return RofState(values, limits, stencil, self.working_type, like)

    def checkpoint(
        self, folder: Path, tiles: list[Tile], records: list[Record], iteration: int
    ) -> Checkpoint:
        """Energies are summed over channel groups; the bound is the worst group's."""
        certificates = []
        for number in range(len(self.groups)):
            sums = GapSums(*np.sum([record["sums"][number] for record in records], axis=0))
            suffix = f".{number}.npz"
            allowances = [seam_allowance(folder, tile, suffix, self.weights) for tile in tiles]
            variations, squares = zip(*allowances, strict=True)
            certificates.append(
                stitched(sums, sum(variations), np.sum(squares, axis=0)).certificate()
            )
        energy, lower, bound = np.transpose(certificates)
        last = Checkpoint(iteration, float(energy.sum()), float(lower.sum()), float(bound.max()))
        return self.transform.undone(last, self.limits[1])


def with_halo_for_weight(job: TiledJob) -> TiledJob:
    """A solve takes about 2 · weight / tol iterations, and four carry an influence one pixel."""
    problem = _SolverView(job)
    reaches = problem.weights[: len(job.halo)] / (2 * problem.tol) if problem.tol else np.inf
    widest = np.array(job.tiling.shape) // _SIDE_PER_HALO
    halo = np.maximum(job.halo, np.minimum(reaches, widest)).astype(int)
    return replace(job, halo=tuple(halo.tolist()))


def solve_certified(
    job: TiledJob, inputs: Inputs, monitor: Monitor
) -> tuple[list[Report], list[Record]]:
    """A report for each frame, and the first pass's record for each tile."""
    tiles, count = job.tiles(), len(job.tiling.places())
    records = run_on_pieces(job, _solve_apart, tiles, monitor.part(0, _FIRST_PASS_SHARE), inputs)
    reports, finishing = [], monitor.part(_FIRST_PASS_SHARE, 1)
    for start in range(0, len(tiles), count):
        own, first = tiles[start : start + count], records[start : start + count]
        lows, highs = zip(*(record["range"] for record in first), strict=True)
        problem = _SolverView(replace(job, limits=(min(lows), max(highs))))
        part = finishing.part(start / len(tiles), (start + count) / len(tiles))
        history = _finish_frame(problem, inputs, own, first, part)
        reports.append(report_of(history, (history[-1].error_bound or 0) <= job.model.tol))
    return reports, records


def _is_flat(problem: _SolverView) -> bool:
    """Whether the weight levels any frame within the limits; see `levelling_load`."""
    layout, (low, high) = problem.job.layout, problem.limits
    pulls = (high - low) * math.sqrt(layout.channels) * np.array(layout.grid) / 4
    return bool(np.linalg.norm(pulls / problem.weights[: len(pulls)]) <= 1)


def _solve_apart(job: TiledJob, tile: Tile, monitor: Monitor, piece: Piece) -> Record:
    def work() -> Record:
        frame, core, problem = piece.frame, job.core(tile), _SolverView(job)
        low, high = value_range(frame.values)
        values = problem.transform.forward(frame.values)
        record: Record = {"range": (low, high), "missing": frame.missing, "iterations": 0}
        if _is_flat(problem):
            own = values[:, *core].reshape(len(values), -1).astype(float)
            return record | {"means": own.mean(axis=1).tolist(), "spread": own.var(axis=1).sum()}
        limits = _SolverView(
            replace(job, limits=(min(low, job.limits[0]), max(high, job.limits[1])))
        ).limits
        limit = min(job.model.max_num_iter or ITERATION_LIMIT, _TILE_ITERATIONS * max(job.halo))
        images, record["sums"] = [], []
        for number, group in enumerate(problem.groups):
            state = problem.state(values[group], limits)
            report = iterate_to(
                state, job.model.method, _TILE_TOL * problem.tol, limit, monitor, box=core
            )
            record["iterations"] = max(record["iterations"], report.iterations)
            record["sums"].append(state.last_sums)
            path = job.store.records / f"{tile.name}.{number}.npz"
            save_rims(path, job.tiling, tile.place, job.outer(tile), state)
            images.append(state.image(job.dtype, core))
            del state
        problem.write(tile, images[0] if len(images) == 1 else np.concatenate(images))
        return record

    return job.once(tile, piece, work)


def _finish_frame(
    problem: _SolverView, inputs: Inputs, tiles: list[Tile], first: list[Record], monitor: Monitor
) -> list[Checkpoint]:
    job = problem.job
    if _is_flat(problem) and "means" in first[0]:
        return [_level(problem, tiles, first, monitor)]
    if "sums" in first[0]:
        iterations = max(record["iterations"] for record in first)
        last = problem.checkpoint(job.store.records, tiles, first, iterations)
        # Once sweeps have begun to write, the store no longer holds what this certifies.
        rewritten = (job.store.records / f"{tiles[0].name}.rewritten").exists()
        if (last.error_bound or 0) <= job.model.tol and not rewritten:
            return [last]
    fills = [record["fill"] for record in first if record.get("fill") is not None]
    mark = zlib.crc32(repr([record["checksum"] for record in first] + fills).encode())
    return _sweep_until_proved(
        problem, inputs, tiles, job.store.records / f"{tiles[0].name}.{mark}", monitor
    )


def _level(
    problem: _SolverView, tiles: list[Tile], first: list[Record], monitor: Monitor
) -> Checkpoint:
    sizes = np.array([problem.job.size(tile) / problem.job.layout.channels for tile in tiles])
    means = np.array([record["means"] for record in first])
    mean = np.average(means, axis=0, weights=sizes)
    problem.job.run(partial(_write_level, mean), tiles, monitor)
    spread = np.square(means - mean).sum(axis=1) + [record["spread"] for record in first]
    energy = float(sizes @ spread) / 2
    return Checkpoint(0, energy, energy, 0.0)


def _write_level(mean: np.ndarray, job: TiledJob, tile: Tile, *_: Any) -> None:
    _SolverView(job).write(tile, mean.reshape(-1, *(1,) * len(tile.place)))


def _sweep_until_proved(
    problem: _SolverView, inputs: Inputs, tiles: list[Tile], folder: Path, monitor: Monitor
) -> list[Checkpoint]:
    """Step n's state is in `folder / n`, and the history says which step is complete."""
    model, ndim = problem.job.model, len(tiles[0].place)
    reach = int(np.abs(model.regularizer.stencil.offsets).max())
    side = max(4 * reach, min(_SWEEP_HALOS[ndim], max(problem.job.tiling.shape)))
    job = replace(problem.job, halo=(side,) * ndim)
    folder.mkdir(exist_ok=True)
    history = [
        Checkpoint(*entry) for entry in (read_record(folder / "history") or {}).get("entries", [])
    ]
    if not history:
        run_on_pieces(problem.job, partial(_keep_data, folder), tiles, monitor.part(0, 0), inputs)
    low, high = problem.limits
    least = 0 if model.max_num_iter else attainable_error(high - low, problem.weights.sum(), float)
    limit, tol = model.max_num_iter or ITERATION_LIMIT, max(model.tol, least * problem.stretch)
    done = history[-1].iteration if history else 0
    while not history or ((history[-1].error_bound or 0) > tol and done < limit):
        goal = min(done + side // reach - 1, limit)
        (folder / str(goal)).mkdir(exist_ok=True)
        part = monitor.part(0, 0, f"Sweep {len(history) + 1} over the tiles")
        records = job.run(partial(_sweep, folder, done, goal), tiles, part)
        history.append(problem.checkpoint(folder / str(goal), tiles, records, goal))
        write_record(folder / "history", {"entries": history})
        shutil.rmtree(folder / str(done), ignore_errors=True)
        monitor.update(
            _SWEEPING_SHARE * fraction_towards(tol, history[-1].error_bound or 0, ERROR_ORDER)
        )
        done = goal
    (job.store.records / f"{tiles[0].name}.rewritten").touch()
    job.run(partial(_write_state, folder, done), tiles, monitor.part(_SWEEPING_SHARE, 1))
    return history


def _save(path: Path, array: np.ndarray) -> None:
    write_atomically(path, lambda file: np.save(file, array))


def _gather(folder: Path, job: TiledJob, tile: Tile, suffix: str, box: Box) -> np.ndarray:
    """A box of an array that is stored tile by tile, with its leading axes."""
    whole: Any = None
    for place, part in job.tiling.covering(box):
        stored = read_arrays(folder / f"{Tile(tile.frame, place).name}{suffix}")
        if whole is None:
            lengths = [piece.stop - piece.start for piece in box]
            whole = np.empty((*stored.shape[: -len(box)], *lengths), stored.dtype)
        whole[..., *within(part, box)] = stored[..., *within(part, job.tiling.box(place))]
    return whole


def _keep_data(folder: Path, job: TiledJob, tile: Tile, _: Monitor, piece: Piece) -> Record:
    values = _SolverView(job).transform.forward(piece.frame.values[:, *job.core(tile)])
    _save(folder / f"{tile.name}.npy", values)
    return {}


def _sweep(
    folder: Path, start: int, stop: int, job: TiledJob, tile: Tile, monitor: Monitor, _: list[Any]
) -> Record:
    problem, outer, core, after = (
        _SolverView(job),
        job.outer(tile),
        job.core(tile),
        folder / str(stop),
    )
    if (record := read_record(after / tile.name)) is not None:
        return record
    values, sums = _gather(folder, job, tile, ".npy", outer), []
    for number, group in enumerate(problem.groups):
        state = problem.state(values[group], problem.limits)
        if start:
            state.resume(_gather(folder / str(start), job, tile, f".{number}.npy", outer))
        advance(state, job.model.method, start, stop, monitor)
        sums.append(state.gap_sums(monitor.poll, core))
        save_rims(after / f"{tile.name}.{number}.npz", job.tiling, tile.place, outer, state)
        _save(after / f"{tile.name}.{number}.npy", state.snapshot(core))
    write_record(after / tile.name, record := {"sums": sums})
    return record


def _write_state(folder: Path, step: int, job: TiledJob, tile: Tile, *_: Any) -> None:
    problem, values, images = _SolverView(job), read_arrays(folder / f"{tile.name}.npy"), []
    for number, group in enumerate(problem.groups):
        state = problem.state(values[group], problem.limits)
        state.resume(read_arrays(folder / str(step) / f"{tile.name}.{number}.npy"))
        images.append(state.image(job.dtype))
    problem.write(tile, np.concatenate(images))
