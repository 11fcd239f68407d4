"""The tables of the labelling and front tasks, and what is refused before an image is read."""

import importlib
import inspect
import subprocess
import sys
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv
from napari_tv.core.checks import ArgumentError
from napari_tv.core.parameters import Role
from napari_tv.tasks.fronts.specs import BALLOON, CHEEGER_SETS, CURVATURE_FLOW, GROW_CRYSTAL
from napari_tv.tasks.labeling.specs import DISPARITY, SEGMENT, SOLVE_LABELING

SPECS = [SEGMENT, DISPARITY, SOLVE_LABELING, BALLOON, CURVATURE_FLOW, GROW_CRYSTAL, CHEEGER_SETS]
DISC = np.hypot(*(np.indices((40, 40)) - 20)) < 11
IMAGE = np.random.default_rng(0).normal(100 + 50 * DISC, 10)
STROKES = np.zeros(DISC.shape, int)
STROKES[18:22, 18:22], STROKES[:3] = 5, 2


@pytest.fixture(scope="module")
def learned():
    return tv.segment(IMAGE, STROKES).parameters["learned"]


def check_settings(spec, parameters):
    importlib.import_module(f"napari_tv.{spec.module}").check_settings(parameters)


def call(spec, parameters):
    return getattr(tv, spec.name)(DISC if spec.consumes == "labels" else IMAGE, **parameters)


def assert_refused_alike(spec, parameters, words):
    with pytest.raises(ValueError, match=words) as early:
        check_settings(spec, parameters)
    with pytest.raises(ValueError, match=words) as late:
        call(spec, parameters)
    assert str(early.value) == str(late.value)


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.name)
def test_the_table_has_the_arguments_and_defaults_of_the_function(spec):
    arguments = inspect.signature(getattr(tv, spec.name)).parameters
    assert sorted([spec.main, *(param.name for param in spec.params)]) == sorted(arguments)
    for name in spec.names(Role.SETTING, Role.ESTIMATED):
        assert arguments[name].default in (spec[name].default, inspect.Parameter.empty), name


def test_the_tables_are_read_without_numba():
    code = "import sys, napari_tv.tasks.fronts.specs; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("spec", "parameters", "words"),
    [
        (SEGMENT, {}, "Nothing says what the classes are"),
        (SEGMENT, {"n_classes": 2, "weight": -1}, "weight"),
        (SEGMENT, {"n_classes": 3, "prototypes": [1, 2]}, "n_classes is 3"),
        (SEGMENT, {"prototypes": [1, np.nan]}, "prototypes"),
        (SEGMENT, {"prototypes": [[1, 2], [3]]}, "prototypes"),
        (SEGMENT, {"prototypes": [1, 2], "channel_scales": [1, 2]}, "channel_scales"),
        (SEGMENT, {"n_classes": 2, "channel_scales": 2}, "channel_scales"),
        (SEGMENT, {"n_classes": 2, "channel_scales": [0]}, "channel_scales"),
        (SEGMENT, {"n_classes": 3, "method": "graph_cut"}, "method"),
        (SEGMENT, {"n_classes": 2, "split": 3}, "split is 3"),
        (SEGMENT, {"n_classes": 2, "tile_shape": 16}, "tile_shape needs split, or else learned"),
        (SEGMENT, {"n_classes": 2, "inspection": {"paddin": 0}}, "inspection"),
        (SEGMENT, {"learned": [1]}, "learned"),
        (SEGMENT, {"learned": {"format": 3}}, "Update"),
        (BALLOON, {"force": 0}, "force must be positive"),
        (BALLOON, {"separate": "no"}, "separate"),
        (BALLOON, {"inspection": 3}, "inspection"),
        (CURVATURE_FLOW, {"time": None}, "time"),
        (CURVATURE_FLOW, {"time": 1, "force": "strong"}, "force"),
        (CURVATURE_FLOW, {"time": 1, "force": np.full(DISC.shape, np.nan)}, "force"),
        (CURVATURE_FLOW, {"time": 1, "anisotropy": "round"}, "anisotropy"),
    ],
)
def test_wrong_settings_are_refused_without_an_image(spec, parameters, words):
    assert_refused_alike(spec, parameters, words)


