"""Which images of a run differ from the rest, by the count and the size of their objects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .ledger import Entry

_LEAST_IMAGES = 4  # fewer have no typical value
_UNUSUAL = 3.5  # robust standard deviations, the usual limit for a modified z-score
_MAD_TO_SIGMA = 1.4826
_LEAST_SPREAD = 0.1  # as a share; images that agree more closely do not make the others odd


class Oddity(NamedTuple):
    """`score` is in robust standard deviations. `reasons` are empty unless that is unusual."""

    score: float
    reasons: list[str]


def oddities(entries: Sequence[Entry]) -> list[Oddity]:
    """Counts and sizes are compared on a logarithmic scale, so half is as odd as double."""
    figures: dict[tuple[str, str], dict[int, float]] = {}
    for number, entry in enumerate(entries):
        for step, (header, *rows) in entry.tables.items():
            figures.setdefault((step, "count"), {})[number] = len(rows)
            if rows:
                size = float(np.median([row[1] for row in rows]))
                figures.setdefault((step, f"median {header[1]}"), {})[number] = size
    found = [Oddity(0.0, []) for _ in range(len(entries))]
    for (step, what), values in figures.items():
        if len(values) < _LEAST_IMAGES:
            continue
        given = np.array(list(values.values()))
        typical, logs = np.median(given), np.log(given + 1 if what == "count" else given)
        apart = np.abs(logs - np.median(logs))
        spread = max(_MAD_TO_SIGMA * np.median(apart), _LEAST_SPREAD)
        if what == "count":  # even a perfect count varies as Poisson's law says
            spread = max(spread, (typical + 1) ** -0.5 / 2)
        for (number, value), score in zip(values.items(), apart / spread, strict=True):
            reasons = found[number].reasons
            if score > _UNUSUAL:
                reasons.append(
                    f"{step}: the {what} is {value:.4g}, against {typical:.4g} as a rule."
                )
            found[number] = Oddity(max(found[number].score, score), reasons)
    return found
