"""From napari's layers to arrays, and back. No widgets live here.

Start with `region`: the part of a layer that is solved, and its place in the world. `axes` finds
the slice in view. `inputs` and `seeds` are a task's other arrays. `outputs` adds layers to the
viewer; `restored`, `stereo` and `outlines` make those of each task. `measurements` gives
labels their table, and `features` keeps it true.
"""
