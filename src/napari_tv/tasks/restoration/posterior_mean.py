"""`posterior_mean`."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...chunked.inputs import Inputs
from ...core import arrays
from ...core.layout import Axes, Layout, Spacing
from ...core.memory import require_memory
from ...core.progress import Monitor, ProgressCallback
from ...core.results import ImageResult, Report
from ...core.stencils import Neighbors
from ...estimation.inspection.defect_correction import DefectCorrection
from ...estimation.inspection.findings import Inspection
from ...solvers.rof.posterior import sample_posterior
from ...solvers.rof.solve import solve_rof
from ._choice import Chooser
from ._consistency import consistent, for_layout
from ._options import RestorationOptions
from .specs import POSTERIOR_MEAN

#: Averaging leaves more noise than minimising does, so the best weight is larger.
_WEIGHT_FACTOR = 1.5
_CHOOSING_SHARE = 0.05  # of the progress bar


def posterior_mean(
    image: ArrayLike,
    weight: float | None = None,
    *,
    strength: float | None = None,
    sigma: float | None = None,
    regularizer: str | None = None,
    neighbors: Neighbors = None,
    n_samples: int = 400,
    seed: int = 0,
    inspection: Mapping[str, Any] | bool | None = None,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | bool | None = None,
) -> ImageResult:
    """The mean and standard deviation of exp(−(½ Σ(u − image)² + weight · TV(u)) / sigma²).

    `denoise` finds that density's peak. Its mean has no flat patches, and its deviation says how
    far the data leave each pixel open. Arguments that are not described here are those of
    `denoise`.

    Parameters
    ----------
    weight : float, optional
        By default 1.5 times the one that `denoise` would choose for this regulariser.
    sigma : float, optional
        The noise's standard deviation. By default estimated.
    regularizer : {"isotropic", "anisotropic"}, optional
    n_samples : int
        Metropolis sweeps that are averaged, half from each of two chains. The sampling error
        falls like its square root.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    ImageResult
        `.image` is the mean and `.std` the standard deviation. There is no error bound.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.posterior_mean([0, 10], weight=1, sigma=1, n_samples=10_000).image.round()
    array([1., 9.], dtype=float32)
    """
    settings, values = _read(locals())
    sigma, n_samples, seed = values["sigma"], values["n_samples"], values["seed"]
    started, monitor = time.perf_counter(), Monitor(progress, "Sampling")
    source = arrays.array_like("image", image)
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes)
    settings = for_layout(settings, layout)
    directions = len(settings.model(layout).regularizer.stencil.weights)
    require_memory(
        24 * math.prod(layout.shape) + layout.frame_size * (140 + 25 * directions),
        "Crop the image, or solve it slice by slice with batch_axes.",
    )
    inputs, dtype = Inputs(source, layout).loaded(), arrays.result_dtype(source)
    found = Inspection(inputs.image, layout, inspection, automatic=weight is None)
    inputs = replace(inputs, correction=DefectCorrection(found.artifacts))
    choosing = monitor.part(0, _CHOOSING_SHARE, "Choosing settings")
    chooser = Chooser(inputs, found, settings, choosing)
    if sigma is None:
        sigma = chooser.image.noise.sigma
    settings = chooser.complete()
    if weight is None:
        factor = _WEIGHT_FACTOR * (1 if strength is None else values["strength"])
        settings = replace(settings, weight=factor * (settings.weight or 0))
    problem = settings.model(layout).rof()
    mean, std, energy = np.empty(layout.shape, dtype), np.zeros(layout.shape, dtype), 0.0
    counts = np.zeros(3, int)
    for index, part in layout.each_frame(monitor.part(_CHOOSING_SHARE, 1)):
        frame, _, _, missing, padded, replaced = inputs.read(index)
        counts += missing, padded is not None, replaced
        estimate = solve_rof(frame, problem, float, part.part(0, 0))[0]
        if sigma:
            sweeps, stream = -(-n_samples // 2), np.random.SeedSequence([seed, *index])
            estimate, layout.frame(std, index)[...] = sample_posterior(
                frame, estimate, problem.stencil, sigma, sweeps, stream, part
            )
        layout.frame(mean, index)[...] = inputs.correction.put_back(estimate, padded)
        energy += problem.energy(estimate, frame)
    arrays.warn_missing("image", counts[0])
    found.tell(counts[1] > 0, counts[2], *chooser.remarks)
    parameters = {
        "weight": settings.weight,
        "strength": None,
        "sigma": sigma,
        "regularizer": settings.regularizer,
        "neighbors": settings.neighbors,
        "n_samples": n_samples,
        "seed": seed,
        "inspection": found.parameters,
        **layout.parameters,
    }
    report = Report(energy, iterations=n_samples, seconds=time.perf_counter() - started)
    return ImageResult(image=mean, std=std, parameters=parameters, report=report)


def check_settings(parameters: Mapping[str, Any]) -> None:
    """Raise ValueError for arguments of `posterior_mean` that are wrong whatever the image."""
    _read(parameters)


def _read(arguments: Mapping[str, Any]) -> tuple[RestorationOptions, dict[str, Any]]:
    """The options of the denoising that sampling starts from, and all the checked settings."""
    values = POSTERIOR_MEAN.checked(arguments)
    if values.get("weight") is not None and values.get("strength") is not None:
        raise ValueError("strength scales the weight that would be chosen; leave out weight.")
    model = {name: values.get(name) for name in ("weight", "regularizer", "neighbors")}
    return consistent(RestorationOptions.of(model | {"method": "dual"}, False), False), values
