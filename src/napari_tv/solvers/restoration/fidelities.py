"""Data terms F(u; g): ½(u − g)², |u − g|, and the Poisson negative log-likelihood."""

from dataclasses import dataclass

import numpy as np

FIDELITIES = ("l2", "l1", "poisson")


@dataclass(frozen=True)
class Fidelity:
    """For "poisson", (value − offset) / gain counts photons, and F is gain² times the
    Kullback–Leibler divergence of the counts. The methods are for what `rescaled`
    returns, whose gain is 1, and need g ≥ offset.
    """

    name: str = "l2"
    gain: float = 1.0
    offset: float = 0.0

    def rescaled(self, centre: float, scale: float) -> tuple["Fidelity", float]:
        """The same for (value − centre) / scale with unit gain, and the factor on its energy."""
        factor = scale * {"l2": scale, "l1": 1.0, "poisson": self.gain}[self.name]
        return Fidelity(self.name, 1.0, (self.offset - centre) / scale), factor

    def value(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        misfit = u - g
        if self.name == "l2":
            return np.asarray(misfit * misfit / 2)
        if self.name == "l1":
            return np.abs(misfit)
        light = np.maximum(g - self.offset, 0)
        growth = np.divide(misfit, light, out=np.zeros_like(misfit), where=light > 0)
        return np.asarray(misfit - light * np.log1p(np.maximum(growth, 1e-12 - 1)))

    def stiffness(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        """F′(u) / (u − g), for values of order 1."""
        if self.name == "l2":
            return np.ones_like(g)
        return 1 / np.maximum(np.abs(u - g) if self.name == "l1" else u - self.offset, 1e-9)

    def minimiser(
        self, g: np.ndarray, trust: np.ndarray, pull: np.ndarray, low: float, high: float
    ) -> np.ndarray:
        """argmin of trust · F(u) + pull · u between low and high."""
        if self.name == "l2" and trust.min() > 0:
            return (g - pull / trust).clip(low, high)
        far = np.where(pull > 0, low, high)
        if self.name == "l1":
            return np.where(np.abs(pull) <= trust, g, far).clip(low, high)
        bend, reach = (trust, 1.0) if self.name == "l2" else (trust + pull, g - self.offset)
        move = np.divide(-pull * reach, bend, out=np.zeros_like(pull), where=bend > 0)
        return np.where(bend > 0, (g + move).clip(low, high), far)
