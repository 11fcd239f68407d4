"""Steps that were run one after the other in the viewer are repeated as a whole."""

import csv
import itertools
import json

import numpy as np
import pytest
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from scipy import ndimage

from napari_tv import files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CLASSES = {"live": False, "classes_from": "n_classes"}


def write_cells(path, axes="CYX", seed=0):
    """Four noisy cells: nuclei in channel 0, bodies in 1, and a brightness of their own in 2."""
    shape = [{"C": 3, "Z": 5, "T": 2, "Y": 64, "X": 72}[letter] for letter in axes]
    at = dict(zip(axes, np.indices(shape), strict=True))
    channel, light = at.get("C", 1), np.zeros(shape)
    for number, (y, x) in enumerate(itertools.product((16, 46), (18, 52))):
        far = np.sqrt((3 * (at.get("Z", 2) - 2)) ** 2 + (at["Y"] - y) ** 2 + (at["X"] - x) ** 2)
        light += (far < np.where(channel, 11, 5)) * np.where(channel == 2, 40 + 30 * number, 100)
    light = ndimage.gaussian_filter(light, [0.7 * (letter in "YX") for letter in axes])
    data = np.random.default_rng(seed).normal(300 + light, 25).astype("u2")
    stated = {"axes": axes, "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 0.6}
    path.parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, data, photometric="minisblack", metadata=stated)
    return path


@pytest.fixture
def cells(tmp_path):
    return write_cells(tmp_path / "in" / "a.ome.tif")


