"""Scores of the probabilities of events, categories and bins."""

from scipy.stats.distributions import rv_frozen

from dfdiag.arrays import Array, Data
from dfdiag.distributions import Categorical, Distribution
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.inputs.probabilities import classes_of
from dfdiag.scores.pairing import paired


def brier(y: Data, p: Data | Distribution) -> Array:
    r"""Brier's (1950) score: :math:`(p - y)^2` of an event, or :math:`\sum_k (p_k - y_k)^2`.

    Two categories are an event, and the sum is for more. Lower is better.

    Parameters
    ----------
    y : array_like
        Booleans, labels or one-hot columns; for a histogram, the values.
    p : array_like, Categorical or Histogram
        (rows,) for an event, or (rows, categories), as `Categorical` reads them.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.brier([True, False], [0.9, 0.2]).round(2)
    array([0.01, 0.04])
    """
    return _scored(y, p, cumulative=False)


def rps(y: Data, probabilities: Data | Distribution) -> Array:
    r"""The ranked probability score of ordered categories (Epstein 1969). Lower is better.

    .. math:: \sum_k (p_1 + \dots + p_k - 1\{y \le k\})^2

    It is not divided by the number of categories. The arguments are those of `brier`.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.rps([0, 2], [[0.5, 0.3, 0.2]] * 2).round(2)
    array([0.29, 0.89])
    """
    return _scored(y, probabilities, cumulative=True)


def of_cells(forecasts: Distribution, y: Array, cumulative: bool) -> Array:
    """Brier's score, or if `cumulative` the ranked probability score, of coded outcomes."""
    try:
        masses, occurred = forecasts.cell_probabilities(y)
    except NoClosedForm:
        raise NotApplicable("has no probabilities of categories") from None
    errors = masses - occurred
    if errors.shape[1] == 2:
        return errors[:, 1] ** 2
    if cumulative and forecasts.unordered:
        raise NotApplicable("has no order among its categories")
    return ((errors.cumsum(axis=1) if cumulative else errors) ** 2).sum(axis=1)


def _scored(y: Data, given: Data | Distribution, cumulative: bool) -> Array:
    # Bare probabilities are in the order given, and a SciPy distribution is no table of them.
    bare = not isinstance(given, Distribution | rv_frozen)
    outcomes, forecasts = paired(y, Categorical(given, classes_of(given, y)) if bare else given)
    try:
        return of_cells(forecasts, outcomes, cumulative)
    except NotApplicable as reason:
        raise NotApplicable(f"{forecasts.kind_name()} {reason}.") from None
