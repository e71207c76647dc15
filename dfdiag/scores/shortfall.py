"""The joint score of Value at Risk and expected shortfall."""

from typing import Literal

import numpy as np

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError
from dfdiag.inputs import check_choice, check_tail_probability
from dfdiag.inputs.scoring import elementwise

TAIL_SIGNS = {"lower": 1.0, "upper": -1.0}


def fissler_ziegel(
    y: Data,
    var: Data,
    es: Data,
    alpha: float,
    tail: Literal["lower", "upper"] = "lower",
) -> Array:
    r"""Fissler and Ziegel's (2016) score, in the FZ0 form of Patton, Ziegel and Chen (2019).

    .. math:: -\frac{(v - y)^+}{\alpha e} + \frac{v}{e} + \log(-e) - 1

    The true VaR :math:`v` and expected shortfall :math:`e < 0` minimise its mean, and its
    differences do not depend on the data's units. An upper tail is scored as the lower tail of
    the negatives.

    Parameters
    ----------
    y, var, es : array_like
        In the data's own sign, so `var` and `es` are negative for the lower tail of returns.
    alpha : float
        The tail probability.
    tail : {"lower", "upper"}

    Returns
    -------
    ndarray
        Lower is better.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.fissler_ziegel([0.0, -3.0], -2.0, -2.5, 0.025).round(3)
    array([ 0.716, 16.716])
    """
    alpha, sign = check_tail_probability(alpha), TAIL_SIGNS[check_choice("tail", tail, TAIL_SIGNS)]
    outcomes, v, e = (sign * each for each in elementwise(y=y, var=var, es=es))
    if (e >= 0).any():
        raise DataError(
            f"The Fissler-Ziegel score of the {tail} tail needs es {'<' if sign > 0 else '>'} 0, "
            f"which fails in row {np.argwhere(np.atleast_1d(e >= 0))[0, 0]}. Give var and es in "
            "the data's own sign, or score the VaR alone with pinball."
        )
    return -np.maximum(v - outcomes, 0) / (alpha * e) + v / e + np.log(-e) - 1