def in_folder(dock, path):
    """The last step's result for this file."""
    dock.files.run_on_folder(path.parent, out := path.parent.with_suffix(".out"))
    dock.wait()
    assert dock.status.text().startswith("1 done"), dock.status.text()
    with (out / "summary.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    return tifffile.imread(out / row["result"])


def objects(out):
    with (out / "objects.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_denoise_then_segment_counts_the_same_in_a_folder(viewer, open_dock, answer, tmp_path):
    viewer.open(path := write_cells(tmp_path / "in" / "a.ome.tif", "YX"), plugin="napari")
    open_dock("Denoise", live=False).run()
    user = open_dock("Segment", **CLASSES, split=True, weight=20)
    (found,) = user.run()
    answer(path.parent, tmp_path / "out")
    user.click(user.dock.files.folder_button)
    dialog = user.confirmation
    assert "1. Denoise each image\n2. Segment “denoise”" in dialog.steps.text()
    assert not dialog.caveats.text()
    user.work(dialog.go)
    assert len(objects(tmp_path / "out")) == found.data.max() == 4
    user.dock.set(image=viewer.layers[0])
    assert user.run()[0].data.max() > 4  # so the first step mattered


def test_two_steps_agree_in_viewer_script_and_folder(viewer, open_dock, tmp_path):
    first, numbers = open_dock("Denoise"), itertools.count()
    seconds = {"Segment": open_dock("Segment", live=False), "Balloon": open_dock("Balloon")}

    @settings(max_examples=max(settings().max_examples // 4, 1))
    @given(
        axes=st.sampled_from(["YX", "ZYX", "TYX", "CYX", "CZYX"]),
        opened=st.sampled_from(["plainly", "calibrated", "calibrated later", "split"]),
        chosen_by=st.sampled_from([0, 1]),
        title=st.sampled_from(list(seconds)),
        seed=st.integers(0, 99),
    )
    @example("CZYX", "plainly", 1, "Segment", 0)
    @example("CYX", "calibrated later", 0, "Balloon", 0)
    @example("CZYX", "split", 0, "Balloon", 0)
    def agree(axes, opened, chosen_by, title, seed):
        viewer.layers.clear()
        users = first, seconds[title]
        for user in users:
            user.click(user.dock.reset_button)
        first.dock.set(live=False, weight=30)
        users[1].dock.set(**(CLASSES if title == "Segment" else {}))
        path = write_cells(tmp_path / str(next(numbers)) / "a.ome.tif", axes, seed)
        is_split = opened == "split" and "C" in axes
        layers = viewer.open(path, plugin="napari", **({"channel_axis": 0} if is_split else {}))
        first.dock.set(image=layers[int(is_split)])
        if opened == "calibrated":
            first.click(first.dock.offer.button)
        for number, user in enumerate(users):
            if "C" in axes and not is_split and number == chosen_by:
                user.dock.set(channel=1)
            result = user.run()[0]
            if number == 0:
                users[1].dock.set(image=result)
                if opened == "calibrated later":
                    users[1].click(users[1].dock.offer.button)
                    np.testing.assert_allclose(layers[0].scale[-1], 0.2)
        assert result.data.any()
        assert not user.dock.chain.chain().caveats
        np.testing.assert_array_equal(in_folder(user.dock, path), np.squeeze(result.data))
        del viewer.layers[len(layers) :]
        np.testing.assert_array_equal(user.paste_script()[1].data, result.data)

    agree()


@pytest.fixture
def grown(viewer, open_dock, cells):
    """The Balloon dock, after denoising, finding nuclei and growing cells from them."""
    viewer.open(cells, plugin="napari")
    denoised, *_ = open_dock("Denoise", live=False, weight=30).run()
    user = open_dock("Balloon", image=denoised, channel=0)
    user.run()[0].name = "nuclei"
    user.dock.set(channel=1, seeds="nuclei")
    user.run()[0].name = "cells"
    return user


def test_labels_as_seeds_are_a_link(viewer, grown, cells, tmp_path):
    grown.dock.files.save_settings(tmp_path / "p.json")
    steps = json.loads((tmp_path / "p.json").read_text())["steps"]
    assert [[x.get(key) for key in ("name", "input", "channel", "seeds")] for x in steps] == [
        ["denoise", "source", None, None],
        ["nuclei", "denoise", 0, None],
        ["cells", "denoise", 1, "nuclei"],
    ]
    np.testing.assert_array_equal(in_folder(grown.dock, cells), viewer.layers["cells"].data[0])
    grown.dock.files.save(tmp_path / "cells.tif")
    grown.dock.wait()
    assert files.load_pipeline(tmp_path / "cells.tif") == files.load_pipeline(tmp_path / "p.json")
    assert len(files.load_pipeline(viewer.layers["cells"].metadata["napari_tv"]).steps) == 3


def test_edits_are_named_until_they_are_undone(viewer, grown):
    nuclei = viewer.layers["nuclei"]
    nuclei.name = name = "<b>x</b>\nraise SystemExit('viewer.layers[0]')"
    nuclei.data_setitem((np.array([0]), np.array([2]), np.array([2])), 9)
    grown.click(grown.dock.files.folder_button)
    assert f"“{name}” was edited by hand" in grown.confirmation.caveats.text()
    assert grown.confirmation.caveats.textFormat() == Qt.TextFormat.PlainText
    grown.confirmation.reject()
    (result,) = grown.run()
    np.testing.assert_array_equal(grown.paste_script()[-1].data, result.data)
    assert "edited by hand" in QApplication.clipboard().text().splitlines()[0]
    nuclei.undo()
    grown.dock.set(image=viewer.layers[1], channel=1, seeds=nuclei)
    assert not grown.dock.chain.chain().caveats


def test_what_no_pipeline_can_hold_is_named(viewer, open_dock, cells):
    channels = viewer.open(cells, plugin="napari", channel_axis=0)
    user = open_dock("Balloon", image=channels[0])

    def caveats():
        return " ".join(user.dock.chain.chain().caveats)

    _, points = user.run()
    assert not caveats()
    user.dock.set(seeds=points, diameter=30)
    assert "with other settings" in caveats()
    points.add([2, 2])
    assert "edited by hand" in caveats()
    user.dock.set(image=viewer.add_image(channels[0].data / 2, name="foreign"))
    assert "“foreign” was not opened from a file" in caveats()
    user = open_dock("Segment", **CLASSES, image=channels[0], channel_2=channels[1])
    assert channels[1].name in caveats()
    user.dock.set(channel_3=channels[2])
    assert not caveats()
    np.testing.assert_array_equal(user.run()[0].data, in_folder(user.dock, cells))


def test_a_side_branch_reaches_the_table_when_ticked(viewer, open_dock, answer, cells, tmp_path):
    viewer.open(cells, plugin="napari")
    user = open_dock("Balloon", channel=0)
    user.run()
    user.dock.set(channel=1)
    user.run()
    answer(cells.parent, tmp_path / "out")
    user.click(user.dock.files.folder_button)
    assert user.confirmation.ticks.count() == 2
    user.confirmation.ticks.item(1).setCheckState(Qt.CheckState.Checked)
    user.work(user.confirmation.go)
    steps = sorted(row["step"] for row in objects(tmp_path / "out"))
    assert steps == ["balloon channel 0"] * 4 + ["balloon channel 1"] * 4
