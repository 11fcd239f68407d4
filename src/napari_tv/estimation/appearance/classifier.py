"""A pixel classifier on `texture`'s features: logistic regression, as plain as the strokes allow.

Strokes lie well inside their classes, so a model that may use every feature puts boundaries
almost anywhere between them. Richer models are therefore taken only where plainer ones fail on
strokes that were held out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .texture import LINEAR, NAMES, Textures

FOLDS = 3
KNOTS = 4  # for each channel; enough for a class that lies between two shades of another

_BENT = NAMES.index(("intensity", 1.0))  # the feature whose effect may bend at the knots
_SCALE_DECAY = -0.74  # power of the scale by which a plain model weighs a feature: 0.6 an octave
_GOOD_ENOUGH = 0.04  # share of stroke pixels; strokes stray over boundaries about this much
_CLEARLY_BETTER = 0.6  # ratio of two errors; less is chance, with a few strokes
_LEAST_SPREAD = 1e-3  # of a feature, in the channel's; below this it is rounding
_CURVATURE = 0.05  # typical p (1 − p) at the optimum, with which the steps are scaled
_ITERATIONS = 40
_FREE = 1e-6  # penalty on the biases, which only keeps the problem definite


class Candidate(NamedTuple):
    rich: bool  # whether edges, ridges and texture count
    bends: bool
    penalty: float  # on the squared coefficients of standardised features, beside the mean loss


PLAIN = Candidate(False, False, 0.004)
CAUTIOUS = Candidate(False, False, 0.4)  # a small stroke hardly moves it
_RICH = Candidate(True, False, 0.6)
_LADDER = (PLAIN, Candidate(False, True, 0.004), _RICH, Candidate(True, True, 0.02))


class Classifier(NamedTuple):
    """A class's score is its bias plus its coefficients times the features and the hinges."""

    coefficients: np.ndarray  # (classes, channels · (features + knots))
    biases: np.ndarray
    knots: np.ndarray  # (channels, knots)

    @property
    def rich(self) -> bool:
        others = np.tile([kind not in LINEAR for kind, _ in NAMES], len(self.knots))
        return bool(self.coefficients[:, : len(others)][:, others].any())

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """(rows, classes) scores."""
        return np.asarray(_with_hinges(rows, self.knots) @ self.coefficients.T + self.biases)

    def of_frame(self, textures: Textures, poll: Callable[[], None]) -> np.ndarray:
        """(classes, *grid) scores, relative to the first class's."""
        gains = (self.coefficients - self.coefficients[0]).astype(np.float32)
        scores = np.empty((len(gains), *textures.grid), np.float32)
        scores.T[...] = self.biases - self.biases[0]

        def add(column: int, feature: np.ndarray) -> None:
            for label in np.flatnonzero(gains[:, column]):
                scores[label] += gains[label, column] * feature

        for number, feature in textures.each(poll, linear=not self.rich):
            add(number, feature)
            channel, name = divmod(number, len(NAMES))
            if name == _BENT:
                first = len(self.knots) * len(NAMES) + channel * KNOTS
                for column, knot in enumerate(self.knots[channel].tolist(), first):
                    add(column, np.maximum(feature - knot, 0))
        return scores


def _with_hinges(rows: np.ndarray, knots: np.ndarray) -> np.ndarray:
    hinges = np.maximum(rows[:, _BENT :: len(NAMES), None] - knots, 0)
    return np.hstack([rows, hinges.reshape(len(rows), -1)])


