"""Refusing a job that cannot fit, before anything is allocated."""

import psutil

from . import cgroups

BY_FRAMES = "Crop it, or go frame by frame: pass a dask array, with batch_axes."


def available_bytes() -> int:
    """Free memory, capped by the limits of a container or a cluster's job."""
    room = cgroups.memory_room(psutil.Process().memory_info().rss)
    return int(min(psutil.virtual_memory().available, room))


def require_memory(needed: float, remedy: str) -> None:
    if needed > (free := available_bytes()):
        raise MemoryError(
            f"This job needs about {needed / 1e9:,.2f} GB of memory and "
            f"{free / 1e9:,.2f} GB is free. {remedy}"
        )
