"""A pixel classifier on `texture`'s features: a linear model, and a small network where that fails.

Strokes lie well inside their classes, so a model that may use every feature puts boundaries
almost anywhere between them. The linear model sees only intensity and blobs, and puts them midway.
The network's share of the vote grows with the linear model's error on strokes that were held out.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .texture import LINEAR, NAMES, Textures

FOLDS = 3
UNITS = 16  # of the network's hidden layer; more are no better on a few strokes
CAUTIOUS = 0.4  # a penalty under which a small stroke hardly moves the linear model

_PENALTY = 0.004  # on the squared coefficients of standardised features, beside the mean loss
_SCALE_DECAY = -0.74  # power of the scale by which a feature counts: 0.6 an octave
# Held-out probabilities of a wrong class, at which the network's share starts and is full. Below
# the first the classes are plainly apart, and the network would only move their outlines.
_ERRORS = (0.04, 0.12)
_NETWORK_SHARE = 0.6  # with more, it is too sure of pixels unlike any stroke
_LEAST_SPREAD = 1e-3  # of a feature, in the channel's; below this it is rounding
_CURVATURE = 0.05  # typical p (1 − p) at the optimum, with which the steps are scaled
_ITERATIONS = 40


class Linear(NamedTuple):
    """A class's score is its bias plus its coefficients times the features."""

    coefficients: np.ndarray  # (classes, channels · features)
    biases: np.ndarray

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """(rows, classes) scores."""
        return np.asarray(rows @ self.coefficients.T + self.biases)

    def of_frame(self, textures: Textures, poll: Callable[[], None]) -> np.ndarray:
        """(classes, *grid) scores, relative to the first class's."""
        gains = (self.coefficients - self.coefficients[0]).astype(np.float32)
        scores = np.empty((len(gains), *textures.grid), np.float32)
        scores.T[...] = self.biases - self.biases[0]
        for number, feature in textures.each(poll, linear=True):
            for label in np.flatnonzero(gains[:, number]):
                scores[label] += gains[label, number] * feature
        return scores


class Network(NamedTuple):
    """One layer of rectified units, on features whose long tails are compressed."""

    middles: np.ndarray  # of the features
    widths: np.ndarray
    inner: np.ndarray  # (units, features + 1); the last column is the bias
    outer: np.ndarray  # (classes, units)

    def of_frame(self, textures: Textures, poll: Callable[[], None]) -> np.ndarray:
        """(classes, *grid) scores."""
        middles, widths, inner, outer = (part.astype(np.float32) for part in self)
        hidden = np.repeat(inner[:, -1:], np.prod(textures.grid), axis=1)
        features = textures.each(poll)
        while batch := list(itertools.islice(features, UNITS)):
            inputs = np.empty((len(batch), hidden.shape[1]), np.float32)
            for row, (number, feature) in zip(inputs, batch, strict=True):
                row[:] = _compressed(feature.ravel(), middles[number], widths[number])
            hidden += inner[:, [number for number, _ in batch]] @ inputs
        return np.asarray(outer @ np.maximum(hidden, 0, out=hidden)).reshape(-1, *textures.grid)


