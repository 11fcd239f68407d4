"""The options that `denoise` and `deconvolve` share: their checks, and the model they state."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.layout import Layout
from ...core.stencils import Neighbors, check_neighbors, make_stencil
from ...solvers.restoration.anscombe import IDENTITY, Stabilizer
from ...solvers.restoration.fidelities import FIDELITIES, Fidelity, make_fidelity
from ...solvers.restoration.model import LocalNoise, Model
from ...solvers.restoration.regularizers import Regularizer
from ...solvers.rof.schedules import SCHEDULES

REGULARIZERS = ("isotropic", "anisotropic", "oscillation", "huber", "tgv")
METHODS = ("auto", *SCHEDULES, "graph_cut")

_NUMBERS = {
    "weight": checks.non_negative,
    "strength": checks.non_negative,
    "delta": checks.positive,
    "second_order": checks.positive,
    "gain": checks.positive,
    "offset": checks.finite,
    "background": checks.finite,
    "sigma": checks.non_negative,
    "window": checks.positive,
    "tol": checks.non_negative,
    "max_num_iter": checks.whole,
}
#: What may differ from channel to channel.
OWN_SETTINGS = (
    *("regularizer", "neighbors", "delta", "second_order"),
    *("fidelity", "gain", "offset", "stabilize", "non_negative", "background", "method", "levels"),
)
_OWN = ("weight_factor", "tol_factor", *OWN_SETTINGS)
#: Options that belong to one regulariser, and so choose it.
_OWNERS = {"neighbors": "anisotropic", "delta": "huber", "second_order": "tgv"}


@dataclass(frozen=True, eq=False)
class RestorationOptions:
    """Named as the tasks' arguments. None is still to be chosen, or does not apply."""

    weight: float | None = None
    strength: float | None = None
    adaptive: bool | None = None
    regularizer: str | None = None
    neighbors: Neighbors = None
    delta: float | None = None
    second_order: float | None = None
    fidelity: str | None = "l2"
    gain: float | None = None
    offset: float | None = None
    stabilize: bool | None = None
    sigma: float | None = None
    window: float | None = None
    non_negative: bool | None = False
    background: float | None = None
    method: str = "auto"
    tol: float | None = None
    max_num_iter: int | None = None
    levels: Any = None
    couple_channels: bool | None = None
    keep_light: bool | None = None
    per_channel: Any = None
    psf: np.ndarray | None = None
    own_psfs: tuple[int, list[np.ndarray]] | None = None  # an axis, and one for each place on it

    def parameters(self, *left_out: str) -> dict[str, Any]:
        names = [
            field.name for field in fields(self) if field.name not in (*left_out, "psf", "own_psfs")
        ]
        return {name: getattr(self, name) for name in names}

    def model(self, layout: Layout, saturation: float | None = None) -> Model:
        isotropic = self.regularizer not in ("anisotropic", "oscillation")
        stencil = make_stencil(layout.spacing, self.neighbors, isotropic=isotropic)
        photons = (self.gain or 1.0, self.offset or 0.0)
        local_noise, axis = None, self.split_axis
        if self.window and self.sigma:
            finest = min(layout.spacing)
            local_noise = LocalNoise(
                self.sigma, tuple(self.window * finest / h for h in layout.spacing)
            )
        return Model(
            regularizer=Regularizer(
                stencil, self.weight or 0.0, self.delta or 0.0, self.second_order
            ),
            fidelity=make_fidelity(self.fidelity or "l2", *photons),
            transform=Stabilizer(*photons) if self.stabilize else IDENTITY,
            psf=self.psf,
            non_negative=bool(self.non_negative),
            background=self.background,
            local_noise=local_noise,
            coupled=self.couple_channels is not False,
            method=self.method,
            tol=self.tol or 0.0,
            max_num_iter=self.max_num_iter,
            oscillation=self.regularizer == "oscillation",
            levels=None if np.ndim(self.levels) == 0 else np.array(self.levels),
            saturation=None if self.psf is None else saturation,
            keep_light=bool(self.keep_light),
            parts=tuple(part.model(layout, saturation) for part in self.parts()),
            parts_along=layout.batch_axes.index(axis) if axis in layout.batch_axes else None,
        )

    def parts(self) -> list["RestorationOptions"]:
        """The settings of each channel in `per_channel`, with `tol` as a share of the whole's."""
        owns: list[dict[str, Any]] = [{}] * len(self.own_psfs[1]) if self.own_psfs else []
        parts = []
        for number, own in enumerate(
            map(dict, self.per_channel["settings"] if self.per_channel else owns)
        ):
            own["weight"] = (self.weight or 0.0) * own.pop("weight_factor", 1.0)
            own["tol"] = own.pop("tol_factor", 1.0)
            parts.append(replace(self.of_part(number), **own))
        return parts

    def of_part(self, number: int) -> "RestorationOptions":
        psf = self.own_psfs[1][number] if self.own_psfs else self.psf
        return replace(self, psf=psf, own_psfs=None, per_channel=None)

    @property
    def split_axis(self) -> int | None:
        if self.own_psfs:
            return self.own_psfs[0]
        return self.per_channel["axis"] if self.per_channel else None

    def at_most_costly(self, layout: Layout) -> Model:
        """For estimates of memory: the largest model that choosing may come to."""
        settings = self
        if self.weight is None and self.regularizer is None and self.psf is None:
            settings = replace(self, second_order=1.0, stabilize=self.stabilize is not False)
        elif (
            self.weight is None
            and self.regularizer is None
            and len(layout.grid) == 3
            and self.non_negative is not False
        ):
            settings = replace(
                self, delta=1.0, background=0.0, couple_channels=bool(self.couple_channels)
            )
        return settings.model(layout)

    @property
    def data_term(self) -> type[Fidelity]:
        return FIDELITIES[self.fidelity or "l2"]

    @property
    def counts_photons(self) -> bool:
        return self.data_term.counts_photons or bool(self.stabilize)

    def beyond_rof(self, mapped: bool) -> str | None:
        """What, if anything, keeps the solvers of plain TV denoising from applying."""
        reasons = {
            "a PSF": self.psf is not None,
            f"regularizer={self.regularizer!r}": self.regularizer in ("huber", "tgv"),
            f"fidelity={self.fidelity!r}": not self.data_term.is_quadratic,
            "a mask or weight_map": mapped,
            "a window": self.window is not None,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)


