"""Fingerprints by which a rerun knows that an image and its settings are the same as before."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..workflow.pipeline import SOURCE, Pipeline

_READ_BYTES = 1 << 24  # between two chances to cancel


def digest_of(paths: Sequence[Path], poll: Callable[[], None] = lambda: None) -> str:
    """Of the content of files and folders, since copying them changes their dates."""
    digest = hashlib.sha256()
    for path in paths:
        for part in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
            digest.update(os.fsencode(part.relative_to(path).as_posix()))
            with part.open("rb") as file:
                while block := file.read(_READ_BYTES):
                    digest.update(block)
                    poll()
    return digest.hexdigest()


def digest_of_data(value: Any) -> str:
    alike = json.loads(json.dumps(value), parse_int=float)  # 2 is 2.0
    return hashlib.sha256(json.dumps(alike, sort_keys=True).encode()).hexdigest()


def recipes(pipeline: Pipeline, poll: Callable[[], None]) -> dict[str, str]:
    """For each step, of its settings and those of all it depends on. Beads count by content."""
    found: dict[str, str] = {}
    for step in pipeline.steps:
        stated = step.settings.to_dict()
        if beads := stated.get("psf", {}).get("beads"):
            beads["path"] = digest_of([Path(beads["path"])], poll)
        links = {key: getattr(step, key) for key in ("input", "seeds", "image")}
        stated |= {key: found[name] for key, name in links.items() if name not in ("", SOURCE)}
        found[step.name] = digest_of_data(stated)
    return found
