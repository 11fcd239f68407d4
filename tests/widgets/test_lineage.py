"""Results know their image, and channel layers know each other."""

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image
from napari.layers.utils.stack_utils import stack_to_images

from napari_tv.widgets.layers.lineage import channel_layers, channel_number, original_layer


@pytest.mark.parametrize("axis", [0, 1, 3])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_split_channels_are_found_in_order(rng, axis, wrap):
    viewer, data = ViewerModel(), np.moveaxis(rng.random((3, 5, 8, 9)), 0, axis).copy()
    layers = viewer.add_image(wrap(data), channel_axis=axis)
    other = viewer.add_image(np.take(data, 0, axis))
    assert channel_layers(layers[1], viewer.layers) == layers
    assert [channel_number(x, viewer.layers) for x in [*layers, other]] == [0, 1, 2, None]


def test_split_stack_survives_renaming_moving_and_deleting(rng):
    first, _, last = stack_to_images(Image(rng.random((3, 8, 9))), 0)
    first.name, last.name = "z", "a"
    assert channel_layers(last, [last, first]) == [first, last]
    assert channel_number(last, [last, first]) == 2


def test_frames_that_a_script_adds_are_no_channels(rng):
    layers = [Image(frame) for frame in rng.random((3, 8, 9))]
    assert channel_layers(layers[1], layers) == [layers[1]]
    assert channel_number(layers[1], layers) is None


def test_the_original_is_found_through_a_deleted_step(viewer, open_dock, rng):
    image = viewer.add_image(rng.random((24, 24)))
    user = open_dock("Denoise", live=False, weight=0.1)
    (first,) = user.run()
    user.dock.set(image=first)
    (second,) = user.run()
    image.name = "renamed"
    viewer.layers.remove(first)
    assert original_layer(second, viewer.layers) is image
    viewer.layers.remove(image)
    assert original_layer(second, viewer.layers) is None
