import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_tv as tv


@pytest.fixture
def texture(rng):
    return ndimage.gaussian_filter(rng.random((40, 90)), 0.8)


def shifted(texture, d):
    """A pair with left[y, x] == right[y, x - d]."""
    return texture[:, 10:80], ndimage.shift(texture, (0, -d), order=5)[:, 10:80]


SOLVERS = [
    {},
    {"adaptive": False},
    {"adaptive": True, "weight": 0.5},
    {"penalty": "linear"},
    {"cost": "squared"},
    {"cost": "absolute"},
    {"cost": "absolute", "band": 1},
    {"method": "graph_cut"},
    {"method": "lifted"},
    {"regularizer": "isotropic"},
    {"band": 1},
    {"band": 2, "band_start": "per_pixel"},
    {"band": 2, "band_start": "per_pixel", "method": "lifted"},
]


@pytest.mark.parametrize("options", SOLVERS)
def test_negative_shift(texture, options):
    result = tv.disparity(*shifted(texture, -3), (-5, 7), **options)
    np.testing.assert_array_equal(result.disparity[:, :-6], -3)
    np.testing.assert_allclose(result.disparity, -3, atol=1)
    assert result.disparity.dtype == np.float32
    assert result.valid[:, :-4].mean() > 0.99
    assert result.valid[:, -2:].mean() < 0.1
    assert (result.report.lower_bound is None) == ("band" in options)
    np.testing.assert_array_equal(tv.disparity(*shifted(texture, -3), **result.parameters), result)


@pytest.mark.parametrize("shift", [2.3, 2.5, 3.75])
def test_subpixel(texture, shift):
    result = tv.disparity(*shifted(texture, shift), (0, 6))
    assert np.abs(result.disparity[:, 8:-4] - shift).mean() < 0.08


def slanted_pair(rng, noise=0.0, rows=0.0):
    """One plane, with the right view's scene `rows` lower."""
    right = ndimage.gaussian_filter(rng.normal(size=(80, 120)), 1.5)
    right /= right.std()
    y, x = np.indices(right.shape)
    truth = 2 + 0.02 * x + 0.03 * y
    left = ndimage.map_coordinates(right, [y + rows, x - truth], mode="mirror")
    return *(view + rng.normal(0, noise, view.shape) for view in (left, right)), truth


def error(result, truth):
    return np.abs(result.disparity - truth)[4:-4, 10:-4].mean()


def test_a_slanted_plane_comes_out_smooth(rng):
    left, right, truth = slanted_pair(rng, noise=0.05)
    fitted, stepped = (tv.disparity(left, right, (0, 9), adaptive=a) for a in (None, False))
    assert error(fitted, truth) < min(0.08, error(stepped, truth))
    bends = [np.abs(np.diff(r.disparity[4:-4, 10:-4], 2)).mean() for r in (fitted, stepped)]
    assert bends[0] < bends[1] / 2


def test_a_noisier_pair_is_smoothed_more(texture, rng):
    left, right = shifted(texture, 2)
    clean, noisy = (
        tv.disparity(left, right + rng.normal(0, noise, right.shape), (0, 9)) for noise in (0, 0.02)
    )
    assert noisy.parameters["weight"] > 1.5 * clean.parameters["weight"]


def test_a_small_object_before_a_plain_wall_is_kept(texture, rng):
    left, right = (view.copy() for view in shifted(texture, 2))
    left[15:23, 40:48] = right[15:23, 32:40] = ndimage.gaussian_filter(rng.random((8, 8)), 0.8)
    assert np.median(tv.disparity(left, right, (0, 12)).disparity[16:22, 41:47]) == pytest.approx(
        8, abs=0.3
    )


def test_uneven_light_and_rows_apart_are_corrected(rng):
    left, right, truth = slanted_pair(rng, rows=0.7)
    left += np.linspace(-0.2, 0.2, 120)
    adapted, plain = (tv.disparity(left, right, (0, 9), adaptive=a) for a in (True, False))
    assert error(adapted, truth) < min(0.1, 0.6 * error(plain, truth))


def test_a_given_weight_adapts_only_on_request(texture):
    parameters = tv.disparity(*shifted(texture, 2), (0, 5), weight=0.32).parameters
    assert (parameters["adaptive"], parameters["truncation"], parameters["tol"]) == (False, 4, 0.05)


def test_parameters_repeat_every_frame_exactly(rng):
    left, right, _ = np.stack([slanted_pair(rng, 0.1, rows) for rows in (0, 0.4, -0.4)], axis=1)
    result = tv.disparity(left, right, batch_axes=0)
    np.testing.assert_array_equal(tv.disparity(left, right, **result.parameters), result)


def test_squared_energy_is_the_papers(texture, rng):
    left, right = shifted(texture, 0)
    right = right + rng.normal(0, 0.02, right.shape)
    model = {
        "cost": "squared",
        "weight": 1e-4,
        "edge_sensitivity": 0,
        "fill": False,
        "subpixel": False,
    }
    result = tv.disparity(left, right, (-2, 2), method="graph_cut", **model)
    d = result.disparity.astype(int)
    target = np.arange(70) - d
    misfit = (left - np.take_along_axis(right, target.clip(0, 69), 1)) ** 2
    misfit[(target < 0) | (target > 69)] = 0.2 * left.var()
    length = sum(np.abs(np.diff(d, axis=axis)).sum() for axis in (0, 1))
    assert result.report.energy == pytest.approx(misfit.sum() + 1e-4 * length, rel=1e-4)


