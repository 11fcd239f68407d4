import pytest
from oracles import blocks
from qtpy.QtCore import Qt


@pytest.fixture
def user(viewer, open_dock, rng):
    viewer.add_image(blocks((6, 12, 12), rng), name="cells")
    return open_dock("Denoise", live=False, weight=1)


def shown(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_holding_the_button_shows_the_input(viewer, user, qtbot):
    assert not user.dock.compare_button.isEnabled()
    user.dock.set(residual=True)
    user.run()
    qtbot.mousePress(user.dock.compare_button, Qt.MouseButton.LeftButton)
    assert shown(viewer) == ["cells"]
    qtbot.mouseRelease(user.dock.compare_button, Qt.MouseButton.LeftButton)
    assert shown(viewer) == ["cells", "cells denoised"]


def test_a_rerun_replaces_only_an_unedited_result(viewer, user):
    user.run()
    user.dock.replace_box.click()
    user.type("weight", "2")
    (second,) = user.run()
    assert [layer.name for layer in viewer.layers] == ["cells", "cells denoised"]
    assert second.metadata["napari_tv"]["parameters"]["weight"] == 2
    second.data[0, 0, 0] = 99
    (third,) = user.run()
    assert "“cells denoised” stays" in user.status
    third.name = "mine"
    user.run()
    assert len(viewer.layers) == 4


def test_in_3d_the_result_is_not_inside_its_input(viewer, user):
    user.run()
    viewer.dims.ndisplay = 3
    assert shown(viewer) == ["cells denoised"]
    (second,) = user.run()
    assert shown(viewer) == [second.name]
    viewer.layers.remove(second)
    assert shown(viewer) == ["cells", "cells denoised"]
