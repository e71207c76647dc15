"""The pinball, or quantile, score."""

from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.scores.arguments import elementwise, read_levels


def pinball(y: ArrayLike, quantile: ArrayLike, level: ArrayLike) -> Array:
    r"""The loss of a quantile, :math:`(1\{y < q\} - \tau)(q - y)` (Koenker and Bassett 1978).

    Parameters
    ----------
    y, quantile : array_like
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
    outcomes, values, tau = elementwise(y=y, quantile=quantile, level=read_levels(level))
    return ((outcomes < values) - tau) * (values - outcomes)
