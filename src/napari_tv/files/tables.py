"""The tables of objects that a folder run leaves: one beside each result, and one for all."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..image.calibrated import CalibratedImage
from ..image.measurements import Table
from ..image.objects import Measurements
from ..image.tracks import track_titles
from ..workflow.pipeline_run import ORIGINAL
from .ledger import Entry
from .naming import shared_depth


def as_rows(columns: Table) -> list[list[Any]]:
    """A header, and then the rows as plain values."""
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [list(columns), *map(list, rows)]


def released_columns(table: Measurements, labels: CalibratedImage) -> Table:
    """Those of a single task's own table: the geometry, and the means of what was labelled."""
    titles = list(table.columns)
    columns = {title: table.columns[title] for title in titles[: titles.index("roundness")]}
    means = {t.removesuffix(f" ({ORIGINAL})"): table.columns[t] for t in table.titles("mean")}
    values, colour = list(means.values()), labels.calibration.channel_axis
    if means and labels.channel is not None:
        means = {"mean intensity": values[labels.channel.number]}
    elif means and colour is not None:  # each channel has labels of its own
        own = np.rint(table.centres[:, colour - labels.data.ndim]).astype(int)
        means = {"mean intensity": np.array(values)[own, np.arange(table.row_count)]}
    return columns | means | {title: table.columns[title] for title in track_titles(table.columns)}


def image_titles(entries: Iterable[Entry]) -> dict[tuple[str, str], str]:
    """What to call each (source, image): by its file's name, and by its folder among namesakes."""
    keys = [(entry.source, entry.image) for entry in entries]
    paths = {source: Path(source) for source, _ in keys}
    namesakes: dict[str, list[Path]] = {}
    for path in paths.values():
        namesakes.setdefault(path.name, []).append(path)
    shared, shown = {name: shared_depth(group) for name, group in namesakes.items()}, {}
    for source, path in paths.items():
        shown[source] = path.name
        if len(namesakes[path.name]) > 1:
            shown[source] = Path(*path.parts[shared[path.name] :]).as_posix()
    return {key: f"{shown[key[0]]}: {key[1]}" if key[1] else shown[key[0]] for key in keys}


def all_objects(entries: Sequence[Entry]) -> Iterator[list[Any]]:
    """The header and rows of objects.csv. A column that an image lacks is empty in its rows."""
    header = list(dict.fromkeys(t for e in entries for rows in e.tables.values() for t in rows[0]))
    titles = image_titles(entries)
    yield ["file", "step", *header]
    for entry in entries:
        for step, (own, *rows) in entry.tables.items():
            for row in rows:
                cells = dict(zip(own, row, strict=True))
                yield [titles[entry.source, entry.image], step, *map(cells.get, header)]
