"""The page that shows a folder run. It has no script, and loads nothing from elsewhere."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from ..workflow.methods import methods_text
from ..workflow.pipeline import Pipeline
from .ledger import Entry
from .outliers import Oddity, oddities
from .summary import Outcome
from .tables import image_titles
from .thumbnails import OUTLINE_COLOURS

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>napari-tv report</title>
<style>
:root { color-scheme: light dark; }
body { font: 15px/1.45 system-ui, sans-serif; margin: 1.5rem; overflow-wrap: anywhere; }
body > p, details, ul { max-width: 60rem; }
pre { white-space: pre-wrap; }
.cards { display: grid; grid-template-columns: repeat(auto-fill, 272px); gap: 1rem; }
figure { margin: 0; padding: 7px; border: 1px solid #8886; border-radius: 6px;
  content-visibility: auto; contain-intrinsic-size: auto 256px auto 320px; }
figure img { display: block; width: 256px; height: 256px; object-fit: contain; background: #111; }
figure p { margin: .3rem 0 0; font-size: 13px; }
.odd, .warning { border-left: 3px solid #d9480f; padding-left: .4rem; }
.warning { border-color: #e0a800; }
.key { display: inline-block; width: .8em; height: .8em; border: 1px solid #888; }
</style></head><body>
<h1>napari-tv report</h1>
"""


def write_report(
    path: Path, pipeline: Pipeline, entries: Sequence[Entry], failed: Sequence[Outcome]
) -> None:
    """Written piece by piece, so that one entry at a time is in memory."""
    with path.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(_page(pipeline, entries, failed))


def _page(pipeline: Pipeline, entries: Sequence[Entry], failed: Sequence[Outcome]) -> Iterator[str]:
    odd, titles = oddities(entries), image_titles(entries)
    totals, warned = Counter[str](), set()
    for number, entry in enumerate(entries):
        totals.update({step: len(rows) - 1 for step, rows in entry.tables.items()})
        if entry.warnings:
            warned.add(number)
    unusual = sorted((n for n, x in enumerate(odd) if x.reasons), key=lambda n: -odd[n].score)
    groups = {
        "Outliers": unusual,
        "With warnings": sorted(warned.difference(unusual)),
        "Images": sorted(set(range(len(odd))).difference(unusual, warned)),
    }
    yield _HEAD
    yield (
        f"<p>Finished images: {len(odd):,}. Outliers among them: {len(unusual):,}. "
        f"With warnings: {len(warned):,}. Failed: {len(failed):,}.</p>\n"
    )
    for number, step in enumerate(pipeline.tabled_steps()):
        colour = OUTLINE_COLOURS[number % len(OUTLINE_COLOURS)]
        yield (
            f'<p><span class="key" style="background: {colour}"></span> '
            f"{escape(step.name)}: {_objects(totals[step.name])} in all.</p>\n"
        )
    yield f'<h2>Methods</h2>\n<p id="methods">{escape(methods_text(pipeline))}</p>\n'
    stated = escape(json.dumps(pipeline.to_dict(), ensure_ascii=False))
    yield f"<details><summary>As a settings file</summary><pre>{stated}</pre></details>\n"
    if failed:
        yield "<h2>Failed</h2>\n<ul>\n"
        yield from (f"<li><b>{escape(x.title)}</b>: {escape(x.message)}</li>\n" for x in failed)
        yield "</ul>\n"
    for heading, numbers in groups.items():
        if numbers:
            yield f'<h2>{heading}</h2>\n<div class="cards">\n'
            for number in numbers:
                entry = entries[number]
                yield _card(titles[entry.source, entry.image], entry, odd[number])
            yield "</div>\n"
    yield "<p>A picture shows the middle slice of its image's first frame.</p>\n</body></html>\n"


def _card(title: str, entry: Entry, oddity: Oddity) -> str:
    lines = [f"<p>{escape(step)}: {_objects(len(x) - 1)}</p>" for step, x in entry.tables.items()]
    lines += [f'<p class="odd">{escape(reason)}</p>' for reason in oddity.reasons]
    lines += [f'<p class="warning">{escape(warning)}</p>' for warning in entry.warnings]
    picture = f'<img src="{escape(entry.thumbnail)}" alt="" loading="lazy">'
    caption = f"<figcaption><b>{escape(title)}</b>{''.join(lines)}</figcaption>"
    return f"<figure>{picture}{caption}</figure>\n"


def _objects(count: int) -> str:
    return "1 object" if count == 1 else f"{count:,} objects"
