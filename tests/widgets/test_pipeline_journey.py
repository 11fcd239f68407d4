"""From a three-channel file to objects.csv, by mouse."""

import csv

import numpy as np
import pytest
import tifffile

from napari_tv import samples
from napari_tv.widgets.layers.reopening import reopen

MARKER = "mean intensity 2 marker (original)"


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("layout", ["one layer", "a layer for each channel"])
def test_a_folder_gives_the_numbers_of_the_dock(layout, viewer, open_dock, answer, tmp_path):
    pixels = np.stack([data for data, *_ in samples.stained_cells()])[:, :120, :160]
    (folder := tmp_path / "in").mkdir()
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    metadata["Channel"] = {"Name": ["DAPI", "actin", "marker"]}
    for name, data in (("a", pixels), ("b", pixels[:, ::-1])):
        tifffile.imwrite(folder / f"{name}.ome.tif", data, metadata=metadata, photometric=1)
    path, is_split = str(folder / "a.ome.tif"), layout != "one layer"
    channels = viewer.open(path, plugin="napari")
    if is_split:
        channels = reopen(viewer, channels[0])

    denoise, denoised = open_dock("Denoise"), []
    for layer in channels[:2]:
        denoise.pick("image", layer.name)
        denoised += denoise.run()
    balloon = open_dock("Balloon")

    def look_in(number, name):
        balloon.pick("image", denoised[number * is_split].name)
        if not is_split:
            balloon.pick("channel", f"{number}: {name}")

    look_in(0, "DAPI")
    nuclei = balloon.run()[0]
    look_in(1, "actin")
    balloon.pick("seeds", nuclei.name)
    cells = balloon.run()[0]
    ids = np.squeeze(cells.data)
    inside = np.squeeze(nuclei.data) > 0
    np.testing.assert_array_equal(ids[inside], np.squeeze(nuclei.data)[inside])

    user = open_dock("Measure")
    user.click(user.dock.advanced.toggleButton())
    user.pick("exclude_border", "Drop")
    user.until(lambda: "4 of 6 objects" in user.dock.browser.count.text(), 20)
    answer(tmp_path / "dock.csv", folder, tmp_path / "out")
    user.work(user.dock.browser.save_button)
    shown = read(tmp_path / "dock.csv")
    assert len(shown) == 4
    for row in shown:
        cell = ids == int(row["label"])
        assert float(row[MARKER]) == pytest.approx(pixels[2][cell].mean())
        assert float(row["area (µm²)"]) == cell.sum() / 4

    user.run_on_folder()
    rows = read(tmp_path / "out" / "objects.csv")
    assert {row["file"] for row in rows} == {"a.ome.tif", "b.ome.tif"}, user.status
    filed = [row for row in rows if row["file"] == "a.ome.tif" and "measured" in row["step"]]
    assert [{t: row[t] for t in list(row)[2:]} for row in filed] == shown
