"""The files that cover a whole output folder: the table of all objects, and the report."""

import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..core.results import warn
from ..formats.atomic_write import atomic_write, write_bytes, write_csv
from .digests import digest_of
from .ledger import Ledger
from .naming import alternatives
from .one_image import FolderRun
from .report import write_report
from .summary import Outcome
from .tables import all_objects

_DIGESTS = "overviews"  # in the ledger's folder: each file's fingerprint, as it was written


def write_overviews(run: FolderRun, outcomes: Sequence[Outcome]) -> None:
    """Of every image in the folder that went through this pipeline, in this run or earlier."""
    ledger = Ledger(run.out)
    failed = [each for each in outcomes if each.status == "failed"]
    stale = {(os.path.realpath(each.source), each.image) for each in failed}
    entries = ledger.entries(lambda e: e.recipe == run.recipe and (e.source, e.image) not in stale)
    ledger.folder.mkdir(exist_ok=True)
    if not entries and (run.out / "report.html").exists():
        return  # a run that was refused leaves the overviews of the results that are there
    if run.pipeline.tabled_steps() and entries:
        _write(run.out / "objects.csv", partial(write_csv, rows=all_objects(entries)))
    _write(run.out / "report.html", lambda path: write_report(path, run.pipeline, entries, failed))


def current_overview(out: Path, name: str) -> Path | None:
    """Where the last run wrote objects.csv or report.html, which may be under another name."""
    written = _written(out).get(name)
    return out / written["as"] if written else None


def _written(out: Path) -> dict[str, dict]:
    with suppress(OSError, ValueError):
        return dict(json.loads((Ledger(out).folder / _DIGESTS).read_bytes()))
    return {}


def _write(path: Path, fill: Callable[[Path], None]) -> None:
    """A file that the user made, changed or holds open stays, and the next name is taken."""
    written = _written(path.parent)
    ours = written.get(path.name, {}).get("digests", {})
    try:
        with atomic_write(draft := Ledger(path.parent).folder / path.name) as unfinished:
            fill(unfinished)
        digest = digest_of([draft])
        for target in alternatives(path):
            if os.path.lexists(target) and not _is_unchanged(target, ours):
                continue
            with suppress(PermissionError):
                draft.replace(target)
                break
        else:
            raise PermissionError("no name is free")
        written[path.name] = {"as": target.name, "digests": ours | {target.name: digest}}
        write_bytes(draft.with_name(_DIGESTS), json.dumps(written).encode())
    except OSError as error:
        warn(f"{path} could not be written: {error.strerror or error}. Run again to get it.")
        return
    if target != path:
        warn(f"{path.name} was changed or is open elsewhere, so the new one is {target.name}.")


def _is_unchanged(path: Path, digests: dict[str, str]) -> bool:
    with suppress(OSError):
        return digest_of([path]) == digests.get(path.name)
    return False
