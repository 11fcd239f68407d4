"""What the tasks that outline or match things do about an image's artifacts.

Outliers are replaced. Padding and masked pixels are filled from their surroundings, so that they
make no edge, and are marked as not `known`, so that the task can leave them out.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np

from ...core import arrays
from ...core.layout import Layout
from ...core.warm_start import WarmStart, remembered
from .artifacts import Artifacts, Corrected
from .findings import Inspection
from .gaps import caption_rows
from .overrides import ARTIFACTS
from .padding import is_marker


class Cleaned(NamedTuple):
    values: np.ndarray  # finite; the input itself if nothing was wrong with it
    known: np.ndarray | None  # of the pixels' shape; None if all are data
    padded: bool
    replaced: int

    def known_in(self, layout: Layout, index: tuple[int, ...]) -> np.ndarray | None:
        """Of one frame, on its grid."""
        known = None if self.known is None else layout.plane(self.known, index)
        return None if known is None or known.all() else known


def inspect(
    image: Any, layout: Layout, overrides: Any, automatic: bool = True, mask: Any = None
) -> Inspection:
    """Impulse noise and saturation move no boundary, so they are not looked for."""
    inspection = Inspection(image, layout, overrides, automatic, mask)
    inspection.assume(specks=False, saturation=None)
    return inspection


def inspect_once(image: Any, layout: Layout, overrides: Any, warm_start: Any) -> Inspection:
    """Calls that share a warm start and the same pixels share one inspection."""
    if (
        overrides is not True
        or not isinstance(warm_start, WarmStart)
        or type(image) is not np.ndarray
    ):
        return inspect(image, layout, overrides)
    key = layout, image.dtype, zlib.crc32(np.ascontiguousarray(image).data)
    return remembered(warm_start, key, lambda: inspect(image, layout, overrides))


def recorded(artifacts: Artifacts) -> dict[str, Any]:
    """For `inspection=`, with which nothing is looked for again."""
    return {name: getattr(artifacts, name) for name in ARTIFACTS}


def tell_of_samples(inspection: Inspection) -> None:
    """For data that is not read whole."""
    inspection.tell(inspection.artifacts.padding is not None, inspection.has_outliers())


def clean(
    name: str, source: Any, layout: Layout, artifacts: Artifacts, mask: Any = None
) -> Cleaned:
    """Load an image and correct it, in a copy. `mask` is true on pixels to ignore."""
    data = given = arrays.load(source)
    known, padded, replaced, missing = None, False, 0, 0
    for index in np.ndindex(layout.batch_shape):
        frame = layout.frame(given, index)
        corrected = _with_caption(artifacts.correct(frame), frame)
        hidden = np.False_ if mask is None else layout.plane(mask, index) != 0
        if corrected.values is frame and not hidden.any() and arrays.all_finite(frame):
            continue
        if data is given:
            data = given.astype(arrays.result_dtype(given))
        absent = hidden if corrected.padded is None else hidden | corrected.padded
        if absent.any():
            known = np.ones(layout.pixel_shape, bool) if known is None else known
            layout.plane(known, index)[...] = ~absent
        padded |= corrected.padded is not None
        replaced += 0 if corrected.replaced is None else len(corrected.replaced)
        missing += int(np.count_nonzero(~(np.isfinite(frame) | absent)))
        target = layout.frame(data, index)
        target[...] = corrected.values
        np.copyto(target, np.nan, where=_with_rim(absent, corrected.padded, artifacts.padding))
        arrays.fill_frame(name, target, blank=0.0 if absent.all() else None)
    arrays.warn_missing(name, missing)
    return Cleaned(data, known, padded, replaced)


def _with_caption(corrected: Corrected, frame: np.ndarray) -> Corrected:
    """If the padding is a white or lettered bar, all of the bar is no data, and nothing else is."""
    padded = corrected.padded
    if padded is None or padded.ndim != 2 or not (bar := caption_rows(padded)).any():
        return corrected
    value = frame[:, padded][0, 0]
    if is_marker(value) and value != np.iinfo(np.uint16).max:
        return corrected
    if padded[bar].all() and value < np.nanmax(frame):
        return corrected
    values = np.where(padded, frame, corrected.values)
    return corrected._replace(values=values, padded=np.repeat(bar[:, None], padded.shape[1], 1))


def _with_rim(absent: Any, padded: np.ndarray | None, value: float | None) -> Any:
    """Resampling mixes padding into the pixels beside it. A marker is put in afterwards."""
    if padded is None or value is None or is_marker(value):
        return absent
    from scipy import ndimage

    wider = absent | ndimage.binary_dilation(padded)
    return absent if wider.all() else wider