class Examples:
    """Painted pixels' features and classes, and the features of pixels from `anywhere`."""

    def __init__(
        self, rows: np.ndarray, labels: np.ndarray, anywhere: np.ndarray, classes: int
    ) -> None:
        self._labels, self._classes = labels, classes
        bent = rows[:, _BENT :: len(NAMES)]
        self._knots = np.linspace(bent.min(axis=0), bent.max(axis=0), KNOTS + 2)[1:-1].T
        rows, shares = _with_hinges(rows, self._knots), self._shares(labels)
        self._mean = shares @ rows
        # A feature that barely varies under the strokes may vary much elsewhere.
        spread = np.sqrt(shares @ np.square(rows - self._mean))
        spread = np.maximum(spread, _with_hinges(anywhere, self._knots).std(axis=0))
        self._spread = np.maximum(spread, _LEAST_SPREAD)
        self._rows = (rows - self._mean) / self._spread

    def _shares(self, labels: np.ndarray) -> np.ndarray:
        """Every class counts alike, however much of it is painted."""
        return 1 / (self._classes * np.bincount(labels)[labels])

    def fit(self, candidate: Candidate) -> Classifier:
        gains, biases = self._fit(candidate, np.ones(len(self._labels), bool))
        coefficients = gains.T / self._spread
        return Classifier(coefficients, biases - coefficients @ self._mean, self._knots)

    def best(self, folds: np.ndarray, poll: Callable[[], None]) -> tuple[Classifier, float]:
        """The plainest that is good enough; else the stiff, rich one, unless one clearly wins.

        Returns that classifier and its cross-validated error in the worst class.
        """
        errors = {}
        for candidate in _LADDER:
            errors[candidate] = self._errors(candidate, folds, poll)
            if errors[candidate].mean() <= _GOOD_ENOUGH:
                break
        else:
            candidate = min(
                errors, key=lambda c: errors[c].mean() * _CLEARLY_BETTER ** (c == _RICH)
            )
        return self.fit(candidate), float(errors[candidate].max())

    def _errors(
        self, candidate: Candidate, folds: np.ndarray, poll: Callable[[], None]
    ) -> np.ndarray:
        """Each class's mean error on strokes held out and on strokes seen. The first alone would
        not tell models apart where each stroke shows another look of its class.
        """
        wrong = np.zeros(len(folds))
        for fold in range(FOLDS):
            poll()
            seen = folds != fold
            seen |= np.bincount(self._labels[seen], minlength=self._classes)[self._labels] == 0
            gains, biases = self._fit(candidate, seen)
            missed = (self._rows @ gains + biases).argmax(axis=1) != self._labels
            wrong += missed * np.where(folds == fold, 1, 1 / (FOLDS - 1))
        return np.bincount(self._labels, wrong / 2) / np.bincount(self._labels)

    def _prior_scales(self, candidate: Candidate) -> np.ndarray:
        """Each column's prior scale."""
        plain = [(kind in LINEAR) * max(scale, 1) ** _SCALE_DECAY for kind, scale in NAMES]
        features = np.ones(len(NAMES)) if candidate.rich else plain
        hinges = np.full(self._knots.size, float(candidate.bends))
        return np.concatenate([np.tile(features, len(self._knots)), hinges])

    def _fit(self, candidate: Candidate, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scales, labels = self._prior_scales(candidate), self._labels[seen]
        used = np.flatnonzero(scales)
        design = np.column_stack([self._rows[:, used][seen] * scales[used], np.ones(len(labels))])
        penalties = np.append(np.full(len(used), candidate.penalty), _FREE)
        solved = _logistic(design, labels, self._shares(labels), penalties, self._classes)
        gains = np.zeros((len(scales), self._classes))
        gains[used] = solved[:-1] * scales[used, None]
        return gains, solved[-1]


def _logistic(
    design: np.ndarray, labels: np.ndarray, shares: np.ndarray, penalties: np.ndarray, classes: int
) -> np.ndarray:
    """The (columns, classes) W that minimises
    Σ share · −log softmax(design · W)[label] + ½ Σ penalty · W², by L-BFGS in whitened columns.
    """
    curvature = _CURVATURE * (design.T * shares) @ design + np.diag(penalties)
    basis = linalg.inv(linalg.cholesky(curvature))
    whitened, penalty = basis.T @ design.T, (basis.T * penalties) @ basis
    wanted = (labels == np.arange(classes)[:, None]) * shares

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        gains = flat.reshape(classes, -1)
        scores, pull = gains @ whitened, gains @ penalty
        scores -= scores.max(axis=0)
        odds = np.exp(scores)
        total = odds.sum(axis=0)
        value = shares @ np.log(total) - np.vdot(wanted, scores) + np.vdot(gains, pull) / 2
        return value, ((odds * (shares / total) - wanted) @ whitened.T + pull).ravel()

    start, options = np.zeros(classes * len(basis)), {"maxiter": _ITERATIONS, "gtol": 1e-4}
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return np.asarray(basis @ found.x.reshape(classes, -1).T)
