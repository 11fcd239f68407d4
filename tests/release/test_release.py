"""What was written against a release, or stored with one, keeps working."""

import json
import pickle
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from oracles import rms
from release.calls import CALLS, ODD_STORES, RELEASES, STORES, holed, interface

import napari_tv as tv
from napari_tv.chunked.job import TiledJob
from napari_tv.tasks.restoration import _risk_choice

pytestmark = pytest.mark.filterwarnings("ignore:Tiles were solved apart")
FIRST = Path(__file__).with_name("1c32c08")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def arrays(release):
    with np.load(release / "inputs.npz") as stored:
        return dict(stored)


@pytest.fixture
def results(release):
    return pickle.loads((release / "results.pickle").read_bytes())


@pytest.fixture
def written(monkeypatch):
    tiles, write = [], TiledJob.write
    monkeypatch.setattr(TiledJob, "write", lambda *args: (tiles.append(args[1]), write(*args)))
    return tiles


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_commands_samples_and_docks_remain(release):
    then, now = read(release / "interface.json"), interface()
    for kind in ("names", "commands", "samples", "docks"):
        assert set(then[kind]) <= set(now[kind])


def test_arguments_and_fields_keep_their_names_and_places(release):
    for name, then in read(release / "interface.json")["names"].items():
        now = interface()["names"][name]
        if not then or isinstance(then[0], str):
            assert now[: len(then)] == then if name in ("Report", "Progress") else {*then} <= {*now}
            continue
        placed = [[a for a, kind, _ in each if kind != "KEYWORD_ONLY"] for each in (then, now)]
        assert placed[1][: len(placed[0])] == placed[0], name
        assert {a for a, _, _ in then} <= {a for a, _, _ in now}, name
        required = [{a for a, _, optional in each if not optional} for each in (then, now)]
        assert required[1] <= required[0], name


def test_pickled_results_open_whole(release, results):
    parameters = read(release / "parameters.json")
    assert results.keys() == parameters.keys()
    for name, result in results.items():
        assert json.loads(json.dumps(result.parameters)) == parameters[name]
        assert "Report(" in repr(result)
        assert np.asarray(result).size > 100
    assert results["denoise"].report.history[-1].iteration > 0


@pytest.mark.filterwarnings("ignore:.*padding.*rings")
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "error::FutureWarning")
@pytest.mark.parametrize("name", CALLS)
def test_stored_parameters_repeat_their_result(name, release, arrays, results):
    task, keys, _ = CALLS[name]
    parameters, then = read(release / "parameters.json")[name], results[name]
    now = getattr(tv, task)(*(arrays[key] for key in keys), **parameters)
    if task in ("denoise", "deconvolve"):  # each is within tol of the minimiser, or has settled
        assert rms(now, then) <= (2 if then.report.error_bound else 4) * parameters["tol"]
    elif task == "posterior_mean":
        assert rms(now, then) < np.mean(then.std)
    elif task == "cheeger_sets":  # a disc is its own Cheeger set; 1c32c08 left out part of its rim
        np.testing.assert_array_equal(now, arrays["disc"])
        assert now.ratios == pytest.approx(then.ratios, rel=0.03)
    else:
        assert np.mean(np.abs(np.subtract(now, then, dtype=float)) > 0.25) < 0.005


@pytest.mark.parametrize("name", STORES)
def test_a_finished_store_opens_without_solving(name, release, arrays, tmp_path, written):
    out = shutil.copytree(release / f"{name}.zarr", tmp_path / "result.zarr")
    stored = read(out / "zarr.json")["attributes"]["napari_tv"]
    result = tv.denoise(arrays["image"], out=out, **STORES[name])
    assert not written
    assert result.parameters["weight"] == pytest.approx(stored["identity"]["parameters"]["weight"])
    assert rms(result, tv.denoise(arrays["image"], **result.parameters)) < 0.5


