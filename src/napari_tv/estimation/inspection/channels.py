"""Whether the channels or frames of an image are too unlike to share their settings."""

from typing import Any

import numpy as np

from ...core.layout import Layout
from .noise_level import noise_level
from .samples import read

#: Ratios of noise deviations. Coupled channels gain from each other, so they may differ more.
_UNLIKE, _UNLIKE_UNCOUPLED = 2.0, 1.3
_SHORT_AXIS, _FRAMES = 8, 4  # all frames of a short axis are compared, and so many of a long one
_CROP_VALUES = 1 << 14


def channels_differ(deviations: list[float], coupled: bool) -> bool:
    """Channels without noise are blank or drawn, and take no harm from any weight."""
    noisy = [deviation for deviation in deviations if deviation]
    return bool(noisy) and max(noisy) > (_UNLIKE if coupled else _UNLIKE_UNCOUPLED) * min(noisy)


def axis_of_unlike_frames(image: Any, layout: Layout) -> int | None:
    """A batch axis along which the noise jumps. Over time or depth it changes gradually."""
    side = round(_CROP_VALUES ** (1 / len(layout.grid)))
    box = tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in layout.grid)
    seen = layout.sample_indices()[0]
    for place, axis in sorted(enumerate(layout.batch_axes), key=lambda pair: layout.shape[pair[1]]):
        count = layout.shape[axis] if layout.shape[axis] <= _SHORT_AXIS else _FRAMES
        first = min(seen[place], layout.shape[axis] - count)
        frames = [(*seen[:place], first + n, *seen[place + 1 :]) for n in range(count)]
        crops = read(image, layout, None, [(frame, box) for frame in frames]) if count > 1 else []
        levels = [noise_level(crop, layout.spacing) for crop in crops if np.isfinite(crop).all()]
        if any(channels_differ(levels[n : n + 2], True) for n in range(len(levels) - 1)):
            return axis
    return None
