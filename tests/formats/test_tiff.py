"""One TIFF that holds one image: compressions, values and the makers' own tags."""

import pickle
import struct

import numpy as np
import pytest
import tifffile

from napari_tv.files import Calibration, read_image, save_tiff
from napari_tv.formats.reading import list_images
from napari_tv.image.channels import Channel


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.fixture
def plane(rng):
    return rng.integers(1, 255, (48, 64), np.uint8)


@pytest.mark.parametrize("compression", [None, "lzw", "zstd", "packbits"])
@pytest.mark.parametrize("kind", [">f4", ">i2", "<u2"])
def test_compressed_values_in_either_byte_order(path, plane, compression, kind):
    tifffile.imwrite(path, plane.astype(kind), byteorder=kind[0], compression=compression)
    lazy = read_image(path, lazy=True).data
    np.testing.assert_array_equal(lazy, plane)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), plane)


@pytest.mark.parametrize(
    ("options", "note"),
    [({"photometric": "miniswhite"}, "0 as white"), ({"extratags": [(274, "H", 1, 3)]}, "turned")],
)
def test_how_a_tiff_asks_to_be_shown_is_only_noted(path, plane, options, note):
    tifffile.imwrite(path, plane, compression="lzw", **options)
    image = read_image(path)
    np.testing.assert_array_equal(image.data, plane)
    assert note in image.notes[0]


@pytest.mark.parametrize(("offset", "slope", "dtype"), [(-32768, 1, "i2"), (2.5, 0.5, "f4")])
def test_imagejs_calibrated_values(path, offset, slope, dtype):
    raw = np.array([[0, 32768], [32808, 65535]], np.uint16)
    tifffile.imwrite(path, raw, imagej=True, metadata={"cf": 0, "c0": offset, "c1": slope})
    values = read_image(path).data
    assert values.dtype == dtype
    np.testing.assert_array_equal(values, offset + slope * raw.astype(float))


@pytest.mark.parametrize("dpi", [64, 150, 300, 1200])
def test_a_print_resolution_is_no_pixel_size(path, plane, dpi):
    tifffile.imwrite(path, plane, resolution=(dpi, dpi), metadata=None)
    image = read_image(path)
    assert not image.calibration.describe()
    assert f"{dpi} dpi" in image.notes[0]


def test_micromanager_counts_pixels_per_centimetre(path):
    text = "ImageJ=1.51\nslices=5\nhyperstack=true\nunit=um\nspacing=0.3\n"
    tags = {"resolution": (1e5, 1e5), "resolutionunit": "CENTIMETER"}
    tifffile.imwrite(path, np.zeros((5, 8, 9), "u2"), description=text, metadata=None, **tags)
    assert read_image(path).calibration.describe() == "z 0.3 µm, y 0.1 µm, x 0.1 µm"


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_unknown_units_and_odd_channel_names_read_back(path, kind):
    channels = Channel('GFP "live" <1> & co'), Channel("it's DAPI")
    units = "frame", None, "a.u.", "a.u."
    stated = Calibration("TCYX", (2, 1, 0.25, 0.25), units, format=kind, channels=channels)
    saved = save_tiff(path, np.zeros((3, 2, 8, 9)), stated)
    assert read_image(saved.path).calibration == stated


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"compression": "jpeg"}])
@pytest.mark.parametrize("tile", [None, (16, 16)])
def test_a_header_that_claims_more_than_the_file_holds(path, plane, options, tile):
    tifffile.imwrite(path, plane, tile=tile, metadata=None, **options)
    with tifffile.TiffFile(path, mode="r+") as file:
        for name in ("ImageWidth", "ImageLength"):
            file.pages.first.tags[name].overwrite(200_000)
    with pytest.raises(ValueError, match="damaged"):
        read_image(path, lazy=True)


def test_a_thumbnail_is_no_image(path, plane):
    with tifffile.TiffWriter(path) as file:
        file.write(plane[:7, :9], subfiletype=1, metadata=None)
        file.write(plane, metadata=None)
    assert len(list_images(path)) == 1
    np.testing.assert_array_equal(read_image(path).data, plane)