def _compressed(values: np.ndarray, middle: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The inverse hyperbolic sine, written out because NumPy's own is several times slower."""
    values = (values - middle) / width
    return np.asarray(np.copysign(np.log(np.abs(values) + np.sqrt(values * values + 1)), values))


class Classifier(NamedTuple):
    """The network has the `share` of each class's probability, and the linear model the rest."""

    linear: Linear
    network: Network | None
    share: float

    def of_frame(self, textures: Textures, poll: Callable[[], None]) -> np.ndarray:
        """(classes, *grid) log-probabilities, up to a constant at each pixel."""
        scores = self.linear.of_frame(textures, poll)
        if self.network is None:
            return scores
        mixed = self.share * _softmax(self.network.of_frame(textures, poll))
        mixed += (1 - self.share) * _softmax(scores)
        return np.asarray(np.log(mixed + np.finfo(np.float32).tiny))


def _softmax(scores: np.ndarray) -> np.ndarray:
    odds = np.exp(scores - scores.max(axis=0))
    return np.asarray(odds / odds.sum(axis=0))


class Examples:
    """Painted pixels' features and classes, and the features of pixels from `anywhere`."""

    def __init__(
        self, rows: np.ndarray, labels: np.ndarray, anywhere: np.ndarray, classes: int
    ) -> None:
        self._rows, self._labels, self._anywhere, self._classes = rows, labels, anywhere, classes
        shares = _shares(labels, classes)
        self._mean = shares @ rows
        # A feature that barely varies under the strokes may vary much elsewhere.
        spread = np.maximum(np.sqrt(shares @ np.square(rows - self._mean)), anywhere.std(axis=0))
        channels = rows.shape[1] // len(NAMES)
        self._decay = np.tile([max(scale, 1) ** _SCALE_DECAY for _, scale in NAMES], channels)
        self._used = np.tile([kind in LINEAR for kind, _ in NAMES], channels)
        self._gains = self._decay / np.maximum(spread, _LEAST_SPREAD)

    def classifier(self, folds: np.ndarray, poll: Callable[[], None]) -> Classifier:
        """`folds` number the groups of examples that are held out in turn."""
        wrong = np.zeros(len(folds))
        for fold in range(FOLDS):
            poll()
            seen = folds != fold
            seen |= np.bincount(self._labels[seen], minlength=self._classes)[self._labels] == 0
            beliefs = _softmax(self.linear(seen=seen).of_rows(self._rows).T)
            wrong[folds == fold] = 1 - beliefs[self._labels, np.arange(len(folds))][folds == fold]
        error = _shares(self._labels, self._classes) @ wrong / max(self._classes - 1, 1)
        share = float(np.interp(error, _ERRORS, (0, _NETWORK_SHARE)))
        if error > _ERRORS[1]:  # a class may just lie between two shades of another
            shades = [kind == "intensity" and scale <= 1 for kind, scale in NAMES]
            by_shade, missed = self._network(np.resize(shades, len(self._used)))
            if missed < _ERRORS[0] / 4:
                return Classifier(self.linear(), by_shade, share)
        network = self._network(np.ones_like(self._used))[0] if share else None
        return Classifier(self.linear(), network, share)

    def linear(self, penalty: float = _PENALTY, seen: np.ndarray | slice = np.s_[:]) -> Linear:
        """Logistic regression, by L-BFGS in whitened columns."""
        labels, used, classes = self._labels[seen], self._used, self._classes
        columns = (self._rows[:, used][seen] - self._mean[used]) * self._gains[used]
        design, shares = np.column_stack([columns, np.ones(len(labels))]), _shares(labels, classes)
        penalties = np.append(np.full(used.sum(), penalty), 0)
        basis = linalg.inv(
            linalg.cholesky(_CURVATURE * (design.T * shares) @ design + np.diag(penalties))
        )
        whitened, quadratic = basis.T @ design.T, (basis.T * penalties) @ basis

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            gains = flat.reshape(classes, -1)
            (value, slope), pull = _log_loss(gains @ whitened, labels, shares), gains @ quadratic
            return value + np.vdot(gains, pull) / 2, (slope @ whitened.T + pull).ravel()

        solved = _minimise(loss, np.zeros(classes * len(basis))).reshape(classes, -1) @ basis.T
        coefficients = np.zeros((classes, len(used)))
        coefficients[:, used] = solved[:, :-1] * self._gains[used]
        return Linear(coefficients, solved[:, -1] - coefficients @ self._mean)

    def _network(self, used: np.ndarray) -> tuple[Network, float]:
        """Trained on the `used` features. Returns it and the share of examples that it misses."""
        middles = np.median(self._anywhere, axis=0)
        widths = np.maximum(np.abs(self._anywhere - middles).mean(axis=0), _LEAST_SPREAD)
        gains = np.append(self._decay * used, 1)
        inputs = np.column_stack(
            [_compressed(self._rows, middles, widths), np.ones(len(self._rows))]
        )
        design = (inputs * gains).astype(np.float32)
        shares, size = _shares(self._labels, self._classes), UNITS * len(gains)

        def layers(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return flat[:size].reshape(UNITS, -1), flat[size:].reshape(-1, UNITS)

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            inner, outer = layers(flat.astype(np.float32))
            hidden = np.maximum(inner @ design.T, 0)
            value, slope = _log_loss(outer @ hidden, self._labels, shares)
            back = (outer.T @ slope.astype(np.float32)) * (hidden > 0)
            gradient = np.append(back @ design, slope @ hidden.T)
            return value + _PENALTY * flat @ flat, gradient + 2 * _PENALTY * flat

        start = np.random.default_rng(0).normal(size=size + UNITS * self._classes) / UNITS
        inner, outer = layers(_minimise(loss, start))
        missed = (outer @ np.maximum(inner @ design.T, 0)).argmax(axis=0) != self._labels
        return Network(middles, widths, inner * gains, outer), float(shares @ missed)


def _shares(labels: np.ndarray, classes: int) -> np.ndarray:
    """Every class counts alike, however much of it is painted."""
    return np.asarray(1 / (classes * np.bincount(labels)[labels]))


def _log_loss(
    scores: np.ndarray, labels: np.ndarray, shares: np.ndarray
) -> tuple[float, np.ndarray]:
    """Σ share · −log softmax(scores)[label] for (classes, examples), and its gradient."""
    scores, own = scores - scores.max(axis=0), labels == np.arange(len(scores))[:, None]
    odds = np.exp(scores)
    total = odds.sum(axis=0)
    return shares @ (np.log(total) - (scores * own).sum(axis=0)), (odds / total - own) * shares


def _minimise(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray
) -> np.ndarray:
    options = {"maxiter": _ITERATIONS, "gtol": 1e-4}
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return np.asarray(found.x)
