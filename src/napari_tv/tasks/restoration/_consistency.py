"""From a task's arguments to its options: contradictions are refused, and what follows without
seeing any pixel is filled in."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.layout import Layout
from ...core.parameters import TaskSpec
from ...core.stencils import check_neighbors
from ...solvers.restoration.regularizers import REGULARIZERS, Anisotropic, Isotropic
from ._options import RestorationOptions, Tuning


def split_weight(arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    """An array given as the weight is a `weight_map` with a weight of 1."""
    if np.ndim(arguments.get("weight")) == 0:  # type: ignore[arg-type]
        return arguments
    if arguments.get("weight_map") is not None:
        raise ValueError("weight must be a single number when there is a weight_map.")
    return {**arguments, "weight": 1.0, "weight_map": arguments["weight"]}


def read_options(spec: TaskSpec, arguments: Mapping[str, Any]) -> tuple[RestorationOptions, Tuning]:
    """Check all that can be checked without an image. Arguments that are absent are defaults."""
    values = spec.checked({param.name: param.default for param in spec.params} | dict(arguments))
    mapped = arguments.get("mask") is not None or arguments.get("weight_map") is not None
    settings, tuning = _split_tuning(RestorationOptions.of(values, blurred="psf" in spec))
    return consistent(settings, mapped), tuning


def check_arguments(spec: TaskSpec, arguments: Mapping[str, Any]) -> None:
    settings, _ = read_options(spec, split_weight(arguments))
    may_cut = settings.method == "auto" and settings.regularizer_type.can_cut
    if not may_cut:
        check_tol(settings)


def check_tol(settings: RestorationOptions) -> None:
    """Only a graph cut ends by itself at tol=0. A constant image needs no such check."""
    unlimited = settings.solver_options.get("max_num_iter") is None
    if settings.tol == 0 and settings.method != "graph_cut" and unlimited:
        raise ValueError(
            f"tol=0 (exact) needs denoising by method='graph_cut' with {_those_that_cut()}. "
            "For this problem give a tol above 0, or a max_num_iter."
        )


def consistent(settings: RestorationOptions, mapped: bool) -> RestorationOptions:
    """With the regulariser and method that the other settings imply. `mapped` says whether there
    is a mask or a weight map."""
    _check_noise(settings)
    settings = replace(settings, regularizer=_implied_regularizer(settings))
    settings = replace(settings, method=_required_method(settings, mapped))
    if settings.per_channel and settings.weight is not None:
        for part in settings.parts():
            consistent(part, mapped)
    return settings


def for_layout(settings: RestorationOptions, layout: Layout) -> RestorationOptions:
    """Check consistent settings against the image's axes, and fill in what follows from those."""
    if settings.own_psfs and settings.is_constrained:
        raise ValueError("sigma and window take one PSF; deconvolve each channel by itself.")
    if settings.regularizer_type.option == "neighbors":
        neighbors = check_neighbors(settings.neighbors, len(layout.grid), len(layout.spatial_axes))
        settings = replace(settings, neighbors=neighbors)
    cuts = settings.method == "graph_cut"
    if settings.couple_channels and cuts and layout.channels > 1:
        raise ValueError(
            "A graph cut cannot couple channels; use couple_channels=False or method='dual'."
        )
    if settings.per_channel:
        settings = _with_parts(settings, layout)
    if settings.split_axis is not None and settings.split_axis == layout.channel_axis:
        settings = replace(settings, couple_channels=False)
    if settings.couple_channels is None and (cuts or settings.weight is not None):
        settings = replace(settings, couple_channels=not cuts)
    return settings


def _split_tuning(settings: RestorationOptions) -> tuple[RestorationOptions, Tuning]:
    """The settings to choose from, and what then becomes of the chosen weight."""
    constrained = settings.is_constrained
    if settings.strength is not None and (constrained or settings.weight is not None):
        raise ValueError(
            "strength multiplies the weight that would be chosen, so it cannot be combined with "
            "weight, sigma or window; leave one of them out."
        )
    if settings.adaptive and constrained:
        raise ValueError("adaptive=True cannot be combined with sigma or window; leave it out.")
    if settings.adaptive is False and settings.weight is None and not constrained:
        raise ValueError("adaptive=False needs a weight; give one, or leave adaptive out.")
    plain = replace(settings, strength=None, adaptive=None)
    if settings.adaptive and settings.weight is not None:
        return replace(plain, weight=None), Tuning(weight=settings.weight)
    return plain, Tuning(1.0 if settings.strength is None else settings.strength)


def _with_parts(settings: RestorationOptions, layout: Layout) -> RestorationOptions:
    axis, count = settings.per_channel["axis"], len(settings.per_channel["settings"])
    axes = (
        [settings.own_psfs[0]] if settings.own_psfs else [layout.channel_axis, *layout.batch_axes]
    )
    if axis not in axes or count != layout.shape[axis]:
        raise ValueError(
            f"per_channel has settings for {count} places along axis {axis}, but this image has no "
            "channel or batch axis of that number and length; leave per_channel out."
        )
    if settings.weight is None:  # nothing for the factors to multiply, so choose anew
        return replace(settings, per_channel=None)
    for part in settings.parts():
        for_layout(part, layout)
    return settings


def _check_noise(settings: RestorationOptions) -> None:
    if settings.is_constrained and settings.weight is not None:
        raise ValueError(
            "With sigma or window the noise decides how much to smooth; leave out weight."
        )
    if settings.is_constrained and (not settings.data_term.is_quadratic or settings.stabilize):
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


def _implied_regularizer(settings: RestorationOptions) -> str | None:
    """It stays open only if the weight is open too, and any solver may be used."""
    name = settings.regularizer
    for owner in REGULARIZERS.values():
        if owner.option is None or (value := getattr(settings, owner.option)) is None:
            continue
        if name not in (None, owner.name):
            raise ValueError(
                f"{owner.option}={value!r} applies only to regularizer={owner.name!r}, "
                f"not {name!r}; leave it out."
            )
        name = owner.name
    if name is not None:
        return name
    if settings.method == "graph_cut" or settings.levels is not None:
        return Anisotropic.name
    is_open = settings.weight is None and not settings.is_constrained and settings.method == "auto"
    return None if is_open and settings.data_term.has_variance else Isotropic.name


def _required_method(settings: RestorationOptions, mapped: bool) -> str:
    """Refuse a method that cannot solve the problem; "auto" stays open if several can."""
    method, kind, named = settings.method, settings.regularizer_type, settings.regularizer
    needs_cut = "levels" if settings.levels is not None else None
    if needs_cut is None and kind.needs_cut:
        needs_cut = f"regularizer={named!r}"
    if (reason := settings.beyond_rof(mapped)) is not None:
        if needs_cut:
            raise ValueError(
                f"{needs_cut} cannot be combined with {reason}; leave one of them out."
            )
        checks.one_of("method", method, ("auto", "primal_dual"), f" with {reason}")
        return "primal_dual"
    if not kind.can_cut and (method == "graph_cut" or needs_cut):
        raise ValueError(
            f"method='graph_cut' and levels need {_those_that_cut()}; "
            f"regularizer={named!r} is solved by method='dual'."
        )
    if not needs_cut:
        return method
    checks.one_of("method", method, ("auto", "graph_cut"), f" with {needs_cut}")
    return "graph_cut"


def _those_that_cut() -> str:
    names = [repr(name) for name, kind in REGULARIZERS.items() if kind.can_cut]
    return f"regularizer={' or '.join(names)}"
