import numpy as np
import pytest
from napari.layers import Labels, Points, Shapes

from napari_tv.widgets import rasterize


def test_seeds_are_mapped_through_world_coordinates(viewer):
    to_world = [[2, 0, 10], [0, 2, 0], [0, 0, 1]]

    def drawn(layer):
        return rasterize(layer, (20, 20), to_world)

    square = np.zeros((20, 20), int)
    square[5:10, 2:6] = 1
    labels = np.zeros((40, 40), int)
    labels[0:10, 0:8], labels[20, 20] = 1, 70000
    result = drawn(viewer.add_labels(labels, translate=(19.4, 3.4)))
    np.testing.assert_array_equal(result == 1, square)
    assert result[15, 12] == 70000
    corners = np.array([[0, 0], [0, 16], [20, 16], [20, 0]])
    for kind, area in (("rectangle", 20), ("ellipse", 16)):
        shapes = viewer.add_shapes([corners], shape_type=kind, scale=(0.5, 0.5), translate=(19, 3))
        assert drawn(shapes).sum() == (drawn(shapes) * square).sum() == area
    assert drawn(viewer.add_shapes([[[10, 0], [30, 20]]], shape_type="line")).trace() == 11
    points = drawn(viewer.add_points([[5, 5], [10, 7]], scale=(4, 4)))
    assert (points[5, 10], points[15, 14], (points == 1).sum()) == (1, 2, 13)


@pytest.mark.parametrize(("dtype", "first"), [(np.uint64, 2**64 - 4), (np.int64, -(2**60))])
@pytest.mark.parametrize("scale", [2, 0.25])
def test_huge_ids_survive_resampling(dtype, first, scale):
    labels = np.zeros((16, 16), dtype)
    labels[1, 1], labels[6, 6], labels[13, 13] = first, first + 1, first + 2
    drawn = rasterize(Labels(labels, scale=(scale, scale)), (40, 40), np.eye(3))
    assert drawn.dtype == dtype
    assert np.unique(drawn).tolist() == np.unique(labels).tolist()
    assert drawn[39, 39] == 0


def test_seeds_land_on_the_slice_that_shows_with_them(viewer):
    image = viewer.add_image(np.arange(6.0)[:, None, None] * np.ones((6, 8, 8)), scale=(2, 1, 1))
    ids = np.arange(1, 4)[:, None, None] * np.ones((3, 8, 8), int)
    labels = viewer.add_labels(ids, scale=(4, 1, 1))
    viewer.add_image(np.zeros((11, 8, 8)))
    to_world = np.diag([2, 1, 1, 1])
    stack = rasterize(labels, (6, 8, 8), to_world)
    for z in range(11):
        viewer.dims.set_point(0, z)
        shown = int(image._slice.image.raw.max())
        thin = np.zeros((11, 8, 8), int)
        thin[z, 4, 4] = 1
        for seeds in (Points([[z, 4, 4]]), Shapes([[[z, 2, 2], [z, 6, 6]]], shape_type="line")):
            assert rasterize(seeds, (6, 8, 8), to_world)[shown, 4, 4] == 1
        assert rasterize(Labels(thin), (6, 8, 8), to_world)[shown, 4, 4] == 1
        if z % 2 == 0:
            assert stack[shown, 4, 4] == labels._slice.image.raw.max()


def test_seeds_in_other_units_mark_the_current_slice(viewer, open_dock):
    image = np.zeros((5, 20, 20))
    image[3, 10, 10] = 100
    viewer.add_image(image, units="um")
    mask = viewer.add_points([[3000, 10000, 10000]], units="nm")
    user = open_dock("Denoise", live=False, scope="slice", weight=1)
    viewer.dims.set_point(0, 3000)
    assert user.run()[0].data.max() > 90
    user.dock.set(mask=mask)
    assert user.run()[0].data.max() < 1
