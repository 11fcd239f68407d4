"""Lellmann et al.'s Douglas–Rachford splitting for simplex-constrained TV (their Algorithm 1).

Each step denoises z − τ · costs with weight τ, then projects onto the simplex.
"""

import itertools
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
_BETA_RISE = 0.25  # a step; less leaves the gradient smoothed for long, and more stiffens the steps
_CONTINUATION_STEPS = 4  # for each outer step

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


def _penalty_terms(state: SimplexState) -> tuple[np.ndarray, np.ndarray]:
    """The dual step at β = 1, and the eigenvalues of τ GᵀG in the DCT's basis.

    The DCT needs each capacity to be a pixel's weight times an axis's.
    """
    per_axis = state.capacity.max(axis=1)
    per_pixel = (state.capacity / np.maximum(per_axis, np.finfo(np.float32).tiny)[:, None]).max(
        axis=0
    )
    waves = np.ix_(*(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in state.grid))
    laplacian = sum(weight**2 * wave for weight, wave in zip(per_axis, waves, strict=True))
    step = 1 / np.maximum(per_pixel, np.float32(LEAST_CAPACITY)) ** 2
    return step, np.asarray(_TAU * laplacian, np.float32)


def _move_towards(state: SimplexState, u: np.ndarray, right: np.ndarray, gain: np.ndarray) -> None:
    """(28), as an equation for the change of u."""
    axes = tuple(range(1, len(state.grid) + 1))
    spectrum = fft.dctn(state.planes(right - u), axes=axes, workers=thread_count())
    state.planes(u)[...] += fft.idctn(spectrum * gain, axes=axes, workers=thread_count())


def continuation(state: SimplexState) -> InnerSolver:
    """Algorithm 3: alternate (26) and (28), and raise the penalty β at every step.

    The paper starts β afresh in each outer step, which leaves an error that never shrinks. Here
    it goes on rising, and so slowly that the steps, of about 1 / β, add up to any distance.
    They do so slowly, so large or very uneven weights take many.
    """
    step, laplacian = _penalty_terms(state)
    tau = np.full(state.u.shape[1], _TAU, np.float32)
    u, right = state.u.copy(), np.zeros_like(state.u)
    betas = itertools.count(_BETA, _BETA_RISE)

    def solve(z: np.ndarray) -> np.ndarray:
        for beta in itertools.islice(betas, _CONTINUATION_STEPS):
            # The shrunk gradient (26) is Gu − p / β, where p is the projection of β Gu.
            state.p[...] = 0
            state.ascend(u, beta * step)
            state.descend(z, right, tau, constrained=False)
            _move_towards(state, u, right, 1 / (1 + beta * laplacian))
        return u

    return solve


def half_quadratic(state: SimplexState) -> InnerSolver:
    """The splitting of §4.2 by ADMM: shrink the gradient (26), then solve (27) with the DCT.

    Carrying the multiplier, which is p, reaches the limit of `continuation` at a fixed β.
    """
    step, laplacian = _penalty_terms(state)
    step, gain = _BETA * step, 1 / (1 + _BETA * laplacian)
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
        _move_towards(state, u, right, gain)
        return u

    return solve


INNER_SOLVERS = {
    "forward_backward": forward_backward,
    "half_quadratic": half_quadratic,
    "continuation": continuation,
}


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
