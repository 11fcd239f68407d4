import numpy as np
import pytest

from napari_tv.widgets import measure

Y, X = np.indices((70, 80))
DISC = np.hypot(Y - 30.2, X - 41.4) < 20


def test_a_disc_in_micrometres():
    world = [[0.5, 0, 100], [0, 0.5, -7], [0, 0, 1]]
    colour = np.stack([X, Y, np.where(X == 41, np.nan, 3)], axis=-1)
    table = measure(np.uint64(2**64 - 1) * DISC, {"a": colour}, to_world=world, units=["µm"] * 2)
    assert table.pop("index").tolist() == table.pop("label").tolist() == [2**64 - 1]
    assert {name: value.item() for name, value in table.items()} == pytest.approx(
        {
            "area (µm²)": np.pi * 100,
            "perimeter (µm)": np.pi * 20,
            "centroid y (µm)": 115.1,
            "centroid x (µm)": 13.7,
            "mean a red": 41.4,
            "mean a green": 30.2,
            "mean a blue": 3,
        },
        rel=0.01,
    )


@pytest.mark.parametrize(("depth", "error"), [(1, 0.02), (2, 0.03), (4, 0.06)])
def test_a_ball_on_long_voxels_with_mixed_units(depth, error):
    z, y, x = np.indices((48 // depth, 48, 48))
    ball = np.sqrt((depth * z - 23.3) ** 2 + (y - 24) ** 2 + (x - 23.6) ** 2) < 18
    table = measure(ball, to_world=np.diag([depth * 1000, 1, 1, 1]), units=["nm", "µm", "µm"])
    assert table["volume (µm³)"] == pytest.approx(4 / 3 * np.pi * 18**3, rel=0.01)
    assert table["surface area (µm²)"] == pytest.approx(4 * np.pi * 18**2, rel=error)
    assert table["centroid z (nm)"] == pytest.approx(23_300, rel=0.01)


def test_a_disc_on_a_sheared_grid():
    world = np.array([[1, 0.5, 0], [0.2, 1.3, 0], [0, 0, 1]])
    disc = np.hypot(Y + 0.5 * X - 55, 0.2 * Y + 1.3 * X - 59) < 22
    table = measure(disc, to_world=world)
    assert table["area (units²)"] == pytest.approx(np.pi * 22**2, rel=0.01)
    assert table["perimeter (units)"] == pytest.approx(np.pi * 44, rel=0.02)


def test_each_frame_has_its_own_rows():
    labels = np.zeros((6, 2, 7), np.int16)
    labels[:2, 0, :3], labels[1:5, 1, :3], labels[5, 1, 6] = 4, 4, 9
    table = measure(labels, axes=(0, 2), axis_labels=["-3", "t", "-1"])
    assert table["label"].tolist() == [4, 4, 9]
    assert table["index"].tolist() == [None, None, 9]
    assert table["area (px²)"].tolist() == [6, 12, 1]
    assert table["centroid t (px)"].tolist() == [0, 1, 1]
    assert table["centroid y (px)"].tolist() == [0.5, 2.5, 5]


def test_no_objects_and_bad_input():
    assert all(len(column) == 0 for column in measure(0 * X, {"a": X}).values())
    with pytest.raises(ValueError, match="whole-number"):
        measure(X / 2)
    with pytest.raises(ValueError, match="'a' has shape"):
        measure(DISC, {"a": X.T})
