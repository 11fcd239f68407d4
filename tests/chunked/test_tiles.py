import gc
import warnings

import dask
import dask.array as da
import numpy as np
import oracles
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import blocks, rms

import napari_tv as tv
from napari_tv.chunked import sweeps, tiled
from napari_tv.tasks.restoration import _run


def assert_equals_whole(tiled, image, weight, **options):
    exact = tv.denoise(image.astype(float), weight, **options | {"tol": 2e-4})
    report = tiled.report
    assert report.converged
    assert rms(tiled, exact) - 2e-4 <= report.error_bound <= tiled.parameters["tol"]
    assert report.lower_bound <= exact.report.energy
    assert report.energy >= exact.report.lower_bound


@pytest.mark.parametrize("weight", [0.3, 3, 40])
def test_tiled_equals_whole_with_uneven_chunks(weight, rng):
    image = blocks((150, 170), rng).astype(np.float32)
    lazy = da.from_array(image, chunks=((7, 100, 43), (90, 1, 79)))
    result = tv.denoise(lazy, weight, tile_shape=(50, 64))
    assert isinstance(result.image, da.Array)
    assert result.image.dtype == np.float32
    assert_equals_whole(result, image, weight)
    if weight != 3:  # both the single pass and the sweeps are covered
        assert (len(result.report.history) > 1) == (weight == 40)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((900,), {}),
        ((30, 41, 36), {"spacing": (2, 1, 1)}),
        ((70, 61), {"neighbors": 16}),
        ((20, 33, 21), {"neighbors": 26}),
        ((61, 70, 3), {"channel_axis": -1}),
        ((2, 61, 70), {"channel_axis": 0, "couple_channels": False}),
        ((50, 2, 61), {"batch_axes": 1}),
    ],
)
@pytest.mark.parametrize("weight", [0.3, 2])
def test_other_layouts(shape, options, weight, rng):
    image = blocks(shape, rng)
    result = tv.denoise(image, weight, tile_shape=max(shape) // 2 + 1, tol=0.03, **options)
    assert isinstance(result.image, np.ndarray)
    assert_equals_whole(result, image, weight, **options)


@settings(max_examples=12)
@given(st.integers(4, 9), st.integers(4, 9), st.floats(0.1, 8), st.sampled_from([None, 4, 16]))
def test_the_bound_holds_however_bad_the_seams(height, width, weight, neighbors):
    image = blocks((13, 12), np.random.default_rng(0))
    model = {"regularizer": "anisotropic", "neighbors": neighbors} if neighbors else {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(tiled._HALOS, 2, 2)
        patch.setattr(sweeps, "_TILE_TOL", 1e-6)  # so that all the error is the seams'
        result = tv.denoise(image, weight, tile_shape=(height, width), tol=100, **model)
    best, optimum, energy = oracles.rof(image, weight, **model)
    assert rms(result, best) <= result.report.error_bound
    assert result.report.lower_bound <= optimum + 1e-6
    assert energy(result.image) <= result.report.energy + 1e-4


def test_extreme_weights_and_constant_data(rng):
    image = blocks((40, 50), rng)
    np.testing.assert_array_equal(tv.denoise(image, 0, tile_shape=16), image)
    flat = tv.denoise(image, 1e30, tile_shape=16)
    np.testing.assert_allclose(flat.image, image.mean())
    assert flat.report.energy == pytest.approx(image.var() * image.size / 2)
    np.testing.assert_allclose(tv.denoise(np.full((40, 50), 7), 1, tile_shape=16), 7)


def test_stabilized_tiles_keep_their_bound(rng):
    counts = rng.poisson(blocks((70, 80), rng, noise=0) * 4 + 2.0)
    options = {"stabilize": True, "gain": 1, "offset": 0}
    result = tv.denoise(counts, 1.5, tile_shape=32, **options)
    assert rms(result, tv.denoise(counts, 1.5, tol=1e-3, **options)) <= result.report.error_bound


def test_missing_values_are_counted_once_even_if_a_tile_has_no_others(rng):
    image = blocks((200, 60), rng)
    image[:120] = np.nan
    with pytest.warns(UserWarning, match="7200 missing"):
        assert np.isfinite(tv.denoise(image, 0.5, tile_shape=40).image).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda image, **more: tv.denoise(image, 1, regularizer="tgv", **more),
        lambda image, **more: tv.denoise(image, 1, mask=np.eye(*image.shape), **more),
        lambda image, **more: tv.denoise(image, 1, method="graph_cut", **more),
        lambda image, **more: tv.deconvolve(image, tv.gaussian_psf(1), 0.5, **more),
    ],
)
def test_models_without_a_certificate_say_so(call, rng):
    image = blocks((120, 130), rng)
    with pytest.warns(UserWarning, match="no error bound"):
        result = call(image, tile_shape=64)
    assert (result.report.error_bound, result.report.lower_bound) == (None, None)
    assert rms(result, call(image)) < 0.02


def test_tiles_shrink_to_the_memory_that_is_free(monkeypatch, rng):
    image = blocks((600, 700), rng)
    free = psutil.virtual_memory()._replace(available=8e6)
    with monkeypatch.context() as patch:
        patch.setattr(psutil, "virtual_memory", lambda: free)
        result = tv.denoise(da.from_array(image), 1)
    assert result.image.npartitions > 1
    assert_equals_whole(result, image, 1)


def test_a_dask_frame_too_large_for_memory_is_tiled_and_cleans_up(monkeypatch, tmp_path, rng):
    monkeypatch.setattr(_run, "available_bytes", lambda: 1e5)
    monkeypatch.setattr(tiled, "_TILE_BYTES", 2e5)
    image = blocks((100, 130), rng)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        result = tv.denoise(da.from_array(image, chunks=37), 1)
    assert result.image.numblocks == (2, 3)
    corner, expected = result.image[:5, :5] + 0, np.asarray(result)[:5, :5]
    assert_equals_whole(result, image, 1)
    del result
    gc.collect()
    np.testing.assert_array_equal(corner, expected)
    del corner
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_automatic_settings_are_those_of_the_whole(rng):
    image = blocks((150, 170), rng)
    with warnings.catch_warnings(action="ignore"):
        tiled = tv.denoise(da.from_array(image, chunks=47), tile_shape=64).parameters
    whole = tv.denoise(image).parameters
    assert (tiled["weight"], tiled["regularizer"]) == (whole["weight"], whole["regularizer"])
