import struct

import numpy as np
import pytest

from napari_tv.formats import mrc
from napari_tv.formats.reading import read_image

mrcfile = pytest.importorskip("mrcfile")


def write(path, data, voxel_size=(2, 3, 4), **header):
    with mrcfile.new(path, data) as file:
        file.set_extended_header(np.zeros(80, "V1"))
        file.voxel_size = voxel_size
        for name, value in header.items():
            file.header[name] = value
    return path


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "u2", "f2", ">f4"])
def test_a_volume(tmp_path, rng, dtype):
    truth = rng.integers(0 if dtype == "u2" else -99, 99, (4, 5, 6)).astype(dtype)
    data, calibration, notes = read_image(write(tmp_path / "a.mrc", truth))
    np.testing.assert_array_equal(data, truth)
    assert data.dtype.isnative
    assert (calibration.describe(), notes) == ("z 4 Å, y 3 Å, x 2 Å", ())


@pytest.mark.parametrize(
    ("name", "shape", "space_group", "axes"),
    [
        ("a.mrc", (5, 6), 0, "YX"),
        ("a.mrc", (4, 5, 6), 0, "QYX"),
        ("a.mrcs", (4, 5, 6), 1, "QYX"),
        ("a.st", (4, 5, 6), 1, "QYX"),
        ("a.rec", (4, 5, 6), 0, "ZYX"),
        ("a.mrc", (2, 4, 5, 6), 401, "QZYX"),
    ],
)
def test_separate_images_are_not_depth(tmp_path, rng, name, shape, space_group, axes):
    truth = rng.random(shape, np.float32)
    data, calibration, _ = read_image(write(tmp_path / name, truth, ispg=space_group))
    np.testing.assert_array_equal(data, truth)
    assert calibration.axes == axes


def test_a_map_that_is_stored_in_another_order(tmp_path, rng):
    truth = rng.random((4, 5, 6), np.float32)
    header = {"maps": 2, "mapr": 1, "mapc": 3, "mx": 6, "my": 5, "mz": 4, "cella": (12, 15, 16)}
    data, calibration, _ = read_image(write(tmp_path / "a.map", truth.transpose(1, 2, 0), **header))
    np.testing.assert_array_equal(data, truth)
    assert calibration.describe() == "z 4 Å, y 3 Å, x 2 Å"


@pytest.mark.parametrize(("flags", "value"), [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, value):
    path = write(tmp_path / "a.rec", np.full((2, 4, 4), -56, np.int8), voxel_size=0)
    content = bytearray(path.read_bytes())
    struct.pack_into("<4si", content, 152, b"IMOD", flags)
    content[208:216] = bytes(8)  # no signature and no byte order, as in old files
    path.write_bytes(content)
    data, calibration, _ = read_image(path)
    assert (data == value).all()
    assert calibration.describe() == ""


def test_what_cannot_be_read_is_refused(tmp_path):
    with pytest.raises(ValueError, match="complex"):
        read_image(write(tmp_path / "a.mrc", np.ones((4, 4), np.complex64)))
    with pytest.raises(ValueError, match="cut short"):
        read_image(write(tmp_path / "b.mrc", np.ones((4, 4), np.int16), nz=2**30), lazy=True)
    (tmp_path / "linker.map").write_text("Archive member included to satisfy reference\n" * 40)
    assert not mrc.recognizes(tmp_path / "linker.map")
