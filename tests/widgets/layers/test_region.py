import threading

import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from oracles import blocks, rms

import napari_tv as tv


@pytest.mark.parametrize("output", ["memory", "lazy", "disk"])
def test_tensorstore_layers(viewer, open_dock, rng, tmp_path, output):
    tensorstore = pytest.importorskip("tensorstore")
    image, holes = blocks((3, 20, 20), rng), np.zeros((3, 20, 20), np.uint8)
    holes[1, 4:8, 4:8] = 1
    viewer.add_image(tensorstore.array(image))
    mask = viewer.add_labels(tensorstore.array(holes))
    user = open_dock("Denoise", weight=1, mask=mask, output=output, out=tmp_path / "out.zarr")
    viewer.scene.camera.zoom = 1  # all of it is in view, and so previewed
    user.until(lambda: len(viewer.layers) == 3)
    expected = tv.denoise(image, 1, mask=holes, batch_axes=0).image
    assert rms(viewer.layers[-1].data[0], expected[1]) < 0.03
    for layer in (user.run()[0], user.paste_script()[0]):
        assert rms(np.asarray(layer.data), expected) < 0.03


@pytest.mark.parametrize("wrap", [np.ma.asarray, da.from_array])
@pytest.mark.filterwarnings("ignore:.*missing")
def test_masked_pixels_count_as_missing(viewer, open_dock, wrap):
    image = np.ones((12, 12))
    image[5, 5] = 1000
    viewer.add_image(wrap(np.ma.masked_greater(image, 1)), contrast_limits=(0, 2))
    user = open_dock("Denoise", live=False, weight=1)
    (layer,) = user.run()
    assert "1 missing" in user.status
    for result in (layer, *user.paste_script()):
        np.testing.assert_allclose(result.data, 1)


@pytest.mark.parametrize("output", ["memory", "lazy"])
def test_the_worker_leaves_global_dask_callbacks_alone(viewer, open_dock, rng, output):
    viewer.add_image(da.from_array(blocks((3, 20, 20), rng), chunks=(1, 20, 20)))
    mask = viewer.add_labels(da.zeros((3, 20, 20), dtype=np.uint8))
    user, threads = open_dock("Denoise", live=False, weight=1, mask=mask, output=output), set()
    for scale in (1, 2):
        mask.scale = (1, scale, scale)
        with Callback(start=lambda _: threads.add(threading.current_thread())):
            assert user.run(), user.status
    assert threads <= {threading.main_thread()}
