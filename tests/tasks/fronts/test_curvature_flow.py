import dask.array as da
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


def test_the_lumpy_ball_becomes_a_cube():
    solid, options, _ = samples.lumpy_ball()[0]
    time = options["metadata"]["napari_tv_settings"]["Curvature flow"]["time"]
    inside = np.argwhere(
        tv.curvature_flow(solid, time, anisotropy="square", preserve_volume=True).labels
    )
    sides = np.ptp(inside, axis=0) + 1
    assert len(inside) == sides.prod()
    np.testing.assert_allclose(sides, solid.sum() ** (1 / 3), atol=1)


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


@pytest.mark.parametrize("spacing", [(1, 1, 1), (5, 1, 1), (2e-7, 6e-7, 3e-7)])
@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("long_axes", [0, 1, 2])
@pytest.mark.parametrize("anisotropy", ["isotropic", "octagonal"])
def test_dots_lines_and_sheets_measure_as_their_pixels(spacing, ndim, long_axes, anisotropy):
    spacing, thin = np.array(spacing[:ndim]), max(ndim - long_axes, 1)
    mask = np.zeros((7,) * ndim, bool)
    mask[(3,) * thin] = True
    volume = mask.sum() * spacing.prod()
    for shape, whole in ((mask, volume), (~mask, mask.size * spacing.prod() - volume)):
        result = tv.curvature_flow(shape, 0, spacing=spacing, anisotropy=anisotropy)
        np.testing.assert_allclose(result.volumes, [whole], rtol=1e-6)
        np.testing.assert_allclose(result.perimeters, [sum(2 * volume / spacing[:thin])], rtol=1e-6)


@pytest.mark.parametrize("thickness", [0.01, 0.4, 1, 1.6])
def test_a_sheet_thinner_than_a_pixel(thickness):
    result = tv.curvature_flow(abs(np.indices((9, 10))[0] - 4) - thickness / 2, 0)
    assert (result.volumes[0], result.perimeters[0]) == pytest.approx((10 * thickness, 20), 1e-4)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("radius", [2, 2.5, 4])
def test_small_balls_have_their_area(ndim, radius):
    result = tv.curvature_flow(ball((14,) * ndim, radius), 0)
    area = 2 * (ndim - 1) * np.pi * radius ** (ndim - 1)
    assert result.perimeters[0] == pytest.approx(area, rel=0.08)
    assert result.volumes[0] == pytest.approx(area * radius / ndim, rel=0.08)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (4, 1, 1), (1e-7, 1e-7, 1e-7)])
def test_points_in_3d_keep_their_volume_and_a_fitting_area(spacing):
    points, (y, x) = np.zeros((20, 40, 40), int), np.indices((40, 40))
    for n in range(12):
        points[3 + n, np.hypot(y - 6 - 9 * (n // 4), x - 5 - 9 * (n % 4)) <= 2] = n + 1
    depth, side, _ = spacing
    result = tv.curvature_flow(points, 5 * side**2, preserve_volume=True, spacing=spacing)
    volume = 13 * depth * side**2
    np.testing.assert_allclose(result.volumes, 12 * volume, rtol=0.05)
    sphere, faces = (36 * np.pi * volume**2) ** (1 / 3), 26 * side**2 + 20 * depth * side
    assert 0.9 * sphere < result.perimeters.min() / 12 < result.perimeters.max() / 12 < 1.3 * faces
    assert result.report.converged


def test_a_thin_sheet_keeps_its_volume_throughout():
    result = tv.curvature_flow(np.indices((20, 40))[0] == 9, 16, preserve_volume=True)
    np.testing.assert_allclose(result.volumes, 40, rtol=0.01)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_the_step_suits_the_smallest_object_of_any_frame(wrap):
    series = np.stack([ball((30, 30), 11) < 0] * 9)
    series[0] = ball((30, 30), 2.2) < 0
    result = tv.curvature_flow(wrap(series), 32, preserve_volume=True, batch_axes=0)
    alone = tv.curvature_flow(series[0], 32, preserve_volume=True)
    assert alone.labels.sum() == series[0].sum()
    np.testing.assert_array_equal(result.level_set[0], alone.level_set)
    again = tv.curvature_flow(wrap(series), **result.parameters)
    np.testing.assert_array_equal(again.level_set[:2], result.level_set[:2])


def test_a_volume_that_is_not_kept_is_reported():
    sheet = (2**60 + 1) * (np.indices((20, 40))[0] == 9)
    with pytest.warns(tv.ConvergenceWarning, match=f"{2**60 + 1}.*Lower step"):
        result = tv.curvature_flow(sheet, 40, step=40, preserve_volume=True)
    assert result.volumes[-1] != pytest.approx(40, rel=0.02)
    assert not result.report.converged


def test_curves_run_to_the_end_of_the_longest_lived_frame():
    series = np.stack([ball((40, 40), 15)] * 2)
    force = np.zeros(series.shape) - np.array([30, 0])[:, None, None]
    result = tv.curvature_flow(series, 12, step=4, force=force, batch_axes=0)
    assert result.times[-1] == 12
    assert result.volumes[-1] == pytest.approx(np.pi * (15**2 - 24), rel=0.02)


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


@pytest.mark.parametrize("anisotropy", ["isotropic", "square"])
def test_labels_that_do_not_touch_move_as_if_alone(anisotropy):
    labels = np.zeros((70, 70), np.uint8)
    labels[10:50, 5:20], labels[10:50, 20:35], labels[10:50, 36:60] = 4, 7, 5
    together, pair, alone = (
        tv.curvature_flow(labels * np.isin(labels, ids), 20, step=4, anisotropy=anisotropy)
        for ids in ([4, 5, 7], [4, 7], [5])
    )
    np.testing.assert_array_equal(together.labels, pair.labels + alone.labels)
    np.testing.assert_allclose(together.volumes, pair.volumes + alone.volumes, rtol=1e-5)
    np.testing.assert_allclose(together.perimeters, pair.perimeters + alone.perimeters, rtol=1e-5)


@pytest.mark.parametrize("as_labels", [False, True])
def test_a_long_band_moves_as_its_short_pieces_do(as_labels):
    """Its slabs must leave no seams."""
    disc = (ball((41, 40), 10.4) < 0) * np.uint16(1)
    many = np.tile(disc, (130, 2))
    many = ndimage.label(many)[0] if as_labels else many
    one, result = (tv.curvature_flow(each, 3, step=1, force=0.3) for each in (disc, many))
    np.testing.assert_allclose(result.volumes, 260 * one.volumes, rtol=1e-4)
    np.testing.assert_allclose(result.perimeters, 260 * one.perimeters, rtol=1e-4)
    wanted = np.tile(one.level_set, (130, 2))
    near = abs(wanted) < 1
    np.testing.assert_allclose(result.level_set[near], wanted[near], atol=0.01)
