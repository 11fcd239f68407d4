"""The best label for each pixel, given costs and a price for interfaces.

Start at `model.py` for the energy, and `solve.py`, which picks among the methods: `ishikawa`,
`trws` (with `expansion`), `simplex`, `douglas_rachford` and `lifted`. `stiff_edges` shields them
from huge weights, `stopping` ends them and `incumbent` keeps the best result. `narrow_band` runs
two of them near the present labels.
"""
