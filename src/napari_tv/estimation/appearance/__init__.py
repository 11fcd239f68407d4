"""What classes and objects look like, as label costs or as a force on a front.

Start at `features.py`, which rests on `statistics`. Then there is one model for each thing a user
may give: `prototypes`, `probabilities`, `seeds` and strokes. Those have two: `strokes` cuts out an
object by colour (with `geodesic` and `strays`), and `teaching` trains a `classifier` on `texture`
(with `partings`).
Objects come from `finding`, which uses `splitting`; `territories` shares them out among seeds.
"""
