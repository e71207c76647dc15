"""The logarithmic score."""

from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution, as_distribution
from dfdiag.exceptions import DataError, NoClosedForm, NotApplicable
from dfdiag.inputs.alignment import Axis, in_order, matching
from dfdiag.inputs.labels import is_positions
from dfdiag.inputs.scoring import read_outcomes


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
    forecasts, given = as_distribution(predictive), read_outcomes(y)
    outcomes = given.values if given.values.ndim == 2 else given.values.reshape(-1, 1)
    if len(forecasts) not in (1, len(outcomes)) or outcomes.shape[1] != forecasts.nseries:
        raise DataError(
            f"y has the shape {outcomes.shape}, and the forecasts are {forecasts!r}. Give one "
            "forecast for each outcome."
        )
    series = Axis(labels=given.labels(1), renamed=True)
    outcomes = in_order(outcomes, 1, series, "y", Axis(labels=forecasts.columns), "predictive")
    index = forecasts.index
    if index is not None and len(index) == len(outcomes) and not is_positions(index):
        rows = matching(Axis(labels=index), "predictive", Axis(labels=given.labels(0)), "y")
        forecasts = forecasts if rows is None else forecasts[rows]
    try:
        return forecasts.logpdf(outcomes)
    except NoClosedForm as reason:
        raise NotApplicable(
            f"{reason}: use crps_ensemble for draws and weighted_interval_score for quantiles."
        ) from None
