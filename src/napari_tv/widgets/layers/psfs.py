"""A layer of beads as the Deconvolve dock's input, and the layer that shows a PSF."""

from typing import Any

import numpy as np

from ...workflow.psfs import Beads
from .calibration import calibration_of
from .outputs import Output
from .region import Region

_GAMMA = 0.4  # of the PSF's layer; shows rings and haze at a hundredth of the peak


class BeadLayer:
    """A job's input: beads or a finished PSF, with the layer's calibration."""

    def __init__(self, layer: Any, prepare: bool | None) -> None:
        self.layer, self._prepare = layer, prepare
        self._whole, self._calibration = Region.whole(layer, 0, ()), calibration_of(layer, layer)

    def read(self) -> Beads:
        return Beads(self._whole.read(), self._calibration, self._prepare)

    def code(self) -> str:
        return self._whole.code()


class PsfOutput:
    """The PSF as a layer with the image's axes. Made on the GUI thread, called in the worker."""

    def __init__(self, region: Region) -> None:
        self._solved, self._ndim = region.solved_axes, len(region.box)
        self._options = {"name": f"{region.layer.name} PSF", **region.placement()}

    def __call__(self, psf: np.ndarray) -> Output:
        code = "psf"
        if psf.ndim < self._ndim:
            missing = tuple(a for a in range(self._ndim) if a not in self._solved[-psf.ndim :])
            psf, code = np.expand_dims(psf, missing), f"np.expand_dims(psf, {missing})"
        rgb = psf.ndim > self._ndim and psf.shape[-1] == 3
        look = {"rgb": rgb, "contrast_limits": [0, float(psf.max())], "gamma": _GAMMA}
        look |= {} if rgb else {"colormap": "inferno"}
        return Output("image", psf, code, self._options | look | {"visible": False})
