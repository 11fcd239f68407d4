"""Computed PSFs beside those of psfmodels, and PSFs recovered from simulated beads."""

import warnings

import numpy as np

import napari_tv as tv

from .measure import duration, race

WAVELENGTH = 0.52
#: name: (NA, immersion's index, z step, pixel size), in µm
OBJECTIVES = {
    "20× 0.5 air": (0.5, 1.0, 1.5, 0.25),
    "60× 1.2 water": (1.2, 1.333, 0.3, 0.1),
    "63× 1.4 oil": (1.4, 1.515, 0.25, 0.1),
}


def _psf(name, **more):
    na, index, dz, dxy = OBJECTIVES[name]
    optics = {"na": na, "refractive_index": index, "spacing": (dz, dxy, dxy)}
    return tv.microscope_psf(wavelength=WAVELENGTH, **optics, **more)


def _misplaced(psf, truth):
    return f"{np.abs(psf / psf.sum() - truth / truth.sum()).sum() / 2:.1%}"


def computed():
    import psfmodels

    yield "Widefield, 47 × 63 × 63", "Time", "psfmodels", "Correlation", "Light placed otherwise"
    for name, (na, index, dz, dxy) in OBJECTIVES.items():
        same = {"NA": na, "wvl": WAVELENGTH, "ni": index, "ni0": index, "ns": index}
        with warnings.catch_warnings(action="ignore"):
            (ours, psf), (theirs, peer) = race(
                lambda name=name: _psf(name, shape=(47, 63, 63)),
                lambda dz=dz, dxy=dxy, same=same: psfmodels.make_psf(
                    47, 63, dz=dz, dxy=dxy, **same
                ),
                rounds=2,
            )
        correlation = np.corrcoef(psf.ravel(), peer.ravel())[0, 1]
        yield name, duration(ours), duration(theirs), f"{correlation:.3f}", _misplaced(psf, peer)


def measured():
    yield "Light misplaced, by photons at the peak", "As recorded", "Clipped at 0", "`prepare_psf`"
    for kind in ("widefield", "confocal"):
        truth = _psf("63× 1.4 oil", kind=kind, shape=(31, 63, 63))
        for photons in (1000, 10_000):
            bead = np.random.default_rng(0).poisson(100 + photons * truth / truth.max())
            psfs = bead, np.maximum(bead - 100, 0), tv.prepare_psf(bead, shape=truth.shape)
            yield f"{kind}, {photons}", *(_misplaced(psf, truth) for psf in psfs)


TABLES = [computed, measured]
