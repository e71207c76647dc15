import re
from ast import literal_eval

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dfdiag
from dfdiag.diagnostics.findings.episodes import find_episode
from dfdiag.diagnostics.findings.extent import those_of

QUICK = {"tests": ["moments", "stability"], "reps": 39, "rng": 0}


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def episode_in(z):
    return find_episode(z, pd.RangeIndex(len(z)), list("abc"[: z.shape[1]]), 1)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 250), st.integers(3, 30), st.floats(8, 1e3), st.sampled_from([-1, 1]))
def test_a_planted_run_is_dated(start, length, size, sign):
    z = noise(300, 3)
    z[start : start + length, 1] += sign * size
    found = episode_in(z).finding(np.nan)
    # A neighbour joins the run only if it is itself half way to the bound.
    assert abs(found.date - start) <= 1
    assert abs(found.end - (start + length - 1)) <= 1
    assert (found.series, found.direction) == ("b", "too low" if sign > 0 else "too high")


@pytest.mark.parametrize(("scale", "direction"), [(4, "too narrow"), (0.1, "too wide")])
def test_an_episode_of_spread(scale, direction):
    z = noise(400, 2)
    z[100:150] *= scale
    found = episode_in(z).finding(np.nan)
    assert (found.series, found.direction) == ("all series", direction)


@pytest.mark.parametrize("rows", [np.s_[150], np.s_[200:], np.s_[:]], ids=["one", "break", "all"])
def test_an_outlier_a_break_and_a_bias_are_no_episode(rows):
    z = noise(300, 1)
    z[rows] += 9
    assert episode_in(z) is None


def test_a_typo_and_its_echo_are_an_outlier():
    y = noise(300).cumsum()
    y[250] += 40
    given = dfdiag.evaluate(y[1:], stats.norm(y[:-1]), **QUICK)
    fitted = dfdiag.VARModel(y).fit(holdout=100).diagnostics(**QUICK)
    assert "episode" not in [each.cause for each in (*given.findings, *fitted.findings)]


@pytest.mark.parametrize("bias", [0, 1])
def test_its_advice_repeats_the_verdict_without_it(bias):
    y = pd.Series(noise(200) + bias, pd.date_range("2020-01-05", periods=200, freq="7D"))
    y.iloc[60:70] += 8
    forecasts = stats.norm(np.zeros(200))
    found = dfdiag.evaluate(y, forecasts, **QUICK).findings
    assert [each.cause for each in found] == ["episode", "location"][: 1 + bias]
    assert (found[0].date, found[0].end) == (y.index[60], y.index[69])
    assert ("does not survive" in found[0].sentence) == (not bias)
    exclude = literal_eval(re.search(r"exclude=(\(.*?\))", found[0].sentence)[1])
    assert dfdiag.evaluate(y, forecasts, exclude=exclude, **QUICK).pvalue == found[0].pvalue_without


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_panel_with_gaps(horizon):
    z = noise(36, 12)
    z[12:22] += 8
    z[:15, 0] = z[30] = np.nan
    first = dfdiag.evaluate(
        z=z, kind="marginal", horizon=horizon, **QUICK | {"tests": None}
    ).findings[0]
    assert (first.cause, first.date, first.end) == ("episode", 12, 21)
    assert (first.series, first.direction) == ("all series", "too low")
    assert first.pvalue_without > 0.05


def test_2020_is_no_error_in_the_data(read_csv):
    y = read_csv("us_macro.csv", index_col=0)
    first = dfdiag.VARModel(y, lags=2).fit(holdout=60).diagnostics(**QUICK).findings[0]
    assert first.cause == "episode"
    assert pd.Period(first.date).year == 2020


def test_all_series_means_each():
    names = list("abcde")
    assert those_of(names, np.ones(5, bool)) == ("all series", "all series")
    assert those_of(names, np.arange(5) != 1) == ("most series", "most series (not b)")
    assert those_of(names, np.arange(5) < 2) == ("some series", "a and b")
    z = noise(200, 12)
    z += np.r_[-0.1, [0.16] * 11] - z.mean(axis=0)
    first = dfdiag.evaluate(pd.DataFrame(z).add_prefix("y"), stats.norm(0 * z), **QUICK).findings[0]
    assert (first.cause, first.series) == ("location", "most series")
    assert "most series (not y0)" in first.sentence


@pytest.mark.parametrize(("reps", "said"), [(39, True), (199, False)])
def test_a_pass_on_few_draws_says_so(reps, said):
    diag = dfdiag.evaluate(z=noise(60), tests="moments", reps=reps, rng=0)
    assert diag.pvalue > 0.05
    assert any("can be missed" in note for note in diag.notes) == said


def test_a_table_is_advised_of_a_delay_and_not_of_a_horizon():
    walk = noise(304).cumsum()
    frame = pd.DataFrame({"origin": range(300), "horizon": 1, "y": walk[4:], "mean": walk[:-4]})
    group = next(
        iter(dfdiag.ForecastTable(frame.assign(sd=2.0)).diagnostics(reps=99, rng=0).values())
    )
    assert "delay=" in group.findings[0].sentence
    assert "horizon=" not in str(group.summary())
    told = dfdiag.ForecastTable(frame.assign(sd=2.0), delay=3).diagnostics(reps=99, rng=0)
    assert told.table["overlap"].tolist() == [4]


def test_a_calm_year_does_not_hide_a_volatility_that_always_moves():
    returns = dfdiag.datasets.equity_returns()["sp500"]
    diag = dfdiag.VARModel(returns, lags=0).fit(holdout=1000).diagnostics(reps=39, rng=0)
    assert [finding.cause for finding in diag.findings[:2]] == ["volatility-dynamics", "episode"]