def test_lsm(tmp_path, rng):
    truth = rng.integers(0, 255, (2, 3, 16, 24), np.uint8)
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    sizes = {"X": 24, "Y": 16, "Z": 2, "Channels": 3, "Time": 1}
    stated = {f"Dimension{name}": size for name, size in sizes.items()}
    stated |= {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 1.5e-6}
    for name, value in (stated | {"MagicNumber": 0x400494C, "StructureSize": info.nbytes}).items():
        info[name] = value
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    options = {"planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(tmp_path / "a.lsm") as file:
        for planes in truth:
            file.write(planes, photometric="minisblack", extratags=tags, **options)
            file.write(np.zeros((3, 4, 6), "u1"), photometric="rgb", subfiletype=1, **options)
    image = read_image(tmp_path / "a.lsm")
    np.testing.assert_array_equal(image.data, truth)
    assert (image.calibration.axes, image.notes) == ("ZCYX", ())
    assert image.calibration.describe() == "z 1.5 µm, y 0.2 µm, x 0.2 µm"


@pytest.mark.parametrize(("depth", "said"), [(5, "z 0.5 µm"), (0, "t 2 s")])
def test_stk(tmp_path, rng, depth, said):
    truth = rng.integers(0, 4096, (3, 8, 9)).astype("<u2")
    # The first tag lists where each setting is, and the second has a depth and times by plane.
    settings = struct.pack("<8I", 3, 1, 4, 400, 5, 400, 6, 408)
    values = struct.pack("<3I", 13, 20, 3) + b"um\0"
    planes = b"".join(struct.pack("<6I", depth, 10, *(2459000, 2000 * n) * 2) for n in range(3))
    tags = [(256, 4, 1, 9), (257, 4, 1, 8), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
    tags += [(273, 4, 1, 600), (277, 3, 1, 1), (278, 4, 1, 8), (279, 4, 1, 144)]
    tags += [(33628, 4, 4, 300), (33629, 5, 3, 500)]
    head = b"II*\0" + struct.pack("<IH", 8, len(tags))
    head += b"".join(struct.pack("<HHII", *tag) for tag in tags)
    blocks = [head.ljust(300, b"\0"), *(b.ljust(100, b"\0") for b in (settings, values, planes))]
    (tmp_path / "a.stk").write_bytes(b"".join(blocks) + truth.tobytes())
    image = read_image(tmp_path / "a.stk")
    np.testing.assert_array_equal(image.data, truth)
    assert image.calibration.describe() == f"{said}, y 0.65 µm, x 0.65 µm"


@pytest.mark.parametrize(
    ("state", "count", "said"),
    [("on", 1, "y 0.65 µm, x 0.65 µm"), ("off", 1, ""), ("on", 3, "z 2 µm, y 0.65 µm, x 0.65 µm")],
)
def test_metaseries(path, plane, state, count, said):
    listed = [("state", "bool", state), ("x", "float", 0.65), ("y", "float", 0.65)]
    listed = [(f"spatial-calibration-{k}", *rest) for k, *rest in [*listed, ("units", "", "um")]]
    with tifffile.TiffWriter(path) as file:
        for n in range(count):
            stated = [*listed, ("z-position", "float", 2 * n)]
            xml = "".join(
                f'<prop id="{k}" type="{t or "string"}" value="{v}"/>' for k, t, v in stated
            )
            xml = f"<MetaData><PlaneInfo>{xml}</PlaneInfo></MetaData>"
            file.write(plane, description=xml, software="MetaSeries", metadata=None)
    assert read_image(path).calibration.describe() == said


@pytest.mark.parametrize("bar", ["[Image]\r\nResolutionY=40", "[PrivateFei]\r\nDatabarHeight=8"])
def test_fei_without_its_data_bar(path, plane, bar):
    text = f"[Scan]\r\nPixelWidth=3.4e-06\r\nPixelHeight=3.4e-06\r\n{bar}\r\n"
    tags = [(34682, "s", 0, text)]
    tifffile.imwrite(path, plane, resolution=(64, 64), extratags=tags, metadata=None)
    image = read_image(path)
    np.testing.assert_array_equal(image.data, plane[:40])
    assert image.calibration.describe() == "y 3.4 µm, x 3.4 µm"
    assert image.notes == ("The data bar, in the last 8 rows, was left out.",)


@pytest.mark.parametrize("rows", [40, 48])
def test_zeiss_sem_without_its_data_zone(path, plane, rows):
    plane[rows:46] = 255
    plane[rows + 2 : 44, 8:30:2] = 0
    text = b"0\r\n0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n"
    tifffile.imwrite(path, plane, extratags=[(34118, "B", len(text), text)], metadata=None)
    image = read_image(path)
    np.testing.assert_array_equal(image.data, plane[:rows])
    assert image.calibration.describe() == "y 2.5 nm, x 2.5 nm"


def test_an_aperio_slide_without_its_thumbnail(tmp_path, rng):
    truth = rng.integers(0, 255, (64, 96, 3), np.uint8)
    options = {"description": "Aperio Image Library v12\n96x64|MPP = 0.499", "metadata": None}
    with tifffile.TiffWriter(tmp_path / "a.svs") as file:
        file.write(truth, tile=(32, 32), compression="zlib", **options)
        file.write(truth[::8, ::8], **options)
    image = read_image(tmp_path / "a.svs")
    np.testing.assert_array_equal(image.data, truth)
    assert (image.calibration.describe(), image.notes) == ("y 0.499 µm, x 0.499 µm", ())
