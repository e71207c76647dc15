"""The logarithmic score."""

from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, as_distribution
from dfdiag.exceptions import DataError, NoClosedForm, NotApplicable
from dfdiag.scores.arguments import floats


def log_score(y: ArrayLike, predictive: Distribution) -> Array:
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
    forecasts, (outcomes,) = as_distribution(predictive), floats(y=y)
    outcomes = outcomes if outcomes.ndim == 2 else outcomes.reshape(-1, 1)
    if len(forecasts) not in (1, len(outcomes)) or outcomes.shape[1] != forecasts.nseries:
        raise DataError(
            f"y has the shape {outcomes.shape}, and the forecasts are {forecasts!r}. Give one "
            "forecast for each outcome."
        )
    try:
        return forecasts.logpdf(outcomes)
    except NoClosedForm as reason:
        raise NotApplicable(
            f"{reason}: use crps_ensemble for draws and weighted_interval_score for quantiles."
        ) from None
