"""The logarithmic score."""

from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.scores.pairing import paired


def log_score(y: Data, predictive: Distribution) -> Array:
    r"""The log predictive density :math:`\log f_t(y_t)` (Good 1952). Higher is better.

    Parameters
    ----------
    y : array_like, (rows,) or (rows, series)
    predictive : Distribution
        A forecast for each row, or a frozen ``scipy.stats`` distribution.

    Returns
    -------
    ndarray, (rows,)

    Examples
    --------
    >>> from dfdiag import Normal, scores
    >>> scores.log_score([0.0, 1.0], Normal([0.0, 0.0], 1.0)).round(3)
    array([-0.919, -1.419])
    """
    outcomes, forecasts = paired(y, predictive)
    try:
        return forecasts.logpdf(outcomes)
    except NoClosedForm as reason:
        raise NotApplicable(
            f"{reason}: use crps_ensemble for draws and weighted_interval_score for quantiles."
        ) from None
