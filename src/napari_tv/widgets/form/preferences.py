"""What a dock's fields held when it was last used: in this viewer, or on an earlier day."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from qtpy.QtCore import QStandardPaths

from ...formats.atomic_write import write_bytes

_FORMAT = 1
_by_viewer: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()


def folder() -> Path:
    place = QStandardPaths.StandardLocation.GenericConfigLocation
    return Path(QStandardPaths.writableLocation(place), "napari-tv")


class Preferences:
    def __init__(self, viewer: Any, title: str) -> None:
        self._title = title
        # Each dock gets a proxy of its own for the viewer.
        self._docks = _by_viewer.setdefault(getattr(viewer, "__wrapped__", viewer), {})

    @property
    def is_of_this_viewer(self) -> bool:
        return self._title in self._docks

    def recall(self) -> dict[str, Any]:
        """The "fields" and the "settings". A file that cannot be used is as good as none."""
        kept = self._docks.get(self._title)
        if kept is None:
            with suppress(OSError, ValueError):
                kept = json.loads((folder() / f"{self._title}.json").read_bytes())
        usable = isinstance(kept, dict) and isinstance(kept.get("fields"), dict)
        return dict(kept) if kept and usable and kept.get("format") == _FORMAT else {"fields": {}}

    def keep(self, fields: dict[str, Any], settings: Any, lasting: bool) -> None:
        kept = self._docks[self._title] = {
            "format": _FORMAT,
            "fields": fields,
            "settings": settings,
        }
        if lasting:
            with suppress(OSError):  # a read-only home
                folder().mkdir(parents=True, exist_ok=True)
                write_bytes(folder() / f"{self._title}.json", json.dumps(kept).encode())
