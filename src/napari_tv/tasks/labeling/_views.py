"""Reading the two views of a stereo pair, each with its own artifacts and mask."""

from typing import Any

import numpy as np

from ...core import arrays
from ...core.layout import Layout
from ...core.threads import parallel_map
from ...estimation.inspection import cleaning
from .specs import is_per_view


class Views:
    """`overrides` is `inspection`: the same for both views, or a dict with an entry for each."""

    def __init__(
        self,
        sources: dict[str, Any],
        masks: dict[str, Any],
        layout: Layout,
        overrides: Any,
        automatic: bool,
    ) -> None:
        self._layout, self._cleaned, self._found = layout, {}, {}
        loaded = {}
        for name, source in sources.items():
            image, mask = loaded[name] = (
                arrays.load(source),
                _checked_mask(name, masks[name], layout),
            )
            own = overrides.get(name) if is_per_view(overrides) else overrides
            self._found[name] = cleaning.inspect(image, layout, own, automatic, mask)
        artifacts = parallel_map(lambda found: found.artifacts, list(self._found.values()))
        for (name, (image, mask)), own in zip(loaded.items(), artifacts, strict=True):
            self._cleaned[name] = cleaning.clean(name, image, layout, own, mask)
            if (valid := self._cleaned[name].known) is not None and not valid.any():
                raise ValueError(
                    f"Every pixel of {name} is masked or padding, so nothing can be matched. "
                    f"{name}_mask is true on the pixels to ignore."
                )

    @property
    def recorded(self) -> dict[str, Any]:
        return {name: cleaning.recorded(found.artifacts) for name, found in self._found.items()}

    def tell(self) -> None:
        """Warn of what was corrected: in one sentence, unless the views' padding differs."""
        corrected = {name: one for name, one in self._cleaned.items() if one.padded or one.replaced}
        values = {
            self._found[name].artifacts.padding for name, one in corrected.items() if one.padded
        }
        if len(corrected) == 2 and len(values) < 2:
            speaker = self._found["left" if corrected["left"].padded else "right"]
            speaker.tell(bool(values), sum(one.replaced for one in corrected.values()), name="pair")
            return
        for name, one in corrected.items():
            self._found[name].tell(one.padded, one.replaced, name=f"{name} view")

    def pair(self, index: tuple[int, ...], grid: tuple[int, int]) -> list[np.ndarray]:
        """Two (channels, y, x) images, with NaN where there is no data."""
        images = []
        for view in self._cleaned.values():
            frame, valid = (
                self._layout.frame(view.values, index),
                view.known_in(self._layout, index),
            )
            images.append(frame if valid is None else np.where(valid, frame, np.nan))
        return [image.reshape(-1, *grid) for image in images]


def _checked_mask(name: str, mask: Any, layout: Layout) -> np.ndarray | None:
    """A rig's mask may serve all frames."""
    if mask is None:
        return None
    mask = arrays.array_like(f"{name}_mask", mask)
    if tuple(mask.shape) == tuple(layout.shape[axis] for axis in layout.spatial_axes):
        batch = [n for n, axis in enumerate(layout.pixel_axes) if axis in layout.batch_axes]
        mask = np.broadcast_to(
            np.expand_dims(arrays.load(mask, masked=0), batch), layout.pixel_shape
        )
    mask = arrays.per_pixel(f"{name}_mask", mask, layout.pixel_shape)
    return np.asarray(arrays.load(mask, masked=0) != 0)
