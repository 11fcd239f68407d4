import numpy as np
import pytest
from napari.layers import Layer
from oracles import blocks
from qtpy.QtGui import QOpenGLContext


@pytest.fixture
def previewing(viewer, open_dock, rng):
    viewer.add_image(blocks((20, 20), rng), name="cells")
    user = open_dock("Denoise", weight=1)
    user.until(lambda: len(viewer.layers) == 2)
    return user


def test_the_preview_follows_its_source_wherever_it_goes(viewer, previewing):
    source = viewer.layers["cells"]
    changes = {
        "scale": (0.2, 0.2),
        "units": ("um", "um"),
        "translate": (5, 7),
        "rotate": 30,
        "shear": [0.5],
        "affine": [[1, 0, 3], [0, 1, 0], [0, 0, 1]],
        "axis_labels": ("y", "x"),
    }

    def overlays():
        preview = viewer.layers[-1]
        return (
            len(viewer.layers) == 2
            and (preview.units, preview.axis_labels) == (source.units, source.axis_labels)
            and np.allclose(preview.data_to_world((3, 4)), source.data_to_world((3, 4)))
        )

    for name, value in changes.items():
        setattr(source, name, value)
        previewing.until(overlays, 20)


def test_the_preview_follows_a_mask_that_moves(viewer, open_dock):
    image = np.zeros((20, 20))
    image[10, 10] = 100
    viewer.add_image(image)
    mask = viewer.add_points([[3, 3]])
    user = open_dock("Denoise", weight=1, mask=mask)
    user.until(lambda: len(viewer.layers) == 3)
    assert viewer.layers[-1].data.max() > 90
    mask.translate = (7, 7)
    user.until(lambda: viewer.layers[-1].data.max() < 1)


def test_a_duplicate_of_the_preview_is_an_ordinary_layer(viewer, previewing):
    copy = viewer.add_layer(Layer.create(*viewer.layers[-1].as_layer_data_tuple()))
    assert previewing.dock.fields["image"].choices == (viewer.layers["cells"], copy)


@pytest.mark.parametrize("by", ["unticking", "running", "closing"])
def test_the_preview_is_removed_in_the_context_of_the_canvas(viewer, previewing, by):
    canvas, contexts = viewer.window._qt_viewer.canvas.native, []
    viewer.layers.events.removed.connect(
        lambda _: contexts.append(QOpenGLContext.currentContext()), position="first"
    )
    canvas.doneCurrent()
    {
        "unticking": lambda: previewing.dock.set(live=False),
        "running": previewing.run,
        "closing": lambda: viewer.window.remove_dock_widget(previewing.frame),
    }[by]()
    assert contexts == [canvas.context()]
