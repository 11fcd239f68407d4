"""Numerics on clean arrays, in three families.

Restoration is `rof` and `restoration`. Labelling is `labeling`, and `stereo` gives it costs.
Moving fronts are `fronts`. All of them cut graphs with `maxflow`.
Start at `rof`, the simplest model.
"""
