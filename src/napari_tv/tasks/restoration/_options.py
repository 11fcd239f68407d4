"""The options that `denoise` and `deconvolve` share, and the model that they state."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.layout import Layout
from ...core.stencils import Neighbors
from ...solvers.restoration.anscombe import IDENTITY, Stabilizer
from ...solvers.restoration.fidelities import FIDELITIES, Fidelity, make_fidelity
from ...solvers.restoration.model import LocalNoise, Model
from ...solvers.restoration.regularizers import REGULARIZERS, Huber, Isotropic, Regularizer, Tgv

_NOT_RECORDED = ("solver_options", "blurred", "psf", "own_psfs")


class Tuning(NamedTuple):
    """The chosen weight is multiplied by `strength`, or else `weight` replaces it."""

    strength: float = 1.0
    weight: float | None = None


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
    levels: Any = None
    couple_channels: bool | None = None
    keep_light: bool | None = None
    per_channel: Any = None
    time_step: float | None = None
    #: The task's other parameters, which go to the solver as they are, as `Model.options`.
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    blurred: bool = False  # known before the PSF is
    psf: np.ndarray | None = None
    own_psfs: tuple[int, list[np.ndarray]] | None = None  # an axis, and one for each place on it

    @classmethod
    def of(cls, values: Mapping[str, Any], blurred: bool) -> "RestorationOptions":
        """From a task's checked settings. `inspection` and `tile_shape` do not shape the model."""
        names = {each.name for each in fields(cls)}
        own = {name: value for name, value in values.items() if name in names}
        others = [name for name in values if name not in (*names, "inspection", "tile_shape")]
        return cls(**own, solver_options={name: values[name] for name in others}, blurred=blurred)

    def parameters(self) -> dict[str, Any]:
        names = [each.name for each in fields(self) if each.name not in _NOT_RECORDED]
        return {name: getattr(self, name) for name in names} | dict(self.solver_options)

    def model(self, layout: Layout, saturation: float | None = None) -> Model:
        stencil = self.regularizer_type.stencil_for(layout.spacing, self.neighbors)
        photons = (self.gain or 1.0, self.offset or 0.0)
        local_noise, axis = None, self.split_axis
        if self.window and self.sigma:
            finest = min(layout.spacing)
            local_noise = LocalNoise(
                self.sigma, tuple(self.window * finest / h for h in layout.spacing)
            )
        return Model(
            regularizer=self.regularizer_type(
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
            options=self.solver_options,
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
            settings = replace(self, regularizer=Tgv.name, stabilize=self.stabilize is not False)
        elif (
            self.weight is None
            and self.regularizer is None
            and len(layout.grid) == 3
            and self.non_negative is not False
        ):
            settings = replace(
                self,
                regularizer=Huber.name,
                background=0.0,
                couple_channels=bool(self.couple_channels),
            )
        return settings.model(layout)

    @property
    def regularizer_type(self) -> type[Regularizer]:
        """Isotropic, while the regulariser is still to be chosen."""
        return REGULARIZERS[self.regularizer or Isotropic.name]

    @property
    def is_constrained(self) -> bool:
        """Whether the noise's size decides how much to smooth, in place of a weight."""
        return self.sigma is not None or self.window is not None

    @property
    def data_term(self) -> type[Fidelity]:
        return FIDELITIES[self.fidelity or "l2"]

    @property
    def counts_photons(self) -> bool:
        return self.data_term.counts_photons or bool(self.stabilize)

    def beyond_rof(self, mapped: bool) -> str | None:
        """What, if anything, keeps the solvers of plain TV denoising from applying."""
        reasons = {
            "a PSF": self.blurred,
            f"regularizer={self.regularizer!r}": not self.regularizer_type.is_plain_tv,
            f"fidelity={self.fidelity!r}": not self.data_term.is_quadratic,
            "a mask or weight_map": mapped,
            "a window": self.window is not None,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)
