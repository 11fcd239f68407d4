import numpy as np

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
