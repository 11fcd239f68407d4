"""Finding files that are numbered as the slices of a stack are."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core import arrays
from ..formats.reading import read_slices

_NUMBER = re.compile(r"\d+")
_DEPTH_WORD = re.compile(r"(?:(?<![a-z])z|slice|plane|section)[ _-]?$", re.IGNORECASE)
_OTHER_WORD = re.compile(
    r"(?<![a-z])(?:pos|position|site|well|field|tile|xy|t|time|frame|c|ch|channel)[ _-]?$",
    re.IGNORECASE,
)
_LEAST_SLICES = 3  # for a hint; two numbered files are more often two images
_ALIKE = 0.5  # correlation of neighbours; that of two fields of view is near 0
_SAMPLE_SIDE = 512  # pixels that are compared, along each axis


class NumberedSeries(NamedTuple):
    """Files whose names are `before`, a number and `after`, in the order of their `numbers`."""

    before: str
    after: str
    numbers: tuple[int, ...]
    paths: tuple[Path, ...]

    @property
    def path(self) -> Path:
        """What one file with all the slices would be called."""
        stem = _DEPTH_WORD.sub("", self.before).rstrip(" _-.")
        if not stem and self.after.startswith("."):
            stem = self.paths[0].parent.name or "stack"
        return self.paths[0].with_name((stem + self.after).lstrip(" _-"))

    def gaps(self) -> Iterator[str]:
        """A sentence on each place where the numbers skip more than they do elsewhere."""
        step = min(np.diff(self.numbers))
        for low, high in pairwise(self.numbers):
            if high - low > step:
                yield f"The slices skip from {low} to {high}, and were joined all the same."

    def looks_like_a_stack(self) -> bool:
        """Whether they are single planes that are named as slices, or resemble each other."""
        if len(self.paths) < _LEAST_SLICES or _OTHER_WORD.search(self.before):
            return False
        middle = len(self.paths) // 2
        try:
            data, calibration, _ = read_slices(self.paths[middle - 1 : middle + 1], lazy=True)
            if _DEPTH_WORD.search(self.before):
                return True
            box = [slice(_SAMPLE_SIDE if letter in "YX" else 1) for letter in calibration.axes[1:]]
            pair = arrays.load(data[(slice(None), *box)]).reshape(2, -1)
        except (ValueError, OSError):
            return False
        with np.errstate(all="ignore"):
            return bool(np.corrcoef(pair)[0, 1] > _ALIKE)


def numbered_series(paths: Iterable[Path]) -> list[NumberedSeries]:
    """The number that counts follows a word such as z, or else is the last one that varies."""
    alike: dict[tuple[Path, tuple[str, ...]], list[Path]] = {}
    for path in paths:
        alike.setdefault((path.parent, tuple(_NUMBER.split(path.name))), []).append(path)
    found = []
    for (_, texts), members in alike.items():
        numbers = zip(*(_NUMBER.findall(path.name) for path in members), strict=True)
        varying = [place for place, values in enumerate(numbers) if len(set(values)) > 1]
        named = [place for place in varying if _DEPTH_WORD.search(texts[place])]
        if varying:
            found += _series_by((named or varying)[-1], members)
    return found


def _series_by(place: int, paths: list[Path]) -> list[NumberedSeries]:
    groups: dict[tuple[str, str], list[tuple[int, Path]]] = {}
    for path in paths:
        number = list(_NUMBER.finditer(path.name))[place]
        around = path.name[: number.start()], path.name[number.end() :]
        groups.setdefault(around, []).append((int(number[0]), path))
    return [
        NumberedSeries(*around, *zip(*sorted(members), strict=True))
        for around, members in groups.items()
        if len(members) > 1
    ]
