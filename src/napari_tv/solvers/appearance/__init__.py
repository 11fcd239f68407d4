"""What classes and objects look like: features, and models from strokes, prototypes or seeds.

Start at `features.py`, then `strokes.py`.
"""
