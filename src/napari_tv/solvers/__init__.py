"""Numerics on clean arrays, in three families.

Restoration is `rof` and `restoration`. Labelling is `labeling`, with costs from `appearance` and
`stereo`. Moving fronts are `fronts`. All of them cut graphs with `maxflow`.
Start at `rof`, the simplest model.
"""
