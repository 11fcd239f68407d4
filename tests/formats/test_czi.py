import pickle
import struct
import sys

import numpy as np
import psutil
import pytest
from vendor_files import write_czi

from napari_tv.formats import czi
from napari_tv.formats.reader import MissingPackageError
from napari_tv.formats.reading import list_images, read_image

library = pytest.importorskip("pylibCZIrw.czi")


@pytest.mark.parametrize("compression", [None, "zstd1:ExplicitLevel=1"])
def test_pixels_axes_voxel_size_and_channels(tmp_path, rng, compression):
    truth = rng.integers(0, 4096, (2, 2, 3, 9, 14), np.uint16)
    colours = [(0, 161, 255), (0, 255, 0)]
    path = write_czi(tmp_path / "a.czi", [truth], ["DAPI", "GFP"], colours, compression)
    data, calibration, notes = read_image(path)
    np.testing.assert_array_equal(data, truth, strict=True)
    assert (calibration.axes, calibration.format, notes) == ("TCZYX", "ome", ())
    assert calibration.describe() == "z 2 µm, y 0.25 µm, x 0.5 µm"
    looks = [(each.name, tuple(each.lut[255::256])) for each in calibration.channels]
    assert looks == list(zip(["DAPI", "GFP"], colours, strict=True))


def test_lazy_pixels_can_be_sliced_and_pickled_and_leave_no_file_open(tmp_path, rng):
    truth = rng.integers(0, 4096, (3, 2, 4, 9, 2100), np.uint16)
    path = write_czi(tmp_path / "a.czi", [truth])
    data = pickle.loads(pickle.dumps(read_image(path, lazy=True).data))
    for index in (
        np.s_[1, 0, 2],
        np.s_[::-2, :, 1::2, 8, 2040:2060:3],
        np.s_[[2, 0], 1],
        np.s_[:0],
    ):
        np.testing.assert_array_equal(data[index].compute(num_workers=4), truth[index])
    assert str(path) not in [each.path for each in psutil.Process().open_files()]


def test_scenes_are_separate_images_with_their_own_shapes(tmp_path, rng):
    scenes = [rng.integers(1, 255, (1, 1, z, 8, 10 + z), np.uint8) for z in (1, 3)]
    path = write_czi(tmp_path / "a.czi", scenes)
    assert [image.name for image in list_images(path)] == ["Scene 1", "Scene 2"]
    for number, scene in enumerate(scenes):
        np.testing.assert_array_equal(czi.read(path, number).data, scene.squeeze(), strict=True)


def test_scene_names_and_a_stated_interval(tmp_path):
    path = write_czi(tmp_path / "a.czi", [np.ones((2, 1, 1, 4, 4), np.uint8)] * 2)
    scenes = "".join(
        f'<Scene Index="{n}" Name="P1"><Shape Name="B{n + 2}"/></Scene>' for n in (0, 1)
    )
    with library.edit_czi(str(path)) as editor, editor.edit_session() as builder:
        builder.set_xml(
            "<ImageDocument><Metadata><Information><Image><Dimensions><T><Positions><Interval>"
            f"<Increment>2.5</Increment></Interval></Positions></T><S><Scenes>{scenes}</Scenes></S>"
            "</Dimensions></Image></Information></Metadata></ImageDocument>"
        )
    assert [image.name for image in list_images(path)] == ["B2 P1", "B3 P1"]
    assert read_image(path).calibration.describe() == "t 2.5 s"


def test_the_interval_comes_from_time_stamps(tmp_path):
    path = write_czi(tmp_path / "a.czi", [np.ones((4, 1, 1, 4, 4), np.uint8)])
    content = bytearray(path.read_bytes())

    def append(kind, body):
        content.extend(struct.pack("<16sqq", kind, len(body), len(body)) + body)
        return len(content) - len(body) - 32

    stamps = append(b"ZISRAWATTACH", bytes(256) + struct.pack("<ii4d", 40, 4, 1, 4, 7, 30))
    entry = struct.pack("<2s10xq20x8s80s", b"A1", stamps, b"CZTIMS", b"TimeStamps")
    directory = append(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    struct.pack_into("<q", content, 104, directory)
    path.write_bytes(content)
    _, calibration, notes = read_image(path)
    assert calibration.describe_step(0) == "3 s"
    assert "unevenly" in notes[0]


def test_colours_come_as_red_green_blue(tmp_path):
    with library.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.full((4, 5, 3), (10, 20, 30), np.uint8))  # blue first
    data, calibration, _ = read_image(tmp_path / "a.czi")
    assert calibration.axes == "YXS"
    assert calibration.describe() == ""
    np.testing.assert_array_equal(data, np.full((4, 5, 3), (30, 20, 10)))


def test_a_mosaic_is_joined(tmp_path):
    with library.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.full((4, 5), 1, np.uint8), (-5, 10))
        file.write(np.full((4, 5), 2, np.uint8), (0, 12))
    truth = np.zeros((6, 10))
    truth[:4, :5], truth[2:, 5:] = 1, 2
    data, _, notes = read_image(tmp_path / "a.czi")
    np.testing.assert_array_equal(data, truth)
    assert "Gaps are read as 0" in notes[0]


def test_a_subset_with_mixed_types_and_a_missing_plane(tmp_path):
    with library.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.full((4, 5), 7, np.uint8), plane={"C": 0, "Z": 3}, scene=2)
        file.write(np.full((4, 5), 8, np.uint8), plane={"C": 0, "Z": 4}, scene=2)
        file.write(np.full((4, 5), 900, np.uint16), plane={"C": 1, "Z": 3}, scene=2)
    data, _, notes = read_image(tmp_path / "a.czi")
    assert data[..., 0, 0].tolist() == [[7, 8], [900, 0]]
    assert "3 of 4 planes" in notes[0]


@pytest.mark.parametrize("kept", [0.01, 0.5, 0.97])
def test_a_file_that_is_cut_short_is_refused(tmp_path, kept):
    path = write_czi(tmp_path / "a.czi", [np.ones((1, 1, 4, 64, 64), np.uint16)])
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="cut short"):
        read_image(path, lazy=True)


def test_an_old_library_is_not_taken_for_a_damaged_file(tmp_path, monkeypatch):
    path = write_czi(tmp_path / "a.czi", [np.ones((1, 1, 1, 4, 4), np.uint8)])
    monkeypatch.delattr(library.CziReader, "enumerate_subblocks")
    with pytest.raises(MissingPackageError, match="--upgrade pylibCZIrw"):
        read_image(path)


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    path = write_czi(tmp_path / "a.czi", [np.ones((1, 1, 1, 4, 4), np.uint8)])
    monkeypatch.setitem(sys.modules, "pylibCZIrw", None)
    with pytest.raises(MissingPackageError, match=r"pip install .napari-tv\[formats\]"):
        read_image(path)
