"""Telling numba's cached kernels from those of other source code.

numba checks a kernel's own file only. After an upgrade or an edit it would go on running the old
code of subroutines and constants from other files. So the cache's file names get a fingerprint of
all the source that a kernel can reach.
"""

import contextlib
import hashlib
import re
from functools import cache
from pathlib import Path

_CORE = Path(__file__).parent
_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _source(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:  # a name that is no module, or a frozen program, which numba checks as a whole
        return b""


def _imported(path: Path) -> set[Path]:
    """Of `core`, kernels use only the decorators."""
    found = set()
    for dots, module, names in _IMPORT.findall(_source(path)):
        target = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        members = [target / name.decode() for name in re.findall(rb"\w+", names)]
        found |= {each.with_suffix(".py") for each in (members if target.is_dir() else [target])}
    return {each for each in found if _CORE not in each.parents}


@cache
def fingerprint(file: str) -> str:
    """Of a module, all that it imports from the solvers however indirectly, and the decorators."""
    reached, waiting = set(), {Path(file)}
    while waiting:
        reached |= waiting
        waiting = set().union(*map(_imported, waiting)) - reached
    sources = map(_source, [_CORE / "jit.py", *sorted(reached)])
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


@cache
def remove_outdated(folder: str, file: str) -> None:
    """Delete what was compiled from other versions of a module."""
    for path in Path(folder).glob(f"{Path(file).stem}.*.nb[ic]"):
        if fingerprint(file) not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()
