"""The measurements of labelled objects, as a Labels layer's `features`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.utils.transforms import Affine

from ...image.measurements import Table, measure
from .outputs import Output

_MOST_ROWS = 1 << 18  # blank rows up to a larger id would slow napari down


@dataclass(frozen=True)
class MeasuredOutput(Output):
    """A Labels layer with `features`. `images` names the job's input for each mean."""

    axes: tuple[int, ...] = ()
    images: Mapping[str, str] = field(default_factory=dict)
    table: Table = field(default_factory=dict)
    #: For objects that were followed: `measure`'s `time_axis` and `parents`.
    tracking: Mapping[str, Any] = field(default_factory=dict)


def as_features(table: Table) -> Table:
    """A table as a Labels layer's `features`: row n is label n, and is blank if there is none.

    napari's Features table takes a row's position for its label. The further rows of an id that
    recurs in other frames come last, where they stand for no object.
    """
    ids = table["label"]
    if not len(ids) or ids.min() < 0 or ids.max() > _MOST_ROWS:
        return table
    dense, first = int(ids.max()) + 1, np.unique(ids, return_index=True)[1]
    later = np.setdiff1d(np.arange(len(ids)), first)
    rows = np.full(dense, -1)
    rows[ids[first]] = first
    rows = np.concatenate([rows, later])
    labels = np.concatenate([np.arange(dense), ids[later].astype(int)])
    columns = {name: np.where(rows < 0, np.nan, values[rows]) for name, values in table.items()}
    return columns | {"index": np.where(rows < 0, labels, table["index"][rows]), "label": labels}


def measured(
    output: Output,
    axes: tuple[int, ...],
    images: Mapping[str, str],
    arrays: Mapping[str, Any],
    **tracking: Any,
) -> Output:
    """Add `features` to a labels output, in the worker. Lazy labels stay unread, and get none."""
    if not isinstance(output.data, np.ndarray):
        return output
    look = output.options
    placed = {
        name: look[name] for name in ("scale", "translate", "rotate", "shear") if name in look
    }
    inner = Affine(**placed).affine_matrix
    where = {
        "to_world": (np.asarray(look.get("affine", np.eye(len(inner)))) @ inner).tolist(),
        "units": look["units"],
        "axis_labels": look["axis_labels"],
        "axes": axes,
        **tracking,
    }
    table = measure(output.data, {name: arrays[key] for name, key in images.items()}, **where)
    named = ", ".join(f"{name!r}: {key}" for name, key in images.items())
    options = ", ".join(f"{name}={value!r}" for name, value in where.items())
    features = as_features(table), f"as_features(measure({output.code}, {{{named}}}, {options}))"
    setup = f"{output.setup}\nfrom napari_tv.widgets import as_features, measure".lstrip()
    extra = output.arrays | {"features": features}
    return MeasuredOutput(
        output.kind,
        output.data,
        output.code,
        look,
        extra,
        setup,
        0.0,
        axes,
        images,
        table,
        tracking,
    )
