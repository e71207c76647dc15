"""A compiled Chebyshev sum."""

import numpy as np

from dfdiag.compiled import kernel
from dfdiag.inputs import Array


@kernel
def chebyshev_sum(coefficients: Array, x: Array) -> Array:
    """Clenshaw's recursion, with the points in the inner loop so that it vectorises."""
    nearer, farther = np.zeros(len(x)), np.zeros(len(x))
    for k in range(len(coefficients) - 1, -1, -1):
        factor = 2.0 if k else 1.0
        for i in range(len(x)):
            value = coefficients[k] + factor * x[i] * nearer[i] - farther[i]
            farther[i] = nearer[i]
            nearer[i] = value
    return nearer
