"""Several images in one file or store, and one image in several files."""

import json
from struct import pack

import numpy as np
import pytest
import tifffile
import zarr

from napari_tv import napari_reader
from napari_tv.formats.reading import list_images, looks_like_image, read_image, read_slices

OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '


@pytest.fixture
def truth(rng):
    return rng.integers(0, 4096, (2, 3, 8, 9)).astype("<u2")


def test_the_series_of_an_ome_tiff(tmp_path, truth):
    path = tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path) as file:
        for name, data, size in zip(("left", "right"), truth, (0.5, 2), strict=True):
            stated = {"axes": "TYX", "Name": name, "PhysicalSizeX": size}
            stated["Plane"] = {"DeltaT": [1, 4, 7]}
            file.write(data, photometric="minisblack", metadata=stated)
        file.write(truth[0, 0], metadata={"Name": "macro image"})
    assert [image.name for image in list_images(path)] == ["left", "right"]
    assert "holds 2 images" in read_image(path).notes[0]
    for choice in (1, "right"):
        image = read_image(path, image=choice)
        np.testing.assert_array_equal(image.data, truth[1])
        assert (image.calibration.describe(), image.notes) == ("t 3 s, x 2 µm", ())
    with pytest.raises(ValueError, match="0 left, 1 right"):
        read_image(path, image=2)


def write_ome_set(folder, images, holder):
    """A file for each plane. The description is in `holder`, or else in every file."""
    described = ""
    for n, stack in enumerate(images):
        planes = "".join(
            f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="{n}{z}.ome.tif">urn:uuid:{n}{z}</UUID></TiffData>'
            for z in range(len(stack))
        )
        described += (
            f'<Image ID="Image:{n}" Name="cycle {n}"><Pixels DimensionOrder="XYZCT" Type="uint16" '
            f'SizeX="9" SizeY="8" SizeZ="{len(stack)}" SizeC="1" SizeT="1">'
            f"{planes}</Pixels></Image>"
        )
    for n, z in np.ndindex(images.shape[:2]):
        name = f"{n}{z}.ome.tif"
        body = described if holder in (None, name) else f'<BinaryOnly MetadataFile="{holder}"/>'
        xml = f'{OME}UUID="urn:uuid:{n}{z}">{body}</OME>'
        tifffile.imwrite(folder / name, images[n, z], description=xml, metadata=None)
    if holder and holder.endswith(".ome"):
        (folder / holder).write_text(f'{OME}UUID="urn:uuid:set">{described}</OME>')


