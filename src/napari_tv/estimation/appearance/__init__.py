"""Appearance models: what classes look like, as label costs.

Start at `features.py`, which rests on `statistics.py`. Then there is a model for each thing that a
user may give: `prototypes.py` with `faint_classes.py`, `probabilities.py`, and strokes, whose model
has two terms. `strokes.py` goes by colour and distance, with `geodesic.py`. `training.py` trains
`classifier.py` on the features of `texture.py`, leaving out `separating_strokes.py`'s lines.
"""
