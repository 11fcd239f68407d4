"""`mtf_psf`: the blur of a sensor model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core import checks

_PRESETS: dict[str | None, dict[str, Any]] = {
    None: {"sensor": 1.0, "diffusion": (0.0, 0.0), "optics": 0.0, "motion": (0.0, 0.0)},
    "spot5": {"sensor": 2.0, "diffusion": (0.14, 0.0), "optics": 0.58, "motion": (1.0, 0.0)},
}


def mtf_psf(
    preset: str | None = None,
    *,
    sensor: float | None = None,
    diffusion: Sequence[float] | None = None,
    optics: float | None = None,
    motion: Sequence[float] | None = None,
    size: int = 65,
) -> np.ndarray:
    """The 2D point spread function of a sensor, its optics and its motion.

    At a frequency η in cycles a pixel, and with c = `sensor`, the transfer function is

        Π sinc(c ηᵢ) exp(−2π c diffusionᵢ |ηᵢ|) · exp(−2π c optics |η|) · sinc(η · motion).

    Parameters
    ----------
    preset : {"spot5"}, optional
        Start from the SPOT 5 HRG satellite in Hipermode: sensor 2, diffusion (0.14, 0),
        optics 0.58, motion (1, 0). Otherwise from sensor 1 and no other blur.
    sensor : float, optional
        The side of one detector element, in pixels.
    diffusion : pair of float, optional
        Leakage between elements, along each axis.
    optics : float, optional
        The lens's blur, in elements.
    motion : pair of float, optional
        How far the scene moves during the exposure, in pixels along each axis.
    size : int
        The side of the array.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.mtf_psf("spot5").shape
    (65, 65)
    """
    given = {"sensor": sensor, "diffusion": diffusion, "optics": optics, "motion": motion}
    model = _PRESETS[checks.one_of("preset", preset, _PRESETS)]
    model = model | {name: value for name, value in given.items() if value is not None}
    for name in ("diffusion", "motion"):
        if np.shape(model[name]) != (2,):
            raise ValueError(f"{name} must be two numbers, one for each axis, got {model[name]!r}.")
    side = checks.positive("sensor", model["sensor"])
    frequencies = np.fft.fftfreq(checks.whole("size", size))
    eta = np.meshgrid(frequencies, frequencies, indexing="ij", sparse=True)
    decay = checks.non_negative("optics", model["optics"]) * np.hypot(*eta)
    transfer, travel = np.ones(decay.shape), np.zeros(decay.shape)
    for along, leak, move in zip(eta, model["diffusion"], model["motion"], strict=True):
        transfer *= np.sinc(side * along)
        decay += checks.non_negative("diffusion", leak) * np.abs(along)
        travel += checks.finite("motion", move) * along
    transfer *= np.exp(-2 * np.pi * side * decay) * np.sinc(travel)
    return np.fft.fftshift(np.fft.ifft2(transfer).real)
