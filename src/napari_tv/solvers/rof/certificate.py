"""The error bound: how far an image u can be from the minimiser u*, by the duality gap G.

Let v = g + div p be the image of a feasible dual field. The primal and the dual problem are both
strongly convex, which gives ½‖u − u*‖² + ½‖v − u*‖² ≤ G. So u* lies in a ball of radius
√(G − ¼‖u − v‖²) round the midpoint of u and v. For u = v this is Chambolle's (12). It holds for
every convex regulariser beside the quadratic data term.
"""

import math
from typing import NamedTuple


def distance_bound(gap: float, mismatch: float) -> float:
    """‖u − u*‖ is at most this, for `mismatch` = ‖u − v‖²."""
    return math.sqrt(mismatch) / 2 + math.sqrt(max(gap - mismatch / 4, 0))


class Certificate(NamedTuple):
    energy: float
    lower_bound: float
    error_bound: float  # root mean square


class GapSums(NamedTuple):
    """The terms of `gap_terms`, in the image's units. They add up over boxes."""

    misfit: float
    variation: float
    slack: float
    mismatch: float
    stored: float  # squared rounding error of g
    size: int

    def certificate(self) -> Certificate:
        slack, mismatch = max(self.slack, 0.0), self.mismatch
        distance = distance_bound(slack + mismatch / 2, mismatch)
        moved = math.sqrt(self.stored)  # rounding g moves the minimiser no further
        energy = self.misfit / 2 + self.variation
        lower_bound = energy - slack - mismatch / 2 - moved * (math.sqrt(self.misfit) + distance)
        return Certificate(energy, lower_bound, (distance + moved) / math.sqrt(self.size))
