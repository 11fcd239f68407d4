"""The limits that Linux control groups put on this process, as containers and SLURM set them.

A limit may be on the process's own group or on any above it, in version 1 or 2 of the interface.
"""

import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

ROOT = Path("/")

#: For versions 2 and 1: the limit, the usage, and the prefix of the subtree's statistics.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_UNLIMITED_BYTES = 1 << 60  # version 1 writes "no limit" as a number near 2**63


def memory_room(own_bytes: float) -> float:
    """Bytes left under the tightest limit. `own_bytes`, of this process, is the least in use."""
    room = math.inf
    for group in _groups(ROOT, "memory"):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            if (limit := _number(_read(group / limit_file))) < _UNLIMITED_BYTES:
                words = _read(group / "memory.stat").split()
                stats = dict(zip(words[::2], words[1::2], strict=False))
                # The kernel gives up cached files before it refuses memory.
                cached = [stats.get(f"{prefix}{age}_file", "") for age in ("active", "inactive")]
                used = _number(_read(group / usage_file), 0) - sum(_number(n, 0) for n in cached)
                room = min(room, limit - max(used, own_bytes))
    return max(room, 0)


def cpu_quota() -> float:
    """How many cores' worth of time the process may use."""
    return _cpu_quota(ROOT)


@cache  # every parallel loop asks
def _cpu_quota(root: Path) -> float:
    cores = math.inf
    for group in _groups(root, "cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")
        if not quota:
            quota, period = (_read(group / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        if _number(period, 0):
            cores = min(cores, _number(quota) / _number(period))
    return cores


@cache
def _groups(root: Path, controller: str) -> list[Path]:
    """The folders of the process's group and of those above it, as far as they are mounted."""
    folders = []
    for line in _read(root / "proc/self/cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        for top, mount in _mounts(root, controller if controllers else None):
            group = PurePosixPath(name)
            # A container may be told its group's full name, and see only that group.
            visible = group.is_relative_to(top) and ".." not in group.parts
            below = group.relative_to(top) if visible else PurePosixPath()
            folders += [mount / part for part in (below, *below.parents)]
    return folders


def _mounts(root: Path, controller: str | None) -> Iterator[tuple[str, Path]]:
    """(the topmost group, its folder) for a controller of version 1, or without for version 2."""
    mounts = _read(root / "proc/self/mountinfo").splitlines()
    if not mounts:
        yield "/", root / "sys/fs/cgroup" / (controller or "")
    for line in mounts:
        place, _, system = (part.split() for part in line.partition(" - "))
        if controller is None:
            wanted = system[:1] == ["cgroup2"]
        else:
            wanted = system[:1] == ["cgroup"] and controller in system[-1].split(",")
        if wanted:
            yield _unescaped(place[3]), root / _unescaped(place[4]).lstrip("/")


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _number(text: str, otherwise: float = math.inf) -> float:
    """No limit is written as "max" or -1."""
    return int(text) if text.isdecimal() else otherwise
