"""Values as JSON holds them, and JSON as people type it."""

import codecs
import difflib
import json
import math
import os
import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.atomic_write import write_bytes

#: A string is matched first, so that nothing inside one is taken for a comment or a comma. One
#: that is left open runs to the end of its line, as a comment does to the end of the text: either
#: would otherwise be scanned again from each of its characters.
_STRING = r'"(?:\\.|[^"\\\n])*+"?'
_COMMENT = re.compile(rf"({_STRING})|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"({_STRING})|,(?=\s*+[}}\]])")
_PYTHON_WORD = re.compile(rf"({_STRING})|\b(?:True|False|None)\b")
_BRACKET = re.compile(rf"{_STRING}|([\[{{])|([}}\]])")
_DEEPEST = 32  # brackets within each other; settings need fewer than ten
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_LONGEST_NAME = 80  # letters that are compared and shown
_WORDS = {"true": True, "false": False, "null": None, "none": None}


def plain(value: Any) -> Any:
    """Raises TypeError for an array, a function, or anything else that JSON cannot hold."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"{type(value).__name__} is not plain data")


def plain_entries(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those that JSON can hold."""
    entries = {}
    for name, value in values.items():
        try:
            entries[name] = plain(value)
        except TypeError:
            continue
    return entries


def parse(content: bytes) -> Any:
    """Also with a byte-order mark, in UTF-16 or 32, with comments or with trailing commas."""
    try:
        text = codecs.decode(content, json.detect_encoding(content)).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        number = content[: error.start].count(b"\n") + 1
        raise ValueError(f"Line {number} is not UTF-8 text. Save the file as UTF-8.") from None
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
    text = re.sub(r"(?m)^[ \t]*+```\w*+[ \t]*+$", "", text)  # as copied from a page of Markdown
    if not text.strip():
        raise ValueError("The file is empty.")
    text = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    text = _TRAILING_COMMA.sub(lambda found: found[1] or " ", text)
    text = _PYTHON_WORD.sub(lambda found: found[1] or json.dumps(_WORDS[found[0].lower()]), text)
    _require_shallow(text)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        line = text.split("\n")[error.lineno - 1].strip()[:80]
        hint = "Check the commas and brackets there and on the line before."
        if re.search("[“”„'‘’]", line):
            hint = 'Put names and text in straight double quotes (").'
        elif re.search(r":\s*-?\d+,\d", line):
            hint = "Write decimals with a point."
        elif "escape" in error.msg:
            hint = "Write a path with / in place of \\."
        raise ValueError(
            f"Line {error.lineno}, column {error.colno} is not JSON ({error.msg}): {line!r}. {hint}"
        ) from None


def _require_shallow(text: str) -> None:
    depth = 0
    for found in _BRACKET.finditer(text):
        depth += bool(found[1]) - bool(found[2])
        if depth > _DEEPEST:
            raise ValueError(f"The brackets are nested over {_DEEPEST} deep, as no settings are.")


def write_json(path: str | os.PathLike[str], value: Any) -> None:
    """For people to read. A list of numbers goes on one line, or a model would take thousands."""
    text = json.dumps(value, indent=2, ensure_ascii=False)
    text = re.sub(r"\[\n[-+.,\deE\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
    write_bytes(Path(path).expanduser(), f"{text}\n".encode(errors="backslashreplace"))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in pairs:
        if (first := entries.setdefault(name.strip(), value)) is not value and first != value:
            raise ValueError(f"{name!r} is given twice, with different values. Delete one.")
    return entries


def as_meant(name: str, value: Any) -> Any:
    """Numbers, true, false and null that were typed as text; lists as tuples."""
    if isinstance(value, Mapping):
        return {key: as_meant(key, entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return tuple(as_meant(name, entry) for entry in value)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value}.")
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value).strip().replace("−", "-")
    if re.fullmatch(r"[+-]?\d[\d.]*,[\d,.]+", text):
        raise ValueError(
            f"{name} is {value!r}. Write a number with a decimal point and no commas, and "
            "several in square brackets."
        )
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else as_meant(name, float(text))
    return _WORDS.get(text.lower(), text)


def require_known(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        name = str(name)[:_LONGEST_NAME]
        close = difflib.get_close_matches(name.lower(), known, 1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."
        raise ValueError(f"{name!r} is not {what}. {remedy}")
