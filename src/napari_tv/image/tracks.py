"""The columns that a table gains when its objects were followed through time."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .lengths import Lengths
from .units import symbol


def track_columns(
    ids: np.ndarray,
    parents: Mapping[int, int],
    times: np.ndarray,
    time_unit: Any,
    centres: np.ndarray,
    lengths: Lengths,
) -> dict[str, np.ndarray]:
    """Each row's track, its mother's or 0, its time, and its speed since it was last seen.

    `centres` are in pixels, along the spatial axes. A track's first row has no speed.
    """
    order = np.lexsort([times, ids])
    steps, pauses = np.diff(centres[order], axis=0), np.diff(times[order])
    follows = (ids[order][1:] == ids[order][:-1]) & (pauses > 0)
    travel = np.sqrt(np.einsum("ni,ij,nj->n", steps, lengths.metric, steps))
    speeds = np.full(len(ids), np.nan)
    speeds[order[1:][follows]] = travel[follows] / pauses[follows]
    unit = symbol(time_unit)
    if str(time_unit) in ("pixel", "dimensionless", ""):
        unit = "frame" if np.allclose(times, np.rint(times)) else "units"
    return {
        "track": ids,
        "parent": np.array([parents.get(label, 0) for label in ids.tolist()], ids.dtype),
        f"time ({unit})": times,
        f"speed ({lengths.unit}/{unit})": speeds,
    }


def track_titles(titles: Iterable[str]) -> list[str]:
    """Those that `track_columns` gave."""
    return [t for t in titles if t.partition(" (")[0] in ("track", "parent", "time", "speed")]


def time_title(titles: Iterable[str]) -> str | None:
    """Of a table of tracks, the title of its times."""
    return next((title for title in titles if title.startswith("time (")), None)
