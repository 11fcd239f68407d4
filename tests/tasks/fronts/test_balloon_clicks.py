import itertools
import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.estimation.objects.ray_kernels import best_loops
from napari_tv.tasks.fronts import _balloon_frame

Y, X = np.indices((96, 96))


def iou(a, b):
    return (a & b).sum() / (a | b).sum()


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(35, 60), st.integers(35, 60), st.integers(9, 30), st.sampled_from([-1, 1]))
def test_an_off_centre_click_gives_its_disc(y, x, radius, sign):
    image = sign * disc(y, x, radius) + np.random.default_rng(0).normal(0, 0.1, X.shape)
    labels = tv.balloon(image, disc(y, x + radius // 2, 2)).labels
    assert iou(labels > 0, disc(y, x, radius)) > 0.85


def test_cells_that_only_a_broken_membrane_bounds_do_not_flood(rng):
    centres = list(itertools.product((20, 48, 76), repeat=2))
    truth = sum(n * disc(*centre, 11) for n, centre in enumerate(centres, 1))
    membranes = sum(disc(*centre, 11) & ~disc(*centre, 9) for centre in centres) * (X % 14 > 3)
    image = ndimage.gaussian_filter(1.0 * membranes, 1) + rng.normal(0, 0.05, X.shape)
    labels = tv.balloon(image, truth * sum(disc(*centre, 2) for centre in centres)).labels
    assert min(iou(labels == n, truth == n) for n in range(1, 10)) > 0.6


def test_bright_and_dark_objects_in_one_image(rng):
    truth = disc(25, 25, 12) + 2 * disc(25, 70, 12) + 3 * disc(70, 48, 12)
    seeds = truth * (disc(25, 25, 2) | disc(25, 70, 2) | disc(70, 48, 2))
    labels = tv.balloon(np.array([0, 1, 1, -1])[truth] + rng.normal(0, 0.1, X.shape), seeds).labels
    assert min(iou(labels == n, truth == n) for n in (1, 2, 3)) > 0.9


@pytest.mark.parametrize("length", [3, 40])
def test_a_dot_or_a_stroke_fills_a_winding_object(length, rng):
    off = abs(Y - 48 - 20 * np.sin(X / 12))
    seeds = (off < 1.5) & (X > 17) & (17 + length >= X)
    labels = tv.balloon((off < 8) + rng.normal(0, 0.05, X.shape), seeds).labels
    assert iou(labels > 0, off < 8) > 0.9


def test_snapshots_show_the_way_from_the_seed():
    result = tv.balloon(disc(48, 48, 20), disc(48, 48, 2), n_snapshots=5)
    assert result.snapshots[0].sum() < 30
    assert iou(result.labels > 0, disc(48, 48, 20)) > 0.97


def test_a_balloon_that_cannot_grow_is_named():
    image, seeds = disc(25, 25, 12) | disc(70, 70, 12), 4 * disc(25, 25, 2) + 9 * disc(70, 70, 2)
    with pytest.warns(tv.SeedWarning, match="Balloon 9 did not grow") as caught:
        tv.balloon(image, seeds, mask=(Y < 48) | (seeds > 0))
    warning = pickle.loads(pickle.dumps(caught.pop(tv.SeedWarning).message))
    assert (warning.leaked, warning.stalled) == ((), (9,))


def test_doubts_and_debris_are_told_once_for_a_series(monkeypatch):
    def doubtful(self, frame, *_):
        return _balloon_frame.Found(
            1 * (frame[0] > 0), 2, "they are dim" if frame.max() < 2 else ""
        )

    monkeypatch.setattr(_balloon_frame.Unaided, "__call__", doubtful)
    series = np.multiply.outer([1.0, 2, 1], disc(48, 48, 12))
    with pytest.warns(tv.DetectionWarning, match="frames 0 and 2 .*are dim") as caught:
        assert tv.balloon(series, batch_axes=0, inspection=False).debris == 6
    assert len(caught) == 1
    lazy = tv.balloon(da.from_array(series), batch_axes=0, inspection=False)
    with pytest.warns(tv.DetectionWarning, match="in frame 2 "):
        lazy.labels[2].compute()


def test_the_best_loop_is_that_of_brute_force(rng):
    scores, path = rng.normal(size=(1, 6, 4)).astype(np.float32), np.empty((1, 6), np.int64)
    scores[0, 3, 1] = 50  # every good loop passes here, so its free ends do not matter

    def total(loop):
        return scores[0, range(6), loop].sum() - 0.3 * np.square(loop - np.roll(loop, 1)).sum()

    best_loops(scores, 0.3, path)
    assert tuple(path[0]) == max(itertools.product(range(4), repeat=6), key=total)
