"""The way into the compiled recursions of the processes' analytic derivatives."""

from collections.abc import Callable, Sequence

import numpy as np

from dfdiag.arrays import Array


def run(
    recursion: Callable[..., None],
    values: Sequence[float],
    errors: Array,
    d_errors: Array,
    count: int,
    *further: Array,
) -> tuple[Array, Array]:
    """The states that `recursion` fills in, and their derivatives: `count` are its own."""
    states, rows = np.empty(len(errors)), np.empty((len(d_errors) + count, len(errors)))
    recursion(*values, errors, d_errors, *further, states, rows)
    return states, rows


def gjr(
    omega: float, alpha: float, gamma: float, beta: float, errors: Array, d_errors: Array
) -> tuple[Array, Array]:
    """`Volatility.differentiate` for GJR. GARCH, ARCH and EWMA use it too."""
    from dfdiag.models.volatility.slope_kernels import gjr_slopes

    return run(gjr_slopes, (omega, alpha, gamma, beta), errors, d_errors, 4)
