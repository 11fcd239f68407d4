"""What every task promises about its input, run against each task."""

import dataclasses
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask.array as da
import numpy as np
import pytest
import tensorstore
import xarray
import zarr
from dask.callbacks import Callback
from oracles import blocks

import napari_tv as tv


def first_pixel(image):
    """A seed in a corner, without allocating an image's worth of memory."""
    shape = np.shape(image)
    if not 0 < np.prod(shape) < 1e6:
        return np.broadcast_to(1, shape)
    return (np.arange(np.prod(shape)) == 0).reshape(shape)


#: name: (function, fixed options). Each is called as function(image, **options).
RESTORING = {
    "denoise": (tv.denoise, {}),
    "denoise by graph cut": (tv.denoise, {"method": "graph_cut"}),
    "denoise by tgv": (tv.denoise, {"regularizer": "tgv"}),
    "denoise by l1": (tv.denoise, {"fidelity": "l1"}),
    "deconvolve": (partial(tv.deconvolve, psf=[0.1, 0.8, 0.1]), {}),
    "posterior mean": (tv.posterior_mean, {"n_samples": 20}),
}
TASKS = {
    **RESTORING,
    "segment": (tv.segment, {"n_classes": 2}),
    "balloon": (lambda image, **options: tv.balloon(image, first_pixel(image), **options), {}),
    "cheeger sets": (lambda image, **options: tv.cheeger_sets(**options | {"image": image}), {}),
}
#: Tasks whose array is no single image: (function, fixed options, that array from a picture).
OTHERS = {
    "labelling": (tv.solve_labeling, {"weight": 9}, lambda x: np.stack([x, 240 - x], axis=-1)),
    "disparity": (
        lambda left, **options: tv.disparity(left, left, **options),
        {"disparity_range": (-1, 2)},
        lambda x: x,
    ),
    "curvature flow": (tv.curvature_flow, {"time": 1}, lambda x: x - 120.5),
    "crystal": (tv.grow_crystal, {"time": 0.3}, lambda x: x - 120.5),
}


def bind(entry):
    function, fixed = entry
    return lambda image, **options: function(image, **{**fixed, **options})


@pytest.fixture(params=TASKS)
def task(request):
    return bind(TASKS[request.param])


@pytest.fixture(params=[*TASKS, *OTHERS])
def case(request, picture):
    """Any task, and a first argument for it."""
    if request.param in TASKS:
        return bind(TASKS[request.param]), picture
    function, fixed, make = OTHERS[request.param]
    return bind((function, fixed)), make(picture).astype(np.float32)


@pytest.fixture(params=RESTORING)
def restore(request):
    return bind(RESTORING[request.param])


@pytest.fixture
def picture(rng):
    return (blocks((24, 30), rng) * 20 + 80).round().astype(np.uint8)


def read_only(image):
    image = image.copy()
    image.flags.writeable = False
    return image


CONTAINERS = {
    "big-endian": lambda image: image.astype(">f4"),
    "fortran": np.asfortranarray,
    "reversed": lambda image: image[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda image: image.repeat(2, axis=1)[:, ::2],
    "read-only": read_only,
    "float16": lambda image: image.astype(np.float16),
    "list": lambda image: image.tolist(),
    "dask": lambda image: da.from_array(image, chunks=11),
    "zarr": zarr.array,
    "tensorstore": lambda image: tensorstore.array(image).translate_by[3],
    "xarray": xarray.DataArray,
}


def compiled_signatures():
    modules = [m for name, m in sys.modules.items() if name.startswith("napari_tv.solvers")]
    return sum(len(getattr(f, "signatures", ())) for m in modules for f in vars(m).values())


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_give_the_result_of_a_clean_copy(case, container):
    task, picture = case
    if container == "list":  # Python's floats are float64
        picture = np.array(picture.tolist())
    expected = np.asarray(task(picture))
    given, compiled = CONTAINERS[container](picture), compiled_signatures()
    np.testing.assert_allclose(np.asarray(task(given)), expected, atol=1e-4)
    np.testing.assert_array_equal(given, picture)
    assert compiled_signatures() == compiled


def test_memmap_bool_and_negative_integers(task, picture, tmp_path):
    np.save(tmp_path / "image.npy", picture)
    mapped = np.load(tmp_path / "image.npy", mmap_mode="r")
    for image in (mapped, picture > 120, picture.astype(np.int16) * 250 - 32000):
        np.testing.assert_allclose(task(image), task(image.astype(np.float32)), atol=1e-4)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [(np.uint16, 257, 0), (np.float64, 1 / 255, 0), (np.float32, 1, 1e4)],
)
def test_units_do_not_matter(restore, picture, dtype, gain, offset):
    result = restore((picture * float(gain) + offset).astype(dtype)).image
    assert result.dtype == (np.float64 if dtype is np.float64 else np.float32)
    expected = restore(picture)
    # Rounding can turn one draw of a sampler, and with it the rest of the chain.
    allowed = 0.2 if expected.std is None else expected.std.max()
    np.testing.assert_allclose((result - offset) / gain, expected.image, atol=allowed)


@pytest.mark.parametrize("shape", [(1, 1, 24, 30), (24, 1, 30), (24, 30, 1)])
def test_axes_of_length_one(task, picture, shape):
    np.testing.assert_array_equal(task(picture.reshape(shape)), np.reshape(task(picture), shape))


@pytest.mark.parametrize("shape", [(1,), (1, 1), (1, 9), (9, 1), (2, 2), (2, 2, 2)])
def test_tiny_images(task, shape, rng):
    result = np.asarray(task(rng.random(shape)))
    assert result.shape == shape
    assert np.isfinite(result).all()