@pytest.mark.parametrize(
    ("parameters", "damage", "words"),
    [
        ({"n_classes": 2}, {}, "Give learned, or"),
        ({"split": 1}, {}, r"split is 1, but the classes are \[2, 5\]"),
        ({"connected": True, "tile_shape": 16}, {}, "tile_shape"),
        ({"tile_shape": [16, 0]}, {}, "tile_shape"),
        ({}, {"mean": []}, "damaged"),
        ({}, {"ndim": "two"}, "damaged"),
    ],
)
def test_wrong_uses_of_a_learned_model_are_refused(learned, parameters, damage, words):
    assert_refused_alike(SEGMENT, {"learned": learned | damage, **parameters}, words)


def test_the_parameters_of_a_result_are_accepted(learned):
    for spec, parameters in [
        (SEGMENT, {"n_classes": 1}),
        (SEGMENT, {"n_classes": 2, "split": 2}),
        (SEGMENT, {"learned": learned, "tile_shape": (16, 32)}),
        (BALLOON, {}),
        (CURVATURE_FLOW, {"time": 1, "force": 0.1}),
    ]:
        check_settings(spec, parameters)
        result = call(spec, parameters)
        check_settings(spec, result.parameters)
        np.testing.assert_array_equal(call(spec, result.parameters).labels, result.labels)


def test_errors_about_classes_name_their_argument(learned):
    for argument, parameters in [
        ("scribbles", {"scribbles": STROKES, "n_classes": 2}),
        ("scribbles", {"scribbles": 9 * DISC, "learned": learned}),
        ("split", {"n_classes": 2, "split": 3}),
    ]:
        with pytest.raises(ArgumentError) as error:
            tv.segment(IMAGE, **parameters)
        assert error.value.argument == argument


SHORT = {"max_num_iter": 1, "tol": 1e-6, "regularizer": "isotropic"}
SEEDS = ndimage.binary_erosion(DISC, iterations=8) * np.array([0, 1, 0])[:, None, None]
THREAD = np.indices(DISC.shape)[0] == 9


@pytest.mark.parametrize(
    ("task", "easy", "hard", "parameters"),
    [
        (
            tv.segment,
            np.full(DISC.shape, 100.0),
            IMAGE,
            {"prototypes": [100, 150], "weight": 2000, **SHORT},
        ),
        (
            tv.balloon,
            np.zeros(DISC.shape),
            IMAGE,
            {"seeds": SEEDS, "model": "edges", "max_num_iter": 2},
        ),
        (
            tv.curvature_flow,
            DISC & False,
            THREAD,
            {"time": 40, "step": 40, "preserve_volume": True},
        ),
    ],
)
def test_one_unfinished_frame_is_reported_now_or_when_it_is_solved(task, easy, hard, parameters):
    series = np.stack([easy, hard, easy])
    with pytest.warns(tv.ConvergenceWarning):
        assert task(series, batch_axes=0, **parameters).report.converged is False
    lazy = task(da.from_array(series), batch_axes=0, **parameters)
    assert lazy.report.converged is None
    with warnings.catch_warnings():
        warnings.simplefilter("error", tv.ConvergenceWarning)
        lazy.labels[0].compute()
    with pytest.warns(tv.ConvergenceWarning):
        lazy.labels[1].compute()


def test_an_unfinished_tile_warns_when_it_is_solved(learned):
    tiled = tv.segment(IMAGE, learned=learned, tile_shape=20, weight=20, **SHORT)
    assert tiled.report.converged is None
    with pytest.warns(tv.ConvergenceWarning):
        tiled.labels.compute()
