"""What became of each file, and the one CSV that lists it."""

import csv
import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..formats.atomic_write import as_csv, write_bytes

_FIGURES = ("objects", "weight", "regularizer", "converged", "clipped", "seconds")
_HEADER = ["file", "folder", "result", "status", *_FIGURES, "warnings", "message"]


@dataclass(frozen=True)
class Outcome:
    """`status` is "done", "skipped" if the result was there already, or "failed" with a `message`.

    A skipped file has the `warnings` and `figures` of the run that made its result.
    """

    source: Path
    output: Path
    status: str
    message: str = ""
    warnings: tuple[str, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)


def write_summary(folder: Path, outcomes: Sequence[Outcome]) -> Path:
    """Rows of earlier runs stay while their results do. A file that is not ours keeps its name."""
    names = itertools.chain(["summary.csv"], (f"summary-{n}.csv" for n in itertools.count(2)))
    paths = (folder / name for name in names)
    path, earlier = next((p, rows) for p in paths if (rows := _rows_of_ours(p)) is not None)
    renewed = {each.output.name for each in outcomes if each.status != "failed"}
    repeated = {(each.source.name, str(each.source.parent)) for each in outcomes}
    kept = [
        row
        for row in earlier
        if _text(row[2]) not in renewed
        and (_text(row[0]), row[1]) not in repeated
        and (not row[2] or os.path.exists(folder / _text(row[2])))
    ]
    write_bytes(path, as_csv([_HEADER, *kept, *map(_row, outcomes)]))
    return path


def _row(outcome: Outcome) -> list[Any]:
    result = "" if outcome.status == "failed" else outcome.output.name
    place = [outcome.source.name, str(outcome.source.parent), result, outcome.status]
    figures = [outcome.figures.get(name) for name in _FIGURES]
    return [*place, *figures, " ".join(outcome.warnings), outcome.message]


def _text(cell: str) -> str:
    """Without the mark that `as_csv` puts before a formula."""
    return cell[1:] if as_csv([[cell[1:]]]) == as_csv([[cell]]) else cell


def _rows_of_ours(path: Path) -> list[list[str]] | None:
    if not os.path.lexists(path):
        return []
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            header, *rows = csv.reader(file)
    except (OSError, ValueError, csv.Error):
        return None
    return rows if header == _HEADER and all(len(row) == len(header) for row in rows) else None