def test_constant_image(restore):
    image = np.full((12, 13), 7, np.uint8)
    result = restore(image)
    np.testing.assert_allclose(result.image, 7, atol=1e-5)
    np.testing.assert_array_equal(restore(image, **result.parameters), result)


def test_missing_pixels_are_filled(restore, picture):
    image = picture.astype(float)
    image[3, 4], image[20, 25], image[20, 26] = np.nan, np.inf, -np.inf
    with pytest.warns(UserWarning, match="3 missing"):
        result = restore(image).image
    assert np.abs(result - restore(picture).image).max() < 30
    assert np.isnan(image[3, 4])


def test_missing_values_are_counted_and_do_not_spread(case):
    task, picture = case
    holed = picture.astype(np.float32)
    holed[3, 4] = np.nan
    with pytest.warns(UserWarning, match=r"\d missing"):
        result = np.asarray(task(holed), float)
    assert np.mean(np.abs(result - task(picture)) > 0.1 * (np.ptp(result) or 1)) < 0.05


def masked_and_holed(picture):
    """As a dask array with an outlier under a mask, and with NaN in its place."""
    holed = picture.astype(np.float32)
    holed[3, 4] = np.nan
    return da.ma.masked_greater(da.from_array(np.nan_to_num(holed, nan=1e6), chunks=11), 1e5), holed


@pytest.mark.filterwarnings("ignore:.* missing ")
@pytest.mark.parametrize("batch", [False, True])
def test_a_masked_dask_array_is_read_with_its_mask_and_without_callbacks(case, batch):
    task, picture = case
    (masked, holed), options, started = masked_and_holed(picture), {}, []
    if batch:
        masked, holed, options = da.stack([masked] * 2), np.stack([holed] * 2), {"batch_axes": 0}
    with Callback(start=started.append):
        result = task(masked, **options)
    assert not started
    np.testing.assert_allclose(result, task(holed, **options), atol=1e-4)


@pytest.mark.filterwarnings("ignore:.* missing ")
@pytest.mark.parametrize("blank", [False, True])
def test_a_mask_holds_in_tiles_and_in_their_range(blank, picture):
    masked, holed = masked_and_holed(picture * (not blank))
    result, expected = (tv.denoise(image, 9, tile_shape=16) for image in (masked, holed))
    np.testing.assert_array_equal(result, expected)
    assert result.parameters["tol"] == expected.parameters["tol"] < 1


@pytest.mark.parametrize("lazy", [False, True])
def test_masked_strokes_and_probabilities_say_nothing(lazy, picture):
    movie, hidden = np.stack([picture] * 2), np.zeros((2, *picture.shape), bool)
    strokes, shares = hidden.astype(np.uint8), movie / 255
    strokes[:, 0, 0], strokes[:, 9, 9], hidden[:, 5:7, 5:7] = 1, 2, True
    for name, plain, nothing in (("scribbles", strokes, 0), ("probabilities", shares, np.nan)):
        masked = da.ma.masked_array(np.where(hidden, 9, plain), hidden)
        result = tv.segment(da.from_array(movie) if lazy else movie, batch_axes=0, **{name: masked})
        expected = tv.segment(movie, batch_axes=0, **{name: np.where(hidden, nothing, plain)})
        np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.full((4, 4), np.nan), "missing"),
        (np.zeros((0, 4)), "empty"),
        (np.zeros((4, 4), complex), "complex"),
        (np.array([["a", "b"]]), "numbers"),
        (3.0, "single value"),
        (np.zeros((2, 2, 2, 2)), "batch_axes"),
    ],
)
def test_unusable_images(case, image, message):
    task, picture = case
    if picture.ndim == 3 and np.ndim(image) > 1:  # costs have an axis of labels
        image = np.stack([image, image], axis=-1)
    with pytest.raises(ValueError, match=message):
        task(image)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 0}, "spacing.*above 0.*0"),
        ({"spacing": (1, 2, 3)}, "spacing.*2 spatial axes"),
        ({"batch_axes": 5}, "batch_axes.*5"),
        ({"batch_axes": (0, 1)}, "no spatial axis"),
        ({"batch_axes": (0, -2)}, "twice"),
        ({"progress": 3}, "progress"),
    ],
)
def test_bad_layout(task, picture, options, message):
    with pytest.raises(ValueError, match=message):
        task(picture, **options)


def test_a_job_larger_than_memory_is_refused(case):
    task, picture = case
    shape = (10**6, 10**6, *picture.shape[2:])
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB.*(batch_axes|[Cc]rop|smaller)"):
        task(np.broadcast_to(np.uint8(1), shape))


def test_parameters_repeat_the_run_through_json(case):
    task, picture = case
    result = task(picture)
    plain = {name: value for name, value in result.parameters.items() if value is not picture}
    stored = json.loads(json.dumps(plain))
    np.testing.assert_array_equal(task(picture, **stored), result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.report = None


def test_progress_rises_to_one_and_can_cancel(case):
    task, picture = case
    seen = []
    task(
        np.stack([picture] * 2), batch_axes=0, progress=lambda update: seen.append(update.fraction)
    )
    assert seen == sorted(seen)
    assert seen[-1] == 1

    def cancel(update):
        raise tv.Cancelled

    with pytest.raises(tv.Cancelled):
        task(picture, progress=cancel)


def test_calls_from_several_threads(case):
    task, picture = case
    expected = np.asarray(task(picture))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(task, [picture] * 4):
            np.testing.assert_array_equal(result, expected)


def test_import_is_light():
    heavy = "{'numba', 'qtpy', 'napari', 'PyQt6', 'PySide6'}"
    code = f"import sys, napari_tv; assert not {heavy} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
