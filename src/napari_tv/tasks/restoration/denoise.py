"""`denoise`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from ...chunked.ome import OmeZarr
from ...core.layout import Axes, Spacing
from ...core.progress import ProgressCallback
from ...core.results import ImageResult
from ...core.stencils import Neighbors
from ...core.warm_start import WarmStart
from ._consistency import check_arguments
from ._movie_options import check_for_movie
from ._run import run_restoration
from .specs import DENOISE


def denoise(
    image: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    strength: float | None = None,
    adaptive: bool | None = None,
    regularizer: str | None = None,
    neighbors: Neighbors = None,
    delta: float | None = None,
    second_order: float | None = None,
    fidelity: str = "l2",
    gain: float | None = None,
    offset: float | None = None,
    keep_light: bool | None = None,
    stabilize: bool | None = None,
    sigma: float | None = None,
    window: float | None = None,
    mask: ArrayLike | None = None,
    weight_map: ArrayLike | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_num_iter: int | None = None,
    levels: int | Sequence[float] | None = None,
    couple_channels: bool | None = None,
    per_channel: Mapping[str, Any] | bool | None = None,
    inspection: Mapping[str, Any] | bool | None = None,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    time_axis: int | None = None,
    time_step: float | None = None,
    out: str | PathLike[str] | OmeZarr | None = None,
    tile_shape: int | Sequence[int] | None = None,
    warm_start: WarmStart | None = None,
    progress: ProgressCallback | bool | None = None,
) -> ImageResult:
    """Remove noise and keep edges, by minimising ½ Σ(u − image)² + weight · TV(u).

    With nothing set, the regulariser and its weights are chosen from the image, and
    `result.parameters` records them.

    Parameters
    ----------
    image : array
        One to three spatial axes, plus any channel and batch axes. NaN and infinite values
        are filled from their surroundings, with a warning.
    weight : float or array, optional
        Larger is smoother, in the image's own units. By default the one with the least
        estimated error. An array is a `weight_map`.
    strength : float, optional
        In place of `weight`: a factor on the weight that would be chosen. Everything else is
        still estimated for each image and channel, so one strength suits many images.
    adaptive : bool, optional
        With a `weight`, True chooses all that is left open just as without one, and `weight` then
        replaces the chosen weight (the largest channel's). By default yes, unless `weight` is
        given. `parameters` records the outcome, with None for `strength` and `adaptive`.
    regularizer : {"isotropic", "anisotropic", "oscillation", "huber", "tgv"}, optional
        With a `weight`, isotropic by default; anisotropic for `levels` or a graph cut.
    neighbors : {4, 8, 16, "hexagonal"} or, in 3D, {6, 18, 26}, optional
        For the anisotropic TV. By default the nearest.
    delta : float, optional
        For "huber": gradients below this are penalised by their square. By default 0.3 noise
        deviations a pixel.
    second_order : float, optional
        For "tgv": the weight on bending, relative to `weight`. Smaller is softer. With a
        `weight`, 1 by default.
    fidelity : {"l2", "l1", "poisson"}
        The data term, for Gaussian, impulse or photon noise.
    gain, offset : float, optional
        For "poisson" and `stabilize`: (image − offset) / gain counts photons. By default
        estimated.
    keep_light : bool, optional
        For "poisson": scale the minimiser so that it has the data's total light, which the
        regulariser otherwise lowers. By default only where the weight is chosen too.
    stabilize : bool, optional
        Denoise after Anscombe's transform, which evens out photon noise. By default only where
        the regulariser is chosen too, and it helps.
    sigma : float, optional
        In place of `weight`: smooth until the residual has this root mean square.
    window : float, optional
        In place of `weight`: keep the residual within `sigma` in every Gaussian window of this
        deviation, in finest pixels. `sigma` is then estimated if not given.
    mask : array, optional
        True on pixels to ignore and fill in from their surroundings.
    weight_map : array, optional
        Multiplies `weight` at each pixel.
    method : {"auto", "dual", "graph_cut", "primal_dual", "projected_gradient", "fixed_point"}
        "auto" takes the fastest that solves the stated problem.
    tol : float, optional
        Proved distance to the true minimiser: worst pixel for graph cuts, where 0 is exact,
        and root mean square otherwise. Where there is no proof, the change at which to stop.
        By default 0.1 % of the intensity range; for TGV with an automatic weight, 0.15 of the
        noise in the brightest parts.
    max_num_iter : int, optional
        Stop, with a warning, after this many iterations. A graph cut always finishes.
    levels : int or sequence of float, optional
        Solve exactly among images that take only these values, or this many evenly spaced
        ones across the intensity range.
    couple_channels : bool, optional
        Whether channels share their edges. By default they do, except in graph cuts.
    per_channel : dict or False, optional
        With no `weight`, channels of unequal noise each get settings of their own, which
        `parameters` records here; `weight` and `tol` then scale them all. False forbids that.
    inspection : bool or dict, optional
        Whether to look for padding, hot and dead pixels and saturation, and allow for them. By
        default only where the weight is chosen too. A dict states findings, as `parameters`
        records them; those that it leaves out are looked for.
    spacing : float or sequence of float, optional
        Pixel size along each spatial axis; differences are divided by it.
    channel_axis : int, optional
        The colour axis.
    batch_axes : int or sequence of int, optional
        Axes solved frame by frame.
    time_axis : int, optional
        The axis of a movie's frames, which are then denoised together, except where the scene
        changes. It takes the isotropic or Huber regulariser and the "l2" fidelity, and `tol` is
        then over the whole movie. `spacing` needs no entry for it.
    time_step : float, optional
        With `time_axis`: smaller ties the frames more closely, and a still scene is averaged over
        about 2 / `time_step` of them. By default the one with the least estimated error.
    out : path or OmeZarr, optional
        Stream the result into this new OME-Zarr store, in tiles. The same call resumes it.
    tile_shape : int or sequence of int, optional
        Solve in tiles of this size. By default only `out` and dask frames too large for memory
        are tiled.
    warm_start : WarmStart, optional
        Carries the solver's state and the automatic choice between similar calls.
    progress : True or callable, optional
        True shows a bar. A function is called with a `Progress`; raise `Cancelled` in it to stop.

    Returns
    -------
    ImageResult
        `.image` is float64 for float64 input and float32 otherwise. It is a dask array with `out`
        or for a dask input, whose batch frames are then solved when looked at.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.denoise([0.0, 10.0], weight=1, method="graph_cut", tol=0).image
    array([1., 9.])
    """
    return run_restoration(DENOISE, locals(), "Denoising")


def check_settings(parameters: Mapping[str, Any]) -> None:
    """Raise ValueError for arguments of `denoise` that are wrong whatever the image."""
    check_arguments(DENOISE, parameters)
    if parameters.get("time_axis") is not None:
        check_for_movie(parameters)
