import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy import stats as scipy_stats

import dfdiag
from dfdiag import stats
from dfdiag.diagnostics.families import Revision
from dfdiag.exceptions import OptionError


def autoregression(*slopes, shape=500):
    errors = np.random.default_rng(0).normal(size=shape)
    return signal.lfilter([1], [1, *(-slope for slope in slopes)], errors, axis=0)


def row(results, family="revision", reps=0, **options):
    return results.diagnostics(tests=[family], reps=reps, rng=0, **options).table.iloc[0]


def iterated(first, const, slope, horizon):
    """Forecasts of an AR(1) recursion, by target row, from those made one row before."""
    columns = [pd.Series(first)]
    for _ in range(horizon - 1):
        columns.append(const + slope * columns[-1].shift(1))
    return pd.concat(columns, axis=1, ignore_index=True)


@pytest.mark.parametrize(("horizon", "holdout"), [(2, 200), (3, 200), (5, 200), (3, 0)])
def test_an_ar1_matches_the_papers_formulas(horizon, holdout):
    y = pd.Series(autoregression(0.5, 0.1), name="y")
    results = dfdiag.VARModel(y).fit(holdout=holdout)
    const, slope, variance = results.params
    means = iterated(const + slope * y.shift(1), const, slope, horizon)[-holdout:]
    peer = stats.revision(means + np.sqrt(variance) * scipy_stats.norm.ppf(0.05))
    diag = results.diagnostics(tests=[Revision(horizon)], reps=0)
    assert_allclose(diag.table[["statistic", "pvalue_asymptotic"]], [[peer.statistic, peer.pvalue]])
    assert_allclose(diag["revision"]["statistic"], [*peer.table["coefficient"], *peer.table["t"]])


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("forecast", ["var", "es", "volatility"])
def test_an_arch1_matches_the_papers_formulas_and_has_no_f_table(forecast, weighted):
    y = pd.Series(np.random.default_rng(0).standard_t(6, size=300), name="y")
    results = dfdiag.DCCModel(y, trend="n", vol="arch").filter([0.5, 0.4], holdout=200)
    variances = iterated(0.5 + 0.4 * y.shift(1) ** 2, 0.5, 0.4, 3)
    news = variances[0].shift(1)[-200:].copy()
    news.iloc[0] = variances[1].iloc[-200]
    normal = scipy_stats.norm
    factor = {"var": normal.ppf(0.01), "es": -normal.pdf(normal.ppf(0.01)) / 0.01, "volatility": 1}
    peer = stats.revision(factor[forecast] * variances[-200:] ** 0.5, news if weighted else None)
    family = Revision(forecast=forecast, alpha=0.01, weighted=weighted)
    diag = results.diagnostics(tests=[family], reps=0)
    assert_allclose(diag.table["statistic"], peer.statistic)
    assert_allclose(diag["revision"]["statistic"][:3], peer.table["coefficient"])
    assert diag["revision"]["pvalue_asymptotic"].isna().all()
    assert diag.table["pvalue_asymptotic"].isna().all()


@pytest.mark.parametrize("refit", [True, False])
def test_a_missing_lag_is_found(refit):
    results = dfdiag.VARModel(autoregression(0.5, 0.3, shape=1000)).fit(holdout=500)
    assert row(results, reps=49, refit=refit)["pvalue"] == 1 / 50


@pytest.mark.parametrize(
    ("lags", "family", "reason"),
    [
        (0, Revision(), "never varies"),
        (1, Revision(forecast="volatility"), "never varies"),
        (1, Revision(horizon=2), "in sample"),
        (1, Revision(horizon=60), "rows"),
    ],
)
def test_rows_that_do_not_apply_give_the_reason(lags, family, reason):
    found = row(dfdiag.VARModel(autoregression(0.5, shape=100), lags=lags).fit(), family, reps=19)
    assert np.isnan(found["statistic"]) and np.isnan(found["pvalue"])
    assert reason in found["note"]


def test_outside_forecasts_have_nothing_to_revise():
    y = autoregression(0.0, shape=50)
    table = dfdiag.evaluate(y, dfdiag.Normal(np.zeros(50), 1.0), tests="revision", reps=0).table
    assert "multi-step" in table["note"].iloc[0]


def test_counts_revise_the_mean():
    y = np.random.default_rng(0).poisson(np.exp(1 + 0.4 * autoregression(0.7, shape=(300, 2))))
    found = row(dfdiag.CountCopulaModel(y, copula="independent").fit(holdout=100))
    assert "mean" in found["test"]
    assert found["statistic"] > 0 and np.isnan(found["pvalue_asymptotic"])


def test_the_portfolio():
    y = autoregression(0.5, shape=(300, 2))
    results = dfdiag.VARModel(y).fit(holdout=100)
    default = row(results)["statistic"]
    assert_allclose(row(dfdiag.VARModel(y * [1e-3, 50]).fit(holdout=100))["statistic"], default)
    assert_allclose(row(results, weights=1 / y[-100:].std(axis=0))["statistic"], default)
    assert not np.isclose(row(results, weights=[1, -1])["statistic"], default)
    varying = row(results, weights=y[:100])
    assert varying["statistic"] == default and "default portfolio" in varying["note"]


@pytest.mark.parametrize("options", [{"horizon": 1}, {"forecast": "VaR"}, {"alpha": 0.95}])
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        Revision(**options)
