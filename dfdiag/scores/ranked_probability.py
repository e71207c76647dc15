"""The continuous ranked probability score."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.scores.arguments import distinct_share, elementwise, read_members


def crps_ensemble(
    y: ArrayLike, members: ArrayLike, *, weights: ArrayLike | None = None, fair: bool = True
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
    errors, shares = read_members(y, members, weights, joint=False)
    order = np.argsort(errors, axis=1)
    errors, shares = (np.take_along_axis(each, order, axis=1) for each in (errors, shares))
    half_spread = (shares * errors * (2 * shares.cumsum(axis=1) - shares - 1)).sum(axis=1)
    return (shares * np.abs(errors)).sum(axis=1) - half_spread / distinct_share(shares, fair)


def crps_normal(y: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Array:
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
    x = (outcomes - centre) / scale
    return scale * (x * (2 * special.ndtr(x) - 1) + 2 * stats.norm.pdf(x) - 1 / np.sqrt(np.pi))


def crps_t(y: ArrayLike, df: ArrayLike, loc: ArrayLike, scale: ArrayLike) -> Array:
    r"""The CRPS of Student t forecasts (Jordan, Krueger and Lerch 2019). Lower is better.

    With :math:`x = (y - \mu) / s`, and :math:`F` and :math:`f` those of a t with :math:`\nu > 1`,

    .. math:: s \left( x (2 F(x) - 1) + 2 f(x) \frac{\nu + x^2}{\nu - 1}
              - \frac{2 \sqrt\nu B(1/2, \nu - 1/2)}{(\nu - 1) B(1/2, \nu/2)^2} \right).

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.crps_t([0.0, 1.0], 4, 0.0, 1.0).round(3)
    array([0.264, 0.605])
    """
    outcomes, nu, centre, unit = elementwise(y=y, df=df, loc=loc, scale=scale)
    if (unit <= 0).any() or (nu <= 1).any():
        raise DataError("scale must be positive, and df above 1.")
    x = (outcomes - centre) / unit
    distance = x * (2 * special.stdtr(nu, x) - 1) + 2 * stats.t.pdf(x, nu) * (nu + x**2) / (nu - 1)
    spread = 2 * np.sqrt(nu) * special.beta(0.5, nu - 0.5) / special.beta(0.5, nu / 2) ** 2
    return unit * (distance - spread / (nu - 1))


def crps_two_piece(y: ArrayLike, mode: ArrayLike, left: ArrayLike, right: ArrayLike) -> Array:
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
    a, b = np.where(outcomes <= centre, lower, upper), np.where(outcomes <= centre, upper, lower)
    x = -np.abs(outcomes - centre) / a
    constant = 2 / np.sqrt(np.pi) * (np.sqrt(2) * b * (b**2 - a**2) - a**3 - b**3) / (a + b) ** 2
    return 4 * a**2 / (a + b) * (x * special.ndtr(x) + stats.norm.pdf(x)) - a * x + constant
