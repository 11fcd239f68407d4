"""Appearance models: what classes look like, as label costs.

Start at `features.py`, which rests on `statistics.py`. Then there is a model for each thing that a
user may give: `prototypes.py`, `probabilities.py` and strokes. Strokes have two. `strokes.py` cuts
out an object by colour, with `geodesic.py` and `unseeded_components.py`. `training.py` trains
`classifier.py` on the features of `texture.py`, leaving out `separating_strokes.py`'s lines.
"""
