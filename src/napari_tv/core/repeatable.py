"""Keeping an optional array in `result.parameters`, where it may also be passed by position."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from .results import Result

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome", bound=Result)


def repeatable(name: str) -> Callable[[Callable[Arguments, Outcome]], Callable[Arguments, Outcome]]:
    """Record the argument `name` in the result's parameters whenever it came by keyword.

    Then `task(*same_positional_arguments, **result.parameters)` always repeats the run. If the
    argument comes both ways, the one by position counts: that is how one run's settings are
    applied to another image and its strokes.
    """

    def decorate(task: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
        position = list(inspect.signature(task).parameters).index(name)

        @functools.wraps(task)
        def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
            if len(args) > position:
                kwargs.pop(name, None)
            result = task(*args, **kwargs)
            if kwargs.get(name) is not None:
                result.parameters[name] = kwargs[name]
            return result

        return run

    return decorate
