"""Which files a run takes, and what each result is called."""

import glob
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from ..formats import tiff
from ..formats.ome_zarr import is_store
from ..formats.reading import PICTURE_SUFFIXES

_IMAGE_SUFFIXES = (*tiff.SUFFIXES, *PICTURE_SUFFIXES)


def list_inputs(files: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Each once. A folder stands for the images in it, and a pattern for what it matches."""
    found: list[Path] = []
    for given in files:
        path = Path(os.path.abspath(os.path.expanduser(given)))
        if path.is_dir() and not is_store(path):
            found += sorted(filter(_is_image, path.iterdir()))
        elif path.exists():
            found.append(path)
        else:  # Windows' shells pass patterns on
            found += sorted(map(Path, glob.glob(str(path)))) or [path]
    if not found:
        raise ValueError("There is no image to run on. Give TIFF, PNG or JPEG files, or OME-Zarr.")
    return list(dict.fromkeys(found))


def _is_image(path: Path) -> bool:
    if path.name.startswith(".") or path.suffix == ".partial":
        return False
    return is_store(path) if path.is_dir() else path.suffix.lower() in _IMAGE_SUFFIXES


def result_names(sources: list[Path]) -> list[str]:
    """a.tif for a.tif or a.png. Namesakes are told apart by their folders, or else their kinds."""
    stems, endings = map(list, zip(*map(_split, sources), strict=True))
    groups: dict[str, list[int]] = {}
    for number, stem in enumerate(stems):
        groups.setdefault(_folded(stem), []).append(number)
    for group in groups.values():
        folders = [sources[number].parent.parts for number in group]
        alike = (len(set(level)) == 1 for level in zip(*folders, strict=False))
        shared, beside = [*alike, False].index(False), Counter(folders)
        for number, folder in zip(group, folders, strict=True):
            kind = sources[number].name[len(stems[number]) + 1 :].replace(".", "_")
            kinds = [kind] if beside[folder] > 1 and kind != "tif" else []
            own = [re.sub(r"[:\\/]", "", part) for part in folder[shared:]]
            stems[number] = "_".join([*own, stems[number], *kinds])
    taken: set[str] = set()
    renamed = [stem != _split(source)[0] for stem, source in zip(stems, sources, strict=True)]
    for number in sorted(range(len(stems)), key=lambda n: (renamed[n], sources[n])):
        stem, count = stems[number], 1
        while _folded(stems[number]) in taken:
            stems[number] = f"{stem}_{(count := count + 1)}"
        taken.add(_folded(stems[number]))
    return [stem + ending for stem, ending in zip(stems, endings, strict=True)]


def table_beside(result: Path) -> Path:
    return result.with_name(f"{_split(result)[0]}.objects.csv")


def _split(source: Path) -> tuple[str, str]:
    """The name without its ending, and the ending of its result."""
    if found := re.fullmatch(r"(.+?)((?:\.ome)?\.tiff?)", source.name, re.IGNORECASE):
        return found[1], found[2]
    return source.stem.removesuffix(".ome"), ".ome.tif" if source.is_dir() else ".tif"


def _folded(name: str) -> str:
    """As Windows and macOS compare names."""
    return unicodedata.normalize("NFC", name).casefold()
