"""The compiled chain rule from an innovation's density to its series' scores."""

from dfdiag.arrays import Array
from dfdiag.compiled import REORDERED, kernel


@kernel(_nrt=False, **REORDERED)
def chain_scores(
    x: Array, z: Array, precision: Array, by_z: Array, dh: Array, scores: Array
) -> None:
    """Fill the first rows of `scores`: those by the mean, linear in `x`, and by the variance."""
    for i in range(len(dh)):
        for t in range(len(z)):
            scores[i, t] = -0.5 * (1 + z[t] * by_z[t]) * precision[t] * precision[t] * dh[i, t]
    for i in range(len(x)):
        for t in range(len(z)):
            scores[i, t] -= x[i, t] * by_z[t] * precision[t]
