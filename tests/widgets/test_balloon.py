import numpy as np
import pytest

RADIUS = np.hypot(*(np.indices((60, 60)) - 30))


def test_one_click_in_an_object(viewer, open_dock):
    viewer.add_image((RADIUS < 20).astype(float), scale=(0.5, 0.5), translate=(100, 0))
    user = open_dock("Balloon")
    assert not user.run()
    assert "New seed layer" in user.status
    user.click(user.dock.new_button)
    viewer.layers[-1].add([28, 33])
    assert ((user.run()[0].data == 1) == (RADIUS < 20)).mean() > 0.97


@pytest.mark.parametrize("mode", ["image", "edges", "domain"])
def test_seedless_modes(viewer, open_dock, mode):
    viewer.add_image((RADIUS < 20).astype(float))
    drawn = viewer.add_labels(abs(RADIUS - 20) < 0.6 if mode == "edges" else RADIUS < 20)
    user = open_dock("Balloon")
    user.dock.set(mode=mode, mask=drawn if mode == "domain" else None)
    (labels,) = user.run()
    assert ((labels.data == 1) == (RADIUS < 20)).mean() > 0.93
    np.testing.assert_array_equal(user.paste_script()[0].data, labels.data)
