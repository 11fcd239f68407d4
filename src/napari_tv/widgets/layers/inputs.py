"""The arrays that a task is given, each with the expression that makes it in a script."""

from typing import Any, NamedTuple, Protocol

import napari_tv


class Input(Protocol):
    """An array that comes from a layer. `read` runs in the worker, `code` on the GUI thread."""

    @property
    def layer(self) -> Any: ...
    def read(self) -> Any: ...
    def code(self) -> str: ...


class Constructed(NamedTuple):
    """An input that one of the package's classes makes from plain values."""

    function: str
    arguments: dict[str, Any]
    layer: Any = None

    def read(self) -> Any:
        return getattr(napari_tv, self.function)(**self.arguments)

    def code(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
        return f"tv.{self.function}({arguments})"
