import gc
import json
import pickle
import shutil

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from ome_zarr_models.v05.image import Image
from oracles import blocks, rms

import napari_tv as tv
from napari_tv.chunked import job, ome


@pytest.fixture
def image(rng):
    return blocks((90, 100), rng).astype(np.float32)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "résultat 1.zarr"


@pytest.fixture
def writes(monkeypatch):
    written, write = [], job.TiledJob.write
    monkeypatch.setattr(
        job.TiledJob, "write", lambda *args: (written.append(args[1]), write(*args))
    )
    return written


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def interrupt(image, weight, out, when, tile_shape=20):
    def stop(progress):
        if when(progress):
            raise tv.Cancelled

    with pytest.raises(tv.Cancelled):
        tv.denoise(image, weight, out=out, tile_shape=tile_shape, progress=stop)


def test_the_store_is_valid_ome_zarr_with_a_pyramid(out, monkeypatch, rng):
    monkeypatch.setattr(ome, "_COARSEST_SIDE", 16)
    image = blocks((2, 50, 61, 3), rng)
    target = tv.OmeZarr(
        out, scale=(5, 0.5, 0.25), translate=(0, 1, 2), units=("second", "micrometer", "micrometer")
    )
    options = {"batch_axes": 0, "channel_axis": -1}
    result = tv.denoise(zarr.array(image), 1, out=target, tile_shape=32, **options)
    assert rms(result, tv.denoise(image, 1, **options)) < 0.02
    group = zarr.open_group(out, mode="r")
    (multiscale,) = Image.from_zarr(group).attributes.ome.multiscales
    axes = [(axis.name, axis.type, axis.unit) for axis in multiscale.axes]
    assert axes[:3] == [
        ("t", "time", "second"),
        ("c", "channel", None),
        ("y", "space", "micrometer"),
    ]
    scale, shift = multiscale.datasets[1].coordinateTransformations
    assert (scale.scale, shift.translation) == ([5, 1, 1, 0.5], [0, 0, 1.25, 2.125])
    np.testing.assert_array_equal(np.moveaxis(group["0"][:], 1, -1), result)
    assert [level.shape[1:3] for level in result.pyramid] == [(50, 61), (25, 31), (13, 16)]
    means = np.asarray(result)[:, :48, :60].reshape(2, 12, 4, 15, 4, 3).mean(axis=(2, 4))
    np.testing.assert_allclose(result.pyramid[2][:, :12, :15], means)
    assert sorted(path.name for path in out.iterdir()) == ["0", "1", "2", "zarr.json"]


def test_an_interrupted_run_is_not_finished_and_resumes(image, out, writes):
    interrupt(image, 0.5, out, lambda progress: progress.fraction > 0.3)
    partial = out.with_name(out.name + ".partial")
    assert not out.exists()
    assert "ome" not in zarr.open_group(partial, mode="r").attrs
    before = len(writes)
    result = tv.denoise(image, 0.5, out=out, tile_shape=20)
    assert before >= 8
    assert len(writes) == 25
    assert not partial.exists()
    np.testing.assert_array_equal(result, tv.denoise(image, 0.5, tile_shape=20))


def test_sweeps_resume(image, out):
    stages = []
    interrupt(image, 20, out, lambda progress: progress.stage.startswith("Sweep 3"), 50)
    result = tv.denoise(
        image, 20, out=out, tile_shape=50, progress=lambda p: stages.append(p.stage)
    )
    assert next(stage for stage in stages if "Sweep" in stage).startswith("Sweep 3")
    assert rms(result, tv.denoise(image, 20, tol=1e-3)) <= result.report.error_bound + 1e-3


def test_a_finished_run_is_returned_and_never_replaced(image, out, writes):
    first = tv.denoise(image, 0.5, out=out)
    kept = files(out)
    again = tv.denoise(da.from_array(image, chunks=33), 0.5, out=str(out))
    assert len(writes) == 1
    assert again.report.error_bound == first.report.error_bound
    changed = image.copy()
    changed[80, 95] += 0.1
    for other, weight in ((changed, 0.5), (image, 0.6)):
        with pytest.raises(FileExistsError, match="something else"):
            tv.denoise(other, weight, out=out)
    assert files(out) == kept
    assert json.loads(kept[out / "zarr.json"])["attributes"]["napari_tv"]["identity"]["format"] == 1


