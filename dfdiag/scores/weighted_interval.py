"""The weighted interval score and its parts."""

from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array, Data
from dfdiag.inputs.scoring import read_quantiles
from dfdiag.scores.quantile import pinball


class IntervalScore(NamedTuple):
    """Each row's weighted interval score, and the three parts that add up to it."""

    wis: Array
    dispersion: Array
    overprediction: Array
    underprediction: Array


def weighted_interval_score(y: Data, quantiles: Data, levels: Data) -> IntervalScore:
    r"""The weighted interval score of Bracher, Ray, Gneiting and Reich (2021).

    For a median :math:`m` and :math:`K` central intervals :math:`(l_k, u_k)` that each leave out
    :math:`\alpha_k`,

    .. math:: \frac{1}{K + 1/2} \Big( \frac{|y - m|}{2} + \sum_k \frac{\alpha_k}{2} (u_k - l_k)
              + (l_k - y)^+ + (y - u_k)^+ \Big).

    That is twice the mean `pinball` loss, which defines it for any levels. It tends to the CRPS
    as the levels fill (0, 1), and is comparable only between forecasts with the same levels.

    Parameters
    ----------
    y : array_like, (rows,)
    quantiles : array_like, (rows, levels)
        NaN is an absent quantile.
    levels : array_like

    Returns
    -------
    IntervalScore
        Lower is better. The parts are NaN where the levels do not pair into central intervals.

    Examples
    --------
    >>> from dfdiag import scores
    >>> score = scores.weighted_interval_score([5.0], [[1.0, 2.0, 4.0]], [0.25, 0.5, 0.75])
    >>> score.wis.round(3), score.dispersion, score.underprediction.round(3)
    (array([2.167]), array([0.5]), array([1.667]))
    """
    outcomes, values, taus = read_quantiles(y, quantiles, levels)
    present = ~np.isnan(values)
    count = np.where(present.any(axis=1) & ~np.isnan(outcomes[:, 0]), present.sum(axis=1), np.nan)

    def twice_mean(terms: Array) -> Array:
        return 2 * np.where(present, terms, 0).sum(axis=1) / count

    side = np.sign(np.round(taus - 0.5, 9))
    parts = (
        side * np.minimum(taus, 1 - taus) * values,
        (1 - side) / 2 * np.maximum(values - outcomes, 0),
        (1 + side) / 2 * np.maximum(outcomes - values, 0),
    )
    mirrored = np.isclose(taus[:, None] + taus, 1, rtol=0, atol=1e-9)
    paired = (present <= present @ mirrored).all(axis=1)
    return IntervalScore(
        twice_mean(pinball(outcomes, values, taus[None])),
        *(np.where(paired, twice_mean(part), np.nan) for part in parts),
    )
