"""The one way kernels are compiled: lazily, without the GIL, cached where possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from .kernel_cache import fingerprint, remove_outdated
from .progress import compilations

Function = TypeVar("Function", bound=Callable[..., Any])

#: Indexing with an unsigned value skips numba's check for negative indices,
#: which would otherwise keep a loop from being vectorised.
unsigned: Callable[[Any], Any] = numba.uint64


def _compile(function: Function, **chosen: bool) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", **chosen}
    file, name = function.__code__.co_filename, function.__qualname__
    function.__qualname__ = f"{name}.{fingerprint(file)}"  # numba names its files after this
    try:
        compiled = numba.njit(cache=True, **options)(function)
        if not numba.config.DISABLE_JIT:
            remove_outdated(compiled.stats.cache_path, file)
    except RuntimeError:  # numba found no writable folder for its cache
        compiled = numba.njit(**options)(function)
    function.__qualname__ = compiled.__qualname__ = name
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, as certificates and max-flow need."""
    return _compile(function, fastmath=False)


def fast_kernel(function: Function) -> Function:
    """Compile with relaxed arithmetic, for iterations that a certificate checks afterwards."""
    return _compile(function, fastmath=True)


def borrowing_kernel(function: Function) -> Function:
    """For a kernel that neither allocates nor returns an array, and whose subroutines do not.

    numba counts references, with an atomic operation, whenever an array is passed on. Without that,
    kernels on graphs run up to twice as fast. `register_jitable` documents the option.
    """
    return _compile(function, fastmath=False, _nrt=False)


def fast_borrowing_kernel(function: Function) -> Function:
    return _compile(function, fastmath=True, _nrt=False)


def subroutine(function: Function) -> Function:
    """For functions that only kernels call. Without a Python entry point they compile faster."""
    return cast(Function, register_jitable(error_model="numpy", fastmath=False)(function))


def fast_subroutine(function: Function) -> Function:
    return cast(Function, register_jitable(error_model="numpy", fastmath=True)(function))


class _CompilationCounter(event.Listener):
    def on_start(self, _event: event.Event) -> None:
        compilations.append(None)

    def on_end(self, _event: event.Event) -> None:
        if compilations:  # one may have begun before this listener was registered
            compilations.pop()


event.register("numba:compile", _CompilationCounter())
