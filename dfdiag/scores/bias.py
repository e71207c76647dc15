"""How far forecasts lie above their outcomes, on a scale from -1 to 1."""

import numpy as np

from dfdiag.arrays import Array, Data
from dfdiag.inputs.scoring import read_errors, read_quantiles


def ensemble_bias(y: Data, members: Data, *, weights: Data | None = None) -> Array:
    r"""The bias :math:`P(X > y) - P(X < y)` of draws (Funk et al. 2019); positive if too high.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.ensemble_bias([0.5], [[0.0, 1.0, 2.0, 3.0]])
    array([0.5])
    """
    errors, shares = read_errors(y, members, weights, joint=False)
    return (shares * np.sign(errors)).sum(axis=1)


def quantile_bias(y: Data, quantiles: Data, levels: Data) -> Array:
    r"""The bias :math:`1 - 2 \tau` of quantiles (Bosse et al. 2022); positive if too high.

    :math:`\tau` is the level of the first quantile at or beyond the outcome, going out from the
    median: 0 or 1 if there is none. Without a median, an outcome between the two innermost
    quantiles has no bias. Levels that are all on one side of the median cannot place the outcome
    so; :math:`\tau` is then halfway between the levels around it, and right forecasts average 0.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.quantile_bias([1.5, 9.0], [[1.0, 2.0, 4.0]] * 2, [0.25, 0.5, 0.75])
    array([ 0.5, -1. ])
    """
    outcomes, values, taus = read_quantiles(y, quantiles, levels)
    below = np.where(values <= outcomes, taus, 0).max(axis=1)
    above = np.where(values >= outcomes, taus, 1).min(axis=1)
    too_high = ((values > outcomes) & (taus <= 0.5)).any(axis=1)
    too_low = ((values < outcomes) & (taus >= 0.5)).any(axis=1)
    bias = np.select([too_high, too_low], [1 - 2 * below, 1 - 2 * above], 0.0)
    present = ~np.isnan(values)
    two_sided = (present & (taus <= 0.5)).any(axis=1) & (present & (taus >= 0.5)).any(axis=1)
    bias = np.where(two_sided, bias, 1 - below - above)
    return np.where(np.isnan(values - outcomes).all(axis=1), np.nan, bias)
