"""Where `segment`'s classes come from: strokes, prototypes or probability maps."""

import math
from typing import Any

import numpy as np

from ...core import arrays, checks
from ...core.layout import Layout
from ...core.progress import Monitor
from ...solvers.appearance import features
from ...solvers.appearance import prototypes as centres
from ...solvers.labeling.model import Interfaces
from ...solvers.labeling.solve import Method, solve_volume

Index = tuple[int, ...]

_REESTIMATIONS = 2
_REESTIMATION_PIXELS = 1 << 18
_LEAST_PROBABILITY = 1e-4


def checked_prototypes(prototypes: Any, layout: Layout) -> np.ndarray:
    typical = np.array(arrays.array_like("prototypes", prototypes), dtype=float)
    typical = typical[:, None] if typical.ndim == 1 else typical
    if typical.shape[1:] != (layout.channels,) or not np.isfinite(typical).all():
        raise ValueError(
            f"prototypes must be {layout.channels} finite value(s) for each class, got shape "
            f"{np.shape(prototypes)}. For a colour image, pass channel_axis."
        )
    return typical


def checked_probabilities(probabilities: Any, layout: Layout) -> Any:
    maps = arrays.array_like("probabilities", probabilities)
    if layout.pixel_shape not in (tuple(maps.shape), tuple(maps.shape[:-1])):
        raise ValueError(
            f"probabilities must have shape {layout.pixel_shape}, with or without a last axis of "
            f"classes, got {maps.shape}."
        )
    return maps


def class_count(
    n_classes: int | None, typical: np.ndarray | None, maps: Any, layout: Layout
) -> int | None:
    if typical is not None and maps is not None:
        raise ValueError("Give prototypes or probabilities, not both.")
    given = None if typical is None else len(typical)
    if maps is not None:
        given = 2 if tuple(maps.shape) == layout.pixel_shape else int(maps.shape[-1])
    count = given if n_classes is None else checks.whole("n_classes", n_classes)
    if given not in (None, count):
        raise ValueError(f"n_classes is {count} but {given} classes are given; leave it out.")
    return count


def class_ids(
    strokes: Any, count: int | None, layout: Layout, monitor: Monitor
) -> tuple[np.ndarray, list[Index]]:
    """The classes' ids, and the frames that have strokes."""
    if strokes is None:
        if count is None:
            raise ValueError(
                "Nothing says what the classes are. Paint scribbles, one label for each class "
                "(the background too), or give n_classes, prototypes or probabilities."
            )
        return np.arange(1, count + 1, dtype=np.int32), []
    used, all_painted = {}, True
    for index in np.ndindex(layout.batch_shape):
        marks = arrays.whole_numbers("scribbles", layout.plane(strokes, index))
        used[index], all_painted = np.unique(marks[marks != 0]), all_painted and bool(marks.all())
        monitor.poll()
    ids = np.unique(np.concatenate(list(used.values())))
    if len(ids) and ids[0] < 0:
        raise ValueError(f"scribbles must be 0 (unpainted) or a positive id, got {ids[0]}.")
    if count is not None:
        if len(ids) and ids[-1] > count:
            raise ValueError(f"scribbles uses id {ids[-1]}, but the classes are 1 to {count}.")
        ids = np.arange(1, count + 1, dtype=np.int32)
    elif len(ids) < 2 and not all_painted:
        found = f"only label {ids[0]}" if len(ids) else "no strokes"
        raise ValueError(
            f"scribbles has {found}. Paint with at least two labels: a stroke on the object with "
            "one, and a stroke on the background with another."
        )
    return ids, [index for index, own in used.items() if len(own)]


def painted_classes(marks: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Each pixel's painted class, or −1."""
    classes, marked = np.full(marks.shape, -1, np.min_scalar_type(-len(ids) - 1)), marks != 0
    classes[marked] = np.searchsorted(ids, marks[marked])
    return classes


def probability_costs(maps: np.ndarray, grid: tuple[int, ...], single: bool) -> np.ndarray:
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
    shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1e-30)
    return -np.log(np.maximum(shares, _LEAST_PROBABILITY))


def fit_prototypes(
    samples: list[np.ndarray],
    layout: Layout,
    typical: np.ndarray | None,
    count: int,
    weight: float | None,
    distance: str,
    monitor: Monitor,
) -> tuple[np.ndarray, float]:
    """Find the prototypes unless they are given, and the weight unless that is."""
    # Every n-th pixel has the noise of the whole, which block means would not.
    step = math.ceil(
        (len(samples) * samples[0][0].size / _REESTIMATION_PIXELS) ** (1 / len(layout.grid))
    )
    frames = [frame[:, *np.s_[::step,] * len(layout.grid)].astype(float) for frame in samples]
    sigma = features.calming_blur(frames, layout.spacing)
    calm = [features.blur(frame, sigma, layout.spacing) for frame in frames]
    found = typical is None
    if typical is None:
        typical = centres.k_means(features.sample_pixels(calm), count)

    def weight_for(typical: np.ndarray) -> float:
        """About three nats of the noise that is left round the prototypes."""
        pixels, smooth = features.sample_pixels(frames), features.sample_pixels(calm)
        nearest = centres.prototype_costs(smooth.T, typical, distance).argmin(axis=-1)
        spread = float(np.sqrt(np.square(pixels - typical[nearest]).mean()))
        return min(layout.spacing) * (
            3 * spread**2 if distance == "l2" else 1.5 * spread * math.sqrt(layout.channels)
        )

    for number in range(_REESTIMATIONS if found else 0):
        price = weight_for(typical) if weight is None else weight / step
        interfaces = Interfaces.of(frames[0].shape[1:], layout.spacing, price)
        rough, part = (
            Method("message_passing", 0.05, 6),
            monitor.part(number / _REESTIMATIONS, (number + 1) / _REESTIMATIONS),
        )
        labels = [
            solve_volume(
                centres.prototype_costs(frame, typical, distance), interfaces, rough, part
            ).labels
            for frame in frames
        ]
        typical = centres.class_centres(frames, labels, typical, distance)
    if found:
        typical = typical[np.argsort(typical.sum(axis=1), kind="stable")]
    return typical, weight_for(typical) if weight is None else weight
