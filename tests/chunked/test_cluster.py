import os

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from oracles import blocks

import napari_tv as tv


@pytest.mark.parametrize("lose_a_worker", [False, True])
def test_a_cluster_gives_the_same_result(lose_a_worker, tmp_path, rng):
    image = da.from_array(blocks((130, 150), rng), chunks=(47, 61))
    movie = da.stack([image[:30, :30]] * 3)
    expected = [
        np.asarray(tv.denoise(image, 8, tile_shape=(65, 50))),
        np.asarray(tv.segment(movie, n_classes=2, batch_axes=0)),
    ]
    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": str(tmp_path)}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, **loopback) as cluster, Client(cluster) as client:
        workers = list(client.run(os.getpid).values())

        def progress(update):
            if lose_a_worker and update.stage.startswith("Sweep 2") and len(workers) == 2:
                psutil.Process(workers.pop()).kill()

        result = tv.denoise(
            image, 8, tile_shape=(65, 50), out=tmp_path / "out.zarr", progress=progress
        )
        assert len(workers) == 2 - lose_a_worker
        assert result.report.converged
        solved_there = client.run(lambda: "napari_tv.chunked.sweeps" in __import__("sys").modules)
        assert any(solved_there.values())
        np.testing.assert_array_equal(result, expected[0])
        np.testing.assert_array_equal(tv.segment(movie, n_classes=2, batch_axes=0), expected[1])