@pytest.mark.parametrize("holder", [None, "00.ome.tif", "set.companion.ome"])
def test_every_file_of_an_ome_set_leads_to_the_same_images(tmp_path, truth, holder):
    write_ome_set(tmp_path, truth, holder)
    files = filter(looks_like_image, tmp_path.iterdir())
    images = sorted({image for file in files for image in list_images(file)})
    for n, (image, stack) in enumerate(zip(images, truth, strict=True)):
        names = {f"{n}{z}.ome.tif" for z in range(3)} | ({holder} - {None})
        assert {part.name for part in image.parts} == names
        np.testing.assert_array_equal(read_image(image.path, image=image.number).data, stack)
        np.testing.assert_array_equal(read_image(tmp_path / f"{n}2.ome.tif").data, stack)
    (tmp_path / "11.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"11\.ome\.tif is missing"):
        read_image(tmp_path / "12.ome.tif")


def test_napari_is_offered_a_companion_file(tmp_path, truth):
    write_ome_set(tmp_path, truth, "set.companion.ome")
    path = str(tmp_path / "set.companion.ome")
    np.testing.assert_array_equal(
        [data for data, *_ in napari_reader.get_reader(path)(path)], truth
    )


def test_a_renamed_ome_tiff_is_still_whole(tmp_path, truth):
    write_ome_set(tmp_path, truth[:1, :1], None)
    path = (tmp_path / "00.ome.tif").rename(tmp_path / "other.tif")
    np.testing.assert_array_equal(read_image(path).data, truth[0, 0])


def pages(planes, start, text_at, text_bytes):
    """Linked pages of 300 bytes, whose pixels begin 150 bytes in."""
    written = b""
    for n, plane in enumerate(planes):
        at = start + 300 * n
        tags = [(256, 4, 1, 9), (257, 4, 1, 8), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(273, 4, 1, at + 150), (277, 3, 1, 1), (278, 4, 1, 8), (279, 4, 1, 144)]
        tags += [(51123, 2, text_bytes, text_at)]
        page = pack("<H", len(tags)) + b"".join(pack("<HHII", *tag) for tag in tags)
        page += pack("<I", at + 300 if n + 1 < len(planes) else 0)
        written += (page.ljust(150, b"\0") + plane.tobytes()).ljust(300, b"\0")
    return written


def write_mmstack(path, truth, places):
    """`places` are the positions and frames of `truth` that this file holds."""
    summary = {"MicroManagerVersion": "2.0", "Positions": 2, "Frames": 3, "Interval_ms": 5000}
    summary |= {"PixelSize_um": 0.65, "StagePositions": [{"Label": "A1"}, {"Label": "B2"}]}
    text = json.dumps(summary).encode().ljust(360)
    offsets = 54773648, 400 + 300 * len(places), 483765892, 0, 99384722, 0, 2355492, 360
    index = b"".join(pack("<5I", 0, 0, t, p, 400 + 300 * n) for n, (p, t) in enumerate(places))
    body = pages([truth[place] for place in places], 400, 40, 360)
    head = b"II*\0" + pack("<9I", 400, *offsets) + text
    path.write_bytes(head + body + pack("<2I", 3453623, len(places)) + index)


@pytest.mark.parametrize(
    "files",
    [
        {"": range(6)},
        {"_A1": range(0, 6, 2), "_B2": range(1, 6, 2)},
        {"": range(3), "_1": range(3, 6)},
    ],
    ids=["one file", "a file a position", "continued"],
)
def test_micromanagers_positions(tmp_path, truth, files):
    for name, numbers in files.items():
        places = [(n % 2, n // 2) for n in numbers]
        write_mmstack(tmp_path / f"a_MMStack{name}.ome.tif", truth, places)
    images = sorted({image for file in tmp_path.iterdir() for image in list_images(file)})
    for stored, frames in zip(images, truth, strict=True):
        image = read_image(stored.path, image=stored.number)
        np.testing.assert_array_equal(image.data, frames)
        assert image.calibration.describe() == "t 5000 ms, y 0.65 µm, x 0.65 µm"
        assert len(stored.parts) == (2 if "_1" in files else 1)
    assert [image.name for image in images] == (["A1", "B2"] if "" in files else ["", ""])


def test_an_acquisition_that_was_stopped_says_so(tmp_path, truth):
    write_mmstack(tmp_path / "a_MMStack.ome.tif", truth, [(0, 0), (0, 1)])
    image = read_image(tmp_path / "a_MMStack.ome.tif")
    np.testing.assert_array_equal(image.data, truth[0, :2])
    assert "2 of the 3" in image.notes[0]


def test_ndtiff(tmp_path, truth):
    path, index = tmp_path / "a_NDTiffStack.tif", b""
    text = json.dumps({"PixelSize_um": 0.5}).encode().ljust(372)
    head = b"II*\0" + pack("<6I", 400, 483729, 3, 0, 2355492, 372) + text
    path.write_bytes(head + pages(truth.reshape(6, 8, 9), 400, 28, 372))
    for n, (position, channel) in enumerate(np.ndindex(2, 3)):
        axes = json.dumps({"position": ["B2", "A1"][position], "channel": "rgb"[channel]})
        index += b"".join(pack("<I", len(each)) + each.encode() for each in (axes, path.name))
        index += pack("<8I", 550 + 300 * n, 9, 8, 1, 0, 28, 372, 0)
    (tmp_path / "NDTiff.index").write_bytes(index)
    assert [(image.name, len(image.parts)) for image in list_images(path)] == [("B2", 2), ("A1", 2)]
    image = read_image(path, image="A1")
    np.testing.assert_array_equal(image.data, truth[1])
    assert [channel.name for channel in image.calibration.channels] == list("rgb")
    assert image.calibration.describe() == "y 0.5 µm, x 0.5 µm"


def add_image(group, data):
    group.create_array("0", data=data)
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [2, 1, 1]}]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]


def test_a_bioformats2raw_store(tmp_path, truth):
    root = zarr.open_group(path := tmp_path / "a.zarr", mode="w", zarr_format=2)
    root.attrs["bioformats2raw.layout"] = 3
    for n, data in enumerate([*truth, truth[0]]):
        add_image(root.create_group(str(n)), data)
    root.create_group("OME").attrs["series"] = ["0", "1", "2"]
    names = "".join(f'<Image Name="{name}"/>' for name in ("left", "right", "label image"))
    (path / "OME" / "METADATA.ome.xml").write_text(f"{OME}>{names}</OME>")
    assert [image.name for image in list_images(path)] == ["left", "right"]
    image = read_image(path, image="right")
    np.testing.assert_array_equal(image.data, truth[1])
    assert image.calibration.describe() == "z 2 µm, y 1 µm, x 1 µm"


def test_a_plate(tmp_path, truth):
    root = zarr.open_group(path := tmp_path / "a.zarr", mode="w", zarr_format=2)
    root.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "B/2"}]}
    for name, fields in (("A/1", truth[:1]), ("B/2", truth)):
        well = root.create_group(name)
        well.attrs["well"] = {"images": [{"path": str(n)} for n in range(len(fields))]}
        for n, data in enumerate(fields):
            add_image(well.create_group(str(n)), data)
    assert [image.name for image in list_images(path)] == ["A1", "B2 field 0", "B2 field 1"]
    np.testing.assert_array_equal(read_image(path, image=2).data, truth[1])


def test_slices_are_stacked_only_if_they_are_alike(tmp_path, truth):
    paths = [tmp_path / f"{z}.tif" for z in range(3)]
    for path, plane in zip(paths, truth[0], strict=True):
        tifffile.imwrite(path, plane)
    image = read_slices(paths)
    np.testing.assert_array_equal(image.data, truth[0])
    assert image.calibration.axes == "ZYX"
    tifffile.imwrite(paths[2], truth[0, 0, :5])
    with pytest.raises(ValueError, match=r"2\.tif is YX 5 × 9"):
        read_slices(paths)
