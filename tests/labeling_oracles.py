"""Independent statements of the labelling energies, for cvxpy and brute force."""

import itertools

import cvxpy as cp
import numpy as np
import oracles
from scipy import sparse

#: (penalty, regularizer, method, inner solver)
COMBINATIONS = [
    *(
        (penalty, "anisotropic", "message_passing", None)
        for penalty in ("potts", "linear", "truncated")
    ),
    ("linear", "anisotropic", "graph_cut", None),
    *(
        (penalty, regularizer, method, inner)
        for regularizer in ("anisotropic", "isotropic")
        for penalty, method, inner in [
            ("potts", "simplex", None),
            ("potts", "douglas_rachford", "forward_backward"),
            ("potts", "douglas_rachford", "half_quadratic"),
            ("potts", "douglas_rachford", "continuation"),
            ("potts", "lifted", None),
            ("linear", "lifted", None),
        ]
    ),
]
#: The inner solvers that take one edge weight a pixel.
BY_DCT = ("half_quadratic", "continuation")
BANDED = [c for c in COMBINATIONS if c[2] in ("message_passing", "lifted")]


def named(combination):
    return dict(zip(("penalty", "regularizer", "method", "inner_solver"), combination, strict=True))


def energies(
    labelings,
    costs,
    weight,
    penalty,
    regularizer,
    spacing=None,
    edge_weights=1.0,
    truncation=None,
    **_,
):
    """The energy of each row of `labelings`, straight from its definition."""
    shape, count = costs.shape[:-1], costs.shape[-1]
    labelings = np.reshape(labelings, (-1, np.prod(shape)))
    factors = np.broadcast_to(edge_weights, (len(shape), *shape)).reshape(len(shape), -1, 1)
    steps = np.eye(len(shape), dtype=int)
    lengths = np.reshape(spacing or (1,) * len(shape), (-1, 1, 1))

    def jumps(values):
        return np.abs([oracles.difference(shape, step) @ values.T.astype(float) for step in steps])

    if penalty == "linear":
        parts = [jumps(labelings > level) for level in range(count - 1)]
    else:
        parts = [jumps(labelings).clip(max=1 if penalty == "potts" else truncation or 2)]
    order = 2 if regularizer == "isotropic" else 1
    length = sum(
        np.linalg.norm(part * factors / lengths, order, axis=0).sum(axis=0) for part in parts
    )
    flat = costs.reshape(-1, count)
    return flat[np.arange(len(flat)), labelings].sum(axis=1) + weight * length


def relaxed_optimum(
    costs, weight, penalty, regularizer, method, spacing=None, edge_weights=1.0, **_
):
    shape, count = costs.shape[:-1], costs.shape[-1]
    u = cp.Variable((np.prod(shape), count), nonneg=True)
    constraints = [cp.sum(u, axis=1) == 1]
    factors = np.broadcast_to(edge_weights, (len(shape), *shape))
    gradient = [
        sparse.diags_array(factor.ravel()) @ oracles.difference(shape, step, spacing)
        for factor, step in zip(factors, np.eye(len(shape), dtype=int), strict=True)
    ]
    forbidden = np.isinf(costs).reshape(u.shape)
    constraints.append(cp.multiply(forbidden, u) == 0)
    costs = np.where(np.isinf(costs), 0, costs)
    order = 2 if regularizer == "isotropic" else 1

    def size(columns):
        return cp.sum(cp.norm(cp.vstack(columns), order, axis=0))

    if penalty == "linear":
        length = sum(
            size([d @ cp.sum(u[:, n:], axis=1) for d in gradient]) for n in range(1, count)
        )
    elif method == "lifted":  # the cheapest way to write the gradient as pairwise interfaces
        pairs = {
            pair: cp.Variable((len(shape), u.shape[0]))
            for pair in itertools.combinations(range(count), 2)
        }
        for n in range(count):
            net = sum(flow * ((n == a) - (n == b)) for (a, b), flow in pairs.items())
            constraints.append(net == cp.vstack([d @ u[:, n] for d in gradient]))
        length = sum(cp.sum(cp.norm(flow, order, axis=0)) for flow in pairs.values())
    else:
        length = size([d @ u[:, n] for d in gradient for n in range(count)]) / 2 ** (1 / order)
    return oracles.minimise(
        cp.sum(cp.multiply(costs.reshape(u.shape), u)) + weight * length, constraints
    )
