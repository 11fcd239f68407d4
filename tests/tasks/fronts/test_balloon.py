import dask.array as da
import numpy as np
import pytest

import napari_tv as tv

Y, X = np.indices((80, 100))
RADIUS = np.hypot(Y - 40, X - 45)
DISC = RADIUS < 22


def iou(a, b):
    return (a & b).sum() / (a | b).sum()


@pytest.mark.parametrize("model", ["region", "edges"])
@pytest.mark.parametrize("gain", [1, -1, 1e-6, 5000])
def test_bright_and_dark_discs(model, gain, rng):
    image = gain * (DISC + rng.normal(0, 0.05, DISC.shape))
    result = tv.balloon(image, 70000 * (np.hypot(Y - 35, X - 40) < 2), model=model)
    assert set(np.unique(result.labels)) == {0, 70000}
    assert iou(result.labels > 0, DISC) > 0.92


@pytest.mark.parametrize("model", ["region", "edges"])
def test_deflating(model, rng):
    image = DISC + rng.normal(0, 0.03, DISC.shape)
    box = (abs(Y - 40) < 30) & (abs(X - 45) < 32)
    assert iou(tv.balloon(image, box, force=-1, model=model).labels > 0, DISC) > 0.9


def test_noise_and_colour_of_equal_brightness(rng):
    image = np.where(DISC[..., None], [0.7, 0.3, 0.5], [0.3, 0.7, 0.5]) + rng.normal(
        0, 0.15, (80, 100, 3)
    )
    assert iou(tv.balloon(image, RADIUS < 1, channel_axis=-1).labels > 0, DISC) > 0.9


def test_a_ring_keeps_its_hole():
    ring = (RADIUS > 14) & (RADIUS < 26)
    labels = tv.balloon(ring, np.hypot(Y - 40, X - 65) < 2).labels
    assert iou(labels > 0, ring) > 0.93
    assert not labels[RADIUS < 12].any()


def test_a_weak_edge_does_not_leak(rng):
    image = np.clip((22 - RADIUS) / np.where(X > 45, 20, 1) + 0.5, 0, 1) + rng.normal(
        0, 0.03, X.shape
    )
    assert iou(tv.balloon(image, RADIUS < 2).labels > 0, DISC) > 0.75


def test_touching_objects_are_shared_out():
    seeds = 3 * (np.hypot(Y - 40, X - 30) < 2) + 8 * (np.hypot(Y - 40, X - 60) < 2)
    pair = np.minimum(np.hypot(Y - 40, X - 30), np.hypot(Y - 40, X - 60)) < 18
    labels = tv.balloon(pair, seeds).labels
    assert iou(labels == 3, pair & (X < 45)) > 0.9
    assert iou(labels == 8, pair & (X > 45)) > 0.9


def test_mask_and_frozen_labels():
    frozen = 5 * (Y > 50) * DISC
    labels = tv.balloon(DISC, RADIUS < 2, mask=X < 55, frozen=frozen).labels
    np.testing.assert_array_equal(labels == 5, frozen > 0)
    assert not (labels[:, 55:] == 1).any()
    assert iou(labels == 1, DISC & (X < 55) & (Y <= 50)) > 0.93


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize(
    ("seed", "finished"),
    [
        (np.uint64(2**63 + 1), np.int64(2**62 + 1)),
        (np.int64(2**53 + 1), np.uint64(2**53)),
        (np.float64(2**40), np.uint8(3)),
        (np.True_, np.uint64(2**64 - 1)),
    ],
)
def test_huge_ids_of_mixed_types_stay_apart(seed, finished, wrap):
    image, seeds, frozen = (np.stack([x] * 2) for x in (DISC, RADIUS < 2, Y > 55))
    result = tv.balloon(wrap(image), seed * seeds, frozen=finished * frozen, batch_axes=0)
    labels = np.asarray(result.labels)
    assert set(labels.ravel().tolist()) == {0, int(seed), int(finished)}
    np.testing.assert_array_equal(result.level_set < 0, labels > 0)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (4e-7, 1e-7, 1e-7)])
def test_balloons_on_single_voxels_have_a_voxel_s_size(spacing):
    dots = np.zeros((9, 20, 20), bool)
    dots[4, 4::6, 4::6] = True
    result, (depth, side, _) = tv.balloon(dots, dots, spacing=spacing), spacing
    assert result.volumes[0] == pytest.approx(9 * depth * side**2, abs=0, rel=1e-6)
    faces = 9 * (2 * side**2 + 4 * depth * side)
    assert result.perimeters[0] == pytest.approx(faces, abs=0, rel=1e-6)
    np.testing.assert_array_equal(result.labels > 0, dots)
    np.testing.assert_allclose(result.volumes[-1], result.volumes[0], rtol=0.05)
    np.testing.assert_allclose(result.perimeters[-1], faces, rtol=0.06)


def test_volume_with_spacing_and_a_constant_image(rng):
    z, y, x = np.indices((14, 40, 40))
    distance = np.sqrt((3 * (z - 7)) ** 2 + (y - 20) ** 2 + (x - 20) ** 2)
    labels = tv.balloon(
        (distance < 14) + rng.normal(0, 0.1, z.shape), distance < 1, spacing=(3, 1, 1)
    ).labels
    assert iou(labels > 0, distance < 14) > 0.85
    with pytest.warns(tv.SeedWarning, match="Balloon 1 may have leaked"):
        tv.balloon(np.ones(X.shape), RADIUS < 2)


def test_stopping_early_warns():
    with pytest.warns(tv.ConvergenceWarning, match="max_num_iter"):
        assert not tv.balloon(DISC, RADIUS < 2, max_num_iter=2).report.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": 0 * X}, "seeds is empty"),
        ({"seeds": X[1:]}, "seeds.*shape"),
        ({"mask": ~DISC}, "outside mask"),
        ({"model": "x"}, "model"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        tv.balloon(**{"image": DISC, "seeds": RADIUS < 2, **options})
