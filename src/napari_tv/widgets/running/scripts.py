"""The script that repeats a run in napari's console, after the runs that it depends on."""

import ast
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ...workflow.methods import step_lines
from ..layers.chain import Chain, Step, is_edited, step_of

_OPENING = ("import napari", "import numpy as np", "", "import napari_tv as tv")


class RunScript(NamedTuple):
    """The code of one run, which leaves its main layer in the variable `layer`.

    `layers` has what each `viewer.layers[name]` in it stood for: the step that made that layer, if
    running it again gives the same, and otherwise a weak reference to the layer.
    """

    imports: tuple[str, ...]
    body: str
    layers: Mapping[str, Any]

    @classmethod
    def of(cls, imports: Iterable[str], body: str, used: Iterable[Any]) -> "RunScript":
        layers = {}
        for layer in used:
            step = step_of(layer)
            is_repeatable = step is not None and step.script is not None and not is_edited(layer)
            layers[layer.name] = step if is_repeatable else weakref.ref(layer)
        return cls(tuple(imports), body, layers)


def scripted_steps(last: Step) -> list[Step]:
    """Those that the script runs, each after the ones that it needs."""
    earlier = [x for x in last.script.layers.values() if isinstance(x, Step)]
    return list(dict.fromkeys([*(x for step in earlier for x in scripted_steps(step)), last]))


def chain_script(last: Step) -> str:
    """A layer that was edited by hand, or made by other means, is taken as it is."""
    steps = scripted_steps(last)
    variables = {step: f"step_{number}" for number, step in enumerate(steps, 1)}
    imports = list(dict.fromkeys(line for step in steps for line in step.script.imports))
    ours = [line for line in imports if line.startswith("from ")]
    lines = [*_heading(steps), *(line for line in imports if line not in ours), *_OPENING, *ours]
    lines += ["", "viewer = napari.current_viewer()"]
    for step in steps:
        expressions = {}
        for name, meant in step.script.layers.items():
            if isinstance(meant, Step):
                expressions[name] = variables[meant]
            elif (layer := meant()) is not None:
                expressions[name] = f"viewer.layers[{layer.name!r}]"
        lines.append(_with_layers(step.script.body, expressions))
        if step is not last:
            lines += [f"{variables[step]} = layer", ""]
    return "\n".join(lines) + "\n"


def edited_inputs(last: Step) -> list[str]:
    """Sentences on the results that the script takes from the viewer, and does not make again."""
    meant = [x for step in scripted_steps(last) for x in step.script.layers.values()]
    layers = [x() for x in meant if not isinstance(x, Step)]
    names = dict.fromkeys(x.name for x in layers if x is not None and is_edited(x))
    return [f"“{name}” was edited by hand, so the script takes it as it is." for name in names]


def _heading(steps: list[Step]) -> list[str]:
    lines = edited_inputs(steps[-1])
    if len(steps) > 1:
        with suppress(ValueError):  # a mode that no pipeline has
            lines += step_lines(Chain.of(steps).pipeline)
    # A line break in a layer's name would end the comment.
    return ["# " + "".join(x if x.isprintable() else " " for x in line) for line in lines]


def _with_layers(code: str, expressions: Mapping[str, str]) -> str:
    """With an expression in place of each `viewer.layers[name]`. Parsing leaves strings alone."""
    places = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Subscript) and ast.unparse(node.value) == "viewer.layers":
            name = ast.literal_eval(node.slice)
            if name in expressions:
                places.append((node.lineno - 1, node.col_offset, node.end_col_offset, name))
    lines = code.encode().split(b"\n")  # the offsets count bytes
    for row, start, stop, name in sorted(places, reverse=True):
        lines[row] = lines[row][:start] + expressions[name].encode() + lines[row][stop:]
    return b"\n".join(lines).decode()
