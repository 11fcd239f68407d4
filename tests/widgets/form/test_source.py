import dask.array as da
import numpy as np
from oracles import blocks

import napari_tv as tv


def test_scopes(viewer, open_dock, rng):
    user = open_dock("Denoise", live=False)
    image = blocks((3, 6, 10, 12), rng)
    viewer.add_image(image)
    for scope, order, index, batch_axes in [
        ("slices", (0, 1, 2, 3), np.s_[:], (0, 1)),
        ("volumes", (0, 1, 2, 3), np.s_[:], (0,)),
        ("volume", (0, 1, 2, 3), np.s_[2:3], (0,)),
        ("slice", (0, 1, 2, 3), np.s_[2:3, 1:2], (0, 1)),
        ("slice", (0, 2, 1, 3), np.s_[2:3, :, 3:4], (0, 2)),
    ]:
        viewer.dims.order = order
        viewer.dims.current_step = (2, 1, 3, 0)
        user.dock.set(scope=scope, weight=1)
        expected = tv.denoise(image[index], 1, batch_axes=batch_axes)
        np.testing.assert_array_equal(user.run()[0].data, expected.image)


def test_edited_spacing_is_used(viewer, open_dock, rng):
    user = open_dock("Denoise", live=False)
    viewer.add_image(blocks((6, 10, 12), rng), scale=(2, 0.5, 0.5))
    user.dock.set(spacing=(3, 1, 1))
    assert user.run()[0].metadata["napari_tv"]["parameters"]["spacing"] == (3, 1, 1)


def test_multiscale_level(viewer, open_dock, rng):
    user = open_dock("Denoise", live=False)
    image = blocks((64, 64), rng)
    source = viewer.add_image([da.from_array(image), da.from_array(image[::2, ::2])], scale=(3, 3))
    user.until(lambda: user.dock.fields["level"].visible, 5)
    user.dock.set(level=1)
    (result,) = user.run()
    np.testing.assert_array_equal(result.data, tv.denoise(image[::2, ::2]).image)
    np.testing.assert_allclose(result.data_to_world((-0.5,) * 2), source.data_to_world((-0.5,) * 2))
    np.testing.assert_array_equal(user.paste_script()[0].data, result.data)
