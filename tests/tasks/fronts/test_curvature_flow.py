import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from scipy import ndimage
from skimage.measure import find_contours

import napari_tv as tv
from napari_tv import samples

ANISOTROPIES = ["isotropic", "square", "hexagonal", "octagonal", "near_isotropic"]


def ball(shape, radius, order=2, spacing=1):
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) / 2 - 0.3) * spacing
    return np.linalg.norm(offsets, order, axis=-1) - radius


@pytest.mark.parametrize(
    ("shape", "spacing", "radius", "anisotropy", "unit_volume", "slack"),
    [
        ((100, 100), 1, 40.2, "isotropic", np.pi, 0.1),
        ((100, 100), 1, 40.2, "square", 4, 0.1),
        ((50, 100), (2e-3, 1e-3), 0.04, "isotropic", np.pi, 2e-4),
        ((48, 48, 48), 1, 20.2, "isotropic", 4 * np.pi / 3, 0.2),
        ((48, 48, 48), 1, 20.2, "square", 8, 0.2),
        ((24, 48, 48), (2, 1, 1), 20.2, "isotropic", 4 * np.pi / 3, 0.3),
    ],
)
def test_wulff_shapes_shrink_by_the_closed_form(
    shape, spacing, radius, anisotropy, unit_volume, slack
):
    level_set = ball(shape, radius, 2 if anisotropy == "isotropic" else np.inf, spacing)
    rate = 2 * (len(shape) - 1)
    result = tv.curvature_flow(
        level_set, radius**2 / 2 / rate, anisotropy=anisotropy, spacing=spacing
    )
    radii = (result.volumes / unit_volume) ** (1 / len(shape))
    np.testing.assert_allclose(radii, np.sqrt(radius**2 - rate * result.times), atol=slack)
    np.testing.assert_array_equal(result.labels > 0, result.level_set < 0)
    assert result.perimeters[-1] == pytest.approx(
        len(shape) * result.volumes[-1] / radii[-1], rel=0.06
    )


@pytest.mark.parametrize("anisotropy", ANISOTROPIES)
@pytest.mark.parametrize("axis", [0, 1])
def test_a_flat_front_does_not_drift(anisotropy, axis):
    front = np.indices((40, 40))[axis] - 20.3
    result = tv.curvature_flow(front, 200, anisotropy=anisotropy)
    points = find_contours(result.level_set, 0)[0]
    np.testing.assert_allclose(points[:, axis], 20.3, atol=0.02)


@pytest.mark.parametrize(
    ("force", "travel"), [(0.5, 5), (-3, -30), (np.full((8, 80), 0.5), 5), (lambda t: 0.2 * t, 10)]
)
def test_force_moves_a_flat_front(force, travel):
    result = tv.curvature_flow(np.indices((8, 80))[1] - 40.3, 10, force=force)
    np.testing.assert_allclose(
        find_contours(result.level_set, 0)[0][:, 1], 40.3 + travel, atol=0.05
    )


@pytest.mark.parametrize(
    ("anisotropy", "sides"),
    [("isotropic", 360), ("square", 4), ("hexagonal", 6), ("octagonal", 8), ("near_isotropic", 16)],
)
def test_volume_preserving_flow_ends_in_the_wulff_shape(anisotropy, sides):
    y, x = np.indices((90, 90)) - 44.2
    blob = np.hypot(y, x) < 22 + 6 * np.cos(3 * np.arctan2(y, x))
    result = tv.curvature_flow(blob, 800, step=4, anisotropy=anisotropy, preserve_volume=True)
    assert result.labels.sum() == pytest.approx(blob.sum(), rel=0.005)
    np.testing.assert_allclose(result.volumes, blob.sum(), rtol=0.005)
    points = find_contours(result.level_set, 0)[0]
    angles = 2 * np.pi * np.arange(sides) / sides
    gauge = (
        (points - ndimage.center_of_mass(result.labels)) @ [np.cos(angles), np.sin(angles)]
    ).max(axis=1)
    assert gauge.std() < (0.03 if sides == 6 else 0.02) * gauge.mean()


