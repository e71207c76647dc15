"""The pinball, or quantile, score."""

import numpy as np
from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.scores.arguments import elementwise, floats, read_levels


def pinball(y: ArrayLike, quantile: ArrayLike, level: ArrayLike) -> Array:
    r"""The loss of a quantile, :math:`(1\{y < q\} - \tau)(q - y)` (Koenker and Bassett 1978).

    Parameters
    ----------
    y : array_like
    quantile : array_like
        One for each outcome, or (rows, levels).
    level : float or array_like
        The probability :math:`\tau` below the quantile: 0.01 for a 99% VaR of returns.

    Returns
    -------
    ndarray
        Lower is better.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.pinball([-3.0, 1.0], -2.0, 0.05)
    array([0.95, 0.15])
    """
    outcomes, values = floats(y=y, quantile=quantile)
    if outcomes.ndim == 1 and values.ndim == 2 and np.shape(level) == values.shape[1:] != (1,):
        outcomes = outcomes[:, None]
    outcomes, values, tau = elementwise(y=outcomes, quantile=values, level=read_levels(level))
    return ((outcomes < values) - tau) * (values - outcomes)
