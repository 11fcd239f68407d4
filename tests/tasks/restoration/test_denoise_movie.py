import json
import warnings

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import rms

import napari_tv as tv
from napari_tv.chunked import movie as blocks
from napari_tv.core.progress import Monitor
from napari_tv.solvers.movie.links import Links
from napari_tv.solvers.movie.solver import KNEE, MovieEnergy, MovieSolver

pytestmark = pytest.mark.filterwarnings("ignore::napari_tv.InspectionWarning")


def discs(frames, side=64):
    y, x = np.indices((side, side))
    inside = np.hypot(y % 32 - 16, x % 32 - 16) <= 8
    return np.repeat(np.where(inside, 30.0, 5.0)[None], frames, axis=0), inside & (y < 32) & (
        x < 32
    )


@pytest.fixture
def movie(rng):
    return rng.normal(discs(10)[0], 4).astype(np.float32)


@pytest.mark.parametrize(
    ("shape", "spacing", "delta"),
    [((3, 1, 4, 5), (1, 1), 0), ((3, 2, 2, 3, 3), (2, 1, 1.5), 0.2), ((4, 1, 6), (1,), 0.1)],
)
def test_the_stated_energy_is_minimised_within_the_bound(rng, shape, spacing, delta):
    f, links = rng.normal(size=shape), Links(rng.random(shape), rng.normal(0, 0.1, shape))
    links.strength[-1] = links.strength[0, ..., 0] = 0
    weight, step = 0.1, 0.6
    index, u = np.arange(f.size).reshape(shape), cp.Variable(f.size)
    change = u[index[1:].ravel()] - u[index[:-1].ravel()] - links.drift[:-1].ravel()
    energy = cp.sum_squares(u - f.ravel()) / 2
    energy += links.strength[:-1].ravel() @ cp.huber(change / step, KNEE * weight) / 2
    ties = links.strength.min(axis=1)
    frames = np.sqrt(1 + 2 * (ties + np.roll(ties, 1, axis=0)) / step**2).clip(max=len(f))
    shares, rows = frames.ravel() ** -0.5, []
    for axis, h in enumerate(spacing, 2):
        ahead = index.take(np.arange(1, shape[axis] + 1), axis, mode="clip")
        rows += [(u[ahead[:, c].ravel()] - u[index[:, c].ravel()]) / h for c in range(shape[1])]
    gradient = cp.vstack(rows)
    if delta:  # Huber's function is the norm's infimal convolution with a parabola
        soft = cp.Variable(gradient.shape)
        gradient, energy = gradient - soft, energy + weight * cp.sum_squares(soft) / (2 * delta)
    least = cp.Problem(cp.Minimize(energy + weight * shares @ cp.norm(gradient, axis=0))).solve()

    solver = MovieSolver(f, links, MovieEnergy(weight, step, spacing, len(f), delta))
    whole = tuple(slice(0, n) for n in (len(f), *shape[2:]))
    for tol in (0.1, 1e-3):
        report, _ = solver.solve(whole, tol, None, Monitor())
        assert rms(solver.image.ravel(), u.value) - 2e-5 <= report.error_bound <= tol
        assert report.lower_bound - 1e-6 <= least <= report.energy + 1e-6


def test_a_still_scene_gains_and_its_parameters_repeat_the_run(movie):
    truth, result = discs(10)[0], tv.denoise(movie, time_axis=0)
    assert rms(result.image, truth) < 0.7 * rms(tv.denoise(movie, batch_axes=0).image, truth)
    assert result.report.error_bound <= result.parameters["tol"]
    assert result.parameters["time_step"] < 0.5
    again = tv.denoise(movie, **json.loads(json.dumps(result.parameters)))
    np.testing.assert_array_equal(again.image, result.image)


def test_a_long_time_step_is_frame_by_frame(movie):
    linked = tv.denoise(movie, 3, time_axis=0, time_step=1e6, spacing=(2, 1), tol=0.02)
    alone = tv.denoise(movie, 3, batch_axes=0, spacing=(2, 1), tol=0.02)
    assert rms(linked.image, alone.image) <= linked.report.error_bound + alone.report.error_bound
    np.testing.assert_array_equal(tv.denoise(movie, 0, time_axis=0).image, movie)


