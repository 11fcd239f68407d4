"""Label costs from a pixel classifier: the negative logarithm of each class's probability."""

import numpy as np

#: Nats for each pixel of boundary, so that a lone pixel needs odds of e¹⁶ to stand.
DEFAULT_WEIGHT = 4.0

_LEAST_PROBABILITY = 1e-4  # classifiers say 0 too readily; this is 9 nats, which neighbours outvote
_LEAST_TOTAL = 1e-30  # keeps a pixel whose maps are all 0 from dividing by it


def probability_costs(maps: np.ndarray, grid: tuple[int, ...], single: bool) -> np.ndarray:
    """(*grid, classes) from maps on any scale, or from the `single` map of an object."""
    shares = maps.astype(np.float32, order="C").reshape(*grid, -1)
    if single and (shares > 1).any():
        raise ValueError(
            f"probabilities as one map must lie between 0 and 1, got {np.nanmax(shares):g}; "
            "divide it by its full scale."
        )
    if single:
        shares = np.concatenate([1 - shares, shares], axis=-1)
    if (shares < 0).any():
        raise ValueError("probabilities has negative values; turn logits into probabilities first.")
    shares[~np.isfinite(shares).all(axis=-1)] = 1  # a missing pixel favours no class
    shares /= np.maximum(shares.sum(axis=-1, keepdims=True), _LEAST_TOTAL)
    return -np.log(np.maximum(shares, _LEAST_PROBABILITY))
