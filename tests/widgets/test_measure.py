import csv

import dask.array as da
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QOpenGLWidget

Y, X = np.indices((60, 90))
PAIR = (np.hypot(Y - 20, X - 20) < 10) | (np.hypot(Y - 20, X - 37) < 10)
SMALL, CUT = np.hypot(Y - 45, X - 60) < 5, np.hypot(Y - 20, X - 86) < 8
LABELS = (12 * PAIR + 3 * SMALL + 7 * CUT).astype(np.uint8)


def table(user):
    user.until(lambda: not user.dock.table.busy, 20)
    assert user.dock.browser.shown is not None, user.dock.browser.count.text()
    return user.dock.browser.shown.columns


def click_at(user, y, x):
    """On the canvas, at a pixel of the labels."""
    camera, layer = user.viewer.scene.camera, user.dock.source.layer.value
    camera.center = layer.data_to_world((*[0] * (layer.ndim - 2), y, x))[-2:]
    canvas = max(user.dock.window().findChildren(QOpenGLWidget), key=lambda x: x.width())
    user.qtbot.wait(20)
    user.qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center())


def click_row(user, place):
    view = user.dock.browser.table
    middle = view.visualRect(view.model().index(place, 0)).center()
    user.qtbot.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=middle)


@pytest.fixture
def user(viewer, open_dock):
    place = {"scale": (0.5, 0.5), "units": ("µm", "µm")}
    viewer.add_image(X.astype(float), name="$ramp^$", **place)
    viewer.add_labels(LABELS.copy(), name="objects", **place)
    return open_dock("Measure")


def test_rows_and_objects_select_each_other_after_sorting(user, viewer):
    columns, view = table(user), user.dock.browser.table
    assert list(columns["area (µm²)"]) == [mask.sum() / 4 for mask in (SMALL, CUT, PAIR)]
    assert columns["mean intensity ($ramp^$)"][0] == 60
    header = view.horizontalHeader()
    for _ in range(2):
        at = QPoint(header.sectionViewportPosition(1) + 20, 8)
        user.qtbot.mouseClick(header.viewport(), Qt.MouseButton.LeftButton, pos=at)
    click_row(user, 0)
    assert view.model().headerData(0, Qt.Orientation.Vertical) == "12"
    assert viewer.layers["objects"].selected_label == 12
    assert viewer.scene.camera.center[-2:] == pytest.approx((10, 14.25))
    click_at(user, 45, 60)
    assert [index.row() for index in view.selectionModel().selectedRows()] == [2]


def test_filters_count_live_and_run_keeps_what_passes(user, viewer):
    layer, own = viewer.layers["objects"], viewer.layers["objects"].colormap
    user.pick("exclude_border", "Drop")
    assert list(table(user)["label"]) == [3, 12]
    user.type("min_size", "30")
    assert "1 of 3" in user.dock.browser.count.text()
    assert user.dock.parameters()["size_unit"] == "µm²"
    (kept,) = user.run()
    np.testing.assert_array_equal(kept.data, 12 * PAIR)
    np.testing.assert_array_equal(user.paste_script()[0].data, kept.data)
    user.type("min_intensity", "50")
    assert "0 of 3" in user.dock.browser.count.text()
    user.type("max_size", "2")
    assert "above" in user.dock.browser.count.text()
    user.type("max_size", "")
    viewer.window.remove_dock_widget(user.frame)
    assert layer.colormap is own
    np.testing.assert_array_equal(layer.data, LABELS)


def test_split_merge_delete_and_undo(user, viewer):
    tools, data = user.dock.browser.tools, viewer.layers["objects"].data
    user.click(tools.buttons["Split"])
    click_at(user, 20, 20)
    click_at(user, 22, 42)
    assert list(table(user)["label"]) == [3, 7, 12, 13]
    assert (data[PAIR & (X < 27)] == 12).all()
    assert (data[PAIR & (X > 30)] == 13).all()
    user.click(tools.buttons["Merge"])
    click_at(user, 45, 60)
    click_at(user, 20, 37)
    user.click(tools.buttons["Delete"])
    click_at(user, 20, 85)
    assert list(table(user)["label"]) == [3, 12]
    for _ in range(3):
        user.click(tools.undo_button)
    np.testing.assert_array_equal(data, LABELS)
    assert list(table(user)["label"]) == [3, 7, 12]