def checked_values(given: RestorationOptions) -> RestorationOptions:
    numbers: dict[str, Any] = {
        name: check(name, value)
        for name, check in _NUMBERS.items()
        if (value := getattr(given, name)) is not None
    }
    for name in ("stabilize", "non_negative", "couple_channels", "keep_light", "adaptive"):
        numbers[name] = checks.one_of(name, getattr(given, name), (None, True, False))
    return replace(
        given,
        **numbers,
        fidelity=None
        if given.fidelity is None and given.psf is not None
        else checks.one_of("fidelity", given.fidelity, FIDELITIES),
        method=checks.one_of("method", given.method, METHODS),
        levels=_levels(given.levels),
    )


def checked(given: RestorationOptions, layout: Layout, mapped: bool) -> RestorationOptions:
    """Refuse what is wrong or contradictory, and fill in what follows without seeing the data."""
    settings = checked_values(given)
    _check_noise(settings)
    settings = _with_regularizer(settings, layout)
    settings = replace(settings, method=_required_method(settings, mapped))
    cuts = settings.method == "graph_cut"
    if settings.couple_channels and cuts and layout.channels > 1:
        raise ValueError(
            "A graph cut cannot couple channels; use couple_channels=False or method='dual'."
        )
    if settings.per_channel is not None and settings.per_channel is not False:
        settings = _with_parts(settings, layout, mapped)
    if settings.split_axis is not None and settings.split_axis == layout.channel_axis:
        settings = replace(settings, couple_channels=False)
    if settings.couple_channels is None and (cuts or settings.weight is not None):
        settings = replace(settings, couple_channels=not cuts)
    return settings