def test_a_flash_a_blank_frame_and_bleaching_stay_where_they_are(rng):
    truth, cell = discs(16)
    truth[4, cell] *= 2
    truth[10] = 1
    truth *= 0.97 ** np.arange(16)[:, None, None]
    image = tv.denoise(rng.poisson(truth), time_axis=0).image
    trace, true = image[:, cell].mean(axis=1), truth[:, cell].mean(axis=1)
    assert trace[4] - trace[[3, 5]].mean() > 0.85 * (true[4] - true[[3, 5]].mean())
    np.testing.assert_allclose(image.mean((1, 2)), truth.mean((1, 2)), atol=0.25)
    assert np.ptp(image[10]) < 1.5


@pytest.mark.parametrize("tile_shape", [None, 32])
def test_blocks_on_disk_are_within_their_bound_of_the_whole(rng, tmp_path, monkeypatch, tile_shape):
    movie = rng.normal(discs(24, 96)[0] * 0.99 ** np.arange(24)[:, None, None], 4)
    options = {"time_axis": 0, "weight": 3, "time_step": 0.7}
    exact = tv.denoise(movie, tol=0.01, **options)
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 10e6 if tile_shape else 11e6)
    options |= {"tol": 0.2, "tile_shape": tile_shape, "out": tmp_path / "movie.zarr"}
    result = tv.denoise(da.from_array(movie, (1, 96, 96)), **options)
    assert rms(result.image, exact.image) <= result.report.error_bound <= 0.2
    assert result.report.energy is None  # which shows that there were several blocks
    assert tv.denoise(movie, **options).report.error_bound == result.report.error_bound
    movie[23, 0, 0] += 1
    with pytest.raises(FileExistsError):
        tv.denoise(movie, **options)


def test_a_cancelled_automatic_run_is_resumed(movie, tmp_path):
    def cancel(progress):
        if progress.fraction > 0.5:
            raise tv.Cancelled

    options = {"time_axis": 0, "tile_shape": 16, "out": tmp_path / "movie.zarr"}
    with pytest.raises(tv.Cancelled):
        tv.denoise(movie, progress=cancel, **options)
    result, whole = tv.denoise(movie, **options), tv.denoise(movie, time_axis=0)
    assert rms(result.image, whole.image) <= result.report.error_bound + whole.report.error_bound


def test_volumes_with_unlike_channels_and_further_axes(rng):
    truth = np.broadcast_to(discs(6, 32)[0][:, None, :, :, None], (2, 6, 4, 32, 32, 2)) * [1, 50]
    movie = rng.normal(truth, [4, 200])
    options = {"time_axis": 1, "batch_axes": 0, "channel_axis": -1, "spacing": (3, 1, 1)}
    result = tv.denoise(movie, **options)
    assert result.parameters["time_axis"] == 1
    for channel, noise in enumerate((4, 200)):
        assert rms(result.image[..., channel], truth[..., channel]) < 0.3 * noise
    np.testing.assert_array_equal(tv.denoise(movie, **result.parameters).image, result.image)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 5), min_size=2, max_size=4), st.sampled_from([1e-12, 1, 1e12]))
def test_any_small_movie_meets_its_tol(shape, scale):
    movie = np.random.default_rng(0).normal(size=shape) * scale
    result = tv.denoise(movie, 0.5 * scale, time_axis=0)
    assert result.image.shape == movie.shape
    assert result.report.converged
    assert np.isfinite(tv.denoise(movie, time_axis=0).image).all()


def test_missing_values_are_filled_with_a_warning(movie):
    movie[3, 5, 5] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert np.isfinite(tv.denoise(movie, time_axis=0).image).all()
    assert any("NaN" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "options",
    [
        {"regularizer": "tgv"},
        {"fidelity": "poisson"},
        {"method": "graph_cut"},
        {"sigma": 1},
        {"weight": np.ones((64, 64))},
        {"mask": np.zeros((64, 64), bool)},
        {"time_axis": None, "time_step": 1},
    ],
)
def test_what_cannot_go_with_time_is_refused(movie, options):
    with pytest.raises(ValueError, match="time_axis"):
        tv.denoise(movie, **{"time_axis": 0} | options)
