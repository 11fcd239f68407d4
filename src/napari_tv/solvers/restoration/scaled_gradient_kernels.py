"""Kernels of the scaled gradient method, on (z, y, x) arrays; a plane has a depth of 1.

Huber's term lies below the parabola that touches it with the stiffness weight / max(|Du|, delta).
So its gradient is Dᵀ(stiffness · Du), and twice the stiffness of a pixel's edges bounds its
curvature there.
"""

import numpy as np

from ...core.jit import fast_kernel, unsigned

Span = tuple[int, int]


@fast_kernel
def edge_stiffness(
    y: np.ndarray, squares: np.ndarray, weight: float, delta: float, out: np.ndarray, rows: Span
) -> float:
    """For rows counted through the volume. `squares` are the axes' squared stencil weights.
    Returns the rows' share of the regulariser."""
    depth, height, width = y.shape
    wz, wy, wx = squares[0], squares[1], squares[2]
    strength, corner, half = np.float32(weight), np.float32(delta), np.float32(0.5)
    total, last = 0.0, unsigned(width - 1)
    for row in range(*rows):
        k, j = divmod(row, height)
        here, behind, below, target = (
            y[k, j],
            y[min(k + 1, depth - 1), j],
            y[k, min(j + 1, height - 1)],
            out[k, j],
        )
        for i in range(unsigned(width)):
            target[i] = wz * (behind[i] - here[i]) ** 2 + wy * (below[i] - here[i]) ** 2
        for i in range(last):
            target[i] += wx * (here[i + unsigned(1)] - here[i]) ** 2
        penalty = np.float32(0)
        for i in range(unsigned(width)):
            size = max(np.sqrt(target[i]), corner)
            penalty += half * (target[i] / size + size - corner)
            target[i] = strength / size
        total += float(penalty)
    return weight * total


@fast_kernel
def descend(
    y: np.ndarray,
    pull: np.ndarray,
    stiffness: np.ndarray,
    load: np.ndarray,
    squares: np.ndarray,
    step: float,
    lift: float,
    rows: Span,
) -> None:
    """pull ← max(y − step · gradient / curvature, 0), where `pull` holds the data's gradient.

    The data term's curvature at a pixel is load / (y + lift).
    """
    depth, height, width = y.shape
    wx, stride, least, zero = squares[2], np.float32(step), np.float32(lift), np.float32(0)
    bend, one = np.empty(width, np.float32), unsigned(1)
    for row in range(*rows):
        k, j = divmod(row, height)
        here, own, slope = y[k, j], stiffness[k, j], pull[k, j]
        k0, k1, j0, j1 = max(k - 1, 0), min(k + 1, depth - 1), max(j - 1, 0), min(j + 1, height - 1)
        z0, z1 = squares[0] * np.float32(k - k0), squares[0] * np.float32(k1 - k)
        y0, y1 = squares[1] * np.float32(j - j0), squares[1] * np.float32(j1 - j)
        front, behind, above, below = y[k0, j], y[k1, j], y[k, j0], y[k, j1]
        of_front, of_above = stiffness[k0, j], stiffness[k, j0]
        for i in range(unsigned(width)):
            a, b, c, d = z0 * of_front[i], z1 * own[i], y0 * of_above[i], y1 * own[i]
            bend[i] = a + b + c + d
            slope[i] += (
                bend[i] * here[i] - a * front[i] - b * behind[i] - c * above[i] - d * below[i]
            )
        for i in range(unsigned(width - 1)):
            bend[i] += wx * own[i]
            slope[i] += wx * own[i] * (here[i] - here[i + one])
        for i in range(unsigned(width - 1)):
            bend[i + one] += wx * own[i]
            slope[i + one] += wx * own[i] * (here[i + one] - here[i])
        weighed = load[k, j]
        for i in range(unsigned(width)):
            lifted = here[i] + least
            move = stride * slope[i] * lifted / (weighed[i] + (bend[i] + bend[i]) * lifted)
            slope[i] = max(here[i] - move, zero)


@fast_kernel
def extrapolate(new: np.ndarray, x: np.ndarray, y: np.ndarray, momentum: float, rows: Span) -> None:
    """x ← new, and y ← new + momentum · (new − x), but no less than 0."""
    carried, zero = np.float32(momentum), np.float32(0)
    for row in range(*rows):
        k, j = divmod(row, x.shape[1])
        fresh, old, ahead = new[k, j], x[k, j], y[k, j]
        for i in range(unsigned(x.shape[2])):
            ahead[i] = max(fresh[i] + carried * (fresh[i] - old[i]), zero)
            old[i] = fresh[i]


@fast_kernel
def data_slopes(
    seen: np.ndarray,
    g: np.ndarray,
    data_weights: np.ndarray,
    dark: float,
    saturation: float,
    out: np.ndarray,
    rows: Span,
) -> float:
    """out ← data_weights · F′(seen); returns the rows' share of the data term, to third order.

    F is the Poisson term for values less `dark`, or the parabola if that is 0.
    """
    below, ceiling, zero = np.float32(dark), np.float32(saturation), np.float32(0)
    total, one, half = 0.0, np.float32(1), np.float32(0.5)
    for row in range(*rows):
        k, j = divmod(row, g.shape[1])
        model, data, belief, slope = seen[k, j], g[k, j], data_weights[k, j], out[k, j]
        misfit = np.float32(0)
        for i in range(unsigned(g.shape[2])):
            excess = model[i] - data[i]
            excess = min(excess, zero) if data[i] >= ceiling else excess
            light = max(model[i], zero) - below
            slope[i] = belief[i] * excess / (light if below else one)
            misfit += (
                slope[i]
                * excess
                * (np.float32(3 / 2) * light / (light + light + data[i] - below) if below else half)
            )
        total += float(misfit)
    return total
