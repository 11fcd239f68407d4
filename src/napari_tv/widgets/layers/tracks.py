"""Objects that were followed through time: their Tracks layer, and their lineage in a record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .measurements import measured
from .outputs import METADATA_KEY, Output, is_result
from .region import Region

_MOST_AXES = 4  # of a Tracks layer, whose first is time
_TAIL_FRAMES = 10


def lineage_record(parents: Mapping[int, int] | None) -> dict[str, Any]:
    """As pairs of daughter and mother, since JSON would turn a dict's numbers into text."""
    return {} if parents is None else {"parents": [list(pair) for pair in parents.items()]}


def parents_in(layer: Any) -> dict[int, int] | None:
    """The mother of each daughter, or None if the layer's ids do not persist through time."""
    record = layer.metadata[METADATA_KEY] if layer is not None and is_result(layer) else {}
    pairs = record.get("parents", record.get("run", {}).get("held", {}).get("parents"))
    return None if pairs is None else dict(pairs)


def track_points(labels: np.ndarray) -> np.ndarray:
    """The data of a Tracks layer: the id, the frame and the centre of each object in each frame.

    Time is the first axis of `labels`.
    """
    rows = []
    for time, frame in enumerate(labels):
        places = np.nonzero(frame)
        ids, numbers, sizes = np.unique(frame[places], return_inverse=True, return_counts=True)
        centres = [np.bincount(numbers, axis) / sizes for axis in places]
        rows.append(np.column_stack([ids, np.full(len(ids), time), *centres]))
    return np.concatenate(rows)


def measured_objects(
    labels: Output,
    region: Region,
    images: Mapping[str, str],
    arrays: Mapping[str, Any],
    parents: Mapping[int, int] | None,
) -> list[Output]:
    """The labels with their table and, if they have a lineage, their tracks."""
    axes, time = region.solved_axes, None
    if parents is not None:
        time = region.calibration.time_axis(region.shape, axes)
    if parents is None or time is None:
        return [measured(labels, axes, images, arrays)]
    layers = [measured(labels, axes, images, arrays, time_axis=time, parents=dict(parents))]
    data = labels.data
    if time == 0 and isinstance(data, np.ndarray) and data.ndim <= _MOST_AXES and data.any():
        points = track_points(data)
        present = set(points[:, 0].tolist())
        look = {
            "name": f"{region.layer.name} tracks",
            "graph": {d: [m] for d, m in parents.items() if {d, m} <= present},
            "tail_length": _TAIL_FRAMES,
            **region.placement(),
        }
        setup = "from napari_tv.widgets import track_points"
        layers.append(Output("tracks", points, f"track_points({labels.code})", look, setup=setup))
    return layers
