"""No library writes ND2, so these tests stand parsed metadata in for the library's file."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from napari_tv.formats.reading import list_images, read_image

library = pytest.importorskip("nd2")
parsed = library.structures


def time_loop(count, period_ms):
    return parsed.TimeLoop(count, 0, parsed.TimeLoopParams(0, period_ms, 0, parsed.PeriodDiff()))


def z_loop(count):
    return parsed.ZStackLoop(count, 0, parsed.ZStackLoopParams(0, -1.5, True))


def position_loop(*names):
    points = [parsed.Position((0, 0, 0), name=name) for name in names]
    return parsed.XYPosLoop(len(names), 0, parsed.XYPosLoopParams(False, points))


@pytest.fixture
def nd2_file(tmp_path, monkeypatch):
    def make(data, loops, seconds=(), calibrated=True, recorded=None):
        """`data` has an axis for each loop, and then CYXS."""
        frames = data.reshape(-1, *data.shape[-4:])
        count, height, width, samples = frames.shape[1:]
        volume = SimpleNamespace(
            axesCalibrated=(calibrated,) * 3,
            axesCalibration=(0.5, 0.25, 1.5),
            axesInterpretation=("distance",) * 3,
        )
        looks = [parsed.ChannelMeta(f"dye {n}", n, parsed.Color(255, n, 0)) for n in range(count)]

        def frame_metadata(number):
            time = parsed.TimeStamp(0, 1000 * seconds[number])
            return SimpleNamespace(channels=[SimpleNamespace(time=time)])

        file = SimpleNamespace(
            experiment=loops,
            attributes=parsed.Attributes(
                16, 12, count * samples, height, "unsigned", recorded or len(frames), widthPx=width
            ),
            metadata=SimpleNamespace(
                channels=[SimpleNamespace(channel=each, volume=volume) for each in looks]
            ),
            components_per_channel=samples,
            dtype=data.dtype,
            is_legacy=False,
            frame_metadata=frame_metadata,
            read_frame=lambda number: frames[number].squeeze(),
        )
        monkeypatch.setattr(library, "ND2File", lambda path: nullcontext(file))
        (tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
        return tmp_path / "a.nd2"

    return make


def test_positions_axes_steps_and_channels(nd2_file, rng):
    stored = rng.integers(0, 4096, (3, 2, 4, 2, 5, 6, 1), np.uint16)
    loops = [time_loop(3, 1000), position_loop("A1", None), z_loop(4)]
    path = nd2_file(stored, loops, seconds=0.5 * np.arange(24))
    assert [image.name for image in list_images(path)] == ["A1", "Position 2"]
    data, calibration, notes = read_image(path, image=1)
    np.testing.assert_array_equal(data, stored[:, 1, ..., 0].swapaxes(1, 2), strict=True)
    assert (calibration.axes, notes) == ("TCZYX", ())
    assert calibration.describe() == "t 4 s, z 1.5 µm, y 0.25 µm, x 0.5 µm"
    looks = [(each.name, each.lut[255::256].hex()) for each in calibration.channels]
    assert looks == [("dye 0", "ff0000"), ("dye 1", "ff0100")]


def test_an_uncalibrated_run_that_stopped_early_and_has_no_times(nd2_file):
    stored = np.ones((4, 1, 5, 6, 1), np.uint16)
    path = nd2_file(stored, [time_loop(4, 250)], calibrated=False, recorded=3)
    _, calibration, notes = read_image(path)
    assert (calibration.axes, calibration.describe()) == ("TYX", "t 0.25 s")
    assert "3 of 4 planes" in notes[0]


def test_colours_come_as_red_green_blue(nd2_file):
    data, calibration, _ = read_image(nd2_file(np.full((1, 5, 6, 3), (10, 20, 30), np.uint8), []))
    assert calibration.axes == "YXS"
    np.testing.assert_array_equal(data, np.full((5, 6, 3), (30, 20, 10)))


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    start = b"\xda\xce\xbe\x0a" + (32).to_bytes(4, "little") + (64).to_bytes(8, "little")
    (tmp_path / "a.nd2").write_bytes(start + b"ND2 FILE SIGNATURE CHUNK NAME01!Ver3.0" + bytes(999))
    with pytest.raises(ValueError, match="cut short"):
        read_image(tmp_path / "a.nd2", lazy=True)
