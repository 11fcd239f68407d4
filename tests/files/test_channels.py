"""Names and colours are written, and read back, with tifffile and zarr themselves."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import zarr

from napari_tv.files import Settings, read_image, run_files, save_tiff

NAMES = ["DAPI", 'α-tubulin <"&>', "=Cy5"]
COLOURS = [(0, 0, 1), (0, 1, 0), (1, 0, 1)]
LUTS = [np.outer(colour, np.arange(256)).astype("u1") for colour in COLOURS]
RGBA = [0x0000FFFF, 0x00FF00FF, 0xFF00FFFF - 2**32]
DISC = np.hypot(*(np.indices((40, 40)) - 19.5)) < 12
CELL = (10 + np.multiply.outer([50, 100, 200], DISC)).astype("u2")
STACK = np.stack([CELL, CELL])


def imagej(path, data=STACK, **stated):
    stated = {"axes": "ZCYX"[-data.ndim :], "mode": "composite"} | stated
    tifffile.imwrite(path, data, imagej=True, metadata=stated)
    return path


def denoised(path, **settings):
    run = run_files(path, path.parent / "out", Settings("denoise", {"weight": 1}, **settings))
    assert not run.failed
    return run.outcomes[0].output


def imagej_metadata(path):
    with tifffile.TiffFile(path) as file:
        return file.imagej_metadata


def ome_channels(path):
    listed = tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]["Channel"]
    return [(each.get("Name"), each.get("Color")) for each in listed]


def test_imagej_keeps_names_and_whole_tables(tmp_path):
    luts = [*LUTS[:2], np.random.default_rng(0).integers(0, 256, (3, 256), "u1")]
    stated = imagej_metadata(denoised(imagej(tmp_path / "a.tif", Labels=NAMES * 2, LUTs=luts)))
    assert stated["Labels"] == NAMES * 2
    np.testing.assert_array_equal(stated["LUTs"], luts)


def test_labels_of_single_planes_name_no_channel(tmp_path):
    path = imagej(tmp_path / "a.tif", Labels=[f"plane {n}" for n in range(6)])
    assert "Labels" not in imagej_metadata(denoised(path))


def test_ome_keeps_names_and_colours(tmp_path):
    stated = {"axes": "CZYX", "Channel": {"Name": NAMES, "Color": RGBA}}
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, STACK.swapaxes(0, 1), photometric="minisblack", metadata=stated)
    assert ome_channels(denoised(path)) == list(zip(NAMES, RGBA, strict=True))
    data, calibration, _ = read_image(path)
    save_tiff(tmp_path / "b.tif", data, replace(calibration, format="imagej"))
    assert imagej_metadata(tmp_path / "b.tif")["Labels"] == NAMES * 2
    np.testing.assert_array_equal(imagej_metadata(tmp_path / "b.tif")["LUTs"], LUTS)


@pytest.mark.parametrize("green", ["00FF00", "green", None])
def test_a_store_s_channels_reach_the_tiff_or_are_ignored(tmp_path, green):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("0", data=CELL)
    listed = zip(NAMES, ["0000FF", green, "FF00FF"], strict=True)
    group.attrs["ome"] = {
        "multiscales": [{"axes": list("cyx"), "datasets": [{"path": "0"}]}],
        "omero": {"channels": [{"label": name, "color": colour} for name, colour in listed]},
    }
    expected = list(zip(NAMES, RGBA, strict=True)) if green == "00FF00" else [(None, None)] * 3
    assert ome_channels(denoised(tmp_path / "a.zarr")) == expected


def test_some_of_the_channels_get_no_other_s_name(tmp_path):
    path = imagej(tmp_path / "a.tif", Labels=NAMES * 2, LUTs=LUTS)
    data, calibration, _ = read_image(path)
    save_tiff(tmp_path / "b.tif", data[:, 1:], calibration)
    for result in (tmp_path / "b.tif", denoised(path, channel=1)):
        assert not {"Labels", "LUTs"} & set(imagej_metadata(result))


@pytest.mark.parametrize(
    ("kind", "titles"),
    [
        ("named", [f"{number} {name}" for number, name in enumerate(NAMES)]),
        ("unnamed", ["0", "1", "2"]),
        ("rgb", ["red", "green", "blue"]),
    ],
)
def test_only_a_photograph_s_means_are_titled_by_colour(tmp_path, kind, titles):
    path = tmp_path / "a.tif"
    if kind == "rgb":
        tifffile.imwrite(path, np.moveaxis(CELL, 0, -1).astype("u1"))
    else:
        imagej(path, CELL, **({"Labels": NAMES} if kind == "named" else {}))
    run_files(path, tmp_path / "out", Settings("balloon"))
    with (tmp_path / "out/a.objects.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    means = [float(row[f"mean intensity {title}"]) for title in titles]
    assert means == pytest.approx([60, 110, 210], rel=0.05)
