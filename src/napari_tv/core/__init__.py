"""What every family uses: arrays, their layout, results, progress, threads and the jit.

Start at `layout.py`, which says what a frame is, and then read `results.py`.
"""
