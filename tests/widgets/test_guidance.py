"""What lets a newcomer find the way: tabs, short forms, the status, links and the manual."""

import numpy as np
import pytest
from napari._app_model import get_app_model
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton

RADIUS = np.hypot(*(np.indices((60, 60)) - 30))
TWO_DISCS = np.hstack([RADIUS < 10, RADIUS < 15]).astype(float)
MENU = [
    *("Find and count objects", "Measure", "Denoise", "Deconvolve", "Segment"),
    *("Smooth outlines", "Depth from a stereo pair"),
]


def choose(menu, text):
    menu.aboutToShow.emit()
    (action,) = [x for x in menu.actions() if x.text() == text]
    action.trigger()


def test_all_docks_open_as_short_tabs_with_their_page(viewer, open_dock, qtbot):
    viewer.window.resize(1280, 720)
    viewer.add_image(TWO_DISCS)
    for name in MENU:
        user = open_dock(name)
        dock, window = user.dock, user.dock.window()
        user.until(lambda dock=dock: dock.height() > 500, 10)
        assert len(window.tabifiedDockWidgets(user.frame)) == MENU.index(name)
        assert (window.width(), window.height()) == (1280, 720)
        assert not dock.run_button.visibleRegion().isEmpty()
        shown = [x for x in dock.form if x.name in dock.fields and x.visible and x.name != "live"]
        assert len(shown) <= 4, name
        footer = [x for x in dock.children() if isinstance(x, QPushButton) and x.isVisible()]
        assert len(footer) <= 4
        dock.help_link.linkActivated.emit("0")
        assert len(dock.guidance.manual.pages.toPlainText()) > 1000
        assert dock.guidance.manual.pages.source().fileName() == dock.page
        dock.guidance.manual.close()


def test_a_click_on_a_link_of_the_manual_turns_the_page(open_dock, qtbot):
    dock = open_dock("Measure").dock
    dock.help_link.linkActivated.emit("0")
    pages = dock.guidance.manual.pages
    dock.guidance.manual.show_page("index.md")
    assert pages.find("Count cells")
    cursor = pages.textCursor()
    cursor.setPosition(cursor.selectionStart() + 3)
    pages.setTextCursor(cursor)
    qtbot.mouseClick(pages.viewport(), Qt.MouseButton.LeftButton, pos=pages.cursorRect().center())
    assert pages.source().fileName() == "count-cells.md"
    assert pages.horizontalScrollBar().maximum() == 0
    dock.guidance.manual.close()


def test_the_next_file_is_counted_in_the_same_channel(viewer, open_dock):
    first = viewer.add_image(np.stack([TWO_DISCS] * 3), channel_axis=0)
    user = open_dock("Balloon")
    viewer.layers.selection.active = first[1]
    user.run()
    assert f"They are in “{first[1].name}”." in user.status
    second = viewer.add_image(np.stack([TWO_DISCS] * 3), channel_axis=0)
    assert user.dock.value("image") is second[1]
    viewer.layers.selection.active = second[0]
    assert user.dock.value("image") is second[0]


def test_the_next_movie_keeps_the_choice_of_frames(viewer, open_dock):
    viewer.add_image(np.stack([TWO_DISCS] * 4))
    user = open_dock("Balloon")
    user.pick("frames", "Follow objects through time")
    viewer.layers.clear()
    viewer.add_image(np.stack([TWO_DISCS] * 5))
    assert user.dock.value("frames") is True


def test_the_status_begins_with_the_objects_and_follows_edits(viewer, open_dock):
    viewer.add_image(TWO_DISCS, scale=(0.5, 0.5), units="um")
    user = open_dock("Find and count objects")
    labels = user.run()[0]
    small, large = np.sort(np.bincount(labels.data.ravel())[1:]) / 4
    assert user.status.startswith(
        f"2 objects. Their areas range from {small:.3g} to {large:.0f} µm²."
    )
    labels.fill((30, 30), 0)
    user.until(lambda: user.status.startswith(f"1 object. The area is {large:.0f} µm²."), 20)
    labels.undo()
    user.until(lambda: user.status.startswith("2 objects."), 20)
    assert user.run()[0].visible
    assert not labels.visible


