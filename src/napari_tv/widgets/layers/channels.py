"""Several layers, or the channels of one, read as one image with its channels on a last axis."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...image.calibrated import CalibratedImage
from ...image.channels import SelectedChannel
from .region import Region, data_to_world, with_colour

_ALIGNED = 1e-3  # pixels; layers that lie closer together are in the same place


@dataclass(frozen=True)
class StackedChannels(Region):
    """Lies where its first part does, so that one image of labels overlays all the parts."""

    parts: tuple[Region, ...] = ()

    @classmethod
    def of(cls, first: Region, others: list[Any]) -> Region:
        """`first`, and the same box of the `others` layers."""
        if not others:
            return first
        parts = list(first.parts) if isinstance(first, cls) else [first]
        for layer in others:
            if any(layer is part.layer for part in parts):
                raise ValueError(
                    f"“{layer.name}” is chosen twice; each channel needs its own layer."
                )
            parts.append(first.of_layer(layer, "Further channel"))
            between = np.linalg.solve(data_to_world(first.layer), data_to_world(layer))
            if not np.allclose(between, np.eye(len(between)), atol=_ALIGNED):
                raise ValueError(
                    f"“{layer.name}” does not lie on “{first.layer.name}”. Channels need the same "
                    "scale and position."
                )
        return cls._stacked(first, parts)

    @classmethod
    def along(cls, region: Region, axis: int) -> Region:
        """The channels that a region has along one of its axes."""
        parts = [region.cropped({axis: (n, n + 1)}) for n in range(region.shape[axis])]
        return cls._stacked(parts[0], parts)

    @classmethod
    def _stacked(cls, first: Region, parts: list[Region]) -> Region:
        own = {field.name: getattr(first, field.name) for field in fields(Region)}
        return replace(cls(**own), rgb=True, parts=tuple(parts))

    @property
    def has_alpha(self) -> bool:
        return False

    @property
    def channel(self) -> SelectedChannel | None:
        return None

    @property
    def regions(self) -> list[Region]:
        """The parts, each cut as this region is."""
        cut = []
        for part in self.parts:
            box = [part.box[a] if a == self.chosen_axis else own for a, own in enumerate(self.box)]
            cut.append(replace(part, box=tuple(box), unread=self.unread))
        return cut

    def image(self, data: Any) -> CalibratedImage:
        if data.ndim == len(self.box):
            return super().image(data)
        letters = list(self.calibration.axes.replace("C", "Q"))
        depth = self.solved_axes[0]
        if len(self.solved_axes) == 3 and letters[depth] == "Q" and "Z" not in letters:
            letters[depth] = "Z"  # or the axis that the channels have left would be taken for it
        calibration = replace(self.calibration, axes="".join(letters))
        return CalibratedImage(data, with_colour(calibration, "C"))

    def read(self, alpha: bool = False) -> Any:
        arrays = [part.read() if part.rgb else part.read()[..., None] for part in self.regions]
        return np.concatenate(arrays, axis=-1)

    def code(self, alpha: bool = False) -> str:
        codes = [part.code() if part.rgb else f"{part.code()}[..., None]" for part in self.regions]
        masked = any(np.ma.isMaskedArray(part.data) for part in self.parts) and not self.unread
        return f"{'np.ma' if masked else 'np'}.concatenate([{', '.join(codes)}], axis=-1)"
