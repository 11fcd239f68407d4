"""The layers that show a disparity map: itself, depth, the filled pixels and a 3D relief."""

from dataclasses import replace
from typing import Any

import numpy as np

from .outputs import Output, contrast_limits
from .region import Region

_SCENE_VERTICES = 100_000  # about as many as still rotate smoothly without a graphics card
_RELIEF_HEIGHT = 1 / 3  # of the image's width; shows depth without hiding what lies behind
_MOSTLY = 0.5  # share of bad pixels from which the truth's scale is in doubt
_OTHER_RANGE = 1.4  # truth ÷ disparity; scales in use are 2 or more
_POINT_OVERLAP = 1.5  # a point's size ÷ the distance to the next, so that no gaps show


def scene_surface(
    disparity: np.ndarray, image: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Vertices (z, y, x), triangles and colours of a relief in the image's pixel coordinates.

    Nearer is higher, and triangles across a jump in depth are left out.
    """
    disparity = disparity.reshape(disparity.shape[-2:])
    step = max(1, round((disparity.size / _SCENE_VERTICES) ** 0.5))
    colours = image.reshape(*disparity.shape, -1)[::step, ::step].astype(np.float32)
    colours = np.nan_to_num(
        (colours - np.nanmin(colours)) / (np.nanmax(colours) - np.nanmin(colours) or 1)
    )
    heights = disparity[::step, ::step]
    z = (heights.min() - heights) * (len(disparity[0]) * _RELIEF_HEIGHT / (np.ptp(heights) or 1))
    vertices = np.stack([z, *(step * np.indices(z.shape))], axis=-1).reshape(-1, 3)
    index = np.arange(z.size).reshape(z.shape)
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    faces = np.stack([a, c, b, b, c, d], axis=-1).reshape(-1, 3)
    faces = faces[np.ptp(heights.ravel()[faces], axis=1) <= 1 + step / 2]
    return vertices, faces, np.broadcast_to(colours, (*z.shape, 3)).reshape(-1, 3)


class StereoLayers:
    """Makes the output layers, and scores the result while the truth is at hand."""

    def __init__(
        self, left: Region, invalid: bool, product: float | None, scene: str | None, scale: float
    ) -> None:
        self._name, self._placement = left.layer.name, left.placement()
        self._invalid, self._product, self._scene = invalid, product, scene
        self._scene_placement = _with_depth_axis(left)
        self._scale = scale
        self.bad_share: float | None = None
        self.likely_scale: float | None = None  # of the truth, if the given one is far off

    def _score(self, disparity: np.ndarray, stored: np.ndarray) -> None:
        if stored.shape != disparity.shape:
            raise ValueError("“Truth” is a colour layer; it needs one disparity a pixel.")
        known = np.isfinite(stored)
        if self._scale != 1 and stored.dtype.kind in "iu":
            known &= stored != 0
        if not known.any():
            return
        self.bad_share = float((np.abs(disparity - stored / self._scale)[known] > 1).mean())
        telling = known & (stored != 0) & (np.abs(disparity) >= 1)
        if self.bad_share > _MOSTLY and telling.any():
            ratio = float(np.median(stored[telling] / disparity[telling]))
            if ratio > 0 and not 1 / _OTHER_RANGE < ratio / self._scale < _OTHER_RANGE:
                self.likely_scale = round(ratio) if ratio > 1 else float(f"{ratio:.2g}")

    def __call__(self, result: Any, arrays: dict[str, Any]) -> list[Output]:
        def image(data: np.ndarray, code: str, suffix: str, colormap: str, **more: Any) -> Output:
            look = {"colormap": colormap, "contrast_limits": contrast_limits(data), "rgb": False}
            return Output(
                "image",
                data,
                code,
                {"name": f"{self._name} {suffix}", **look, **more, **self._placement},
            )

        layers = [image(result.disparity, "result.disparity", "disparity", "turbo")]
        if "truth" in arrays:
            self._score(result.disparity, arrays["truth"])
        if self._product is not None:
            code = f"{self._product!r} / np.where(result.disparity > 0, result.disparity, np.nan)"
            depth = self._product / np.where(result.disparity > 0, result.disparity, np.nan)
            layers.append(image(depth, code, "depth", "viridis", visible=False))
        if self._invalid:
            look = {"name": f"{self._name} filled", **self._placement}
            layers.append(
                Output(
                    "labels",
                    (~result.valid).astype(np.uint8),
                    "(~result.valid).astype(np.uint8)",
                    look,
                )
            )
        if self._scene:
            vertices, faces, colours = scene_surface(result.disparity, arrays["left"])
            setup = "from napari_tv.widgets import scene_surface\n"
            setup += "scene = scene_surface(result.disparity, left)"
            look = {"name": f"{self._name} scene", **self._scene_placement}
            if self._scene == "surface":
                output = Output(
                    "surface", (vertices, faces), "scene[:2]", {**look, "shading": "none"}
                )
                key = "vertex_colors"
            else:
                step = float(vertices[1, 2] - vertices[0, 2]) if len(vertices) > 1 else 1.0
                size = step * _POINT_OVERLAP
                output = Output(
                    "points", vertices, "scene[0]", {**look, "size": size, "border_width": 0}
                )
                key = "face_color"
            layers.append(replace(output, setup=setup, arrays={key: (colours, "scene[2]")}))
        return layers


def _with_depth_axis(left: Region) -> dict[str, Any]:
    """The placement of the image's plane, with a first axis as fine as its last."""
    plane = left.to_world()[-3:, -3:]
    affine = np.eye(4)
    affine[0, 0], affine[1:, 1:] = np.linalg.norm(plane[:2, 1]), plane
    units = [str(unit) for unit in left.layer.units[-2:]]
    return {"affine": affine.tolist(), "units": [units[-1], *units]}
