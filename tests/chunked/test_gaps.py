import dask.array as da
import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import blocks, rms

import napari_tv as tv
from napari_tv.chunked import pieces, tiled
from napari_tv.chunked.inputs import Inputs
from napari_tv.core.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore:.* missing .NaN", "ignore:Tiles were solved apart")


def two_levels(rng, shape=(24, 256), gap=slice(10, 190)):
    image = np.where(np.indices(shape)[-1] < shape[-1] // 2, 20.0, 200.0) + rng.normal(0, 5, shape)
    image[..., gap] = np.nan
    return image


def assert_within_both_bounds(result, whole):
    assert result.report.converged
    assert rms(result, whole) <= result.report.error_bound + whole.report.error_bound
    assert result.report.lower_bound <= whole.report.energy
    assert whole.report.lower_bound <= result.report.energy


@settings(max_examples=20)
@given(st.integers(1, 3), st.integers(1, 2), st.integers(1, 3), st.booleans(), st.integers(0, 99))
def test_tiles_are_filled_to_the_bit_as_the_whole_is(ndim, channels, depth, single, seed):
    rng = np.random.default_rng(seed)
    grid = rng.integers(*{1: (60, 200), 2: (30, 60), 3: (15, 30)}[ndim], ndim)
    image = rng.normal(size=(*grid, channels)).astype(np.float32 if single else np.float64)
    for channel in np.moveaxis(image, -1, 0):
        corner = rng.integers(1, grid // 3)
        channel[tuple(map(slice, corner, corner + rng.integers(grid // 2, grid)))] = np.nan
        channel[rng.random(grid) < rng.choice([0, 0.1, 0.9])] = np.inf
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(tiled._HALOS, ndim, 1)
        patch.setitem(pieces._LEAST_DEPTHS, ndim, depth)
        tile_shape = (grid // (2 if ndim == 3 else 3) + 1).tolist()
        result = tv.denoise(image, 0, channel_axis=-1, tile_shape=tile_shape)
    np.testing.assert_array_equal(result, tv.denoise(image, 0, channel_axis=-1))


def test_the_bound_across_a_wide_gap_holds_against_an_independent_solver(rng):
    image = two_levels(rng, (4, 200), slice(20, 170))
    best, optimum, _ = oracles.rof(tv.denoise(image, 0).image, 5)
    result = tv.denoise(image, 5, tile_shape=40)
    assert rms(result, best) <= result.report.error_bound <= result.parameters["tol"]
    assert result.report.lower_bound <= optimum * (1 + 1e-7)


@pytest.mark.parametrize(
    ("shape", "weight", "options"),
    [
        ((24, 256), 100, {}),
        ((6, 8, 256), 3, {}),
        ((2, 12, 256), 3, {"channel_axis": 0}),
        ((2, 12, 256), 3, {"batch_axes": 0}),
    ],
)
def test_tiled_and_whole_runs_solve_one_problem(shape, weight, options, rng):
    image = two_levels(rng, shape)
    result = tv.denoise(da.from_array(image, chunks=50), weight, tile_shape=64, **options)
    assert_within_both_bounds(result, tv.denoise(image, weight, **options))


def test_gaps_that_the_samples_miss_are_filled_alike(monkeypatch, rng):
    sample = tiled.sample
    monkeypatch.setattr(tiled, "sample", lambda *args: sample(*args)._replace(has_gaps=False))
    image = two_levels(rng, gap=slice(110, 250))
    np.testing.assert_array_equal(tv.denoise(image, 0, tile_shape=64), tv.denoise(image, 0))


def test_a_resumed_run_follows_a_change_beyond_a_tiles_halo(monkeypatch, tmp_path, rng):
    image, out = two_levels(rng), tmp_path / "out.zarr"
    samples = tiled.sample(Inputs(image, Layout.of(image.shape)), None)
    monkeypatch.setattr(tiled, "sample", lambda *_: samples)  # as if the change were not sampled

    def stop(progress):
        if len(list(tmp_path.glob("*/progress/*.json"))) == 4:
            raise tv.Cancelled

    with pytest.raises(tv.Cancelled):
        tv.denoise(image, 1, tol=0.1, out=out, tile_shape=64, progress=stop)
    image[:, 190:] -= 90
    assert_within_both_bounds(tv.denoise(image, 1, tol=0.1, out=out), tv.denoise(image, 1))


def test_a_tile_within_a_mask_is_filled_from_its_surroundings(rng):
    image, mask = 50 + blocks((16, 256), rng, noise=0), np.zeros((16, 256), bool)
    image[:, :8], mask[:, 20:240] = 0, True
    result = tv.denoise(image, 0.5, mask=mask, tile_shape=64).image
    assert result[:, 100:].min() > 30


def test_a_frame_with_no_data_is_refused_in_tiles_too():
    with pytest.raises(ValueError, match="Every pixel"):
        tv.denoise(np.full((20, 20), np.nan), 1, tile_shape=10)
