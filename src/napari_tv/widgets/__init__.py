"""The napari docks. Nothing outside this package imports Qt or napari."""

from .seeds import rasterize
from .stereo_layers import scene_surface

__all__ = ["rasterize", "scene_surface"]
