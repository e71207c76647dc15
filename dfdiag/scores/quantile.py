"""The pinball, or quantile, score."""

from dfdiag.arrays import Array, Data
from dfdiag.inputs.scoring import read_each_quantile


def pinball(y: Data, quantile: Data, level: Data) -> Array:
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
    outcomes, values, tau = read_each_quantile(y, quantile, level)
    return ((outcomes < values) - tau) * (values - outcomes)
