import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dfdiag
from dfdiag.exceptions import EstimationError, OptionError

DATA = lfilter([1], [1, -0.3, -0.3], np.random.default_rng(0).standard_t(4, 1200))
LIMITS = {"hold": ["vol"], "candidates": {"dist": ["normal", "t"]}}


@pytest.fixture(scope="module")
def found():
    return dfdiag.VARModel(DATA).fit(holdout=200).improve(**LIMITS)


def test_it_finds_the_truth_and_stays_there(found):
    assert found.changes == {"dist": "t", "lags": 2}
    assert found.results.improve(**LIMITS).changes == {}
    assert found.steps["outcome"].iloc[-1].startswith("stopped: no further change")
    assert len(found.results.pit()) == 200


def test_a_gain_is_the_fall_in_bic(found):
    start = dfdiag.VARModel(DATA).fit(holdout=200)
    gain = found.steps.set_index(["step", "change"])["gain"][1, 'dist="t"']
    assert gain == pytest.approx(start.bic - start.respecify(dist="t").bic)


def test_held_out_rows_cannot_change_the_choice():
    spoilt = np.r_[DATA[:1000], 50 + np.random.default_rng(1).gamma(1, size=200).cumsum()]
    one, other = (dfdiag.VARModel(y).fit(holdout=200).improve() for y in (DATA, spoilt))
    assert {"BIC", "last rows"} <= set(one.steps["criterion"])
    pd.testing.assert_frame_equal(one.steps, other.steps, check_exact=True)


def test_a_drifting_mean_gets_a_rolling_window():
    drifting = np.random.default_rng(0).normal(np.arange(600) / 150)
    found = dfdiag.VARModel(drifting, lags=0).fit(holdout=100).improve(hold=["lags", "vol", "dist"])
    assert found.results.plan.scheme == "rolling"


def test_a_candidate_that_fails_is_reported_and_skipped(monkeypatch):
    estimate = dfdiag.VARModel.estimate

    def failing(model, *arguments):
        if model.dist == "t":
            raise EstimationError("no luck")
        return estimate(model, *arguments)

    monkeypatch.setattr(dfdiag.VARModel, "estimate", failing)
    found = dfdiag.VARModel(DATA).fit(holdout=200).improve(**LIMITS)
    assert found.changes == {"lags": 2}
    assert 'dist="t" failed: no luck' in found.summary().as_text()


def test_without_a_hold_out_both_summaries_say_that_the_search_is_ignored(found):
    in_sample = dfdiag.VARModel(DATA).fit().improve(**LIMITS)
    for each, ignored in ((in_sample, True), (found, False)):
        for summary in (each.summary(), each.results.diagnostics("q", reps=0).summary()):
            assert ("ignores that search" in " ".join(summary.as_text().split())) == ignored


def test_progress_is_shown_on_request(found, capsys):
    found.results.improve(**LIMITS, progress=True)
    assert "improve" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{"hold": ["lag"]}, {"candidates": {"dist": "t"}}, {"candidates": {"dist": ["tee"]}}]
)
def test_limits_that_mean_nothing_are_refused(found, options):
    with pytest.raises(OptionError):
        found.results.improve(**options)


@pytest.mark.parametrize("candidates", [["dist"], {"scheme": ["recursive"]}, {"refit_every": [4]}])
def test_candidates_that_would_not_be_tried_are_refused(candidates):
    results = dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=40)
    with pytest.raises(dfdiag.exceptions.OptionError, match=r"candidates maps|only scheme"):
        results.improve(candidates=candidates)


def test_it_reaches_weekend_hours_the_weekly_lag_and_an_hourly_spread():
    hours = pd.date_range("2021-03-01", periods=2500, freq=pd.offsets.Hour())
    wave = np.cos(2 * np.pi * hours.hour.to_numpy() / 24)
    errors = np.random.default_rng(0).normal(0, np.exp(wave / 2))
    y = lfilter([1], [1, *np.zeros(167), -0.3], errors) + wave * np.where(
        hours.day_of_week < 5, 3, 0
    )
    start = dfdiag.VARModel(pd.Series(y, hours), lags=0, seasonal=("hour", 1)).fit(holdout=100)
    found = start.improve(hold=["dist", "scheme"], candidates={"vol": ["constant"]}).results
    assert found.model.lags == (168,)
    assert found.model.spec.seasonal[-1].season == "hour:weekend"
    assert found.model.spec.variance_terms[0].season == "hour"


def test_a_trend_in_the_spread_is_judged_by_forecasts():
    y = np.random.default_rng(0).normal(0, np.exp(np.arange(800) / 500))
    found = dfdiag.VARModel(y, lags=0).fit(holdout=50)
    found = found.improve(hold=["dist", "scheme"], candidates={"vol": ["constant"]})
    taken = found.steps.query("outcome == 'taken'")
    assert taken[["change", "criterion"]].values.tolist() == [
        ['variance_terms="trend"', "last rows"]
    ]


def test_copulas_are_compared_by_their_joint_likelihoods():
    returns = dfdiag.datasets.equity_returns()[:2500]
    start = dfdiag.DCCModel(returns, dist="t").fit(holdout=100)
    held = ["lags", "vol", "seasonal", "correlation", "copula", "scheme"]
    found = start.improve(hold=held, candidates={"dist": ["skewt"]})
    old, new = (start.respecify(dist=dist, method="joint") for dist in ("t", "skewt"))
    assert found.steps["gain"][0] == pytest.approx(old.bic - new.bic)
    gain = found.steps.set_index("change")["gain"]['method="joint"']
    both = [found.results.respecify(method=method).bic for method in ("two-step", "joint")]
    assert gain == pytest.approx(both[0] - both[1])
    assert (found.results.plan.method == "joint") == (gain > 6 + found.results.df_model)
    assert "method" not in start.improve(hold=[*held, "dist", "method"]).changes


def test_candidates_give_no_warnings():
    rate = 10 + lfilter([1], [1, -0.97], np.random.default_rng(0).standard_t(4, 200) / 5)
    start = dfdiag.VARModel(rate, lags=0).fit(holdout=20)
    assert "vol" in start.improve(hold=["lags", "scheme"], candidates={"vol": ["arch"]}).changes
