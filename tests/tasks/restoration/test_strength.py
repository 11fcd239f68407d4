"""`strength`, and a weight with `adaptive=True`."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv
from napari_tv.tasks.restoration import _tuning

pytestmark = pytest.mark.filterwarnings("ignore::napari_tv.InspectionWarning")

DISC = ndimage.gaussian_filter(1.0 * (np.hypot(*(np.mgrid[:96, :96] - 48)) < 24), 2)
TASKS = {"denoise": tv.denoise, "deconvolve": partial(tv.deconvolve, psf=tv.gaussian_psf((1, 1)))}
MODEL = ("regularizer", "stabilize", "second_order", "fidelity", "non_negative", "keep_light")
each_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)


def photons(seed=0):
    return 500 + 2.0 * np.random.default_rng(seed).poisson(5 + 300 * DISC)


def two_channels():
    return np.stack([photons(), np.random.default_rng(1).normal(20 + 10 * DISC, 1)])


@each_task
@pytest.mark.parametrize(("image", "axis"), [(photons(), None), (two_channels(), 0)])
def test_strength_multiplies_the_chosen_weight_and_nothing_else(task, image, axis):
    chosen = task(image, channel_axis=axis).parameters
    result = task(image, strength=1.5, channel_axis=axis)
    assert result.parameters == chosen | {"weight": 1.5 * chosen["weight"]}
    assert result.parameters["strength"] is None
    np.testing.assert_array_equal(task(image, **result.parameters).image, result.image)


@each_task
@pytest.mark.parametrize(("image", "axis"), [(photons(), None), (two_channels(), 0)])
def test_an_adaptive_weight_replaces_the_chosen_one(task, image, axis):
    automatic = task(image, channel_axis=axis)
    weight = automatic.parameters["weight"]
    same = task(image, weight=weight, adaptive=True, channel_axis=axis)
    np.testing.assert_array_equal(same.image, automatic.image)
    other = task(image, weight=2 * weight, adaptive=True, channel_axis=axis)
    assert other.parameters == automatic.parameters | {"weight": 2 * weight}


@each_task
def test_an_adaptive_weight_with_the_chosen_model_fixed(task):
    automatic = task(photons())
    fixed = {k: v for k, v in automatic.parameters.items() if k in (*MODEL, "weight")}
    np.testing.assert_array_equal(task(photons(), adaptive=True, **fixed).image, automatic.image)


@each_task
@pytest.mark.parametrize(
    "options",
    [
        {"strength": 2, "weight": 1},
        {"strength": 2, "sigma": 1},
        {"strength": 2, "window": 3},
        {"strength": -1},
        {"adaptive": True, "sigma": 1},
        {"adaptive": False},
        {"adaptive": "yes"},
    ],
)
def test_contradictions_are_refused(task, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        task(photons(), **options)


@pytest.mark.parametrize(
    ("first", "others"),
    [
        ({"strength": 1.5}, [{}, {"strength": 2}]),
        ({}, [{"strength": 1.5}, {"weight": 3, "adaptive": True}]),
        ({"weight": 3, "adaptive": True}, [{}, {"weight": 4, "adaptive": True}, {"weight": 3}]),
    ],
)
def test_a_store_resumes_only_with_the_same_tuning(tmp_path, first, others):
    run = partial(tv.denoise, two_channels(), out=tmp_path / "a.zarr")
    made = run(channel_axis=0, **first)
    assert run(channel_axis=0, **first).parameters["weight"] == made.parameters["weight"]
    np.testing.assert_array_equal(run(**made.parameters).image, made.image)
    for other in others:
        with pytest.raises(FileExistsError):
            run(channel_axis=0, **other)


@each_task
def test_a_warm_start_keeps_the_choice_for_the_same_pixels_and_options(task, monkeypatch):
    expected = task(photons(), strength=2).parameters
    calls, choose, warm = [], _tuning.choose, tv.WarmStart()
    monkeypatch.setattr(_tuning, "choose", lambda *a, **k: calls.append(1) or choose(*a, **k))
    image = photons()
    task(image, warm_start=warm)
    assert task(photons(), strength=2, warm_start=warm).parameters == expected
    task(photons(), weight=1, adaptive=True, warm_start=warm)
    assert len(calls) == 1
    image[3, 3] += 1
    task(image, warm_start=warm)
    task(image, regularizer="isotropic", warm_start=warm)
    task(image, regularizer="isotropic", inspection={"noise": 3}, warm_start=warm)
    assert len(calls) == 4
