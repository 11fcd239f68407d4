"""`deconvolve`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from ...chunked.ome import OmeZarr
from ...core import arrays, checks
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import ImageResult
from ...core.stencils import Neighbors
from ...core.warm_start import WarmStart
from ...solvers.restoration.inputs import Inputs
from ._psf import psf_on_grid
from ._run import run_restoration, split_weight
from ._settings import Settings


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    regularizer: str | None = None,
    neighbors: Neighbors = None,
    delta: float | None = None,
    second_order: float | None = None,
    fidelity: str = "l2",
    gain: float | None = None,
    offset: float | None = None,
    keep_light: bool | None = None,
    non_negative: bool = False,
    sigma: float | None = None,
    window: float | None = None,
    mask: ArrayLike | None = None,
    weight_map: ArrayLike | None = None,
    tol: float | None = None,
    max_num_iter: int | None = None,
    couple_channels: bool | None = None,
    per_channel: Mapping[str, Any] | bool | None = None,
    inspection: Mapping[str, Any] | bool | None = None,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    out: str | PathLike[str] | OmeZarr | None = None,
    tile_shape: int | Sequence[int] | None = None,
    warm_start: WarmStart | None = None,
    progress: ProgressCallback | None = None,
) -> ImageResult:
    """Undo a known blur, by minimising ½ Σ(psf ∗ u − image)² + weight · TV(u).

    u reaches beyond the image as far as the PSF does, so the borders do not ring. Arguments
    that are not described here are those of `denoise`.

    Parameters
    ----------
    image : array
        One to three spatial axes, plus any channel and batch axes.
    psf : array
        The image of a point, on the image's own pixel grid; see `gaussian_psf` and `mtf_psf`.
        It is scaled to sum to 1, and its centre is at index `n // 2` of each axis. With fewer
        axes than the image it acts on the last ones.
    weight : float or array, optional
        Larger is smoother. By default the one with the least estimated error.
    regularizer : {"isotropic", "anisotropic", "huber", "tgv"}, optional
        With a `weight`, isotropic by default.
    non_negative : bool
        Keep the result at 0 or above. With "poisson" it stays above `offset` anyway.
    tol : float, optional
        Stop when the last third of the iterations changed the result by no more than this, as
        a root mean square. It is no bound. By default 0.1 % of the intensity range.

    Returns
    -------
    ImageResult
        `.image` has the input's shape. `.report.error_bound` is None.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.deconvolve([0, 0, 2, 6, 8, 8], [1, 2, 1], weight=1e-3).image.round() + 0
    array([0., 0., 0., 8., 8., 8.], dtype=float32)
    """
    monitor = Monitor(progress, "Deconvolving")
    source = arrays.array_like("image", image)
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes)
    number, weight_map = split_weight(weight, weight_map)
    if regularizer is not None:
        checks.one_of("regularizer", regularizer, ("isotropic", "anisotropic", "huber", "tgv"))
    settings = Settings(
        weight=number,
        regularizer=regularizer,
        neighbors=neighbors,
        delta=delta,
        second_order=second_order,
        fidelity=fidelity,
        gain=gain,
        offset=offset,
        sigma=sigma,
        window=window,
        non_negative=non_negative,
        tol=tol,
        max_num_iter=max_num_iter,
        couple_channels=couple_channels,
        keep_light=keep_light,
        per_channel=per_channel,
        psf=psf_on_grid(psf, layout),
    )
    inputs = Inputs.of(source, layout, mask, weight_map)
    return run_restoration(
        inputs,
        settings,
        stated=inspection,
        left_out=("stabilize", "method", "levels"),
        out=out,
        tile_shape=tile_shape,
        monitor=monitor,
        warm_start=warm_start,
    )
