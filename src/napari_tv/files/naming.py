"""What the results of a run are called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..workflow.pipeline import Pipeline
from .inputs import InputImage

_LONGEST_PART = 60  # letters of an image's or a step's name; file systems allow 255 bytes in all
_MOST_ALTERNATIVES = 100


def _safe(text: str) -> str:
    """As part of a file's name, on any system."""
    return re.sub(r"[^\w-]+", "_", text).strip("_")[:_LONGEST_PART] or "_"


def image_names(images: Sequence[InputImage]) -> list[str]:
    """The file name of each image's results. One of several in a file is named after both."""
    paths = []
    for image in images:
        stem, ending = _split(image.path)
        own = f"{stem}_{_safe(image.name)}{ending}" if image.name else image.path.name
        paths.append(image.path.with_name(own))
    return result_names(paths)


def step_folders(pipeline: Pipeline) -> dict[str, str]:
    """Where each step's results lie in the output folder. A single step needs no folder."""
    if len(pipeline.steps) == 1:
        return {pipeline.steps[0].name: ""}
    names = result_names([Path(f"{_safe(step.name)}.tif") for step in pipeline.steps])
    return {step.name: Path(name).stem for step, name in zip(pipeline.steps, names, strict=True)}


def alternatives(path: Path) -> Iterator[Path]:
    """a.csv, a-2.csv, a-3.csv and so on, for when a name is taken."""
    yield path
    yield from (path.with_stem(f"{path.stem}-{n}") for n in range(2, _MOST_ALTERNATIVES))


def result_names(sources: list[Path]) -> list[str]:
    """a.tif for a.tif or a.png. Namesakes are told apart by their folders, or else their kinds."""
    stems, endings = map(list, zip(*map(_split, sources), strict=True))
    groups: dict[str, list[int]] = {}
    for number, stem in enumerate(stems):
        groups.setdefault(_folded(stem), []).append(number)
    for group in groups.values():
        folders = [sources[number].parent.parts for number in group]
        shared, beside = shared_depth([sources[number] for number in group]), Counter(folders)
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


def shared_depth(files: Sequence[Path]) -> int:
    """How many leading folders these files have in common."""
    levels = zip(*(path.parent.parts for path in files), strict=False)
    return [*(len(set(level)) == 1 for level in levels), False].index(False)


def table_beside(result: Path) -> Path:
    return result.with_name(f"{_split(result)[0]}.objects.csv")


def _split(source: Path) -> tuple[str, str]:
    """The name without its ending, and the ending of its result."""
    if found := re.fullmatch(r"(.+?)((?:\.ome)?\.tiff?)", source.name, re.IGNORECASE):
        return found[1], found[2]
    stem = source.stem.removesuffix(".ome").removesuffix(".companion")
    return stem, ".ome.tif" if source.is_dir() else ".tif"


def _folded(name: str) -> str:
    """As Windows and macOS compare names."""
    return unicodedata.normalize("NFC", name).casefold()
