"""Files are written, and results read back, with tifffile and zarr themselves."""

import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image

import napari_tv as tv
from napari_tv.files import Calibration, read_image, save_tiff
from napari_tv.formats import writing

UM = "micrometer"


def ramp(*shape, dtype="u2"):
    return (np.arange(np.prod(shape)) % 251).reshape(shape).astype(dtype)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"compression": "zlib"}])
def test_an_imagej_hyperstack(tmp_path, lazy, options):
    data = ramp(2, 5, 3, 8, 9)
    stated = {"axes": "TZCYX", "unit": "\\u00B5m", "spacing": 2, "finterval": 30}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, data, imagej=True, resolution=(2, 4), metadata=stated, **options)
    image = read_image(path, lazy)
    assert isinstance(image.data, da.Array) == lazy
    np.testing.assert_array_equal(image.data, data)
    assert image.calibration.describe() == "t 30 s, z 2 µm, y 0.25 µm, x 0.5 µm"
    assert image.calibration.layout() == {
        "spacing": (8, 1, 2),
        "channel_axis": 2,
        "batch_axes": (0,),
    }
    assert image.calibration.layout("slices")["batch_axes"] == (0, 1)


@pytest.mark.parametrize(
    "options", [{}, {"compression": "zlib"}, {"compression": "zlib", "tile": (16, 16)}]
)
def test_no_file_stays_open_between_readings(tmp_path, options):
    data, path = ramp(12, 40, 48), tmp_path / "a.tif"
    tifffile.imwrite(path, data, **options)
    lazy = read_image(path, lazy=True).data
    for part in (np.s_[:], np.s_[3], np.s_[5:, 20:]):
        np.testing.assert_array_equal(lazy[part].compute(), data[part])
        assert str(path) not in [file.path for file in psutil.Process().open_files()]


def test_ome_units_may_differ_and_an_unknown_depth_is_not_guessed(tmp_path):
    sizes = {"PhysicalSizeX": 100, "PhysicalSizeY": 0.1, "PhysicalSizeXUnit": "nm", "axes": "ZYX"}
    for depth, spacing in (({"PhysicalSizeZ": 0.5}, (5, 1, 1)), ({}, (1, 1))):
        tifffile.imwrite(tmp_path / "a.ome.tif", ramp(5, 8, 9), metadata=sizes | depth)
        assert read_image(tmp_path / "a.ome.tif").calibration.layout()["spacing"] == spacing


@pytest.mark.parametrize("axes", ["CYX", "TYX", "SYX"])
def test_channels_and_time_are_never_depth(axes):
    calibration = Calibration(axes, (1, 0.2, 0.2), (None, UM, UM))
    assert calibration.layout("volumes")["spacing"] == (1, 1)


@pytest.mark.parametrize(
    ("resolution", "unit", "said"),
    [(72, "INCH", ""), (20000, "CENTIMETER", "y 0.5 µm, x 0.5 µm"), (1, "NONE", "")],
)
def test_a_plain_tiffs_resolution(tmp_path, resolution, unit, said):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, ramp(8, 9), resolution=(resolution,) * 2, resolutionunit=unit)
    assert read_image(path).calibration.describe() == said


@pytest.mark.parametrize(
    ("name", "data", "axes"),
    [("a.png", ramp(8, 9, 3, dtype="u1"), "YXS"), ("lzw.tif", ramp(8, 9) * 200, "YX")],
)
def test_pictures_and_lzw(tmp_path, name, data, axes):
    Image.fromarray(data).save(tmp_path / name, compression="tiff_lzw")
    image = read_image(tmp_path / name)
    np.testing.assert_array_equal(image.data, data)
    assert image.calibration.axes == axes


def test_planes_appended_one_by_one_are_a_stack(tmp_path):
    for plane in ramp(5, 8, 9):
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, ramp(5, 8, 9))


