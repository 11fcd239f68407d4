"""What an image's axes are, and how they become the two to five that OME-Zarr allows.

It wants two or three of space at the end, and before them at most one of time, one of channels
and one of no stated type.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..core.layout import Layout

_RANKS = {"time": 0, "channel": 1, None: 2, "space": 3}
_ROOM = {"time": 1, "channel": 1, "space": 3}
_MOST_AXES = 5
_LETTERS = {"space": "zyx", "time": "t", "channel": "c", None: ""}
_TYPES_BY_NAME = {
    **dict.fromkeys(("t", "time"), "time"),
    **dict.fromkeys(("c", "channel"), "channel"),
    **dict.fromkeys("zyx", "space"),
}
_SYNONYMS = {"ch": "c", "channels": "c", "depth": "z", "plane": "z", "slice": "z"}
_UNIT_NAMES = {
    **dict.fromkeys(("", "pixel", "pixels", "px", "dimensionless")),
    **dict.fromkeys(("um", "µm", "μm", "micron", "microns"), "micrometer"),
    **{"nm": "nanometer", "mm": "millimeter", "cm": "centimeter", "m": "meter"},
    **{"ms": "millisecond", "s": "second", "min": "minute", "h": "hour"},
}
_UNIT_ENDINGS = {
    "space": ("meter", "angstrom", "inch", "foot", "yard", "mile", "parsec"),
    "time": ("second", "minute", "hour", "day"),
}

Types = dict[int, str | None]


class StoredAxis(NamedTuple):
    sources: tuple[int, ...]  # the image's axes: one, none for an added axis, or several merged
    name: str
    type: str | None
    unit: str | None

    def metadata(self) -> dict[str, str]:
        entry = {"name": self.name, "type": self.type, "unit": self.unit}
        return {key: value for key, value in entry.items() if value}


def stored_axes(
    layout: Layout, names: Sequence[Any], units: Sequence[Any], scale: Sequence[float]
) -> list[StoredAxis]:
    """An axis gets the type that its name or unit shows. One that nothing identifies gets none,
    as long as the format has room for that."""
    units = [_UNIT_NAMES.get(str(unit or ""), str(unit)) for unit in units]
    hints = {a: _type_of_name(name) or _type_of_unit(units[a]) for a, name in enumerate(names)}
    if not any(units):  # among axes with units, one without is no length
        scaled = [a for a in layout.batch_axes if scale[a] != 1 and not hints[a] and not names[a]]
        hints |= dict.fromkeys(scaled[-1:], "space")
    every = list(range(len(names)))
    long = [a for a in every if layout.shape[a] > 1 or a in layout.grid_axes]
    telling = [a for a in every if a in long or hints[a] or a == layout.channel_axis]
    for kept in (every, telling, long):
        if _fits(groups := _grouped(_with_guesses(_known_types(layout, hints, kept)))):
            return _described(groups, names, units)
    spatial = {a: hint if hint == "space" else None for a, hint in hints.items()}
    types = _known_types(layout, spatial, long)
    merged = tuple(a for a in long if types[a] is None)
    groups = _grouped({a: kind for a, kind in types.items() if a not in merged[1:]})
    return _described([(group if kind else merged, kind) for group, kind in groups], names, units)


def _type_of_name(name: Any) -> str | None:
    return _TYPES_BY_NAME.get(_SYNONYMS.get(text := str(name).lower(), text))


def _type_of_unit(unit: str | None) -> str | None:
    return next((kind for kind, ends in _UNIT_ENDINGS.items() if str(unit).endswith(ends)), None)


def _assign(types: Types, axis: int, *wishes: str | None) -> None:
    """The first of the types that is not used up, unless the axis has one."""
    for wish in wishes:
        if wish and not types.get(axis) and list(types.values()).count(wish) < _ROOM[wish]:
            types[axis] = wish


def _known_types(layout: Layout, hints: Types, kept: list[int]) -> Types:
    types: Types = dict.fromkeys(kept)
    if layout.channel_axis is not None and layout.channel_axis in kept:
        types[layout.channel_axis] = "channel"
    for axis in layout.grid_axes:
        _assign(types, axis, hints[axis], "space")
    for axis in reversed(kept):
        _assign(types, axis, hints[axis])
    for axis in reversed(layout.spatial_axes):
        if axis in kept and not hints[axis]:
            _assign(types, axis, "space")
    return types


def _with_guesses(types: Types) -> Types:
    """Only one axis can go without a type. Five axes have only one reading, which is t c z y x."""

    def untyped() -> list[int]:
        return [axis for axis, kind in types.items() if kind is None]

    if len(untyped()) > 1:
        _assign(types, untyped()[-1], "space")
    if untyped() and len(types) == _MOST_AXES:
        _assign(types, untyped()[0], "time")
    return types


Groups = list[tuple[tuple[int, ...], str | None]]


def _grouped(types: Types) -> Groups:
    """In OME's order, with axes of length 1 added where there are too few of space."""
    added: Groups = [((), "space")] * (2 - list(types.values()).count("space"))
    groups = added + [((axis,), kind) for axis, kind in types.items()]
    return sorted(groups, key=lambda group: _RANKS[group[1]])


def _fits(groups: Groups) -> bool:
    return len(groups) <= _MOST_AXES and [kind for _, kind in groups].count(None) <= 1


def _described(groups: Groups, names: Sequence[Any], units: Sequence[Any]) -> list[StoredAxis]:
    given = [str(names[group[0]] or "") if len(group) == 1 else "" for group, _ in groups]
    described: list[StoredAxis] = []
    for (group, kind), own in zip(groups[::-1], given[::-1], strict=True):
        taken = [axis.name for axis in described]
        usual = [letter for letter in _LETTERS[kind][::-1] if letter not in given]
        numbered = "_".join(f"axis{axis}" for axis in group) or "added"
        name = next(n for n in (own, *usual, numbered, f"{numbered}_") if n and n not in taken)
        unit = units[group[0]] if len(group) == 1 else None
        fitting = kind != "channel" and _type_of_unit(unit) in (kind, None)
        described.insert(0, StoredAxis(group, name, kind, unit if fitting else None))
    return described


def axes_of_first_release(
    layout: Layout, names: Sequence[Any], units: Sequence[Any], _scale: Sequence[float]
) -> list[StoredAxis]:
    """How stores without a `request` are laid out. They are read and finished as they are."""
    types: Types = dict.fromkeys(layout.spatial_axes, "space")
    if layout.channel_axis is not None:
        types[layout.channel_axis] = "channel"
    for axis in layout.batch_axes:
        unit = str(units[axis])
        by_unit = "space" if unit.endswith("meter") else "time" if unit.endswith("second") else None
        _assign(types, axis, _TYPES_BY_NAME.get(str(names[axis]).lower()), by_unit)
    for axis in layout.batch_axes:
        _assign(types, axis, "time", "space", "channel")
    letters = {kind: list(text) for kind, text in _LETTERS.items()}
    described: list[StoredAxis] = []
    for axis in reversed(range(len(names))):
        kind, taken = types.get(axis), [entry.name for entry in described]
        usual = letters[kind].pop() if letters[kind] else None
        name = next(
            str(n) for n in (names[axis], usual, f"axis{axis}") if n and str(n) not in taken
        )
        described.insert(0, StoredAxis((axis,), name, kind, str(units[axis] or "")))
    return sorted(described, key=lambda entry: _RANKS[entry.type])
