"""Stale prices: a variance that collapses is reported, and the summary still prints."""

import warnings

import numpy as np
import pytest
from arch import arch_model
from statsmodels.tsa.api import MarkovRegression

import dfdiag


def stale(seed, rows, run=slice(30, 70), factor=1.0):
    y = factor * np.random.default_rng(seed).standard_t(6, rows)
    y[run] = 0
    return y


def reported(fit):
    """The results, and whether a collapse was both warned of and noted."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = fit()
        noted = "collapses" in str(results.summary())
    assert noted == any("collapses" in str(each.message) for each in caught)
    return results, noted


@pytest.mark.parametrize(
    ("vol", "dist", "factor"),
    [("tarch", "jsu", 1), ("garch", "t", 1e-3), ("aparch", "normal", 1), ("egarch", "skewt", 1e3)],
)
def test_a_tiny_value_at_risk_is_never_silent(vol, dist, factor):
    y = stale(1, 260, factor=factor)
    y[230] = 0
    results, noted = reported(lambda: dfdiag.DCCModel(y, vol=vol, dist=dist).fit(holdout=50))
    assert noted or np.max(results.value_at_risk(0.01)) < -0.05 * factor


def test_the_stale_series_is_named_though_only_a_later_window_sees_it():
    y = np.column_stack([stale(0, 300, slice(0)), stale(1, 300, slice(200, 270))])
    model = dfdiag.DCCModel(y, trend="n", correlation="constant")
    results, noted = reported(lambda: model.fit(120, scheme="rolling", refit_every=40))
    assert noted
    assert "variance of 'y2' collapses" in " ".join(str(results.summary()).split())


def test_adapted_models_are_checked_too():
    y = stale(1, 200)
    garch = arch_model(y, mean="Zero").fix([1e-9, 0.5, 0.4])
    markov = MarkovRegression(y, 2, trend="n", switching_variance=True).smooth([0.9, 0.1, 1e-9, 1])
    assert all(reported(lambda f=f: dfdiag.from_results(f))[1] for f in (garch, markov))


def test_rounded_returns_are_not_a_collapse():
    y = dfdiag.datasets.equity_returns()[:1000].round(1)
    assert not reported(dfdiag.DCCModel(y, dist="t").fit)[1]


def test_a_degenerate_fit_has_a_summary_without_standard_errors():
    results, _ = reported(dfdiag.DCCModel(stale(3, 80), vol="aparch", lags=1).fit)
    assert results.bse.shape == results.params.shape
    assert results.cov_params().shape == 2 * results.params.shape