def test_our_own_store(tmp_path):
    place = {"scale": (2, 0.5, 0.5), "translate": (4, 0, 1), "units": (UM,) * 3}
    out = tv.OmeZarr(tmp_path / "a.zarr", axis_names=list("zyx"), **place)
    result = tv.denoise(ramp(3, 8, 9), 1, batch_axes=0, out=out)
    for path in (out.path, out.path / "0"):
        image = read_image(path)
        assert image.calibration == Calibration("ZYX", **place, format="zarr")
        np.testing.assert_array_equal(image.data, result.image)


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {"metadata": None}])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, options, compression):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, ramp(6, 40, 40), compression=compression, **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=r"a\.tif cannot be read"):
        read_image(path)


@pytest.mark.parametrize("kind", ["imagej", "ome", "tiff"])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "CYX", "TZCYX", "YXS", "TYXS"])
def test_what_is_saved_reads_back(tmp_path, monkeypatch, kind, axes):
    monkeypatch.setattr(writing, "_BLOCK_VALUES", 20)
    steps = {
        "T": (2, 1.5, "minute"),
        "Z": (4, 300, "nanometer"),
        "Y": (8, 0.25, UM),
        "X": (9, 0.5, UM),
    }
    shape, scale, units = zip(*(steps.get(letter, (3, 1, None)) for letter in axes), strict=True)
    calibration, data = Calibration(axes, scale, units, format=kind), ramp(*shape, dtype="u1")
    saved = save_tiff(tmp_path / "a.tif", da.from_array(data, 3), calibration, dtype="u1")
    assert saved[1:] == (0, ())
    with tifffile.TiffFile(saved.path) as file:
        assert (file.is_imagej, file.is_ome) == (kind == "imagej", kind == "ome")
        assert file.series[0].axes == axes
        np.testing.assert_array_equal(file.asarray(), data)
    assert read_image(saved.path).calibration == calibration


def test_float_colour_becomes_channels_for_imagej(tmp_path):
    saved = save_tiff(tmp_path / "a.tif", ramp(8, 9, 3), Calibration("YXS"))
    np.testing.assert_array_equal(tifffile.imread(saved.path), np.moveaxis(ramp(8, 9, 3), 2, 0))
    assert "saved as CYX" in saved.notes[0]


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_beyond_four_gigabytes(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(writing, "_CLASSIC_BYTES", 100)
    saved = save_tiff(tmp_path / "a.tif", ramp(5, 8, 9), Calibration("ZYX", format=kind))
    np.testing.assert_array_equal(read_image(saved.path).data, ramp(5, 8, 9))


def test_clipping_is_counted(tmp_path):
    data = np.array([[-3, -0.4, 1.6], [255.4, 300, np.nan]])
    saved = save_tiff(tmp_path / "a.tif", data, Calibration("YX"), dtype=np.uint8)
    assert tifffile.imread(saved.path).tolist() == [[0, 0, 2], [255, 255, 0]]
    assert saved.clipped == 3


@pytest.mark.parametrize("largest", [3, 300, 70000, 2**24 + 1, 2**60 + 1])
def test_labels_keep_their_ids(tmp_path, largest):
    labels = np.array([[0, 1], [2, largest]])
    saved = save_tiff(tmp_path / "a.tif", labels, Calibration("YX"), labels=True)
    assert tifffile.imread(saved.path).tolist() == labels.tolist()


def test_an_interrupted_save_changes_nothing(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    (path := tmp_path / "a.tif").write_text("before")
    with pytest.raises(KeyboardInterrupt):
        save_tiff(path, ramp(8, 9), Calibration("YX"), progress=stop)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["before"]


def test_out_makes_no_folder_with_a_tiffs_name_but_opens_an_old_one(tmp_path):
    with pytest.raises(ValueError, match="save_tiff"):
        tv.denoise(ramp(8, 9), 1, out=tmp_path / "x.TIF")
    assert not list(tmp_path.iterdir())
    first = np.asarray(tv.denoise(ramp(8, 9), 1, out=tmp_path / "x.zarr"))
    old = Path(shutil.move(tmp_path / "x.zarr", tmp_path / "x.tif"))
    np.testing.assert_array_equal(tv.denoise(ramp(8, 9), 1, out=old), first)
