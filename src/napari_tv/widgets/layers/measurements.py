"""The measurements of labelled objects, as a Labels layer's `features`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.utils.transforms import Affine

from ...image.measurements import Table, measure
from .outputs import Output


@dataclass(frozen=True)
class MeasuredOutput(Output):
    """A Labels layer with `features`. `images` names the job's input for each mean."""

    axes: tuple[int, ...] = ()
    images: Mapping[str, str] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        return dict(self.arrays["features"][0])


def measured(
    output: Output, axes: tuple[int, ...], images: Mapping[str, str], arrays: Mapping[str, Any]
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
    }
    table = measure(output.data, {name: arrays[key] for name, key in images.items()}, **where)
    named = ", ".join(f"{name!r}: {key}" for name, key in images.items())
    options = ", ".join(f"{name}={value!r}" for name, value in where.items())
    features = table, f"measure({output.code}, {{{named}}}, {options})"
    setup = f"{output.setup}\nfrom napari_tv.widgets import measure".lstrip()
    extra = output.arrays | {"features": features}
    return MeasuredOutput(
        output.kind, output.data, output.code, look, extra, setup, 0.0, axes, images
    )
