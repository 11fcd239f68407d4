"""Files that appear whole or not at all."""

import csv
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core import arrays

_FORMULA_STARTS = ("=", "+", "-", "@")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """A hidden file beside `path`, which takes its place if the block ends well."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}; make it, or choose another.")
    draft = path.with_name(f".{arrays.unique_token()}.partial")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())  # or a power cut could leave the name without the data
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_write(path) as draft:
        draft.write_bytes(content)


def as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    """For spreadsheets: with a byte-order mark, and no text that they would run as a formula."""
    text = io.StringIO()
    _write_rows(text, rows)
    return text.getvalue().encode("utf-8-sig", "backslashreplace")


def write_csv(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """What `as_csv` gives, row by row, for a table that need not fit in memory."""
    with path.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file:
        _write_rows(file, rows)


def _write_rows(file: Any, rows: Iterable[Iterable[Any]]) -> None:
    def cell(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(map(cell, row) for row in rows)
