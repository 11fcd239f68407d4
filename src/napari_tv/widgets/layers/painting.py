"""A layer for the user to paint on."""

import math
from typing import Any

import numpy as np
from napari.layers import Labels

from ...core.memory import require_memory
from .outputs import in_viewers_registry, itself
from .region import Region

_BRUSHES_ACROSS = 100  # brush widths that span the image: visible with all of it in view
_LEAST_BRUSH = 3  # pixels; a thinner stroke samples too little of its class


def add_paint_layer(viewer: Any, region: Region, name: str) -> Labels:
    """An empty Labels layer over the whole of the region's layer, with the brush in hand."""
    whole = Region.whole(region.layer, region.level, region.solved_axes)
    remedy = "Choose a coarser level, or draw the strokes on a Shapes layer."
    require_memory(2 * math.prod(whole.shape), remedy)
    placement = in_viewers_registry(viewer, whole.placement())
    layer = viewer.add_labels(np.zeros(whole.shape, np.uint16), name=name, opacity=1.0, **placement)
    layer.brush_size = max(_LEAST_BRUSH, max(whole.shape[-2:]) // _BRUSHES_ACROSS)
    layer.mode = "paint"
    return itself(viewer, layer)
