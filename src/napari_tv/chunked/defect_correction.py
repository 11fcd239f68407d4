"""Correcting tiles as their whole frame would be, and remembering where their padding was."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..core import arrays
from ..core.layout import Box, Layout
from ..core.progress import Monitor
from ..estimation.inspection.artifacts import REACH, Corrected
from ..estimation.inspection.defect_correction import DefectCorrection
from .store import read_arrays, write_atomically
from .tiling import within

_SUFFIX = ".flaws.npz"


def with_reach(box: Box, grid: tuple[int, ...]) -> Box:
    return tuple(
        slice(max(part.start - REACH, 0), min(part.stop + REACH, length))
        for part, length in zip(box, grid, strict=True)
    )


def artifacts_path(records: Path, name: str) -> Path:
    return records / f"{name}{_SUFFIX}"


def on_corrected(
    function: Callable[[Monitor, list[Any]], Any],
    layout: Layout,
    correction: DefectCorrection,
    boxes: tuple[Box, Box],
    axes: list[Any],
    path: Path | None,
    monitor: Monitor,
    parts: list[Any],
) -> Any:
    """Call `function` with the parts in the first box, given `with_reach` of it.

    What was found in the second, the tile's own pixels, is saved at `path`.
    """
    wide = with_reach(boxes[0], layout.grid)
    wanted, own = (within(box, wide) for box in boxes)
    parts, corrected = correction.apply(layout, parts)
    if path is not None and path.parent.is_dir():
        _save(path, corrected, own, parts[1], correction)
    index = layout.index((0,) * len(layout.batch_axes), wanted)
    cut = [
        None if part is None else part[tuple(index[axis] for axis in mine)]
        for part, mine in zip(parts, axes, strict=True)
    ]
    return function(monitor, cut)


def _save(
    path: Path, corrected: Corrected, own: Box, mask: Any, correction: DefectCorrection
) -> None:
    values, padded, replaced = corrected
    if padded is None and replaced is None:
        path.unlink(missing_ok=True)
        return
    outliers, mine, holes = 0, np.zeros(0, bool), None
    if replaced is not None:
        starts, stops = np.transpose([(part.start, part.stop) for part in own])
        outliers = ((replaced[:, 1:] >= starts) & (replaced[:, 1:] < stops)).all(axis=1).sum()
    if padded is not None:
        mine = padded[own]
        holes = (
            None if mask is None else arrays.load(mask, masked=0).reshape(padded.shape)[own] != 0
        )
    counts = [mine.sum(), correction.filled_values(mine, holes) * len(values), outliers]
    write_atomically(path, lambda file: np.savez_compressed(file, padded=mine, counts=counts))


def padded_pixels(path: Path) -> np.ndarray | None:
    if not path.exists():
        return None
    padded = read_arrays(path)["padded"]
    return padded if padded.size else None


def totals(records: Path) -> list[int]:
    """Over all tiles: padded pixels, values that were missing only for that, and outliers."""
    total = np.zeros(3, int)
    for path in records.glob(f"*{_SUFFIX}"):
        total += read_arrays(path)["counts"]
    return list(total.tolist())
