import numpy as np
import pytest
from vendor_files import lif_series, write_lif

from napari_tv.formats.reading import list_images, read_image

liffile = pytest.importorskip("liffile")
STEPS = {"X": 0.5e-6, "Y": 0.25e-6, "Z": -2e-6, "T": 30}


@pytest.mark.parametrize("stored", ["TZCYX", "TCZYX", "ZTCYX", "TYCZX"])
def test_every_order_of_axes_reads_the_same(tmp_path, rng, stored):
    truth = rng.integers(0, 4096, (3, 2, 4, 5, 6), np.uint16)
    planes = truth.transpose(["TCZYX".index(letter) for letter in stored])
    path = write_lif(tmp_path / "a.lif", lif_series("a", planes, stored, STEPS, ["Cyan", "Red"]))
    np.testing.assert_array_equal(liffile.imread(path), planes)  # the test's file is sound
    data, calibration, _ = read_image(path)
    np.testing.assert_array_equal(data, truth, strict=True)
    assert calibration.axes == "TCZYX"
    assert calibration.describe() == "t 30 s, z 2 µm, y 0.25 µm, x 0.5 µm"
    assert [each.lut[255::256].hex() for each in calibration.channels] == ["00ffff", "ff0000"]


def test_series_of_one_name_and_positions_are_all_listed(tmp_path, rng):
    planes = rng.random((4, 5, 6), np.float32)
    twins = [lif_series("Image", plane, "YX") for plane in planes[:2]]
    path = write_lif(tmp_path / "a.lif", *twins, lif_series("Scan", planes[2:], "MYX"))
    names = [image.name for image in list_images(path)]
    assert names == ["Image 1", "Image 2", "Scan position 1", "Scan position 2"]
    np.testing.assert_array_equal([read_image(path, image=name).data for name in names], planes)


def test_colours_come_as_red_green_blue(tmp_path, rng):
    truth = rng.integers(0, 255, (5, 6, 3), np.uint8)
    path = write_lif(tmp_path / "a.lif", lif_series("a", truth[..., ::-1], "YXC", tags=[3, 2, 1]))
    data, calibration, _ = read_image(path)
    np.testing.assert_array_equal(data, truth)
    assert calibration.axes == "YXS"


def test_wavelengths_are_channels_and_a_vertical_scan_is_a_plane(tmp_path, rng):
    truth = rng.integers(0, 255, (4, 5, 6), np.uint8)
    path = write_lif(tmp_path / "a.lif", lif_series("a", truth, "WZX", STEPS))
    data, calibration, notes = read_image(path)
    np.testing.assert_array_equal(data, truth)
    assert (calibration.axes, calibration.describe()) == ("CYX", "y 2 µm, x 0.5 µm")
    assert "along depth" in notes[0]


def scan(active):
    detectors = "".join(f'<Detector Channel="{n}" IsActive="{int(n == active)}"/>' for n in (1, 2))
    return (
        f"<ATLConfocalSettingDefinition><DetectorList>{detectors}</DetectorList><Spectro>"
        '<MultiBand Channel="1" DyeName="Leica/GFP"/><MultiBand Channel="2" DyeName="Leica/Cy5"/>'
        "</Spectro></ATLConfocalSettingDefinition>"
    )


@pytest.mark.parametrize(
    "settings",
    [
        f"{scan(1)}<LDM_Block_Sequential><LDM_Block_Sequential_List>{scan(2)}{scan(1)}"
        "</LDM_Block_Sequential_List></LDM_Block_Sequential>",
        "<ATLCameraSettingDefinition><WideFieldChannelConfigurator>"
        '<WideFieldChannelInfo UserDefName="Cy5"/><WideFieldChannelInfo FluoCubeName="GFP"/>'
        "</WideFieldChannelConfigurator></ATLCameraSettingDefinition>",
    ],
    ids=["confocal", "camera"],
)
def test_channel_names(tmp_path, settings):
    series = lif_series("a", np.ones((2, 4, 4), np.uint8), "CYX", settings=settings)
    channels = read_image(write_lif(tmp_path / "a.lif", series)).calibration.channels
    assert [channel.name for channel in channels] == ["Cy5", "GFP"]


def test_a_file_that_holds_less_than_it_claims_is_refused(tmp_path):
    name, image, pixels = lif_series("a", np.ones((4, 32, 32), np.uint8), "ZYX")
    small = write_lif(tmp_path / "small.lif", (name, image, pixels[:-1]))
    cut = write_lif(tmp_path / "cut.lif", (name, image, pixels))
    cut.write_bytes(cut.read_bytes()[:-1])
    for path in (small, cut):
        with pytest.raises(ValueError, match="cut short"):
            read_image(path, lazy=True)
