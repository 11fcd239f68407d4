"""What classes and objects look like, as label costs or as a force on a front.

Start at `features.py`, which rests on `statistics`. Then there is one model for each thing a user
may give: `strokes` (with `geodesic` and `strays`), `prototypes`, `probabilities` and `seeds`.
Objects come from `finding`, which uses `splitting`; `territories` shares them out among seeds.
"""
