"""Kernels that only borrow their arrays, and so need no reference counts."""

from ...core.jit import Function


def borrowing(compiled: Function) -> Function:
    """For a kernel that neither allocates nor returns an array, and whose subroutines do not.

    numba counts references whenever an array is passed on or taken from a tuple, with an atomic
    operation. Without that, kernels on graphs compile sooner and run up to twice as fast.
    """
    getattr(compiled, "targetoptions", {}).update(_nrt=False, no_cfunc_wrapper=True)
    return compiled
