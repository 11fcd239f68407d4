import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageOps
from skimage import data

from napari_tv.files import read_image


def write_png(path, width, height, bits, colour_type, rows):
    header = struct.pack(">IIBBBBB", width, height, bits, colour_type, 0, 0, 0)
    chunks = [b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"]
    packed = [struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks]
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(packed))
    return path


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_a_picture_is_upright(tmp_path, rng, name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(rng.integers(0, 256, (8, 12, 3), np.uint8)).save(tmp_path / name, exif=exif)
    with Image.open(tmp_path / name) as picture:
        shown = np.array(ImageOps.exif_transpose(picture))
    np.testing.assert_array_equal(read_image(tmp_path / name).data, shown)


@pytest.mark.parametrize(("colour_type", "samples"), [(0, ()), (4, (2,)), (2, (3,)), (6, (4,))])
def test_a_png_keeps_16_bits(tmp_path, rng, colour_type, samples):
    truth = rng.integers(0, 4096, (8, 9, *samples)).astype(">u2")
    rows = b"".join(b"\0" + row.tobytes() for row in truth)
    path = write_png(tmp_path / "a.png", 9, 8, 16, colour_type, rows)
    np.testing.assert_array_equal(read_image(path).data, truth)


def test_a_12_bit_pgm_is_not_stretched(tmp_path, rng):
    truth = rng.integers(0, 4096, (8, 9)).astype(">u2")
    (tmp_path / "a.pgm").write_bytes(b"P5\n# camera\n9 8\n4095\n" + truth.tobytes())
    np.testing.assert_array_equal(read_image(tmp_path / "a.pgm").data, truth)


def test_a_png_beyond_pillows_limit_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    Image.new("L", (40, 30), 7).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").data, np.full((30, 40), 7))


def test_a_png_that_claims_more_than_it_holds_is_refused(tmp_path):
    with pytest.raises(ValueError, match="damaged"):
        read_image(write_png(tmp_path / "a.png", 200_000, 200_000, 8, 0, bytes(99)))


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.gif", "a.bmp"])
class TestPalettes:
    @pytest.mark.parametrize("kind", [Image.Palette.WEB, Image.Palette.ADAPTIVE])
    def test_a_photograph_gets_its_colours(self, tmp_path, name, kind):
        picture = Image.fromarray(data.astronaut()[:128, 150:278]).convert("P", palette=kind)
        picture.save(tmp_path / name)
        image = read_image(tmp_path / name)
        assert image.calibration.axes == "YXS"
        np.testing.assert_array_equal(image.data, picture.convert("RGB"))

    def test_a_tint_keeps_its_values(self, tmp_path, rng, name):
        values = rng.permutation(256).astype(np.uint8).reshape(16, 16)
        picture = Image.fromarray(values)
        picture.putpalette(np.outer(np.arange(256), (0, 1, 0)).astype(np.uint8).tobytes())
        picture.save(tmp_path / name)
        np.testing.assert_array_equal(read_image(tmp_path / name).data, values)

    def test_labels_keep_their_ids(self, tmp_path, rng, name):
        ids = np.kron(np.arange(16).reshape(4, 4), np.ones((12, 12))).astype(np.uint8)
        picture = Image.fromarray(ids)
        picture.putpalette(rng.bytes(768))
        picture.save(tmp_path / name)
        image = read_image(tmp_path / name)
        np.testing.assert_array_equal(image.data, ids)
        assert "ids are kept" in image.notes[0]
