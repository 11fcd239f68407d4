"""Running tasks on dask: frames on demand, and tiles of a frame that does not fit in memory."""
