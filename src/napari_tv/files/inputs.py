"""Which images a run takes: each once, however many files it has or shares."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..core.progress import Monitor
from ..core.results import warn
from ..formats import tiff
from ..formats.ome_zarr import is_store
from ..formats.reading import ImageFile, list_images, looks_like_image, read_image, read_slices
from . import slices

_NAMED_FOLDERS = 5  # in a warning


class InputImage(NamedTuple):
    """Image `number` of the file `path`, or with `is_stack` the slices in `parts`.

    `name` tells it from the file's other images. One that cannot be read has a `problem`.
    """

    path: Path
    parts: tuple[Path, ...]
    number: int = 0
    name: str = ""
    is_stack: bool = False
    notes: tuple[str, ...] = ()
    problem: str = ""

    def read(self) -> ImageFile:
        return (
            read_slices(self.parts) if self.is_stack else read_image(self.path, image=self.number)
        )


def list_inputs(
    files: Iterable[str | os.PathLike[str]], out: Path, stack_slices: bool, monitor: Monitor
) -> list[InputImage]:
    """A folder stands for the images in it, and a pattern for what it matches.

    Results that earlier runs left in `out` are no inputs, unless nothing else is given.
    """
    paths = list(dict.fromkeys(path for given in files for path in _expanded(given, out)))
    paths = [path for path in paths if not _is_result_in(path, out)] or paths
    if not paths:
        raise ValueError("There is no image to run on. Give image files, or a folder of them.")
    images: dict[tuple[Path, int], InputImage] = {}
    covered: set[Path] = set()
    for path in paths:
        monitor.poll()
        if path not in covered:
            for image in _images_of(path):
                images.setdefault((image.path, image.number), image)
                covered.update(image.parts)
    return _with_stacks(list(images.values()), stack_slices)


def _expanded(given: str | os.PathLike[str], out: Path) -> Iterator[Path]:
    text = os.path.expanduser(given)
    if not (matches := [text] if os.path.exists(text) else _matches(text)):
        yield Path(os.path.abspath(text))
    for path in (Path(os.path.abspath(match)) for match in matches):
        if path.is_dir() and not is_store(path):
            yield from _images_in(path, out)
        elif os.path.exists(text) or _is_image(path):
            yield path


def _matches(pattern: str) -> list[str]:
    """Windows' shells pass patterns on, and in those a bracket is part of a name."""
    return sorted(glob.glob(pattern.replace("[", "[[]")) or glob.glob(pattern))


def _images_in(folder: Path, out: Path) -> list[Path]:
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    inner = [path for path in entries if path.is_dir() and not is_store(path)]
    unread = [path.name for path in inner if not _is_inside(path, out) and _holds_images(path)]
    if unread:
        warn(
            f"The images in {len(unread)} of the folders inside {folder.name} were not run: "
            f"{', '.join(unread[:_NAMED_FOLDERS])}. Name those folders to run them too."
        )
    return list(filter(_is_image, entries))


def _holds_images(folder: Path) -> bool:
    """Other than results. One that may not be read holds none."""
    try:
        first = next(filter(_is_image, folder.iterdir()), None)
    except OSError:
        return False
    return first is not None and tiff.read_record(first) is None


def _is_image(path: Path) -> bool:
    return not path.name.startswith(".") and path.suffix != ".partial" and looks_like_image(path)


def _is_inside(path: Path, folder: Path) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def _is_result_in(path: Path, out: Path) -> bool:
    if not _is_inside(path, out):
        return False
    if path.suffix in (".csv", ".html"):  # as a shell's pattern takes them along
        return True
    return bool((tiff.read_record(path) or {}).get("run"))


def _images_of(path: Path) -> list[InputImage]:
    try:
        return [
            InputImage(each.path, each.parts, each.number, each.name) for each in list_images(path)
        ]
    except (ValueError, OSError) as error:
        return [InputImage(path, (path,), problem=str(error))]


def _with_stacks(images: list[InputImage], stack_slices: bool) -> list[InputImage]:
    """With each run of numbered slices as one stack, or else with a hint on its first file."""
    single = {each.path: each for each in images if each.parts == (each.path,) and not each.name}
    changed: dict[Path, list[InputImage]] = {}
    for series in slices.numbered_series(single):
        first = single[series.paths[0]]
        if stack_slices:
            changed |= {path: [] for path in series.paths}
            notes = tuple(series.gaps())
            changed[first.path] = [
                InputImage(series.path, series.paths, is_stack=True, notes=notes)
            ]
        elif series.looks_like_a_stack():
            hint = (
                f"{first.path.name} to {series.paths[-1].name} look like the slices of one stack, "
                'but each was solved by itself, with no z step. To join them, set "stack_slices": '
                "true."
            )
            changed[first.path] = [first._replace(notes=(hint,))]
    return [each for image in images for each in changed.get(image.path, [image])]