def _with_parts(settings: RestorationOptions, layout: Layout, mapped: bool) -> RestorationOptions:
    given: Any = settings.per_channel
    axes = [axis for axis in (layout.channel_axis, *layout.batch_axes) if axis is not None]
    if not (
        isinstance(given, Mapping)
        and set(given) == {"axis", "settings"}
        and given["axis"] in ([settings.own_psfs[0]] if settings.own_psfs else axes)
        and len(given["settings"]) == layout.shape[given["axis"]]
        and all(isinstance(own, Mapping) and set(own) <= set(_OWN) for own in given["settings"])
    ):
        raise ValueError(
            "per_channel must be None, False, or as a result's parameters have it: a channel or "
            f"batch axis of this image with settings for each place along it, got {given!r}."
        )
    if settings.weight is None:  # nothing for the factors to multiply, so choose anew
        return replace(settings, per_channel=None)
    for part in settings.parts():
        checked(part, layout, mapped)
    return settings


def _levels(levels: Any) -> Any:
    if np.ndim(levels) == 0:
        return None if levels is None else checks.whole("levels", levels, minimum=2)
    if len(levels) == 0:
        raise ValueError("levels is empty; give a count, or at least one value.")
    return tuple(sorted({checks.finite("levels", level) for level in levels}))


def _check_noise(settings: RestorationOptions) -> None:
    constrained = settings.sigma is not None or settings.window is not None
    if constrained and settings.weight is not None:
        raise ValueError(
            "With sigma or window the noise decides how much to smooth; leave out weight."
        )
    if constrained and (not settings.data_term.is_quadratic or settings.stabilize):
        raise ValueError(
            "sigma and window describe Gaussian noise; use fidelity='l2' without stabilize."
        )
    if settings.stabilize and (not settings.data_term.is_quadratic or settings.levels is not None):
        raise ValueError("stabilize=True needs fidelity='l2' and no levels; leave one of them out.")
    if settings.keep_light and not settings.data_term.counts_photons:
        raise ValueError("keep_light=True applies only to fidelity='poisson'; leave it out.")
    if not settings.counts_photons and (settings.gain is not None or settings.offset is not None):
        raise ValueError(
            "gain and offset describe photon noise; pass fidelity='poisson' with them "
            "(or, when denoising, stabilize=True), or leave them out."
        )


def _with_regularizer(settings: RestorationOptions, layout: Layout) -> RestorationOptions:
    """It stays open only if the weight is open too, and any solver may be used."""
    regularizer = settings.regularizer
    if regularizer is not None:
        regularizer = checks.one_of("regularizer", regularizer, REGULARIZERS)
    for name, owner in _OWNERS.items():
        if (value := getattr(settings, name)) is not None and (
            regularizer := regularizer or owner
        ) != owner:
            raise ValueError(
                f"{name}={value!r} applies only to regularizer={owner!r}, "
                f"not {regularizer!r}; leave it out."
            )
    if regularizer is None and (settings.method == "graph_cut" or settings.levels is not None):
        regularizer = "anisotropic"
    smoothing = (settings.weight, settings.sigma, settings.window)
    if (
        smoothing != (None, None, None)
        or settings.method != "auto"
        or not settings.data_term.has_variance
    ):
        regularizer = regularizer or "isotropic"
    neighbors = None
    if regularizer == "anisotropic":
        neighbors = check_neighbors(settings.neighbors, len(layout.grid), len(layout.spatial_axes))
    return replace(settings, regularizer=regularizer, neighbors=neighbors)


def _required_method(settings: RestorationOptions, mapped: bool) -> str:
    """Refuse a method that cannot solve the problem; "auto" stays open if several can."""
    method, regularizer, levels = settings.method, settings.regularizer, settings.levels
    if (reason := settings.beyond_rof(mapped)) is not None:
        if regularizer == "oscillation" or levels is not None:
            what = "regularizer='oscillation'" if levels is None else "levels"
            raise ValueError(f"{what} cannot be combined with {reason}; leave one of them out.")
        checks.one_of("method", method, ("auto", "primal_dual"), f" with {reason}")
        return "primal_dual"
    if regularizer == "isotropic" and (method == "graph_cut" or levels is not None):
        raise ValueError(
            "method='graph_cut' and levels need regularizer='anisotropic' or 'oscillation'; "
            "regularizer='isotropic' is solved by method='dual'."
        )
    if regularizer != "oscillation" and levels is None:
        return method
    context = " with regularizer='oscillation'" if levels is None else " with levels"
    checks.one_of("method", method, ("auto", "graph_cut"), context)
    return "graph_cut"
