import dask.array as da
import numpy as np
import pytest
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


def numbered(count, side=8):
    """A stack whose pixels hold their slice's index."""
    return np.arange(float(count))[:, None, None] * np.ones((count, side, side))


def on_screen(layer):
    """The index of the slice that napari draws, or None if it draws none."""
    return None if layer._slice.empty else int(layer._slice.image.raw.max())


@pytest.mark.parametrize(
    ("ours", "other"),
    [
        ({"units": "um"}, {"units": "nm", "scale": (1000, 100, 100)}),
        (
            {"units": ("um", "nm", "nm"), "translate": (1, 0, 0)},
            {"units": "nm", "scale": [500] * 3},
        ),
        ({"units": "um", "scale": (2, 1, 1)}, {}),
        ({"scale": (0.2, 1, 1), "translate": (0.3, 0, 0)}, {"scale": (0.1, 1, 1)}),
        ({"scale": (-2, 1, 1), "translate": (9, 0, 0), "rotate": 30}, {}),
        ({"units": ("min", "um", "um")}, {"units": ("s", "um", "um"), "scale": (30, 1, 1)}),
    ],
)
@pytest.mark.filterwarnings("ignore:Inconsistent units")
def test_the_current_slice_is_the_one_on_screen(viewer, open_dock, ours, other):
    layer = viewer.add_image(numbered(6), **ours)
    source = open_dock("Denoise", live=False, image=layer, scope="slice").dock.source
    viewer.add_image(numbered(14), **other)
    seen = set()
    for step in reversed(range(viewer.dims.nsteps[0])):
        viewer.dims.set_current_step(0, step)
        seen.add(shown := on_screen(layer))
        if shown is None:
            with pytest.raises(ValueError, match="no slice where the sliders stand"):
                source.region()
        else:
            assert source.region().read().max() == shown
    assert seen >= set(range(6))


def test_the_current_slice_of_a_coarse_level(viewer, open_dock):
    layer = viewer.add_image([numbered(12, 16), numbered(3, 4)], multiscale=True)
    user = open_dock("Denoise", live=False, scope="slice", level=1, weight=1)
    for level in (0, 1):
        layer.locked_data_level = level
        for step in (0, 2, 3, 6, 11):
            viewer.dims.set_current_step(0, step)
            expected = on_screen(layer) if level else on_screen(layer) // 4
            assert user.dock.source.region().read().max() == expected
            if step in (3, 11):
                assert on_screen(user.run()[0]) == expected


def test_spacing_follows_units_that_are_set_later(viewer, open_dock):
    layer = viewer.add_image(numbered(4), scale=(1, 100, 100))
    dock = open_dock("Denoise", live=False, scope="volumes").dock
    layer.units = ("um", "nm", "nm")
    assert dock.value("spacing") == (10, 1, 1)


@pytest.mark.parametrize(
    ("shape", "placement", "scope", "solved"),
    [
        ((3, 8, 8), {"scale": (1, 0.1, 0.1)}, "slices", (1, 2)),
        ((3, 8, 8), {"scale": (1, 0.1, 0.1), "units": "um"}, "slices", (1, 2)),
        ((3, 8, 8), {"scale": (0.3, 0.1, 0.1)}, "volumes", (0, 1, 2)),
        ((6, 2, 8, 8), {"axis_labels": tuple("zcyx")}, "volumes", (0, 2, 3)),
        ((6, 2, 8, 8), {"axis_labels": tuple("tcyx")}, "slices", (2, 3)),
    ],
)
def test_channels_are_not_taken_for_depth(viewer, open_dock, shape, placement, scope, solved):
    viewer.add_image(np.zeros(shape), **placement)
    source = open_dock("Denoise", live=False).dock.source
    assert (source.scope.value, source.region().solved_axes) == (scope, solved)
