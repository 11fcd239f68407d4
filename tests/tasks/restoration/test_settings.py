"""Settings that are wrong for any image, that do not fit this one, or that were not reached."""

import inspect
import subprocess
import sys
import warnings
from importlib import import_module

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv
from napari_tv.tasks.restoration.specs import DECONVOLVE, DENOISE, POSTERIOR_MEAN

pytestmark = pytest.mark.filterwarnings("ignore::napari_tv.InspectionWarning")

DISC = ndimage.gaussian_filter(1.0 * (np.hypot(*(np.mgrid[:96, :96] - 48)) < 24), 2)
PSF = tv.gaussian_psf((1, 1))
BRIGHT = 500 + 2.0 * np.random.default_rng(0).poisson(5 + 300 * DISC)
DIM = np.random.default_rng(0).poisson(10 + 80 * DISC).astype("u1")


def check_settings(spec, parameters):
    import_module(f"napari_tv.{spec.module}").check_settings(parameters)


@pytest.mark.parametrize("spec", [DENOISE, DECONVOLVE, POSTERIOR_MEAN], ids=lambda spec: spec.name)
def test_the_table_lists_every_argument_with_its_default(spec):
    arguments = dict(inspect.signature(getattr(tv, spec.name)).parameters)
    del arguments[spec.main]
    assert set(arguments) == {param.name for param in spec.params}
    assert all(a.default in (spec[name].default, a.empty) for name, a in arguments.items())


def test_the_table_imports_no_numba():
    code = "import sys, napari_tv.tasks.restoration.specs; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("spec", "parameters"),
    [
        (DENOISE, {"weight": 1, "sigma": 1}),
        (DENOISE, {"delta": 1, "regularizer": "tgv"}),
        (DENOISE, {"tol": 0}),
        (DENOISE, {"tol": 0, "regularizer": "anisotropic", "method": "dual"}),
        (DENOISE, {"neighbors": 5}),
        (DENOISE, {"levels": []}),
        (DENOISE, {"levels": 4, "regularizer": "huber"}),
        (DENOISE, {"inspection": {"noise": -1}}),
        (DENOISE, {"per_channel": True}),
        (DENOISE, {"per_channel": {"axis": 0, "settings": [{"gain": -1}]}}),
        (DENOISE, {"tile_shape": (2, 2)}),
        (DENOISE, {"gain": 2}),
        (DECONVOLVE, {"tol": 0, "regularizer": "anisotropic"}),
        (DECONVOLVE, {"regularizer": "oscillation"}),
        (DECONVOLVE, {"strength": 2, "weight": 1}),
        (POSTERIOR_MEAN, {"neighbors": 8, "regularizer": "isotropic"}),
        (POSTERIOR_MEAN, {"n_samples": 0}),
    ],
)
def test_settings_are_refused_without_an_image_as_the_call_refuses_them(spec, parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))) as early:
        check_settings(spec, parameters)
    with pytest.raises(ValueError, match=next(iter(parameters))) as late:
        getattr(tv, spec.name)(DIM, *([PSF] if "psf" in spec else []), **parameters)
    assert str(early.value) == str(late.value)


@pytest.mark.parametrize(
    "parameters",
    [{}, {"tol": 0, "neighbors": 8}, {"tol": 0, "max_num_iter": 5}, {"tile_shape": (1, 32, 32)}],
)
@pytest.mark.filterwarnings("ignore::napari_tv.ConvergenceWarning")
def test_settings_that_suit_some_image_pass(parameters):
    check_settings(DENOISE, parameters)
    assert tv.denoise(DIM[None, :32, :32], 1, **parameters).image.shape == (1, 32, 32)