@pytest.mark.parametrize("solver", [{"method": "graph_cut"}, {"band": 2, "penalty": "linear"}])
def test_absolute_energy_is_the_distance_between_colours(rng, solver):
    left = rng.random((12, 30, 3))
    right = np.roll(left, -1, axis=1) + rng.normal(0, 0.1, left.shape)
    model = {"cost": "absolute", "weight": 0.02, "edge_sensitivity": 0, "channel_axis": -1}
    result = tv.disparity(left, right, (-2, 2), fill=False, subpixel=False, **model, **solver)
    d = result.disparity.astype(int)
    target = np.arange(30) - d
    misfit = np.linalg.norm(left - right[np.arange(12)[:, None], target.clip(0, 29)], axis=-1)
    misfit[(target < 0) | (target > 29)] = np.sqrt(0.2 * left.var(axis=(0, 1)).sum())
    length = sum(np.abs(np.diff(d, axis=axis)).sum() for axis in (0, 1))
    assert result.report.energy == pytest.approx(misfit.sum() + 0.02 * length, rel=1e-4)


def test_occlusion_is_invalid_and_filled_from_behind(rng):
    back, front = rng.random((50, 100)), rng.random((20, 30)) + 1
    left, right = back[:, :90].copy(), back[:, 2:92].copy()
    left[15:35, 40:70], right[15:35, 30:60] = front, front
    truth = np.full(left.shape, 2)
    truth[15:35, 40:70] = 10
    result = tv.disparity(left, right, (0, 12))
    assert result.valid[17:33, 33:39].mean() < 0.1
    assert (np.abs(result.disparity - truth) <= 0.5).mean() > 0.99


@pytest.fixture(scope="module")
def motorcycle():
    left, right, truth = data.stereo_motorcycle()
    halves = [
        image[:, :740].reshape(250, 2, 370, 2, 3).mean(axis=(1, 3)) for image in (left, right)
    ]
    return *halves, truth[::2, :740:2] / 2


def test_real_pair_with_estimated_range_and_another_exposure(motorcycle, recwarn):
    left, right, truth = motorcycle
    result = tv.disparity(left, right, channel_axis=-1)
    low, high = result.parameters["disparity_range"]
    assert -8 <= low <= 4
    assert 30 <= high <= 40
    assert not [w for w in recwarn if w.category is UserWarning]
    assert (np.abs(result.disparity - truth)[np.isfinite(truth)] > 1).mean() < 0.09
    darker = tv.disparity(left, 0.5 * right**0.9 + 7, (low, high), channel_axis=-1)
    assert (np.abs(darker.disparity - result.disparity) > 1).mean() < 0.03


def test_swapped_and_unrectified_pairs_warn(motorcycle):
    left, right, _ = motorcycle
    with pytest.warns(UserWarning, match="swapped"):
        tv.disparity(right, left, channel_axis=-1)
    with pytest.warns(UserWarning, match=r"rectified.*\+4 rows"):
        tv.disparity(left, np.roll(right, 4, axis=0), channel_axis=-1)


def test_a_pair_too_large_for_memory_takes_the_band(texture, monkeypatch):
    monkeypatch.setattr("napari_tv.tasks.labeling.disparity.available_bytes", lambda: 1e6)
    result = tv.disparity(*shifted(texture, 4), (0, 30))
    assert result.parameters["band"] == 1
    assert np.median(result.disparity) == 4


def test_a_wide_band_gives_way_to_the_whole_volume_if_that_fits(texture, monkeypatch):
    pair = shifted(texture, 4)
    whole, wide = (tv.disparity(*pair, (0, 30), band=band) for band in (None, 8))
    np.testing.assert_array_equal(wide, whole)
    assert wide.parameters["band"] is None
    monkeypatch.setattr("napari_tv.tasks.labeling.disparity.available_bytes", lambda: 1e6)
    assert tv.disparity(*pair, (0, 30), band=8).parameters["band"] == 8


def test_frames_containers_and_missing_pixels(texture):
    left, right = (
        np.stack(views, -1) for views in zip(shifted(texture, 1), shifted(texture, 4), strict=True)
    )
    left[20, 30, 0] = np.nan
    with pytest.warns(UserWarning, match="1 missing"):
        result = tv.disparity(left.astype(">f4"), np.asfortranarray(right), (0, 5), batch_axes=-1)
    assert np.abs(result.disparity - [1, 4]).mean() < 0.01


@pytest.mark.parametrize("shape", [(1, 1), (9,), (1, 9), (9, 1), (1, 1, 6, 7)])
@pytest.mark.parametrize("limits", [None, (0, 0)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_tiny_and_constant_pairs(shape, limits):
    result = tv.disparity(np.ones(shape), np.ones(shape), limits)
    assert result.disparity.shape == shape
    assert np.isfinite(result.disparity).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"disparity_range": (0, 20)}, "wider than the image"),
        ({"disparity_range": (3, 1)}, "swap"),
        ({"disparity_range": 5}, r"\(lowest, highest\)"),
        ({"right": np.ones((8, 9))}, r"\(8, 12\).*\(8, 9\)"),
        ({"left": np.ones((8, 12, 3)), "right": np.ones((8, 12, 3))}, "channel_axis"),
        ({"cost": "squared", "adaptive": True}, "adaptive=True needs cost='robust'"),
        ({"adaptive": "yes"}, "adaptive"),
        ({"cost": "ncc"}, "cost.*'robust'"),
        ({"method": "graph_cut", "penalty": "truncated"}, "method.*'message_passing'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        tv.disparity(
            **{
                "left": np.ones((8, 12)),
                "right": np.ones((8, 12)),
                "disparity_range": (0, 3),
                **options,
            }
        )
