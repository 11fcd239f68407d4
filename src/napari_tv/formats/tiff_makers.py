"""What instruments state in tags of their own: Zeiss LSM, MetaMorph, Aperio and SEMs."""

import math
import re
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..core import arrays
from ..image.calibration import unit_named
from ..image.channels import Channel
from . import channels
from .tiff_calibration import Steps

_UM = "micrometer"
_EVEN = 0.1  # how far, as a share, a stage's or a clock's steps may stray and still be one step
_ZEISS_WIDTH = 1024  # pixels, for which SmartSEM states its plain "Pixel Size"
_ZONE_SEARCH = 0.25  # of the height, at the bottom, in which a data zone begins
_ZONE_MARGIN = 0.02  # of the width, that it may leave free on either side
_ZONE_FLAT = 0.8  # of its pixels at least are paper or ink, unlike those of a noisy scan


class Stated(NamedTuple):
    """`stack` is the letter of an axis that the file does not name; `rows` lie above a data bar."""

    steps: Steps
    channels: tuple[Channel, ...] = ()
    stack: str = "Q"
    rows: int | None = None


def stated_by_maker(file: Any, data: Any) -> Stated | None:
    """None for a file of no known maker, or with tags that cannot be understood."""
    with suppress(KeyError, IndexError, TypeError, ValueError, ElementTree.ParseError):
        if file.is_lsm:
            return _lsm(file.lsm_metadata)
        if file.is_metaseries:
            return _metaseries(file)
        if file.is_stk:
            return _stk(file.stk_metadata)
        if file.is_svs and (size := re.search(r"MPP = ([\d.]+)", file.pages.first.description)):
            return Stated(dict.fromkeys("YX", (float(size[1]), _UM)))
        if file.is_fei:
            return _fei(file.fei_metadata, file.pages.first)
        if file.is_sem:
            return _zeiss_sem(file.sem_metadata, file.pages.first, data)
    return None


def _lsm(stated: dict[str, Any]) -> Stated:
    steps: Steps = {letter: (1e6 * stated[f"VoxelSize{letter}"], _UM) for letter in "ZYX"}
    # The interval that was asked for is 0 for "as fast as possible".
    interval = even_step(stated.get("TimeStamps", ())) or stated.get("TimeIntervall", 0)
    steps["T"] = interval, "second"
    looks = stated.get("ChannelColors") or {}
    listed = zip(looks.get("ColorNames", ()), looks.get("Colors", ()), strict=False)
    return Stated(steps, tuple(channels.tinted(name, bytes(rgb[:3])) for name, rgb in listed))


def _stk(stated: dict[str, Any]) -> Stated:
    steps: Steps = {}
    if stated.get("SpatialCalibration", True) and (
        unit := unit_named(stated.get("CalibrationUnits"))
    ):
        steps = {letter: (float(stated[f"{letter}Calibration"]), unit) for letter in "YX"}
    if "ZDistance" in stated:
        steps["Z"] = abs(float(stated["ZDistance"][0])), _UM
    if (times := stated.get("DatetimeCreated")) is not None:
        steps["T"] = even_step((times - times[0]) / np.timedelta64(1, "s")), "second"
    return Stated(steps)


def _metaseries(file: Any) -> Stated:
    stated = file.metaseries_metadata["PlaneInfo"]
    steps: Steps = {}
    unit = unit_named(stated.get("spatial-calibration-units"))
    if unit and stated.get("spatial-calibration-state"):
        steps = {k: (float(stated[f"spatial-calibration-{k.lower()}"]), unit) for k in "YX"}
    if len(file.pages) > 1:
        with suppress(KeyError, ValueError, ElementTree.ParseError):
            planes = [_properties(page.aspage().description) for page in file.pages]
            depths = [float(plane.get("z-position", 0)) for plane in planes]
            if depth := even_step(depths):
                return Stated(steps | {"Z": (depth, _UM)}, stack="Z")
            times = [
                datetime.strptime(plane["acquisition-time-local"], "%Y%m%d %H:%M:%S.%f")
                for plane in planes
            ]
            interval = even_step([(time - times[0]).total_seconds() for time in times])
            if interval and len({plane.get("_IllumSetting_") for plane in planes}) == 1:
                return Stated(steps | {"T": (interval, "second")}, stack="T")
    return Stated(steps)


def _properties(xml: str) -> dict[Any, Any]:
    return {each.get("id"): each.get("value") for each in ElementTree.fromstring(xml).iter()}


def even_step(places: Any) -> float:
    """The distance between evenly spaced places or times, and 0 if they are not."""
    gaps = np.diff(places)
    if not gaps.size:
        return 0.0
    step = float(gaps.mean())
    return abs(step) if np.abs(gaps - step).max() <= _EVEN * abs(step) else 0.0


def _fei(stated: dict[str, Any], page: Any) -> Stated:
    scan, image = stated["Scan"], stated.get("Image", {})
    steps: Steps = {"X": (1e6 * scan["PixelWidth"], _UM), "Y": (1e6 * scan["PixelHeight"], _UM)}
    bar = stated.get("PrivateFei", {}).get("DatabarHeight", 0)
    return Stated(steps, rows=int(image.get("ResolutionY", page.imagelength - bar)))


def _zeiss_sem(stated: dict[str, Any], page: Any, data: Any) -> Stated:
    if "ap_image_pixel_size" in stated:
        _, size, unit = stated["ap_image_pixel_size"]
    else:
        _, size, unit = stated["ap_pixel_size"]
        size *= _ZEISS_WIDTH / page.imagewidth
    rows = _rows_above_zone(data) if data.ndim == 2 else None
    return Stated(dict.fromkeys("YX", (float(size), unit)), rows=rows)


def _rows_above_zone(plane: Any) -> int | None:
    """SmartSEM draws its data zone over the scan, as a box of text, and does not state where."""
    height, width = plane.shape
    top, margin = int(height * (1 - _ZONE_SEARCH)), math.ceil(width * _ZONE_MARGIN)
    bottom = arrays.load(plane[top:, margin:-margin])
    ruled = np.flatnonzero((bottom == bottom[:, :1]).all(axis=1))
    if not ruled.size or ruled[0] == 0:
        return None
    box = bottom[ruled[0] : ruled[-1] + 1]
    counts = np.sort(np.unique(box, return_counts=True)[1])
    is_text = len(counts) > 1 and counts[-2:].sum() >= _ZONE_FLAT * box.size
    return top + int(ruled[0]) if is_text else None