@pytest.mark.parametrize(
    ("image", "parameters", "name"),
    [
        (DIM, {"weight": 2, "stabilize": True, "gain": 2, "offset": 500}, "offset=500"),
        (DIM, {"fidelity": "poisson", "offset": 50}, "offset=50"),
        (DIM, {"weight": 2, "stabilize": True, "gain": 200, "offset": 0}, "gain=200"),
        (DIM, {"weight": 2, "stabilize": True, "gain": 0.001, "offset": 0}, "gain=0.001"),
        (DIM / 255, {"weight": 200}, "weight=200"),
        (DIM / 255, {"weight": 200, "adaptive": True, "regularizer": "isotropic"}, "weight=200"),
        (DIM / 255, {"weight": 200, "tile_shape": 48}, "weight=200"),
    ],
)
def test_a_fixed_value_that_does_not_fit_is_named(image, parameters, name):
    with pytest.warns(UserWarning, match=name):
        tv.denoise(image, **parameters)


@pytest.mark.parametrize("side", [24, 96])
def test_a_background_above_the_image_is_named(side):
    with pytest.warns(UserWarning, match="background=500"):
        tv.deconvolve(DIM[:side, :side], PSF, 1, background=500)


def test_each_channels_own_offset_is_compared_with_that_channel():
    tuned = tv.denoise(np.stack([BRIGHT, 20 * BRIGHT]), channel_axis=0, stabilize=True).parameters
    with pytest.warns(UserWarning, match="offset="):
        tv.denoise(np.stack([DIM, 20 * BRIGHT]), **tuned | {"inspection": None})


def test_a_flattened_lazy_frame_or_store_is_told(tmp_path):
    result = tv.denoise(da.from_array(np.stack([DIM, DIM])), 1e5, batch_axes=0)
    with pytest.warns(UserWarning, match="flattens"):
        result.image[1].compute(scheduler="synchronous")
    with pytest.warns(UserWarning, match="flattens"):
        tv.denoise(DIM, 1e5, out=tmp_path / "flat.zarr")


def test_values_that_fit_give_no_warning():
    rng = np.random.default_rng(1)
    dark_field = 100 + rng.normal(0, 3, DISC.shape) + 2 * rng.poisson(50 * DISC**20)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tv.denoise(BRIGHT, 5, stabilize=True, gain=2, offset=500)
        tv.denoise(dark_field, 2, fidelity="poisson", gain=2, offset=100)
        tv.denoise(DIM, 100)
        tv.denoise(np.where(rng.random(DIM.shape) < 0.03, 65535.0, DIM), 1, fidelity="l1")
        tv.denoise(np.stack([DIM, DIM + 1e5]), 5, channel_axis=0, tol=0.1)
        tv.denoise(np.ones((8, 8)), 100)
        tv.denoise(BRIGHT, **tv.denoise(BRIGHT).parameters)


@pytest.mark.parametrize("axes", [{"channel_axis": 0}, {"batch_axes": 0}])
@pytest.mark.parametrize("route", ["memory", "tiles", "store"])
def test_converged_covers_a_dim_channel(tmp_path, axes, route):
    y, x = np.mgrid[:32, :32]
    scene, rng = 1 + 3 * ((y - 14) ** 2 + (x - 15) ** 2 < 50), np.random.default_rng(0)
    image = np.stack([rng.normal(1000 * scene, 100), rng.normal(10 * scene, 8)])
    own = {"axis": 0, "settings": [{}, {"weight_factor": 0.1, "tol_factor": 0.001}]}
    where = {"memory": {}, "tiles": {"tile_shape": 16}, "store": {"out": tmp_path / "a.zarr"}}
    with pytest.warns(tv.ConvergenceWarning, match="own share"):
        result = tv.denoise(
            image, 80, tol=10, per_channel=own, max_num_iter=40, **axes, **where[route]
        )
    exact = tv.denoise(image[1], 8, tol=1e-4).image
    assert np.sqrt(np.mean((np.asarray(result.image[1]) - exact) ** 2)) > 0.01
    assert result.report.converged is False


def test_a_lazy_result_leaves_converged_open_and_each_frame_warns():
    movie = da.from_array(np.stack([DIM, DIM]))
    result = tv.denoise(movie, 20, tol=1e-3, max_num_iter=3, batch_axes=0)
    assert result.report.converged is None
    with pytest.warns(tv.ConvergenceWarning, match="Frame 1"):
        result.image[1].compute(scheduler="synchronous")
