"""Lellmann et al.'s Douglas–Rachford splitting for simplex-constrained TV (their Algorithm 1).

Each step denoises z − τ · costs with weight τ, then projects onto the simplex.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ...core.threads import thread_count
from .simplex import LEAST_CAPACITY, SimplexState
from .stopping import Advance

_TAU = 1.0  # the outer step, for capacities of order 1; any positive value converges
_FORWARD_BACKWARD_STEPS = 4  # for each outer step; they start warm, so a few suffice
_FORWARD_BACKWARD_STEP = 1.5  # in units of 1 / ‖D‖²; below 2 it converges
_BETA = 2.0  # the half-quadratic penalty, for capacities of order 1

#: Takes z, updates the state's p, and returns the denoised field.
InnerSolver = Callable[[np.ndarray], np.ndarray]


def forward_backward(state: SimplexState) -> InnerSolver:
    """§4.1: projected gradient on the dual, warm-started from the last outer step."""
    size = state.u.shape[1]
    tau = np.full(size, _TAU, np.float32)
    largest = max(float(np.square(state.capacity.max(axis=1)).sum()), LEAST_CAPACITY**2)
    step = np.full(size, _FORWARD_BACKWARD_STEP / (4 * largest * _TAU), np.float32)
    u = np.zeros_like(state.u)

    def solve(z: np.ndarray) -> np.ndarray:
        for _ in range(_FORWARD_BACKWARD_STEPS):
            state.descend(z, u, tau, constrained=False)
            state.ascend(u, step)
        state.descend(z, u, tau, constrained=False)
        return u

    return solve


def half_quadratic(state: SimplexState) -> InnerSolver:
    """§4.2: shrink the gradient (26), then solve (27) with the DCT.

    The paper drives the penalty β to infinity. Carrying its multiplier, which is p, reaches
    the same limit at a fixed β and provides the lower bound. The DCT needs each capacity to be
    a pixel's weight times an axis's.
    """
    axes = tuple(range(1, len(state.grid) + 1))
    per_axis = state.capacity.max(axis=1)
    per_pixel = (state.capacity / np.maximum(per_axis, np.finfo(np.float32).tiny)[:, None]).max(
        axis=0
    )
    step = _BETA / np.maximum(per_pixel, np.float32(LEAST_CAPACITY)) ** 2
    waves = np.ix_(*(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in state.grid))
    laplacian = sum(weight**2 * wave for weight, wave in zip(per_axis, waves, strict=True))
    gain = np.asarray(1 / (1 + _TAU * _BETA * laplacian), np.float32)
    tau = np.full(state.u.shape[1], _TAU, np.float32)
    u, right = state.u.copy(), np.zeros_like(state.u)

    def solve(z: np.ndarray) -> np.ndarray:
        # By Moreau's identity the shrunk gradient is ∇u − (p_new − p) / β, so (27) becomes an
        # equation for the change of u.
        before = state.p.copy()
        state.ascend(u, step)
        after, state.p = state.p, 2 * state.p - before
        state.descend(z, right, tau, constrained=False)
        state.p = after
        spectrum = fft.dctn(state.planes(right - u), axes=axes, workers=thread_count())
        state.planes(u)[...] += fft.idctn(spectrum * gain, axes=axes, workers=thread_count())
        return u

    return solve


INNER_SOLVERS = {"forward_backward": forward_backward, "half_quadratic": half_quadratic}


def douglas_rachford_step(state: SimplexState, inner_solver: str) -> Advance:
    denoise = INNER_SOLVERS[inner_solver](state)
    z, unused = state.u.copy(), np.zeros_like(state.u)
    no_step = np.zeros(z.shape[1], np.float32)

    def advance(_settle: bool) -> None:
        u = denoise(z)
        np.subtract(z, u, out=z)
        np.subtract(u, z, out=state.u)  # 2u − z
        state.descend(state.u, unused, no_step, constrained=True)  # only the projection
        np.add(z, state.u, out=z)

    return advance