@pytest.mark.parametrize("name", STORES)
def test_an_unfinished_store_resumes(name, release, arrays, tmp_path, written):
    partial = tmp_path / "result.zarr.partial"
    shutil.copytree(release / f"{name}-stopped.zarr.partial", partial)
    done = len(list(partial.glob("progress/*.json")))
    result = tv.denoise(arrays["image"], out=tmp_path / "result.zarr", **STORES[name])
    assert 0 < done < 4
    assert len(written) == 4 - done
    assert not partial.exists()
    assert rms(result, tv.denoise(arrays["image"], **result.parameters)) < 0.5


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("name", ["five-axes", "slices", "blurred"])
def test_stores_of_other_layouts_open_and_resume(name, stopped, release, arrays, tmp_path, written):
    folder = f"{name}-stopped.zarr.partial" if stopped else f"{name}.zarr"
    shutil.copytree(release / folder, tmp_path / folder)
    result = ODD_STORES[name](arrays, tmp_path / folder.removesuffix(".partial"))
    assert len(written) == stopped
    then = da.from_zarr(release / f"{name}.zarr", "0").compute()
    if name == "slices":
        (stated,) = read(release / "slices.zarr/zarr.json")["attributes"]["ome"]["multiscales"]
        then = np.moveaxis(then, [axis["name"] for axis in stated["axes"]].index("c"), -1)
    assert rms(result, then) <= 4 * result.parameters["tol"]


@pytest.mark.parametrize("folder", ["automatic.zarr", "automatic-stopped.zarr.partial"])
def test_a_store_keeps_its_settings_when_others_would_be_chosen(
    folder, release, arrays, tmp_path, monkeypatch
):
    def otherwise(*arguments):
        return np.random.default_rng(1).normal(0, 50, arguments[0].values.shape)

    monkeypatch.setattr(_risk_choice, "noise_like", otherwise)
    shutil.copytree(release / folder, tmp_path / folder)
    out, image = tmp_path / folder.removesuffix(".partial"), arrays["image"]
    stored = read(tmp_path / folder / "zarr.json")["attributes"]["napari_tv"]
    # A store that records what was asked for opens only for the same request.
    then, asked = stored["identity"], STORES["automatic"] if "request" in stored else {}
    for other, options in ((image[::-1], {}), (image, {"weight": 1}), (image, {"max_num_iter": 9})):
        with pytest.raises(FileExistsError, match=r"(?i)choose another path"):
            tv.denoise(other, out=out, **asked, **options)
    now = tv.denoise(image, out=out, **asked).parameters
    assert all(now[name] == then["parameters"][name] for name in ("weight", "delta", "tol"))


@pytest.mark.filterwarnings("ignore:image has 880 missing")
@pytest.mark.parametrize("release", [FIRST], ids=lambda folder: folder.name)
def test_gaps_that_were_filled_tile_by_tile(release, arrays, tmp_path):
    for folder in ("holed.zarr", "holed-stopped.zarr.partial"):
        shutil.copytree(release / folder, tmp_path / folder)
    with pytest.warns(UserWarning, match="filled tile by tile"):
        assert ODD_STORES["holed"](arrays, tmp_path / "holed.zarr").report.error_bound is None
    resumed = ODD_STORES["holed"](arrays, tmp_path / "holed-stopped.zarr")
    whole = tv.denoise(holed(arrays), 2, tol=1e-3)
    assert rms(resumed, whole) <= resumed.report.error_bound + 1e-3


@pytest.mark.filterwarnings("ignore:image has 880 missing")
@pytest.mark.parametrize("folder", ["holed.zarr", "holed-stopped.zarr.partial"])
@pytest.mark.parametrize("release", sorted({*RELEASES} - {FIRST}), ids=lambda folder: folder.name)
def test_gaps_that_were_filled_as_a_whole_keep_their_bound(folder, release, arrays, tmp_path):
    shutil.copytree(release / folder, tmp_path / folder)
    result = ODD_STORES["holed"](arrays, tmp_path / folder.removesuffix(".partial"))
    whole = tv.denoise(holed(arrays), 2, tol=1e-3)
    assert rms(result, whole) <= result.report.error_bound + 1e-3
