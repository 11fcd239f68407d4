"""Running tasks on dask: frames on demand, and tiles of a frame that does not fit in memory.

Start at `lazy_frames.py` for the first, and at `tiled.py` for the second.
"""
