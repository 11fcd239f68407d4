"""The layers that a restored image comes as."""

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import finite_range
from .inputs import Input
from .outputs import WASHED_OUT, Output, contrast_limits
from .region import Region

_RESIDUAL_RANGE = 4.5  # median sizes shown on either side of 0: three deviations of Gaussian noise


class _Alpha(NamedTuple):
    """The alpha channel of an RGBA layer, which is carried over untouched."""

    region: Region

    @property
    def layer(self) -> Any:
        return self.region.layer

    def read(self) -> Any:
        return self.region.read(alpha=True)

    def code(self) -> str:
        return self.region.code(alpha=True)


def alpha_input(region: Region) -> dict[str, Input]:
    return {"alpha": _Alpha(region)} if region.has_alpha else {}


def _unspoiled(limits: list[float], findings: dict[str, Any], image: Any) -> list[float]:
    """The source's contrast limits, unless they sit on a flawed pixel and so hide the image."""
    low, high = findings["range"]
    if not 0 < WASHED_OUT * (high - low) < limits[1] - limits[0]:
        return limits
    flawed = [findings["padding"], *([65535] if image.dtype == np.uint16 else [])]
    if isinstance(image, np.ndarray):
        flawed += finite_range(image)
    spoiled = any(limit in flawed and not low <= limit <= high for limit in limits)
    return [low, high] if spoiled else limits


def _distance(rounded: Any, result: Any) -> float | None:
    """From a result, in the worst frame and in the norm of its bound. None if it is on disk."""
    if not isinstance(rounded, np.ndarray):
        return None
    errors = np.abs(rounded - result.image)
    if result.report.error_norm == "max":
        return float(errors.max())
    within = tuple(a for a in range(errors.ndim) if a not in result.parameters["batch_axes"])
    return float(np.sqrt(np.square(errors).mean(axis=within, dtype=float).max()))


class RestoredLayers:
    """Made on the GUI thread, and called in the worker."""

    def __init__(self, region: Region, suffix: str, residual: bool) -> None:
        self._region, self._suffix, self._residual = region, suffix, residual
        self._name, self._placement = region.layer.name, region.placement()
        self._appearance = region.appearance()

    def __call__(self, result: Any, arrays: dict[str, Any]) -> list[Output]:
        layers = [self._main(result, arrays)]
        if self._residual:
            removed = arrays["image"] - result.image
            sizes = np.abs(removed[np.isfinite(removed) & (removed != 0)])  # padding is kept
            limit = _RESIDUAL_RANGE * float(np.median(sizes)) if sizes.size else 1.0
            layers.append(self._hidden("residual", removed, "image - result.image", -limit, limit))
        for name, field in (("multipliers", "multipliers"), ("uncertainty", "std")):
            if (data := getattr(result, field)) is not None:
                code = f"result.{field}"
                if self._region.rgb:
                    data, code = data.mean(axis=-1), f"{code}.mean(axis=-1)"
                layers.append(self._hidden(name, data, code, *contrast_limits(data)))
        return layers

    def frame(self, estimate: np.ndarray) -> Output:
        """The layer for a result that is still being made."""
        if self._region.rgb and self._region.data.dtype == np.uint8:
            estimate = estimate.round().clip(0, 255).astype(np.uint8)
        name = f"{self._name} {self._suffix} (unfinished)"
        return Output("image", estimate, "", {"name": name, **self._placement, **self._appearance})

    def _main(self, result: Any, arrays: dict[str, Any]) -> Output:
        region, levels = self._region, result.pyramid or [result.image]
        rounding: float | None = 0.0
        code = "level" if len(levels) > 1 else "result.image"
        if region.has_alpha:
            sides = zip(region.shape, levels[-1].shape, strict=False)
            steps = [2 if coarsest < finest else 1 for finest, coarsest in sides]
            alphas = (
                arrays["alpha"][tuple(slice(None, None, step**n) for step in steps)]
                for n in range(len(levels))
            )
            levels = [np.concatenate(pair, axis=-1) for pair in zip(levels, alphas, strict=True)]
            index = ", ".join(":: 2**n" if step == 2 else ":" for step in steps)
            alpha = f"alpha[{index}]" if len(levels) > 1 else "alpha"
            code = f"np.concatenate([{code}, {alpha}], axis=-1)"
        if region.rgb and arrays["image"].dtype == np.uint8:
            # napari's thumbnails, alpha and PNG writer all expect 8-bit colour to stay 8-bit.
            levels = [level.round().clip(0, 255).astype(np.uint8) for level in levels]
            rounding = _distance(levels[0][..., :3], result)
            code = f"{code}.round().clip(0, 255).astype(np.uint8)"
        options = {"name": f"{self._name} {self._suffix}", **self._placement, **self._appearance}
        options["contrast_limits"] = _unspoiled(
            options["contrast_limits"], result.parameters["inspection"], arrays["image"]
        )
        if len(levels) == 1:
            return Output("image", levels[0], code, options, rounding=rounding)
        code = f"[{code} for n, level in enumerate(result.pyramid)]"
        return Output("image", levels, code, options | {"multiscale": True}, rounding=rounding)

    def _hidden(self, name: str, data: Any, code: str, low: float, high: float) -> Output:
        look = {"rgb": data.ndim > len(self._region.shape), "contrast_limits": [low, high]}
        look |= {} if name == "residual" else {"colormap": "viridis"}
        options = {"name": f"{self._name} {name}", "visible": False, **self._placement, **look}
        return Output("image", data, code, options)
