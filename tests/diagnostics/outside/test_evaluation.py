import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dfdiag
from dfdiag.exceptions import DataWarning

COV = np.array([[1, 0.6], [0.6, 1]])


def ensemble_study(spread, nseries, replications, rounded=False):
    def truth(rng):
        draws = rng.multivariate_normal([0, 0], COV, (150, 21))[:, :, :nseries]
        draws[:, 1:] *= spread
        return [draws.round() if rounded else draws]

    def forecasts(draws):
        return draws[0][:, 0], dfdiag.Ensemble(draws[0][:, 1:])

    return dfdiag.power_study(truth, forecasts, replications=replications, rng=0, n_jobs=1)


@pytest.mark.parametrize(("nseries", "rounded"), [(2, False), (1, True)])
def test_a_calibrated_ensemble_holds_size(nseries, rounded):
    study = ensemble_study(1, nseries, 200, rounded)
    for level in (0.05, 0.5):
        error = np.sqrt(2 * level * (1 - level) / 200)
        assert np.mean(study.pvalues <= level) == pytest.approx(level, abs=3.3 * error)


def test_an_underdispersed_ensemble_is_rejected():
    assert ensemble_study(0.6, 2, 60).rejection > 0.9


def test_it_equals_the_statistics_of_the_model_that_made_the_forecasts(var_data):
    results = dfdiag.VARModel(var_data, dist="t", df=7).fit(holdout=100)
    options = {"tests": ["autocontour", "gacr", "hong_li"], "reps": 0}
    expected = results.diagnostics(**options).table
    given = dfdiag.evaluate(var_data[-100:], results.predictive, **options)
    pd.testing.assert_frame_equal(given.table, expected)
    from_pits = dfdiag.evaluate(pits=results.pit(), kind="rosenblatt", **options)
    pd.testing.assert_frame_equal(from_pits.table, expected)
    text = " ".join(given.summary().as_text().split())
    assert "estimation error is not accounted for" in text
    assert "one-step" in text


def test_discrete_scipy_forecasts_give_exact_pits(assert_uniform):
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.2, 3, 3000)
    diag = dfdiag.evaluate(rng.poisson(rates), stats.poisson(rates), reps=0, rng=0)
    assert_uniform(diag.pits)
    assert "randomised" in diag.summary().as_text()


@pytest.mark.parametrize(
    ("law", "outcome"), [(stats.expon(), -1), (stats.poisson(5), 2.5), (stats.binom(9, 0.5), 10)]
)
def test_an_outcome_outside_the_support_is_refused(law, outcome):
    y = law.rvs(200, random_state=0).astype(float)
    y[50] = outcome
    with pytest.raises(ValueError, match="support at row 50"):
        dfdiag.evaluate(y, law)


def test_forecasts_follow_outcomes_that_are_sorted_or_trimmed(var_data):
    y = var_data["a"].copy()
    y.iloc[0] = np.nan
    expected = stats.norm.cdf(y - y.shift().fillna(0))[1:]
    with pytest.warns(DataWarning):
        diag = dfdiag.evaluate(y[::-1], dfdiag.Normal(y.shift().fillna(0)[::-1], 1), reps=0)
    np.testing.assert_allclose(diag.pits["a"], expected)


def test_marginal_pits_are_tested_by_series_with_bonferronis_bound():
    z = np.random.default_rng(0).multivariate_normal([0, 0], COV, 600) * [1, 1.3]
    pits = pd.DataFrame(stats.norm.cdf(z), columns=["right", "wrong"])
    diag = dfdiag.evaluate(pits=pits, kind="marginal", reps=99, rng=0)
    alone = {name: dfdiag.evaluate(pits=pits[name], reps=198, rng=0) for name in pits}
    for name in pits:
        pd.testing.assert_frame_equal(diag.by_series[name].table, alone[name].table)
    assert diag.rerun(["moments"]).pvalue == 2 * alone["wrong"].rerun(["moments"]).pvalue
    assert diag.pvalue <= 0.05
    assert (diag.findings[0].cause, diag.findings[0].series) == ("scale", "wrong")
    assert set(diag["gacr"]["series"]) == set(diag.pits.columns) == {"right", "wrong"}


def test_bad_input_is_refused(var_data):
    y, pits = var_data["a"], stats.norm.cdf(var_data / 3)
    cases = {
        "different indexes": lambda: dfdiag.evaluate(y[1:], dfdiag.Normal(y[:-1], 1)),
        "399 forecasts": lambda: dfdiag.evaluate(y, stats.norm(np.zeros(399))),
        "2 series": lambda: dfdiag.evaluate(var_data, stats.norm()),
        "different orders": lambda: dfdiag.evaluate(
            var_data, dfdiag.Normal(var_data[["b", "a"]], COV)
        ),
        "NaN": lambda: dfdiag.evaluate(y, dfdiag.Normal(y.shift(), 1)),
        "kind=": lambda: dfdiag.evaluate(pits=pits),
        "cannot be combined": lambda: dfdiag.evaluate(y, pits=pits),
        "not a predictive distribution": lambda: dfdiag.evaluate(y, y),
    }
    for message, call in cases.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()


QUARTERS = pd.period_range("1990Q1", periods=60, freq="Q")


@pytest.mark.parametrize(
    ("index", "method"),
    [(QUARTERS.to_timestamp(), "to_period"), (QUARTERS.asfreq("Q-MAR"), "asfreq")],
)
def test_other_kinds_of_date_are_told_how_to_convert(index, method):
    y, mean = pd.Series(np.random.default_rng(0).normal(size=60), QUARTERS), pd.Series(0.0, index)
    with pytest.raises(ValueError, match=rf"with \.{method}\('Q-DEC'\)"):
        dfdiag.evaluate(y, dfdiag.Normal(mean, 1.0), reps=0)
    with pytest.raises(ValueError, match=rf"with \.{method}\('Q-DEC'\)"):
        dfdiag.VARModel(y, mean)
    dfdiag.evaluate(y, dfdiag.Normal(getattr(mean, method)("Q-DEC"), 1.0), reps=0)
