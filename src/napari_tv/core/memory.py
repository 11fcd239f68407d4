"""Refusing a job that cannot fit, before anything is allocated."""

from pathlib import Path

import psutil

BY_FRAMES = "Crop it, or go frame by frame: pass a dask array, with batch_axes."

_CGROUP = Path("/sys/fs/cgroup")


def available_bytes() -> int:
    """Free memory, capped by the container's limit where there is one."""
    free = int(psutil.virtual_memory().available)
    try:
        limit = int((_CGROUP / "memory.max").read_text())
    except (OSError, ValueError):  # no cgroup, or "max"
        return free
    return min(free, limit - int(psutil.Process().memory_info().rss))


def require_memory(needed: float, remedy: str) -> None:
    if needed > (free := available_bytes()):
        raise MemoryError(
            f"This job needs about {needed / 1e9:,.2f} GB of memory and "
            f"{free / 1e9:,.2f} GB is free. {remedy}"
        )
