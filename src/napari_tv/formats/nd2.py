"""Reading Nikon ND2 files with the nd2 package. Each stage position is one image."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import vendor
from .reader import ImageFile, StoredImage
from .vendor import Axis, Box

SUFFIXES: tuple[str, ...] = (".nd2",)
_SIGNATURE = b"\xda\xce\xbe\x0a"
_LEGACY_SIGNATURE = b"\0\0\0\x0cjP  "  # which every JPEG 2000 file has too
_LETTERS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z"}
_POSITIONS = "XYPosLoop"
_TIMED_FRAMES = 33  # enough to show a change of pace, without parsing each frame's metadata


def recognizes(path: Path) -> bool:
    start = vendor.first_bytes(path, len(_LEGACY_SIGNATURE))
    is_legacy = start == _LEGACY_SIGNATURE and path.suffix.lower() in SUFFIXES
    return is_legacy or start.startswith(_SIGNATURE)


def list_images(path: Path) -> list[StoredImage]:
    library = vendor.require("nd2", "ND2")
    with vendor.refusing_damage(), library.ND2File(path) as file:
        names = _position_names(file.experiment)
    return vendor.stored_images(path, names)


def read(path: Path, number: int) -> ImageFile:
    vendor.check_number(number, len(list_images(path)))
    with vendor.refusing_damage(), vendor.require("nd2", "ND2").ND2File(path) as file:
        return _image(path, file, number)


def _position_loop(loops: list[Any]) -> int | None:
    return next((n for n, loop in enumerate(loops) if loop.type == _POSITIONS), None)


def _position_names(loops: list[Any]) -> list[str]:
    if (axis := _position_loop(loops)) is None:
        return [""]
    names = dict(enumerate(point.name for point in loops[axis].parameters.points))
    return [names.get(n) or f"Position {n + 1}" for n in range(loops[axis].count)]


def _image(path: Path, file: Any, position: int) -> ImageFile:
    loops, attributes, notes = list(file.experiment), file.attributes, list[str]()
    counts = [loop.count for loop in loops]
    frames = np.arange(math.prod(counts)).reshape(counts)  # each frame's number in the file
    if attributes.sequenceCount > frames.size:
        notes.append(
            f"The file has {attributes.sequenceCount} frames, and its experiment describes "
            f"{frames.size}. The others were not read."
        )
    if (axis := _position_loop(loops)) is not None:
        frames = np.asarray(frames.take(position, axis))
        del loops[axis]
    if (recorded := int(np.sum(frames < attributes.sequenceCount))) < frames.size:
        notes.append(vendor.missing_planes_note(recorded, frames.size))
    axes: list[Axis] = []
    for n, loop in enumerate(loops):
        letter = _LETTERS.get(loop.type, "Q")
        if letter == "Q" or letter in [each.letter for each in axes]:
            axes.append(Axis("Q", loop.count))
        elif letter == "Z":
            axes.append(Axis("Z", loop.count, abs(loop.parameters.stepUm or 0)))
        else:
            firsts = np.moveaxis(frames, n, 0).reshape(loop.count, -1)[:, 0]
            interval = _measured_interval(file, firsts, notes) or _planned_interval(loop)
            axes.append(Axis("T", loop.count, interval, "second"))
    described = file.metadata.channels or []
    samples = 3 if file.components_per_channel == 3 else 1
    channel_count = attributes.componentCount // samples
    step_x, step_y = _pixel_size(described[0].volume) if described else (0.0, 0.0)
    axes += [
        Axis("C", channel_count),
        Axis("Y", attributes.heightPx, step_y),
        Axis("X", attributes.widthPx, step_x),
        Axis("S", samples),
    ]
    looks = [(each.channel.name, bytes(each.channel.color[:3]).hex()) for each in described]
    channels = vendor.named_channels(looks) if len(looks) == channel_count else ()
    read_box = partial(_read_box, path.absolute(), frames)
    tiled = not file.is_legacy and attributes.compressionType != "lossless"
    return vendor.lazy_image(path, read_box, axes, file.dtype, channels, notes, tiled)


def _pixel_size(volume: Any) -> list[float]:
    """Along x and y, in micrometres. It is 0 if not calibrated, or along a line scan's time."""
    return [
        volume.axesCalibration[n]
        if volume.axesCalibrated[n] and volume.axesInterpretation[n] == "distance"
        else 0.0
        for n in range(2)
    ]


def _measured_interval(file: Any, frames: np.ndarray, notes: list[str]) -> float:
    """Between these frames, in seconds, or 0. A microscope often runs slower than it was told."""
    frames = frames[frames < file.attributes.sequenceCount]
    if file.is_legacy or len(frames) < 2:
        return 0.0
    chosen = np.unique(np.linspace(0, len(frames) - 1, _TIMED_FRAMES).round().astype(int))
    try:
        times = [file.frame_metadata(int(n)).channels[0].time for n in frames[chosen]]
    except IndexError:  # the file has no times
        return 0.0
    seconds = np.array([time.relativeTimeMs for time in times]) / 1000
    return vendor.frame_interval(np.diff(seconds) / np.diff(chosen), notes)


def _planned_interval(loop: Any) -> float:
    """In seconds, or 0 if the phases of the experiment differ in it."""
    phases = loop.parameters.periods if loop.type == "NETimeLoop" else [loop.parameters]
    periods = {phase.periodMs or phase.periodDiff.avg or 0 for phase in phases}
    return periods.pop() / 1000 if len(periods) == 1 else 0.0


def _read_box(path: Path, frames: np.ndarray, box: Box) -> np.ndarray:
    with vendor.require("nd2", "ND2").ND2File(path) as file:
        block = np.empty(vendor.box_shape(box), file.dtype)
        for inside, at in vendor.planes_in(box[:-4]):
            # A frame is a view of the mapped file, and must not outlive it.
            block[inside] = _frame(file, int(frames[at]))[box[-4:]]
    return block


def _frame(file: Any, number: int) -> np.ndarray:
    """With the axes CYXS."""
    height, width = file.attributes.heightPx, file.attributes.widthPx
    frame = file.read_frame(number).reshape(-1, height, width, file.components_per_channel)
    if file.components_per_channel != 3:
        return np.moveaxis(frame, -1, 1).reshape(-1, height, width, 1)
    return np.asarray(frame if file.is_legacy else frame[..., ::-1])  # stored blue first
