"""`deconvolve`."""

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
from ._run import run_restoration
from .specs import DECONVOLVE


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike | Sequence[ArrayLike],
    weight: ArrayLike | None = None,
    *,
    strength: float | None = None,
    adaptive: bool | None = None,
    regularizer: str | None = None,
    neighbors: Neighbors = None,
    delta: float | None = None,
    second_order: float | None = None,
    fidelity: str | None = None,
    gain: float | None = None,
    offset: float | None = None,
    keep_light: bool | None = None,
    non_negative: bool | None = None,
    background: float | None = None,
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
    progress: ProgressCallback | bool | None = None,
) -> ImageResult:
    """Undo a known blur, by minimising a data term on psf ∗ u plus weight · TV(u).

    With nothing set, the noise model, the background, the regulariser and its weight are chosen
    from the image, and data that are not negative give a result that is not. u reaches beyond the
    image as far as the PSF does, so the borders do not ring. Arguments that are not described here
    are those of `denoise`.

    Parameters
    ----------
    image : array
        One to three spatial axes, plus any channel and batch axes.
    psf : array, or list of arrays
        The image of a point, on the image's own pixel grid; see `microscope_psf` and
        `prepare_psf`. It is scaled to sum to 1, and its centre is at index `n // 2` of each axis.
        With fewer axes than the image it acts on the last ones. A list, or an array with the
        image's channel axis, gives each channel its own.
    weight : float or array, optional
        Larger is smoother. By default it follows from the noise and the image's spectrum.
    regularizer : {"isotropic", "anisotropic", "huber", "tgv"}, optional
        By default Huber; with a `weight`, isotropic.
    fidelity : {"l2", "l1", "poisson"}, optional
        By default "poisson" if the weight is automatic and the noise grows with the intensity,
        and otherwise "l2".
    non_negative : bool, optional
        Keep the result at 0 or above. By default if the weight is automatic and the data are so.
    background : float, optional
        Keep the result at this level or above: the camera's offset plus any even glow. With an
        automatic weight it is estimated for volumes, dark fields and photon noise, unless
        `non_negative=False`. With Huber's regulariser it makes the solver many times faster.
    tol : float, optional
        Stop when the last third of the iterations changed the result by no more than this, as
        a root mean square. It is no bound. By default 0.1 % of the intensity range; with an
        automatic weight, a change too small to show.
    progress : callable, optional
        `Progress.preview` gives the estimate so far, unless the image is solved in tiles.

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
    return run_restoration(DECONVOLVE, locals(), "Deconvolving")


def check_settings(parameters: Mapping[str, Any]) -> None:
    """Raise ValueError for arguments of `deconvolve` that are wrong whatever the image."""
    check_arguments(DECONVOLVE, parameters)