def test_the_l_shaped_facet_breaks():
    solid = samples.l_shape()[0][0]
    result = tv.curvature_flow(solid, 8, anisotropy="square")
    below = result.labels[:20].argmax(axis=0)[None]
    inner, outer = (
        np.take_along_axis(result.level_set, z, 0)[0] for z in (below, (below - 1).clip(0))
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        top = below[0] + inner / (outer - inner)
    body, arm = top[10:38, 10:38], top[10:14, 46:55]
    assert max(np.ptp(body), np.ptp(arm)) < 0.1
    # The body sinks at its perimeter over area, 4/36, and the thin arm at about 2/12.
    assert body.mean() - 3.5 == pytest.approx(8 * 4 / 36, abs=0.15)
    assert arm.mean() > body.mean() + 0.4


@pytest.mark.parametrize("shape", [(60, 60), (20, 30, 30)])
@pytest.mark.parametrize("preserve_volume", [False, True])
def test_a_tessellation_opens_no_gap(shape, preserve_volume, rng):
    ids = np.array([3, 70000, 9, 12, 5], np.uint32)
    labels = ids[
        ndimage.gaussian_filter(rng.random((5, *shape)), (0, *[5] * len(shape))).argmax(axis=0)
    ]
    result = tv.curvature_flow(labels, 4, preserve_volume=preserve_volume)
    assert result.labels.dtype == labels.dtype
    assert set(np.unique(result.labels)) == set(ids)
    assert result.perimeters[-1] < result.perimeters[0]
    if preserve_volume:
        sizes = [[(image == i).sum() for i in ids] for image in (result.labels, labels)]
        np.testing.assert_allclose(*sizes, rtol=0.03)


def test_neighbours_stay_in_touch_and_vanishing_is_reported():
    labels = np.zeros((70, 70), np.uint8)
    labels[10:50, 10:30], labels[10:50, 30:50], labels[60:64, 60:64] = 4, 7, 9
    result = tv.curvature_flow(labels, 20, n_snapshots=5)
    assert (result.labels[20:40, 20:40] > 0).all()
    assert list(result.vanished) == [9]
    assert 1 < result.vanished[9] < 4  # area / 2π = 2.5
    np.testing.assert_array_equal(result.snapshots[[0, -1]], [labels, result.labels])
    kept = tv.curvature_flow(labels, 20, preserve_volume=True)
    np.testing.assert_allclose(
        np.bincount(kept.labels.ravel()), np.bincount(labels.ravel()), rtol=0.005
    )


@given(
    array_shapes(max_dims=3, max_side=7),
    st.integers(1, 4),
    st.sampled_from(["isotropic", "square", "octagonal"]),
    st.booleans(),
)
def test_any_small_shape(shape, count, anisotropy, preserve_volume):
    labels = np.random.default_rng(0).integers(0, count, shape)
    before = labels.copy()
    result = tv.curvature_flow(labels, 1, anisotropy=anisotropy, preserve_volume=preserve_volume)
    assert np.isfinite(result.level_set).all()
    assert np.isin(result.labels, [0, *labels.ravel()]).all()
    np.testing.assert_array_equal(labels, before)
    np.testing.assert_array_equal(tv.curvature_flow(labels, **result.parameters), result)


def test_time_zero_and_frames():
    masks = np.stack([ball((30, 30), 9) < 0, ball((30, 30), 12) < 0])
    np.testing.assert_array_equal(tv.curvature_flow(masks, 0, batch_axes=0), masks)
    both = tv.curvature_flow(masks, 10, batch_axes=0)
    np.testing.assert_array_equal(both.level_set[1], tv.curvature_flow(masks[1], 10).level_set)


def test_a_crystal_conserves_heat_and_branches():
    seed = ball((128, 128), 5)
    result = tv.grow_crystal(seed, 20)
    start = tv.grow_crystal(seed, 0)
    released = result.temperature.sum() - start.temperature.sum()
    assert released == pytest.approx(result.volumes[-1] - result.volumes[0], rel=1e-3)
    extent = np.ptp(np.argwhere(result.labels), axis=0).prod()
    assert 10 * (seed < 0).sum() < result.labels.sum() < 0.75 * extent
    assert tv.grow_crystal(seed, 2, undercooling=-0.3).volumes[-1] < start.volumes[0]


def test_a_crystal_grows_in_3d():
    result = tv.grow_crystal(ball((24, 24, 24), 4) < 0, 1, spacing=(1.5, 1, 1))
    assert result.volumes[-1] > 1.5 * result.volumes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": -1}, "time"),
        ({"step": 0}, "step"),
        ({"shape": np.eye(4)}, "level set.*bool or int"),
        ({"shape": -np.eye(4, dtype=int)}, "positive ids"),
        ({"shape": np.ones((3, 3, 3), bool), "anisotropy": "hexagonal"}, "anisotropy.*3D"),
        ({"force": np.ones(3)}, r"force.*\(4, 4\)"),
        ({"force": lambda t: np.nan}, "force"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        tv.curvature_flow(**{"shape": np.eye(4, dtype=bool), "time": 1, **options})
