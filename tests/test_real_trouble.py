"""Awkward but real data: each gives a usable table, or an error that says what to do."""

import numpy as np
import pandas as pd
import pytest

import dfdiag


@pytest.fixture(scope="module")
def returns():
    return dfdiag.datasets.equity_returns()[-1200:]


def diagnosed(results, reps=19):
    diag = results.diagnostics(reps=reps, rng=0, n_jobs=1)
    assert results.converged
    assert diag.reps_failed == 0
    assert np.isfinite(diag.quantile_residuals).all(axis=None)
    assert np.isfinite(diag.table["statistic"]).sum() >= 26
    assert 0 < diag.pvalue <= 1
    assert "nan" not in diag.summary().as_text().split()
    return diag


def test_the_1987_crash_in_the_hold_out(read_csv):
    stocks = read_csv("dji30ret_pct.csv", index_col="date", parse_dates=True).iloc[:400, :3]
    diag = diagnosed(dfdiag.DCCModel(stocks).fit(holdout="1987-10-01"), reps=99)
    assert diag.quantile_residuals.iloc[:, 0].idxmin() == pd.Timestamp("1987-10-19")
    assert diag.pvalue <= 0.05


@pytest.mark.parametrize("model", [dfdiag.VARModel, dfdiag.DCCModel])
def test_a_25_sigma_day_rejects_a_true_model(returns, model):
    data = model(returns).fit().simulate(1000, rng=0)
    data.iloc[-30, 0] = -25 * np.sqrt(model(data).fit(holdout=200).predictive.variances()[-30, 0])
    diag = diagnosed(model(data).fit(holdout=200), reps=99)
    assert diag.quantile_residuals.iloc[-30, 0] == pytest.approx(-25, abs=0.3)
    assert diag.pvalue <= 0.05


@pytest.mark.parametrize("start", [300, 1100])
def test_a_halted_stock(returns, start):
    halted = returns.copy()
    halted.iloc[start : start + 60, 0] = 0
    diagnosed(dfdiag.DCCModel(halted, dist="t").fit(holdout=200))


@pytest.mark.parametrize("model", [dfdiag.VARModel, dfdiag.DCCModel])
def test_correlation_of_0_999(returns, model):
    twins = returns.assign(nasdaq=returns["sp500"] + 0.12 * returns["nasdaq"])
    assert twins.corr().iloc[0, 1] > 0.999
    diagnosed(model(twins, dist="t").fit(holdout=200))


def test_markets_with_different_holidays(returns):
    markets = returns.copy()
    markets.iloc[5::97, 0] = markets.iloc[9::83, 1] = np.nan
    with pytest.raises(ValueError, match=r"missing=.drop"):
        dfdiag.DCCModel(markets)
    diag = diagnosed(dfdiag.DCCModel(markets, missing="drop").fit(holdout=200))
    assert any(str(markets.isna().any(axis=1).sum()) in note for note in diag.notes)


def test_persistence_of_0_999(returns):
    model = dfdiag.DCCModel(returns)
    params = model.fit().params
    params[params.index.str.startswith("alpha")] = 0.08
    params[params.index.str.startswith("beta")] = 0.919
    diagnosed(dfdiag.DCCModel(model.filter(params).simulate(1500, rng=0)).fit(holdout=300))


def test_a_unit_root():
    walks = np.random.default_rng(0).normal(size=(500, 2)).cumsum(axis=0)
    diagnosed(dfdiag.VARModel(walks, lags=2).fit(holdout=100))


@pytest.mark.parametrize("model", [dfdiag.VARModel, dfdiag.DCCModel])
def test_100_rows_with_20_held_out(returns, model):
    results = model(returns[:100]).fit(holdout=20)
    diagnosed(results)
    with pytest.raises(ValueError, match="20 evaluation rows"):
        results.diagnostics(lags=25)
