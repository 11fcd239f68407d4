import numpy as np
from oracles import blocks


def test_the_dock_takes_the_layer_that_was_opened_or_selected_last(viewer, open_dock, rng):
    first = viewer.add_image(blocks((20, 20), rng), name="first")
    user = open_dock("Denoise", live=False, weight=1)
    user.run()
    viewer.add_image(blocks((20, 24), rng), name="second")
    assert user.run()[0].name == "second denoised"
    viewer.layers.selection.active = first
    assert user.dock.value("image") is first
    user.pick("image", "second")
    viewer.layers.selection.active = viewer.layers["first denoised"]
    viewer.layers.selection.active = first
    assert user.dock.value("image").name == "second"
    third = viewer.add_image(blocks((20, 20), rng))
    assert user.dock.value("image") is third
    user.dock.set(image=first)
    viewer.add_image(blocks((20, 20), rng))
    assert user.dock.value("image") is first


def test_a_layer_that_serves_another_field_is_not_the_input(viewer, open_dock):
    image = viewer.add_image(np.zeros((6, 8, 8)))
    dock = open_dock("Denoise", live=False, scope="volumes").dock
    dock.set(weight_map=viewer.add_image(np.ones((6, 8, 8))))
    assert dock.values("image", "scope") == {"image": image, "scope": "volumes"}


def test_seeds_stay_with_their_image(viewer, open_dock):
    first, seeds = viewer.add_image(np.zeros((8, 8))), viewer.add_points([[1, 1]])
    dock = open_dock("Balloon", seeds=seeds).dock
    viewer.add_image(np.zeros((9, 9)))
    assert dock.value("seeds") is None
    viewer.layers.selection.active = first
    assert dock.value("seeds") is seeds
