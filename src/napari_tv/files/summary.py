"""What became of each file, and the one CSV that lists it."""

import csv
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..formats.atomic_write import as_csv, write_bytes
from .naming import alternatives

_FIGURES = ("objects", "weight", "regularizer", "converged", "clipped", "seconds")
_HEADER = ["file", "folder", "result", "status", *_FIGURES, "warnings", "message"]


@dataclass(frozen=True)
class Outcome:
    """`status` is "done", "skipped" if the result was there already, or "failed" with a `message`.

    A skipped file has the `warnings` and `figures` of the run that made its result. `image`
    names one of several in its file, and `output` is the last step's result.
    """

    source: Path
    output: Path
    status: str
    message: str = ""
    warnings: tuple[str, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    image: str = ""

    @property
    def title(self) -> str:
        """The file's name, with the image's if it has one."""
        return f"{self.source.name}: {self.image}" if self.image else self.source.name


def write_summary(folder: Path, outcomes: Sequence[Outcome]) -> Path:
    """Rows of earlier runs stay while their results do.

    A file that is not ours, or that a spreadsheet holds open, is left, and the next name is taken.
    """
    rows = [_row(each, folder) for each in outcomes]
    renewed, repeated = {row[2] for row in rows}, {(row[0], row[1]) for row in rows}

    def stays(row: list[str]) -> bool:
        if result := _text(row[2]):
            return result not in renewed and os.path.exists(folder / result)
        return (_text(row[0]), row[1]) not in repeated

    kept, refusal = None, PermissionError("no name is free")
    for path in alternatives(folder / "summary.csv"):
        if (earlier := _rows_of_ours(path)) is None:
            continue
        kept = list(filter(stays, earlier)) if kept is None else kept
        try:
            write_bytes(path, as_csv([_HEADER, *kept, *rows]))
        except PermissionError as error:
            refusal = error
            if not earlier:  # it is the folder that cannot be written
                break
        else:
            return path
    raise refusal


def _row(outcome: Outcome, folder: Path) -> list[Any]:
    result = "" if outcome.status == "failed" else outcome.output.relative_to(folder).as_posix()
    place = [outcome.title, str(outcome.source.parent), result, outcome.status]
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
