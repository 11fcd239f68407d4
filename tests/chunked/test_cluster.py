import gc
import os
import sys

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from oracles import blocks

import napari_tv as tv
from napari_tv.chunked.store import Store


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """One for all tests, since starting workers takes most of the time."""
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            local_directory=str(tmp_path_factory.mktemp("workers")),
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def cluster(client):
    """A context in which there is a default client."""
    return lambda: Client(client.cluster)


@pytest.fixture
def image(rng):
    return da.from_array(blocks((130, 150), rng), chunks=(47, 61))


def test_results_stay_valid_when_only_workers_hold_them(cluster, image):
    def tiled():
        return tv.denoise(image, 0.3, tile_shape=80).image

    def lazy():
        return tv.denoise(da.stack([image[:30, :30]] * 3), 0.3, batch_axes=0).image

    expected = tiled().compute(), lazy().compute()
    with cluster() as client:
        persisted, future = tiled().persist(), client.compute(tiled()[10:] * 2)
        gc.collect()
        np.testing.assert_array_equal(persisted, expected[0])
        np.testing.assert_array_equal(future.result(), expected[0][10:] * 2)
        np.testing.assert_array_equal(lazy(), expected[1])


def test_workers_that_cannot_see_the_store_say_what_to_set(cluster, image, monkeypatch):
    begin = Store.begin

    def begin_elsewhere(store, *arguments):
        begin(store, *arguments)
        store.partial.rename(store.partial.with_name("elsewhere"))

    monkeypatch.setattr(Store, "begin", begin_elsewhere)
    with cluster(), pytest.raises(FileNotFoundError, match=r"out=.*temporary-directory"):
        tv.denoise(image, 0.3, tile_shape=80)


def test_a_lost_worker_changes_nothing(cluster, image, tmp_path):
    expected = np.asarray(tv.denoise(image, 8, tile_shape=(65, 50)))
    with cluster() as client:
        workers = list(client.run(os.getpid).values())

        def progress(update):
            if update.stage.startswith("Sweep 2") and len(workers) == 2:
                psutil.Process(workers.pop()).kill()

        result = tv.denoise(
            image, 8, tile_shape=(65, 50), out=tmp_path / "out.zarr", progress=progress
        )
        assert len(workers) == 1
        assert result.report.converged
        assert any(client.run(lambda: "napari_tv.chunked.sweeps" in sys.modules).values())
        np.testing.assert_array_equal(result, expected)
