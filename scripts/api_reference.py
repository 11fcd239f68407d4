"""Write docs/api.md from the public docstrings."""

import inspect
from pathlib import Path

from docstring_parser import DocstringStyle, parse

import napari_tv as tv

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
OPENING = """# API reference

`import napari_tv as tv`. [Conventions](conventions.md) covers what all functions share. \
`make reference` writes this page from the docstrings, which also hold an example each.
"""


def cell(text):
    return " ".join((text or "").split()).replace("|", "\\|")


def call(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    lines = [f"tv.{name}("]
    for part in str(bare)[1:-1].split(", "):
        if len(lines[-1]) + len(part) > 86:
            lines.append("    ")
        lines[-1] += f"{part}, "
    return "```text\n" + "\n".join(line.rstrip() for line in lines).rstrip(",") + ")\n```"


def section(name):
    member = getattr(tv, name)
    text = parse(inspect.getdoc(member), DocstringStyle.NUMPYDOC)
    parts = [f"## {name}", text.description.strip()]
    if inspect.isfunction(member):
        parts.insert(1, call(name, member))
    if text.params:
        rows = [
            f"| `{p.arg_name}` | {cell(p.type_name)} | {cell(p.description)} |" for p in text.params
        ]
        parts.append("\n".join(["| Name | Type | Meaning |", "| --- | --- | --- |", *rows]))
    if text.returns:
        kind = text.returns.type_name
        parts.append(f"Returns [{kind}](#{kind.lower()}). {cell(text.returns.description)}".strip())
    return "\n\n".join(parts)


def page():
    names = sorted(tv.__all__, key=lambda name: (name[0].isupper(), name))
    contents = " · ".join(f"[{name}](#{name.lower()})" for name in names)
    return "\n\n".join([OPENING + "\n" + contents, *map(section, names)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