@pytest.mark.parametrize("content", ["file", "folder", "the input", "other run"])
def test_other_content_is_never_overwritten(content, image, out):
    if content == "file":
        out.write_text("mine")
    elif content == "folder":
        out.mkdir()
        (out / "notes.txt").write_text("mine")
    elif content == "the input":
        image = zarr.create_array(out, data=image)
    else:
        interrupt(image[::-1], 0.5, out, lambda progress: progress.fraction > 0.2)
    kept = files(out.parent)
    with pytest.raises(FileExistsError, match=r"(?i)choose another path"):
        tv.denoise(image, 0.5, out=out, tile_shape=20)
    assert files(out.parent) == kept


def test_an_empty_folder_is_used(image, tmp_path):
    assert tv.deconvolve(image, [1, 2, 1], 1, out=tmp_path).image.shape == image.shape


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"out": 3}, "out must be the path"),
        ({"out": ""}, "out must be the path"),
        ({"out": tv.OmeZarr("unused.zarr", scale=(1, 2, 3))}, "scale.*2 axes"),
        ({"tile_shape": (8, 8, 8)}, "tile_shape.*2 spatial"),
        ({"tile_shape": 0}, "tile_shape.*4 or more"),
    ],
)
def test_bad_arguments(options, message, image):
    with pytest.raises(ValueError, match=message):
        tv.denoise(image, 1, **options)


def test_a_given_setting_is_not_taken_for_a_chosen_one(image, out):
    tv.denoise(image, 30, out=out)
    with pytest.raises(FileExistsError, match="something else"):
        tv.denoise(image, regularizer="isotropic", out=out)


def test_zarr_set_to_format_2_does_not_matter(image, out):
    with zarr.config.set({"default_zarr_format": 2}):
        interrupt(image, 0.5, out, lambda progress: progress.fraction > 0.3, 50)
        assert rms(tv.denoise(image, 0.5, out=out), tv.denoise(image, 0.5)) < 0.02
    Image.from_zarr(zarr.open_group(out, mode="r"))


@pytest.mark.parametrize("loss", ["chunk", "store", "replaced"])
def test_a_result_whose_store_is_lost_raises(loss, image, out):
    result = tv.denoise(image, 0.5, out=out, tile_shape=50).image
    if loss == "chunk":
        (out / "0/c/1/1").unlink()
    else:
        shutil.rmtree(out)
    if loss == "replaced":
        tv.denoise(image + 1, 0.5, out=out, tile_shape=50)
    with pytest.raises(FileNotFoundError, match="deleted, moved or replaced"):
        result.mean().compute()


def test_a_chunk_lost_from_an_unfinished_store_is_made_again(image, out):
    interrupt(image, 0.5, out, lambda progress: progress.fraction > 0.3)
    next(out.parent.glob("*.partial/0/c/*/*")).unlink()
    assert rms(tv.denoise(image, 0.5, out=out), tv.denoise(image, 0.5)) < 0.02


def test_a_temporary_result_outlives_its_object_in_a_pickle(image, tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path / "new")}):
        result = tv.denoise(da.from_array(image), 0.5, tile_shape=50)
    expected, pickled = np.asarray(result), pickle.dumps(result)
    del result
    gc.collect()
    np.testing.assert_array_equal(pickle.loads(pickled), expected)
    shutil.rmtree(tmp_path / "new")
    with pytest.raises(FileNotFoundError, match="Pass out= to keep"):
        np.asarray(pickle.loads(pickled))


@pytest.mark.filterwarnings("ignore:Tiles were solved apart")
@pytest.mark.parametrize(
    ("options", "other"),
    [({"sigma": 0.5}, {"sigma": 0.7}), ({"levels": 3}, {"levels": 4}), ({"window": 3}, {})],
)
def test_settings_that_follow_from_others_are_recognised(options, other, image, out, writes):
    first, again = (tv.denoise(image[:30, :30], out=out, **options) for _ in range(2))
    unmeasured = {"inspection": None}  # a stored choice needs no second look at the noise
    assert (again.parameters | unmeasured, len(writes)) == (first.parameters | unmeasured, 1)
    with pytest.raises(FileExistsError, match="something else"):
        tv.denoise(image[:30, :30], out=out, **other)
