import numpy as np
import pytest

import napari_tv as tv

Y, X = np.indices((80, 120))


def test_unit_square():
    result = tv.cheeger_sets(np.ones((96, 96), bool), spacing=1 / 96)
    exact = 2 + np.sqrt(np.pi)
    assert result.ratios == pytest.approx([exact], rel=0.02)
    assert 0.99 * exact < result.report.lower_bound <= result.ratios[0]
    assert result.labels.mean() == pytest.approx(1 - (4 - np.pi) / exact**2, abs=0.02)
    assert not result.labels[[0, 0, -1, -1], [0, -1, 0, -1]].any()


def test_discs_are_their_own_sets_in_order_and_scale_with_the_metric():
    small, large = np.hypot(Y - 40, X - 20) < 15, np.hypot(Y - 40, X - 80) < 30
    result = tv.cheeger_sets(small | large, metric=np.full(X.shape, 3.0))
    assert result.ratios == pytest.approx([3 * 2 / 30, 3 * 2 / 15], rel=0.06)
    assert ((result.labels == 1) == large).mean() > 0.98
    assert tv.cheeger_sets(small | large, max_sets=1).labels.max() == 1


def test_a_series_is_ranked_and_bounded_as_a_whole():
    domain = np.zeros((3, 24, 24), bool)
    domain[0, :8, :8] = domain[2] = True
    result = tv.cheeger_sets(domain, batch_axes=0)
    assert [frame.max() for frame in result.labels] == [2, 0, 1]
    assert result.ratios == pytest.approx((2 + np.sqrt(np.pi)) / np.array([24, 8]), rel=0.03)
    assert result.report.energy == result.ratios[0]
    assert 0.997 * result.ratios[0] <= result.report.lower_bound <= result.ratios[0]


@pytest.mark.parametrize("barrier", [X == 50, X == Y + 10])
def test_a_barrier_one_pixel_thick_divides(barrier):
    labels = tv.cheeger_sets(X >= 0, barriers=barrier).labels
    assert (labels[40, 90], labels[40, 20]) == (1, 2)


def test_a_metric_too_wide_for_one_solve_says_so():
    metric = np.where(abs(np.hypot(Y - 40, X - 60) - 25) < 3, 1e-30, 1)
    with pytest.warns(tv.ConvergenceWarning, match="max_num_iter"):
        assert not tv.cheeger_sets(metric=metric, max_num_iter=1).report.converged


def test_ball_with_spacing():
    z, y, x = np.indices((24, 44, 44))
    ball = (2 * (z - 11.5)) ** 2 + (y - 21.5) ** 2 + (x - 21.5) ** 2 < 400
    assert tv.cheeger_sets(ball, spacing=(2, 1, 1)).ratios == pytest.approx([3 / 20], rel=0.1)


def test_objects_without_seeds(rng):
    objects = (np.hypot(Y - 40, X - 30) < 15) | (np.hypot(Y - 40, X - 85) < 20)
    result = tv.cheeger_sets(None, image=objects + rng.normal(0, 0.03, X.shape))
    assert len(result.ratios) == 2
    assert ((result.labels > 0) == objects).mean() > 0.96


@pytest.mark.parametrize("half_width", [0.7, 1.6, 2.5])
def test_edge_linking_and_barriers(half_width):
    radius = np.hypot(Y - 40, X - 60)
    dashes = (abs(radius - 25) < half_width) & (np.sin(10 * np.arctan2(Y - 40, X - 60)) > 0)
    assert ((tv.cheeger_sets(None, edges=dashes).labels == 1) == (radius < 25)).mean() > 0.97
    assert not tv.cheeger_sets(None, edges=dashes, barriers=X == 60).labels[:, 60].any()


@pytest.mark.parametrize("shape", [(1, 1), (7,), (2, 2, 2)])
def test_tiny_domains(shape):
    result = tv.cheeger_sets(np.ones(shape, bool))
    assert result.labels.any()
    assert result.report.lower_bound <= result.ratios[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": None}, "one of metric"),
        ({"domain": X < 0}, "domain is empty"),
        ({"metric": -X}, "metric.*0 or more"),
        ({"metric": X, "image": X}, "only one"),
        ({"domain": Y > 0, "edges": Y == 0, "batch_axes": 0}, "both edges and a domain"),
        ({"metric": X[1:]}, "domain.*shape"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        tv.cheeger_sets(**{"domain": X > 3, **options})