def test_links_lead_from_denoising_to_the_table(viewer, open_dock, rng, qtbot):
    raw = viewer.add_image(TWO_DISCS + rng.normal(0, 0.1, TWO_DISCS.shape))
    counting = open_dock("Balloon")
    counting.pick("image", raw.name)
    denoising = open_dock("Denoise")
    qtbot.wait(50)
    (denoised,) = denoising.run()
    denoising.follow_link("Next")
    assert len(viewer.window.dock_widgets) == 2
    assert counting.dock.value("image") is denoised
    counting.until(lambda: not counting.dock.run_button.visibleRegion().isEmpty(), 20)
    labels = counting.run()[0]
    counting.follow_link("Next")
    assert open_dock("Measure").dock.value("labels") is labels


@pytest.mark.parametrize("name", ["Balloon", "Deconvolve", "Segment"])
def test_a_dock_takes_the_selected_layer(name, viewer, open_dock):
    raw = viewer.add_image(TWO_DISCS)
    record = {"napari_tv": {"format": 1, "task": "denoise"}}
    denoised = viewer.add_image(TWO_DISCS, metadata=record)
    dock = open_dock(name).dock
    assert dock.value("image") is denoised
    viewer.layers.selection.active = raw
    assert dock.value("image") is raw


def test_a_covered_tab_takes_its_preview_away(viewer, open_dock):
    viewer.add_image(TWO_DISCS)
    user = open_dock("Denoise")
    user.type("weight", "0.1")
    user.until(lambda: user.dock.live.exists)
    open_dock("Measure")
    user.until(lambda: not user.dock.live.exists, 20)
    user.frame.raise_()
    user.until(lambda: user.dock.live.exists, 20)


def test_folded_fields_are_counted_and_unfold_when_they_are_wrong(viewer, open_dock):
    viewer.add_image(TWO_DISCS)
    user = open_dock("Denoise", live=False)
    assert user.dock.advanced.text().endswith("Advanced")
    user.pick("mode", "The noise level")
    assert user.dock.advanced.text().endswith("(1 changed)")
    assert not user.run()
    assert user.dock.advanced.isExpanded()
    choose(user.dock.more_menu, "Reset settings")
    assert user.dock.advanced.text().endswith("Advanced")


@pytest.mark.parametrize("opened_first", [True, False])
def test_split_channels_are_measured_in_micrometres(opened_first, viewer, open_dock):
    viewer.add_image(np.stack([TWO_DISCS] * 2), scale=(1, 0.5, 0.5), units=("pixel", "um", "um"))
    user = open_dock("Balloon") if opened_first else None
    get_app_model().commands.execute_command("napari.layer.split_stack").result()
    assert len(viewer.layers) == 2
    if user is None:  # no dock has seen the units go
        user = open_dock("Balloon")
        assert "no unit" in user.dock.offer.label.text()
        user.click(user.dock.offer.button)
    user.run()
    assert "µm²" in user.status


def test_a_region_of_interest_is_no_seed(viewer, open_dock):
    viewer.add_image(TWO_DISCS)
    region = viewer.add_shapes([[[2, 2], [57, 57]]], shape_type="rectangle")
    user = open_dock("Balloon")
    user.pick("mask", region.name)
    assert user.dock.value("seeds") is None
    labels = user.run()[0].data
    assert np.mean((labels > 0) == TWO_DISCS * (np.arange(120) < 60)) > 0.99


def test_examples_stay_with_their_image(viewer, open_dock, rng):
    viewer.add_image(rng.normal(TWO_DISCS, 0.05))
    user = open_dock("Balloon")
    user.click(user.dock.examples.draw_button)
    viewer.layers[-1].data = np.hstack([RADIUS < 10, 2 * (RADIUS < 15)]).astype(np.uint8)
    taught = user.run()[0]
    moved = np.roll(TWO_DISCS, 12, axis=1)
    viewer.add_image(rng.normal(moved, 0.05))
    assert user.dock.values("examples", "seeds", "learned") == {
        "examples": None,
        "seeds": None,
        "learned": taught,
    }
    assert np.mean((user.run()[0].data > 0) == moved) > 0.98
