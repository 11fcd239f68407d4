"""What an output folder remembers of each finished image, for its table and its report.

One small file an image keeps a run's memory flat, and lets a rerun skip without reading pixels.
"""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..formats.atomic_write import write_bytes

FOLDER = ".napari-tv"


class Entry(NamedTuple):
    """One image.

    Attributes
    ----------
    source, image : str
        The file's path, and the image's name within it, if it has one.
    content, recipe : str
        Fingerprints of the image and of the whole pipeline.
    results : dict
        Each step's TIFF, relative to the output folder.
    tables : dict
        For each step whose objects are listed: a header, and then the rows.
    warnings : list of str
    thumbnail : str
        A picture, as a data URL. Empty if none could be made.
    """

    source: str
    image: str
    content: str
    recipe: str
    results: dict[str, str]
    tables: dict[str, list[list[Any]]]
    warnings: list[str]
    thumbnail: str


class Ledger:
    def __init__(self, out: Path) -> None:
        self._out, self.folder = out, out / FOLDER

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.json"

    def read(self, name: str) -> Entry | None:
        """The entry of the image whose results have this name. A damaged one is as good as none."""
        try:
            return Entry(**json.loads(self._path(name).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, name: str, entry: Entry) -> None:
        self.folder.mkdir(exist_ok=True)
        write_bytes(self._path(name), json.dumps(entry._asdict()).encode())

    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def entries(self, is_wanted: Callable[[Entry], bool]) -> Sequence[Entry]:
        """Those whose results are still there, in the order of their names."""
        names = []
        for name in sorted(path.stem for path in self.folder.glob("*.json")):
            entry = self.read(name)
            if entry is None or not is_wanted(entry):
                continue
            if all((self._out / result).exists() for result in entry.results.values()):
                names.append(name)
        return _Entries(self, names)


class _Entries(Sequence[Entry]):
    """Each is read from disk when it is asked for."""

    def __init__(self, ledger: Ledger, names: list[str]) -> None:
        self._ledger, self._names = ledger, names

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, number: Any) -> Any:
        if (entry := self._ledger.read(self._names[number])) is None:
            raise OSError("another run is changing this folder")
        return entry
