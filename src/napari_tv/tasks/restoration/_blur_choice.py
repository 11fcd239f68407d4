"""Choosing the model and the weight of a deconvolution, from one look at the image's spectrum."""

import math
from dataclasses import replace

import numpy as np

from ...core.layout import Layout
from ...estimation.blurred_scene import SceneStatistics, estimate_scene
from ...estimation.inspection.background import Background, find_background
from ...estimation.inspection.noise_model import NoiseModel
from ...estimation.inspection.samples import plane_axes
from ...solvers.restoration.blur import unexplained_detail
from ...solvers.restoration.regularizers import Huber
from ._defaults import Defaults
from ._options import RestorationOptions

#: Of the roughness: Huber's delta. Photographs have sharp edges. Stained bodies have soft texture,
#: which needs the more added the more of the frame they fill, or it turns into patches.
_DELTA, _DELTA_FOR_LIGHT = 0.1, 0.55
#: A change that does not show, as a share of the roughness. Where a microscope passes nothing,
#: light drifts on for hundreds of iterations without coming nearer to the scene.
_TOL_FOR_LIGHT = 0.2
_TOL = 0.2  # otherwise, of the noise
_HIDDEN_PHOTONS = 1.1, 3.0  # times the dark noise; beyond that the PSF is to blame
_DETAIL_VALUES = 1 << 18
_MOST_DETAIL = 1.5  # noise deviations


def for_blur(
    image: Defaults, settings: RestorationOptions, psf: np.ndarray, given: RestorationOptions
) -> RestorationOptions:
    """`given` is `settings` as the caller left them."""
    crops, layout = image.crops, image.layout
    if crops is None or not crops.valid.any() or (image.is_clean and len(layout.grid) < 3):
        if settings.non_negative is None:
            settings = replace(settings, non_negative=image.limits[0] >= 0)
        return image.by_rule(image.shaped(settings))
    complete = 2 * crops.values.size >= math.prod(layout.shape)
    background = find_background(crops, plane_axes(layout), image.noise.sigma, complete)
    detail = _detail_beyond(image, psf) if settings.data_term.has_variance else 0.0
    image.noise = noise = _with_photon_noise(image.noise, background)
    settings = _with_light_model(
        settings, background, noise, layout, image.limits[0], given.couple_channels
    )
    shaped = image.shaped(settings)
    if not noise.sigma or not settings.data_term.has_variance:
        return image.by_rule(shaped)
    if too_wide := detail > _MOST_DETAIL * noise.sigma:  # the surplus then counts as noise
        image.cautions.append(
            "The image has finer detail than this PSF would leave, so the weight was chosen "
            "with caution. The PSF is probably too wide."
        )
    scene = estimate_scene(crops, psf, layout.spacing, detail if too_wide else noise.sigma)
    settings = replace(settings, gain=shaped.gain, offset=shaped.offset)
    return image.shaped(_with_weight_for(settings, scene, noise, layout, given.tol))


def _detail_beyond(image: Defaults, psf: np.ndarray) -> float:
    """The deviation of what the blur cannot have let through, or 0 if artifacts add to it."""
    planar = len(image.layout.grid) == 2
    sides = [max(min(4 * n, 96) if planar else 0, min(3 * n // 2, 256)) for n in psf.shape]
    crops = image.inspection.larger_crops(tuple(sides))
    if crops is None or image.inspection.artifacts.saturation is not None:
        return 0.0
    crops = crops.representative(_DETAIL_VALUES)
    return unexplained_detail(crops.values, psf) if crops.valid.all() else 0.0


def _with_photon_noise(noise: NoiseModel, background: Background) -> NoiseModel:
    """A few bright objects on a dark field have too few plain blocks to show that their noise is
    larger. But under blur the finest detail is all noise, and there it shows."""
    light, (least, most) = noise.mean - background.level, _HIDDEN_PHOTONS
    hidden = background.is_dark_field and least * noise.sigma < noise.finest < most * noise.sigma
    if noise.slope or light <= 0 or not hidden:
        return noise
    return replace(noise, sigma=noise.finest, slope=(noise.finest**2 - noise.sigma**2) / light)


def _with_light_model(
    settings: RestorationOptions,
    background: Background,
    noise: NoiseModel,
    layout: Layout,
    lowest: float,
    coupled: bool | None,
) -> RestorationOptions:
    """Photon noise where the noise grows with the intensity, and a floor under the result."""
    photons = noise.slope > 0 and settings.fidelity is None
    settings = replace(settings, fidelity=settings.fidelity or ("poisson" if photons else "l2"))
    is_light = (
        background.is_dark_field or settings.data_term.counts_photons or len(layout.grid) == 3
    )
    if is_light and settings.non_negative is not False and settings.background is None:
        settings = replace(
            settings, background=max(background.level, 0.0) if lowest >= 0 else background.level
        )
    if settings.non_negative is None:
        settings = replace(settings, non_negative=lowest >= 0)
    if coupled is None and settings.background is not None:  # dyes do not share their edges
        settings = replace(settings, couple_channels=False)
    return settings


def _with_weight_for(
    settings: RestorationOptions,
    scene: SceneStatistics,
    noise: NoiseModel,
    layout: Layout,
    tol: float | None,
) -> RestorationOptions:
    """`tol` is the one that the caller gave, if any."""
    is_light, finest = settings.background is not None, min(layout.spacing)
    floor = settings.model(layout).floor
    light = noise.mean - floor if math.isfinite(floor) else None
    weight = scene.weight(light)
    if settings.data_term.counts_photons:  # its parabola is (gain / sigma)² as steep
        weight *= ((settings.gain or 1) / noise.sigma) ** 2
    norm = math.sqrt(layout.channels if settings.couple_channels else 1)
    if settings.regularizer is None:
        settings = replace(settings, regularizer=Huber.name)
    if settings.regularizer_type.is_smooth and settings.delta is None:
        share = _DELTA + _DELTA_FOR_LIGHT * scene.density(light) if is_light else _DELTA
        settings = replace(settings, delta=share * scene.roughness * norm / finest)
    if not settings.regularizer_type.is_isotropic:  # it has more terms than the isotropic TV
        weights = settings.model(layout).regularizer.stencil.weights
        norm *= math.hypot(*(1 / h for h in layout.spacing)) / weights.sum()
    if tol is None:
        unseen = _TOL_FOR_LIGHT * scene.roughness if is_light else _TOL * scene.sigma
        tol = max(settings.tol or 0, unseen)
    return replace(settings, weight=float(weight * norm * finest), tol=tol)
