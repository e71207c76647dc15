"""The variogram score."""

import numpy as np

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import OptionError
from dfdiag.inputs.scoring import read_draws
from dfdiag.scores.ranked_probability import distinct_share


def variogram_score(
    y: Data,
    members: Data,
    p: float = 0.5,
    *,
    weights: Data | None = None,
    fair: bool = True,
) -> Array:
    r"""The variogram score of Scheuerer and Hamill (2015), which is sensitive to correlation.

    .. math:: \sum_{i, j} \left( |y_i - y_j|^p - E|X_i - X_j|^p \right)^2

    Parameters
    ----------
    y : array_like, (rows, series)
    members : array_like, (rows, members, series)
        A member with a NaN is absent.
    p : float
        The order.
    weights, fair
        As in `crps_ensemble`. The weights are the members'; all pairs of series count alike.

    Returns
    -------
    ndarray, (rows,)
        Lower is better.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.variogram_score([[0.0, 0.0]], [[[0.0, 1.0], [0.0, 4.0]]], fair=False)
    array([4.5])
    """
    if not p > 0:
        raise OptionError(f"p must be positive, not {p!r}.")
    outcomes, draws, shares = read_draws(y, members, weights, joint=True)
    draws = np.nan_to_num(draws)
    total = np.zeros(len(outcomes))
    for i in range(1, outcomes.shape[1]):
        gaps = np.abs(draws[:, :, :i] - draws[:, :, i, None]) ** p
        gaps -= np.abs(outcomes[:, None, :i] - outcomes[:, None, i, None]) ** p
        gaps *= shares[:, :, None]
        total += (gaps.sum(axis=1) ** 2).sum(axis=1)
        if fair:
            total -= (gaps**2).sum(axis=(1, 2)) * (np.count_nonzero(shares, axis=1) > 1)
    return 2 * total / distinct_share(shares, fair)
