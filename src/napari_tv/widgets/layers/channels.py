"""Several layers that show the same pixels, read as the channels of one image."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .region import Region, data_to_world

_ALIGNED = 1e-3  # pixels; layers that lie closer together are in the same place


@dataclass(frozen=True)
class Channels(Region):
    """Lies where its first part does. Like a colour layer, it has its channels on a last axis."""

    parts: tuple[Region, ...] = ()

    @classmethod
    def of(cls, first: Region, others: list[Any]) -> Region:
        if not others:
            return first
        parts = [first]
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
        own = {field.name: getattr(first, field.name) for field in fields(first)}
        return replace(cls(**own), rgb=True, parts=tuple(parts))

    @property
    def layers(self) -> list[Region]:
        return [replace(part, box=self.box, unread=self.unread) for part in self.parts]

    def read(self, alpha: bool = False) -> Any:
        arrays = [part.read() if part.rgb else part.read()[..., None] for part in self.layers]
        return np.concatenate(arrays, axis=-1)

    def code(self, alpha: bool = False) -> str:
        arrays = ", ".join(part.code() + "[..., None]" * (not part.rgb) for part in self.layers)
        masked = any(np.ma.isMaskedArray(part.data) for part in self.parts) and not self.unread
        return f"np{'.ma' * masked}.concatenate([{arrays}], axis=-1)"
