"""A compiled Chebyshev sum."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel


@kernel(fastmath={"contract"})
def chebyshev_sum(coefficients: Array, x: Array) -> Array:
    """Clenshaw's recursion, for an even number of coefficients.

    The points are the inner loop, so that it vectorises, and two terms a pass halve its stores.
    """
    nearer, farther = np.zeros(len(x)), np.zeros(len(x))
    for k in range(len(coefficients) - 1, 0, -2):
        odd, even, factor = coefficients[k], coefficients[k - 1], 2.0 if k > 1 else 1.0
        for i in range(len(x)):
            between = odd + 2 * x[i] * nearer[i] - farther[i]
            nearer[i] = even + factor * x[i] * between - nearer[i]
            farther[i] = between
    return nearer
