"""The napari docks, one module each. Nothing outside this package imports Qt or napari.

Start with `denoise`, the shortest dock, and then `bases.dock`. Imports run down this list:

- `bases`: the classes that docks are built on.
- `objects`: the Measure dock's table, plot and editing.
- `form`: the fields and their layout. `running`: a step of the workflow, and its worker.
- `layers`: from napari's layers to arrays, and back.
"""

from ..core.arrays import as_dask
from ..image.measurements import measure
from .layers.measurements import as_features
from .layers.outlines import boundaries
from .layers.seeds import rasterize, seed_points
from .layers.stereo import scene_surface
from .layers.tracks import track_points

__all__ = [
    "as_dask",
    "as_features",
    "boundaries",
    "measure",
    "rasterize",
    "scene_surface",
    "seed_points",
    "track_points",
]
