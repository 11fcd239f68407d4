"""One step's result for one image, as a TIFF that says where it came from."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.progress import Monitor
from ..formats import tiff
from ..formats.reading import read_image
from ..formats.writing import write_tiff
from ..image.calibrated import CalibratedImage
from ..image.calibration import Calibration
from ..image.channels import Channel, SelectedChannel
from .digests import digest_of
from .naming import table_beside

REMEDY = "Choose another output folder, or move that file away."
_SPARE_BYTES = 1024  # in a result's record, for what saving has to tell


class StepResult:
    """The file `path`, which may hold an earlier run's result. Any other file there is an error.

    `origin` has the image's "source", "content" and "image", and the step's "recipe".
    """

    def __init__(self, path: Path, task: str, origin: Mapping[str, Any]) -> None:
        self.path, self._task, self._origin = path, task, origin
        self.record = self._earlier_record()

    @property
    def run(self) -> dict[str, Any]:
        """What the file says of the run that made it."""
        return dict(self.record.get("run", {}))

    def _earlier_record(self) -> dict[str, Any]:
        if not os.path.lexists(self.path):
            return {}
        record = tiff.read_record(self.path) or {}
        if not (run := record.get("run")):
            raise FileExistsError(
                f"{self.path} exists, and is no result of a run on files. {REMEDY}"
            )
        is_foreign = all(run[key] != self._origin[key] for key in ("source", "content"))
        if record["settings"]["task"] != self._task or is_foreign:
            made = f"{record['settings']['task']} on {run['source']}"
            raise FileExistsError(f"{self.path} holds the result of {made}. {REMEDY}")
        return record

    def is_current(self) -> bool:
        """Whether it is whole, and came from the same content and settings."""
        run = {"image": 0, **self.run}
        return (
            all(run.get(key) == self._origin[key] for key in ("content", "recipe", "image"))
            and (run["table"] is None or table_beside(self.path).exists())
            and tiff.is_whole(self.path)
        )

    def require_untouched_table(self) -> None:
        table = table_beside(self.path)
        if os.path.lexists(table) and digest_of([table]) != self.run.get("table"):
            raise FileExistsError(f"{table} exists, and is not as napari-tv left it. {REMEDY}")

    def save(
        self,
        image: CalibratedImage,
        record: dict[str, Any],
        table: bytes | None,
        dtype: Any,
        scratch: Path,
        monitor: Monitor,
    ) -> None:
        """`record["run"]` has the step's warnings and figures. The files appear only when whole."""
        draft, table_draft = scratch / self.path.name, scratch / "table"
        table_draft.write_bytes(table or b"")
        run = {**self._origin, **record["run"], "table": table and digest_of([table_draft])}
        run["figures"] = {**run["figures"], "clipped": 0}
        record = record | {"run": run | {"held": _as_held(image)}, "spare": " " * _SPARE_BYTES}
        is_labels = image.kind == "labels"
        saved = write_tiff(draft, image.data, image.calibration, dtype, is_labels, record, monitor)
        if saved.notes:  # known only now, and a rerun that skips the file still tells of it
            record["run"]["warnings"] = [*run["warnings"], *saved.notes]
            record["run"]["figures"]["clipped"] = saved.clipped
            tiff.replace_record(draft, record | {"spare": ""})
        self._earlier_record()  # a file may have come there in the meantime
        self.path.parent.mkdir(exist_ok=True)
        if is_labels:  # so that an old table never lies beside new labels
            _remove_table(table_beside(self.path))
        draft.replace(self.path)
        if table is not None:
            table_draft.replace(table_beside(self.path))
        self.record = record

    def load(self) -> CalibratedImage | None:
        """The result exactly as it was before it was saved, or None if the file cannot give it."""
        if (held := self.run.get("held")) is None:
            return None
        data, stored, _ = read_image(self.path)
        if held["kind"] != "labels" and data.dtype != held["dtype"]:
            return None
        channels = tuple(Channel(name, bytes.fromhex(lut)) for name, lut in held["channels"])
        calibration = replace(Calibration(**held["calibration"]), channels=channels)
        if (data := _in_order(data, stored.axes, calibration.axes, held["shape"])) is None:
            return None
        channel = held["channel"] and SelectedChannel(*held["channel"])
        axes = tuple(held["spatial_axes"])
        parents = None if (pairs := held.get("parents")) is None else dict(pairs)
        return CalibratedImage(
            data.astype(held["dtype"]), calibration, held["kind"], (), channel, (), axes, parents
        )


def _remove_table(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        raise PermissionError(
            f"{path} cannot be replaced. If a spreadsheet has it open, close it and run again."
        ) from None


def _as_held(image: CalibratedImage) -> dict[str, Any]:
    """What a TIFF does not keep exactly of an image in memory."""
    calibration = image.calibration
    kept = ("axes", "scale", "units", "translate", "format")
    return {
        "calibration": {name: getattr(calibration, name) for name in kept},
        "channels": [(channel.name, channel.lut.hex()) for channel in calibration.channels],
        "kind": image.kind,
        "shape": [int(length) for length in image.data.shape],
        "dtype": np.dtype(image.data.dtype).name,
        "channel": image.channel,
        "spatial_axes": image.spatial_axes,
        "parents": None if image.parents is None else list(image.parents.items()),
    }


def _in_order(data: Any, stored: str, wanted: str, shape: list[int]) -> Any:
    """Saving may reorder axes, name an unknown one, and turn colours into channels."""
    have = [letter for letter, length in zip(stored, data.shape, strict=True) if length > 1]
    want = [letter for letter, length in zip(wanted, shape, strict=True) if length > 1]
    if "S" in want and "S" not in have:
        want = ["C" if letter == "S" else letter for letter in want]
    data = data.squeeze()
    if "Q" not in want and sorted(have) == sorted(want):
        data = data.transpose([have.index(letter) for letter in want])
    elif len(have) != len(want) or any(b not in (a, "Q") for a, b in zip(have, want, strict=True)):
        return None
    return data.reshape(shape) if list(data.shape) == [n for n in shape if n > 1] else None
