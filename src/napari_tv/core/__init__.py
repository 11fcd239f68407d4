"""Input handling, grids, results, progress and threads, shared by every task."""
