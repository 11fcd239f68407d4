"""What a store says of the run that made it, and whether another run is the same."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

FORMAT = 1
KEY = "napari_tv"


class EarlierRun(NamedTuple):
    identity: dict[str, Any]
    request: dict[str, Any] | None  # how it was asked for; the first release did not record that

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in self.identity["parameters"].items()
        }

    @property
    def chosen(self) -> dict[str, Any]:
        """The parameters that were, or may have been, chosen automatically."""
        names = self.parameters if self.request is None else self.request["chosen"]
        return {name: value for name, value in self.parameters.items() if name in names}


def store_paths(path: Any) -> tuple[Path, Path]:
    """Of the finished store, and of the one that is being built."""
    path = Path(os.path.abspath(os.path.expanduser(path)))
    return path, path.with_name(f"{path.name}.partial")


def read_attributes(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "zarr.json").read_bytes())["attributes"][KEY])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def earlier_run(path: Any) -> EarlierRun | None:
    """The run, finished or not, that is stored at the path."""
    for attributes in map(read_attributes, store_paths(path)):
        identity = attributes.get("identity")
        if isinstance(identity, dict) and identity.get("format") == FORMAT:
            return EarlierRun(identity, attributes.get("request"))
    return None


def is_same(stored: Any, wanted: Any) -> bool:
    """Whether two identities agree. A setting that one of them lacks counts as switched off."""
    if isinstance(stored, Mapping) and isinstance(wanted, Mapping):
        return all(
            is_same(stored[key], wanted[key])
            if key in stored and key in wanted
            else _is_off(key, stored.get(key, wanted.get(key)))
            for key in {*stored, *wanted}
        )
    if isinstance(stored, list) and isinstance(wanted, list):
        return len(stored) == len(wanted) and all(map(is_same, stored, wanted))
    return bool(stored == wanted)


def _is_off(key: str, value: Any) -> bool:
    return value is None or value is False or (key, value) == ("unit", "pixel")
