"""The napari docks. Nothing outside this package imports Qt or napari."""

from .outlines import boundaries
from .seeds import rasterize
from .stereo_layers import scene_surface

__all__ = ["boundaries", "rasterize", "scene_surface"]
