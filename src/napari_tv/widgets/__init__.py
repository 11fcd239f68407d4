"""The napari docks. Nothing outside this package imports Qt or napari."""

from .seeds import rasterize

__all__ = ["rasterize"]
