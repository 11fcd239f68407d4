"""The napari docks. Nothing outside this package imports Qt or napari."""
