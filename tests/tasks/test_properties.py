"""Symmetries and bounds on random small inputs, for every task that has them."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import blocks, rms

import napari_tv as tv

seeds = st.integers(0, 2**16)
weights = st.floats(0.02, 5)
shapes = st.lists(st.integers(1, 7), min_size=1, max_size=3).map(tuple)
planes = st.tuples(st.integers(2, 9), st.integers(2, 9))
few = settings(max_examples=12)

#: Denoising models with a proved bound.
CERTIFIED = [
    {},
    {"regularizer": "anisotropic"},
    {"method": "graph_cut"},
    {"regularizer": "oscillation"},
    {"delta": 0.3},
    {"second_order": 0.8},
]
ANISOTROPIES = ["isotropic", "square", "octagonal", "near_isotropic"]


def noise(shape, seed):
    return np.random.default_rng(seed).normal(size=shape)


def within_their_bounds(first, second, change=lambda image: image, factor=1):
    allowed = factor * first.report.error_bound + second.report.error_bound
    return rms(change(first.image), second.image) <= allowed + 1e-9


@pytest.mark.parametrize("model", CERTIFIED, ids=str)
@few
@given(shapes, seeds, weights, st.floats(0.01, 100), st.floats(-1e3, 1e3))
def test_denoising_commutes_with_gain_and_offset(model, shape, seed, weight, gain, offset):
    image = noise(shape, seed)
    scaled = model | ({"delta": gain * model["delta"]} if "delta" in model else {})
    first = tv.denoise(image, weight, **model)
    second = tv.denoise(offset - gain * image, gain * weight, **scaled)
    assert within_their_bounds(first, second, lambda u: offset - gain * u, gain)


@pytest.mark.parametrize("model", CERTIFIED, ids=str)
@few
@given(shapes, seeds, weights)
def test_denoising_commutes_with_transposition(model, shape, seed, weight):
    image, spacing = noise(shape, seed), (1.0, 2.0, 1.5)[: len(shape)]
    first = tv.denoise(image, weight, spacing=spacing, **model)
    second = tv.denoise(image.T, weight, spacing=spacing[::-1], **model)
    assert within_their_bounds(first, second, np.transpose)


@pytest.mark.parametrize("model", CERTIFIED, ids=str)
@few
@given(shapes, seeds, weights)
def test_a_rough_solve_is_within_its_bound_of_a_fine_one(model, shape, seed, weight):
    image = noise(shape, seed)
    with warnings.catch_warnings(action="ignore"):  # the bound holds short of tol too
        rough, fine = (
            tv.denoise(image, weight, tol=tol, max_num_iter=3000, **model) for tol in (0.3, 0.002)
        )
    assert within_their_bounds(rough, fine)
    assert (rough.report.lower_bound or 0) <= fine.report.energy + 1e-6


@few
@given(planes, seeds, st.floats(0.1, 10), st.floats(-50, 50))
def test_deconvolution_commutes_with_gain_offset_and_transposition(shape, seed, gain, offset):
    image, psf = noise(shape, seed), np.array([[0.1, 0.7, 0], [0, 1, 0.2], [0.1, 0, 0]])
    first = tv.deconvolve(image, psf, 0.1).image
    second = tv.deconvolve(gain * image.T + offset, psf.T, 0.1 * gain).image
    assert rms((second.T - offset) / gain, first) < 0.02


@pytest.mark.parametrize("penalty", ["potts", "linear"])
@few
@given(shapes, seeds, weights, st.floats(0.01, 100))
def test_labelling_ignores_scale_offsets_and_transposition(penalty, shape, seed, weight, gain):
    costs = noise((*shape, 2 if penalty == "potts" else 4), seed)
    changed = gain * (costs + noise((*shape, 1), seed + 1))
    turned = changed.transpose(*reversed(range(len(shape))), -1)
    first = tv.solve_labeling(costs, weight, penalty=penalty, tol=0)
    second = tv.solve_labeling(turned, gain * weight, penalty=penalty, tol=0)
    np.testing.assert_array_equal(second.labels.T, first.labels)


@few
@given(seeds, st.floats(0.01, 100), st.floats(-100, 100))
def test_classes_and_balloons_ignore_gain_and_offset(seed, gain, offset):
    image, start = blocks((20, 24), np.random.default_rng(seed), 0.3), np.zeros((20, 24), int)
    start[8:11, 8:11] = 7
    for task in (lambda x: tv.segment(x, n_classes=3), lambda x: tv.balloon(x, start)):
        assert np.mean(task(image).labels != task(gain * image + offset).labels) < 0.02


@few
@given(seeds, st.integers(-4, 4), st.floats(0.1, 10), st.floats(-100, 100))
def test_disparity_finds_any_shift_at_any_exposure(seed, shift, gain, offset):
    left = noise((16, 40), seed)
    result = tv.disparity(left, gain * np.roll(left, -shift, axis=1) + offset, (-5, 5))
    np.testing.assert_allclose(result.disparity[:, 8:-8], shift, atol=0.3)


@pytest.mark.parametrize("anisotropy", ANISOTROPIES)
@settings(max_examples=4)
@given(st.floats(6, 9), st.tuples(st.integers(-3, 3), st.integers(-3, 3)), st.floats(0.1, 10))
def test_flow_commutes_with_shifts_and_scales(anisotropy, radius, shift, unit):
    y, x = np.indices((44, 44)) - 21.3
    level_set = np.hypot(y, 1.3 * x) - radius
    first = tv.curvature_flow(level_set, 4, anisotropy=anisotropy)
    moved = unit * np.roll(level_set, shift, (0, 1))
    second = tv.curvature_flow(moved, 4 * unit**2, anisotropy=anisotropy, spacing=unit)
    near = np.abs(first.level_set) < 2
    back = np.roll(second.level_set, np.negative(shift), (0, 1)) / unit
    np.testing.assert_allclose(back[near], first.level_set[near], atol=0.05)


def ids(image):
    return np.digitize(image, (-0.3, 0.6))


def costs_of(image):
    return np.abs(image[..., None] - np.linspace(-1, 1, 5))


def pinned(image):
    return ids(image) + (np.arange(image.size) == 0).reshape(image.shape)


def stereo(image, **options):
    pair = np.tile(np.atleast_2d(image.reshape(-1, image.shape[-1])), 3)
    return tv.disparity(pair, pair[::-1], (-1, 1), **options).disparity[:, : image.shape[-1]]


ANY_SHAPE = {
    "automatic": tv.denoise,
    "poisson": lambda x: tv.denoise(np.abs(x) * 9, 1, fidelity="poisson", gain=1, offset=0),
    "l1": lambda x: tv.denoise(x, fidelity="l1"),
    "levels": lambda x: tv.denoise(x, 0.3, levels=3),
    "graph cut": lambda x: tv.denoise(x, 0.3, method="graph_cut", tol=0),
    "oscillation": lambda x: tv.denoise(x, 0.3, regularizer="oscillation"),
    "strokes": lambda x: tv.segment(x, pinned(x)) if np.ptp(pinned(x).clip(1)) else x,
    "sigma": lambda x: tv.denoise(x, sigma=0.3),
    "window": lambda x: tv.denoise(x, sigma=0.3, window=2),
    "holes": lambda x: tv.denoise(x, 1, regularizer="tgv", mask=x < x.mean()),
    "colour": lambda x: tv.denoise(np.stack([x, -x]), 1, channel_axis=0).image[0],
    "tiles": lambda x: tv.denoise(x, 0.3, tile_shape=4),
    "deconvolve": lambda x: tv.deconvolve(x, np.ones((4,) * x.ndim)),
    "posterior": lambda x: tv.posterior_mean(x, 1, sigma=1, n_samples=4),
    "messages": lambda x: tv.solve_labeling(costs_of(x), 0.3, penalty="truncated", truncation=2),
    "ishikawa": lambda x: tv.solve_labeling(costs_of(x), 0.3, penalty="linear", tol=0),
    "simplex": lambda x: tv.solve_labeling(costs_of(x), 0.3, regularizer="isotropic"),
    "splitting": lambda x: tv.solve_labeling(costs_of(x), 0.3, method="douglas_rachford"),
    "lifted": lambda x: tv.solve_labeling(costs_of(x), 0.3, method="lifted"),
    "band": lambda x: tv.solve_labeling(costs_of(x), 0.3, penalty="linear", band=1),
    "classes": lambda x: tv.segment(x, n_classes=3),
    "stereo": lambda x: stereo(x).reshape(x.shape),
    "stereo band": lambda x: stereo(x, band=1).reshape(x.shape),
    "flow": lambda x: tv.curvature_flow(ids(x), 1, preserve_volume=True),
    "crystalline flow": lambda x: tv.curvature_flow(x, 1, anisotropy="near_isotropic", force=1),
    "crystal": lambda x: tv.grow_crystal(pinned(x) > 0, 0.5),
    "balloon": lambda x: tv.balloon(x, pinned(x)),
    "cheeger": lambda x: tv.cheeger_sets(pinned(x) > 0),
    "contours": lambda x: tv.cheeger_sets(image=x),
}


@pytest.mark.parametrize("task", ANY_SHAPE)
@few
@given(shapes, seeds)
def test_any_small_shape_works(task, shape, seed):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = np.asarray(ANY_SHAPE[task](noise(shape, seed)))
    assert result.shape == shape
    assert np.isfinite(result).all()
