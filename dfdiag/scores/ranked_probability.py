"""The continuous ranked probability score."""

import numpy as np

from dfdiag.arrays import Array, Data
from dfdiag.distributions import crps
from dfdiag.exceptions import DataError
from dfdiag.inputs.scoring import elementwise, read_errors


def crps_ensemble(
    y: Data, members: Data, *, weights: Data | None = None, fair: bool = True
) -> Array:
    r"""The CRPS of draws, :math:`E|X - y| - E|X - X'| / 2` (Gneiting and Raftery 2007).

    Parameters
    ----------
    y : array_like, (rows,)
    members : array_like, (rows, members)
        NaN is an absent member.
    weights : array_like, (members,) or (rows, members), optional
    fair : bool
        Whether to leave out the pairs of a member with itself (Ferro 2014), so that a small
        ensemble is not penalised. False scores the members' empirical distribution.

    Returns
    -------
    ndarray, (rows,)
        Lower is better.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.crps_ensemble([3.0], [[0.0, 1.0]])
    array([2.])
    """
    errors, shares = read_errors(y, members, weights, joint=False)
    order = np.argsort(errors, axis=1)
    errors, shares = (np.take_along_axis(each, order, axis=1) for each in (errors, shares))
    half_spread = (shares * errors * (2 * shares.cumsum(axis=1) - shares - 1)).sum(axis=1)
    return (shares * np.abs(errors)).sum(axis=1) - half_spread / distinct_share(shares, fair)


def crps_normal(y: Data, mean: Data, sd: Data) -> Array:
    r"""The CRPS of normal forecasts (Gneiting and Raftery 2007). Lower is better.

    With :math:`x = (y - \mu) / \sigma` it is
    :math:`\sigma (x (2 \Phi(x) - 1) + 2 \phi(x) - \pi^{-1/2})`.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.crps_normal([0.0, 1.0], 0.0, 1.0).round(3)
    array([0.234, 0.602])
    """
    outcomes, centre, scale = elementwise(y=y, mean=mean, sd=sd)
    if (scale <= 0).any():
        raise DataError("sd must be positive.")
    return crps.normal(outcomes, centre, scale)


def crps_t(y: Data, df: Data, loc: Data, scale: Data) -> Array:
    r"""The CRPS of Student t forecasts (Jordan, Krueger and Lerch 2019). Lower is better.

    With :math:`x = (y - \mu) / s`, and :math:`F` and :math:`f` those of a t with :math:`\nu > 1`,

    .. math:: s \left( x (2 F(x) - 1) + 2 f(x) \frac{\nu + x^2}{\nu - 1}
              - \frac{2 \sqrt\nu B(1/2, \nu - 1/2)}{(\nu - 1) B(1/2, \nu/2)^2} \right).

    An infinite `df` gives the normal's.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.crps_t([0.0, 1.0], 4, 0.0, 1.0).round(3)
    array([0.264, 0.605])
    """
    outcomes, nu, centre, unit = elementwise(y=y, df=df, loc=loc, scale=scale)
    if (unit <= 0).any() or (nu <= 1).any():
        raise DataError("scale must be positive, and df above 1.")
    return crps.student(outcomes, nu, centre, unit)


def crps_two_piece(y: Data, mode: Data, left: Data, right: Data) -> Array:
    r"""The CRPS of two-piece normal forecasts (Gneiting and Thorarinsdottir 2010).

    With :math:`a` the scale on the outcome's side of the mode, :math:`b` the other, and
    :math:`x = -|y - \mu| / a`,

    .. math:: \frac{4 a^2}{a + b} (x \Phi(x) + \phi(x)) - a x
              + \frac{2}{\sqrt\pi} \frac{\sqrt2 b (b^2 - a^2) - a^3 - b^3}{(a + b)^2}.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.crps_two_piece([0.0, 1.0], 0.0, 1.0, 1.0).round(3)
    array([0.234, 0.602])
    """
    outcomes, centre, lower, upper = elementwise(y=y, mode=mode, left=left, right=right)
    if (lower <= 0).any() or (upper <= 0).any():
        raise DataError("left and right must be positive.")
    return crps.two_piece(outcomes, centre, lower, upper)


def distinct_share(shares: Array, fair: bool) -> Array | float:
    """What a sum over all pairs of members is divided by to leave out a member with itself."""
    if not fair:
        return 1.0
    distinct = 1 - (shares**2).sum(axis=1)
    return np.where(distinct > 1e-12, distinct, 1.0)
