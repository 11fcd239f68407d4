"""The texture model of `learned` in format 1, which is applied but no longer trained."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...estimation.appearance.classifier import Linear
from ...estimation.appearance.texture import NAMES, Textures

KNOTS = 4  # for each channel

_BENT = NAMES.index(("intensity", 1.0))  # the feature whose effect bends at the knots


class HingedClassifier(NamedTuple):
    """Logistic regression on all features, and on hinges of each channel's intensity."""

    linear: Linear  # its coefficients are (classes, channels · (features + knots))
    knots: np.ndarray  # (channels, knots)

    def of_frame(self, textures: Textures, poll: Callable[[], None]) -> np.ndarray:
        """(classes, *grid) scores, relative to the first class's."""
        coefficients, biases = self.linear
        gains = (coefficients - coefficients[0]).astype(np.float32)
        scores = np.empty((len(gains), *textures.grid), np.float32)
        scores.T[...] = biases - biases[0]

        def add(column: int, feature: np.ndarray) -> None:
            for label in np.flatnonzero(gains[:, column]):
                scores[label] += gains[label, column] * feature

        for number, feature in textures.each(poll):
            add(number, feature)
            channel, name = divmod(number, len(NAMES))
            if name == _BENT:
                first = len(self.knots) * len(NAMES) + channel * KNOTS
                for column, knot in enumerate(self.knots[channel].tolist(), first):
                    add(column, np.maximum(feature - knot, 0))
        return scores
