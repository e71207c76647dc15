"""The test that a forecast's last revision could not have been predicted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import lapack

from dfdiag.arrays import Array, Data, Numbers
from dfdiag.exceptions import DataError, NotApplicable
from dfdiag.inputs import read_data
from dfdiag.stats.result import StatResult

__all__ = ["revision"]

_CONSTANT = 1e-12  # variation below this share of the forecasts' size is rounding
_COLLINEAR = 1e-8


@dataclass(frozen=True, slots=True)
class Regression:
    """The revision regression. A regressor that was dropped as constant has NaN."""

    statistic: float
    rank: int
    df_resid: int
    coefficients: Array
    tvalues: Array

    def pvalue(self, statistic: Numbers) -> Array:
        """The upper tail of the F table."""
        return special.fdtrc(self.rank, self.df_resid, statistic)

    def t_pvalues(self, tvalues: Numbers) -> Array:
        """Both tails of the t table."""
        return 2 * special.stdtr(self.df_resid, -np.abs(tvalues))

    def errors(self, forecasts: Array) -> Array:
        """The last revisions of the `forecasts` that were fitted, less their predicted part."""
        last, *earlier = forecasts[:-1] - forecasts[1:]
        regressors = np.array([np.ones(len(last)), forecasts[-1], *earlier])
        return last - np.nan_to_num(self.coefficients) @ regressors


def regressor_names(horizon: int) -> list[str]:
    """Labels in the order of `Regression.coefficients`; Vh is the forecast made h rows before."""
    return ["const", f"V{horizon}", *(f"V{h} - V{h + 1}" for h in range(2, horizon))]


def revision_regression(forecasts: Array, variances: Array | None = None) -> Regression:
    """Regress the last revision on what came before it. `forecasts` is (horizons, rows)."""
    horizon, nobs = forecasts.shape
    if nobs <= horizon:
        raise NotApplicable(f"{horizon} horizons need more than {horizon} rows")
    from dfdiag.stats.revision_kernel import reduce_regression

    root_weights = np.ones(nobs) if variances is None else 1 / np.sqrt(variances)
    triangle, projected, unstandardise, unexplained, varies = reduce_regression(
        np.array(forecasts, order="C"), root_weights, _CONSTANT
    )
    if not varies:
        raise NotApplicable("the last revision of the forecasts never varies")
    left, sizes, right, failed = lapack.dgesvd(triangle)
    if failed:
        raise NotApplicable("the forecasts are not finite")
    rank = int(np.count_nonzero(sizes > _COLLINEAR * sizes[0]))
    rotated = projected @ left
    explained, beyond = rotated[:rank], rotated[rank:]
    variance = (unexplained + beyond @ beyond) / (nobs - rank)
    loadings = unstandardise @ right[:rank].T / sizes[:rank]
    coefficients = np.where(unstandardise.diagonal() > 0, loadings @ explained, np.nan)
    # A revision that is wholly predictable leaves no residual, and an infinite statistic.
    with np.errstate(divide="ignore", invalid="ignore"):
        tvalues = coefficients / np.sqrt(variance * (loadings**2).sum(axis=1))
        statistic = float(explained @ explained / rank / variance)
    return Regression(statistic, rank, nobs - rank, coefficients, tvalues)


def revision(forecasts: Data, variances: Data | None = None) -> StatResult:
    r"""Test that the last revision of a forecast is unpredictable.

    With :math:`V_h` the forecast for a row made :math:`h` rows earlier, regress

    .. math:: V_1 - V_2 = \alpha + \gamma_H V_H + \sum_{j=2}^{H-1} \gamma_j (V_j - V_{j+1}) + v

    and test that every coefficient is zero. This is the regression of Patton and Timmermann, as
    Hoogerheide, Ravazzolo and van Dijk (2011) apply it to Value at Risk. It needs no outcomes.

    Parameters
    ----------
    forecasts : array_like, (rows, H)
        A row for each *target* date, and at least two columns: the forecast made one row before,
        two rows before, and so on.
    variances : array_like, (rows,), optional
        Proportional to the variance of each row's last revision, for weighted least squares.
        They must have been known two rows before the target.

    Returns
    -------
    StatResult
        F and its p-value, with the coefficients in `table`. Constant regressors are dropped, and
        collinear ones lower the degrees of freedom. If the last revision never varies, both are
        NaN and `note` says so.

    Notes
    -----
    The F table holds for normal revisions of constant (or the given) variance, from a model
    with known parameters. Under GARCH it rejects far too often: run
    ``results.diagnostics(tests=["revision"])``, which bootstraps the statistic.

    Examples
    --------
    An AR(1) forecast of a series that follows an AR(2):

    >>> import numpy as np, pandas as pd
    >>> from scipy.signal import lfilter
    >>> from dfdiag import stats
    >>> y = pd.Series(lfilter([1], [1, -0.5, -0.3], np.random.default_rng(0).normal(size=500)))
    >>> result = stats.revision(pd.DataFrame({h: 0.7**h * y.shift(h) for h in (1, 2, 3)}))
    >>> result.distribution, result.pvalue < 0.001
    ('F(3, 494)', True)
    """
    data = read_data(forecasts, variances, exogenous=False)
    nobs, horizon = data.endog.shape
    if horizon < 2 or nobs <= horizon:
        raise DataError(
            "forecasts needs a column for each of at least two horizons, shortest first, and more "
            f"rows (target dates) than columns. Its shape is {data.endog.shape}."
        )
    if data.exog is not None and (data.exog.shape[1] != 1 or (data.exog <= 0).any()):
        raise DataError("variances must be one column of positive numbers.")
    name, null = "Forecast revision test", "the last revision is unpredictable"
    try:
        fit = revision_regression(data.endog.T, None if data.exog is None else data.exog[:, 0])
    except NotApplicable as reason:
        return StatResult(
            name, np.nan, np.nan, null, "none", nobs, note=f"Not applicable: {reason}."
        )
    notes = [
        *data.notes,
        f"V1 is column {data.names[0]!r} and V{horizon} is column {data.names[-1]!r}.",
        "The F table assumes normal revisions and no estimation error.",
    ]
    if fit.rank < horizon:
        notes.append(f"Only {fit.rank} of the {horizon} coefficients are identified.")
    table = pd.DataFrame(
        {
            "regressor": regressor_names(horizon),
            "coefficient": fit.coefficients,
            "t": fit.tvalues,
            "pvalue": fit.t_pvalues(fit.tvalues),
        }
    )
    reference = f"F({fit.rank}, {fit.df_resid})"
    pvalue = float(fit.pvalue(fit.statistic))
    return StatResult(name, fit.statistic, pvalue, null, reference, nobs, table, " ".join(notes))