def test_plots_and_colours(user, viewer):
    browser, columns = user.dock.browser, table(user)
    browser.tabs.setCurrentWidget(browser.plot)
    assert sum(bar.get_height() for bar in browser.plot.axes.patches) == 3
    for choice, title in (
        (browser.plot.up, "mean intensity ($ramp^$)"),
        (browser.colour_by, "area (µm²)"),
    ):
        choice.value = title
        choice.native.activated.emit(choice.native.currentIndex())
    assert list(browser.plot.axes.lines[0].get_ydata()) == list(columns["mean intensity ($ramp^$)"])
    greens = [viewer.layers["objects"].get_color(label)[1] for label in (3, 7, 12)]
    assert greens == sorted(set(greens))


def test_one_frame_s_labels_are_fixed_regions_of_a_movie(viewer, open_dock):
    viewer.add_image(np.arange(4)[:, None, None] * np.ones(X.shape), name="movie")
    viewer.add_labels(LABELS)
    user = open_dock("Measure")
    assert list(table(user)["mean intensity (movie)"]) == list(np.repeat(range(4), 3))
    user.dock.browser.table.selectRow(9)
    assert viewer.dims.current_step[0] == 3
    viewer.dims.set_current_step(0, 1)
    assert user.dock.browser.table.row == 3


def test_an_edit_stays_in_its_frame_and_reaches_through_a_volume(viewer, open_dock):
    layer = viewer.add_labels(np.tile(LABELS, (2, 3, 1, 1)), axis_labels=tuple("tzyx"))
    user = open_dock("Measure", scope="volumes")
    table(user)
    viewer.dims.set_current_step(0, 1)
    user.click(user.dock.browser.tools.buttons["Delete"])
    click_at(user, 45, 60)
    assert list((layer.data == 3).sum(axis=(1, 2, 3))) == [3 * SMALL.sum(), 0]
    edited = table(user)
    assert list(edited["label"]) == [3, 7, 12, 7, 12]
    user.run()
    np.testing.assert_equal(user.dock.result.table.columns, edited)


@pytest.mark.parametrize("channel", [0, 1])
def test_a_chosen_result_has_the_headings_of_a_folder_run(
    channel, viewer, open_dock, tmp_path, rng
):
    (folder := tmp_path / "in").mkdir()
    pixels = rng.poisson(20 + 200 * np.stack([SMALL, SMALL])).astype(np.uint16)
    tifffile.imwrite(folder / "a.tif", pixels, imagej=True, metadata={"axes": "CYX"})
    viewer.open(folder / "a.tif", plugin="napari")
    (denoised,) = open_dock("Denoise", channel=channel or "each").run()
    open_dock("Balloon", image="a", channel=0).run()
    user = open_dock("Measure", image=denoised)
    columns = table(user)
    user.dock.files.run_on_folder(folder, tmp_path / "out")
    user.dock.wait()
    header = (tmp_path / "out" / "objects.csv").read_text("utf-8-sig").splitlines()[0]
    assert [t for t in next(csv.reader([header])) if "(denoise)" in t] == [
        t for t in columns if "intensity" in t
    ]


def test_other_images_misfits_and_lazy_labels(user, viewer):
    viewer.add_image(Y.astype(float), name="rows", scale=(0.5, 0.5), units=("µm", "µm"))
    user.dock.set(other_images=True)
    assert table(user)["mean intensity (rows)"][0] == 45
    assert table(user)["mean intensity ($ramp^$)"][0] == 60
    user.dock.set(image=viewer.add_image(np.ones((5, 5)), units=("µm", "µm")))
    user.until(lambda: "same pixels" in user.dock.browser.count.text(), 10)
    user.dock.set(image=None, labels=viewer.add_labels(da.asarray(LABELS), units=("µm", "µm")))
    assert "Press Run" in user.dock.browser.count.text()
    user.run()
    assert list(table(user)["label"]) == [3, 7, 12]
    viewer.layers.clear()
    assert not user.run()
    assert "no Labels layer" in user.dock.browser.count.text()
