"""What the docks that restore an image share: their output layers and their summary."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.results import Report
from .job import Input
from .layers import Output
from .panel import rounded_up
from .plot import Plot
from .region import Region


class Alpha(NamedTuple):
    """The alpha channel of an RGBA layer, which is carried over untouched."""

    region: Region

    @property
    def layer(self) -> Any:
        return self.region.layer

    def read(self) -> np.ndarray:
        return self.region.read_alpha()

    def code(self) -> str:
        return self.region.code(alpha=True)


def alpha_input(region: Region) -> dict[str, Input]:
    return {"alpha": Alpha(region)} if region.has_alpha else {}


def restored_layers(
    region: Region, suffix: str, residual: bool
) -> Callable[[Any, dict[str, Any]], list[Output]]:
    name, placement, appearance = region.layer.name, region.placement(), region.appearance()

    def outputs(result: Any, arrays: dict[str, Any]) -> list[Output]:
        data, code = result.image, "result.image"
        if region.has_alpha:
            data = np.concatenate([data, arrays["alpha"]], axis=-1)
            code = f"np.concatenate([{code}, alpha], axis=-1)"
        if region.rgb and arrays["image"].dtype == np.uint8:
            # napari's thumbnails, alpha and PNG writer all expect 8-bit colour to stay 8-bit.
            data, code = data.round().astype(np.uint8), f"{code}.round().astype(np.uint8)"
        layers = [
            Output("image", data, code, {"name": f"{name} {suffix}", **placement, **appearance})
        ]
        if residual:
            removed = arrays["image"] - result.image
            finite = removed[np.isfinite(removed)]
            limit = 3 * float(finite.std()) or 1.0
            look = {"rgb": region.rgb, "contrast_limits": [-limit, limit], "visible": False}
            options = {"name": f"{name} residual", **placement, **look}
            layers.append(Output("image", removed, "image - result.image", options))
        return layers

    return outputs


def weight_range(layer: Any) -> tuple[float, float]:
    """Slider ends that suit the layer's intensities."""
    low, high = layer.contrast_limits
    return (high - low) * 1e-3, (high - low) * 3


def describe_bound(report: Report, plot: Plot) -> str:
    steps = [entry.iteration for entry in report.history]
    bounds = [entry.error_bound for entry in report.history]
    if None in bounds:
        gaps = [e - low if e and low is not None else None for _, e, low, _ in report.history]
        plot.set_curve("Energy gap by iteration", steps, gaps, log=True)
    else:
        plot.set_curve("Proved error by iteration", steps, bounds, log=True)
    if report.error_bound is None:
        return "This model has no proved error bound."
    bound = rounded_up(report.error_bound)
    if report.error_norm == "max":
        return f"Every pixel is proved to be within {bound} of the exact solution."
    return (
        f"Pixels are proved to be within {bound} of the exact solution "
        "on average (root mean square)."
    )
