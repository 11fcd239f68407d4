import csv

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

Y, X = np.indices((40, 70))
LEFT, RIGHT = np.hypot(Y - 20, X - 16) < 12, np.hypot(Y - 20, X - 50) < 8


@pytest.fixture
def save(monkeypatch):
    def click(user, path):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        user.click(user.dock.table.button)
        if path.is_file():
            with path.open(encoding="utf-8-sig", newline="") as file:
                return list(csv.DictReader(file))

    return click


def hover(layer, *pixel):
    return layer.get_status(layer.data_to_world(pixel), world=True)["coordinates"]


def test_count_hover_and_save(viewer, open_dock, save, tmp_path):
    place = {"scale": (0.5, 0.5), "units": ("µm", "µm"), "axis_labels": ('=a,"b"', "x")}
    viewer.add_image(7.0 * LEFT + 9 * RIGHT, **place)
    viewer.add_labels((Y == 20) * ((2**40 + 1) * (X == 16) + 3 * (X == 50)), **place)
    user = open_dock("Balloon")
    assert not user.dock.table.button.isEnabled()
    (labels,) = user.run()
    assert "2 objects." in user.status
    assert "µm²" in user.status
    assert f"label: {2**40 + 1}" in hover(labels, 20, 16)
    assert "label: 3" in hover(labels, 20, 50)
    assert user.paste_script()[0].features.equals(labels.features)
    small, large = save(user, tmp_path / "table.csv")
    assert large["label"] == str(2**40 + 1)
    assert float(large["area (µm²)"]) == pytest.approx(np.pi * 36, rel=0.06)
    assert float(small["mean intensity"]) == pytest.approx(9, rel=0.1)
    assert float(small['centroid =a,"b" (µm)']) == pytest.approx(10, abs=0.1)

    labels.fill((20, 50), 0)
    labels.scale = (1, 1)
    (only,) = save(user, tmp_path / "table.csv")
    assert float(only["area (µm²)"]) == pytest.approx(4 * float(large["area (µm²)"]))
    assert len(labels.features.dropna()) == 1

    (tmp_path / "folder").mkdir()
    save(user, tmp_path / "folder")
    assert "Cannot write" in user.status
    assert {path.name for path in tmp_path.iterdir()} == {"folder", "table.csv"}
    viewer.layers.remove(labels)
    assert save(user, tmp_path / "other.csv") is None
    assert "Press Run" in user.status


def test_hovering_shows_the_row_of_the_frame_in_view(viewer, open_dock):
    viewer.add_labels(5 * np.stack([LEFT, RIGHT]))
    user = open_dock("Curvature flow", time=0.5)
    (labels,) = user.run()
    assert "2 objects in 2 frames." in user.status
    for frame, x in ((0, 16), (1, 50), (0, 16)):
        viewer.dims.set_current_step(0, frame)
        assert f"area (px²): {(labels.data[frame] == 5).sum()}" in hover(labels, frame, 20, x)


def test_features_follow_edits_of_an_earlier_result(viewer, open_dock, qtbot):
    viewer.add_labels(2 * LEFT + 3 * RIGHT)
    user = open_dock("Curvature flow", time=0.5)
    (labels,) = user.run()
    user.run()
    labels.visible = True

    def shows(title, cell=1):
        areas = [cell * (labels.data == n).sum() for n in np.unique(labels.data)[1:]]
        qtbot.waitUntil(
            lambda: list(labels.features.dropna().get(title, ())) == pytest.approx(areas)
        )

    labels.paint((20, 16), 9)
    shows("area (px²)")
    assert f"area (px²): {(labels.data == 9).sum()}" in hover(labels, 20, 16)
    labels.undo()
    shows("area (px²)")
    assert list(labels.features.dropna()["label"]) == [2, 3]
    for layer in viewer.layers:
        layer.scale, layer.units = (2, 2), ("µm", "µm")
    shows("area (µm²)", 4)


def test_an_edited_frame_shows_its_own_new_row(viewer, open_dock, qtbot):
    viewer.add_labels(5 * np.stack([LEFT, RIGHT]))
    (labels,) = open_dock("Curvature flow", time=0.5).run()
    viewer.dims.set_current_step(0, 1)
    labels.paint((1, 20, 58), 5)
    for frame, x in ((1, 50), (0, 16)):
        viewer.dims.set_current_step(0, frame)
        area = f"area (px²): {(labels.data[frame] == 5).sum()}"
        qtbot.waitUntil(lambda a=area, at=(frame, 20, x): a in hover(labels, *at))


def test_own_columns_stay_and_labels_of_another_shape_lose_the_table(
    viewer, open_dock, qtbot, save, tmp_path
):
    viewer.add_image(7.0 * LEFT + 9 * RIGHT)
    viewer.add_labels((Y == 20) * ((X == 16) + 2 * (X == 50)))
    user = open_dock("Balloon")
    (labels,) = user.run()
    ours = labels.features
    labels.features = ours.assign(verdict=["", "good", "bad"])
    labels.fill((20, 50), 0)
    assert len(save(user, tmp_path / "table.csv")) == 1
    assert list(labels.features["verdict"]) == ["", "good", "bad"]

    labels.features = ours
    labels.data = labels.data[:30]
    qtbot.waitUntil(lambda: labels.features.empty)
    assert save(user, tmp_path / "other.csv") is None
    assert "shape" in user.status


def test_status_and_plots_are_in_the_layer_s_units(viewer, open_dock):
    box = np.pad(np.ones((4, 10, 10), np.uint8), 4)
    viewer.add_labels(box, scale=(2, 0.5, 0.5), units=("µm",) * 3)
    user = open_dock("Curvature flow", time=0.5)
    (labels,) = user.run()
    assert labels.features["volume (µm³)"][1] == pytest.approx(200, rel=0.01)
    volume, surface = user.dock.plots
    assert (volume.title, surface.title) == (
        "Total volume (µm³) by solver time",
        "Total surface area (µm²) by solver time",
    )
    assert volume.points[-1, 1] == pytest.approx(200, rel=0.02)
    assert surface.points[0, 1] == pytest.approx(2 * 25 + 4 * 40, rel=0.2)
    assert "200 µm³" in user.status


def test_a_row_of_napari_s_table_selects_its_own_label(viewer, open_dock):
    viewer.add_labels(3 * LEFT + 12 * RIGHT)
    (labels,) = open_dock("Curvature flow", time=0.5).run()
    _, widget = viewer.window.add_plugin_dock_widget("napari", "Features table widget")
    row = list(labels.features["label"]).index(12)
    widget.table.selectRow(row)
    assert labels.selected_label == 12
    assert labels.features["area (px²)"][row] == (labels.data == 12).sum()


def test_tables_outlast_docks_and_trials_and_read_the_original(
    viewer, open_dock, save, tmp_path, rng
):
    image = viewer.add_image(rng.normal(70.0 * LEFT + 90 * RIGHT, 5))
    (denoised,) = open_dock("Denoise").run()
    viewer.add_labels((Y == 20) * ((X == 16) + 2 * (X == 50)))
    user = open_dock("Balloon", image=denoised)
    (first,), (second,) = user.run(), user.run()
    viewer.layers.remove(second)
    rows = save(user.reopen(), tmp_path / "table.csv")
    assert float(rows[0]["mean intensity"]) == pytest.approx(image.data[first.data == 1].mean())
    (smooth,) = open_dock("Curvature flow", shape=first, time=0.5).run()
    assert smooth.features["mean intensity"][2] == pytest.approx(
        image.data[smooth.data == 2].mean()
    )
