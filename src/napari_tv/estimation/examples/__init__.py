"""Finding objects that look like a few outlined examples.

Start at `model.py`. Trees (`training.py`, `sampling.py`) predict each pixel's depth in its object
from `features.py`, and `separation.py` turns those depths into objects.
"""
