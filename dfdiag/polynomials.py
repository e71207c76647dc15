"""Polynomials that stand for smooth functions on [-1, 1], where those are costly."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from dfdiag.arrays import Array


@cache
def nodes(count: int) -> Array:
    """Chebyshev's points."""
    return chebyshev.chebpts1(count)


def interpolate(values: Array) -> tuple[float, ...]:
    """The rising coefficients of the polynomial with these values at the `nodes`."""
    to_series, to_powers = _conversions(len(values))
    # In two steps, since the product of the matrices would lose ten digits.
    return tuple((to_powers @ (to_series @ values)).tolist())


@cache
def _conversions(count: int) -> tuple[Array, Array]:
    to_powers = np.zeros((count, count))
    for degree, series in enumerate(np.eye(count)):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly(series)
    return np.linalg.inv(chebyshev.chebvander(nodes(count), count - 1)), to_powers
