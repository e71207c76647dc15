import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from scipy import signal, stats

import dfdiag
from dfdiag.exceptions import DataError, OptionError


@pytest.fixture(scope="module")
def data():
    shocks = np.random.default_rng(0).standard_t(4, size=(1000, 2))
    values = signal.lfilter([1], [1, -0.5], shocks, axis=0) * [1, 3]
    return pd.DataFrame(values, pd.bdate_range("2015-01-01", periods=1000), ["a", "b"])


@pytest.fixture(scope="module")
def fits(data):
    options = {"iid": {"lags": 0}, "normal": {}, "t": {"dist": "t"}}
    return {name: dfdiag.VARModel(data, **kw).fit(holdout=500) for name, kw in options.items()}


def given(y, forecasts):
    return dfdiag.evaluate(y, forecasts, tests=["moments"], reps=0, rng=0)


def test_the_true_model_wins(data, fits):
    result = dfdiag.compare(fits, reps=200)
    assert result.confidence_set == ["t"]
    assert result.table["crps"].idxmax() == result.table["log_score"].idxmin() == "iid"
    forecast = fits["iid"].predictive
    joint = stats.multivariate_normal(forecast.means()[0], forecast.covariances()[0])
    np.testing.assert_allclose(result.log_scores["iid"], joint.logpdf(data[500:]))
    np.testing.assert_allclose(result.crps_by_series.mean(axis=1), result.table["crps"])


def test_t_statistic_is_newey_wests(fits):
    result = dfdiag.compare(fits, lags=3, reps=10)
    d = (result.crps["iid"] - result.crps["t"]).to_numpy()
    e = d - d.mean()
    variance = e @ e + 2 * sum((1 - j / 4) * e[j:] @ e[:-j] for j in (1, 2, 3))
    row = result.differences.set_index(["score", "model", "against"]).loc["crps", "iid", "t"]
    assert row["statistic"] == pytest.approx(d.sum() / np.sqrt(variance))
    assert row["pvalue"] == pytest.approx(2 * stats.norm.sf(abs(row["statistic"])))


def test_equally_good_forecasts_get_archs_pvalues():
    y = np.random.default_rng(1).normal(size=400)
    models = {mean: given(y, dfdiag.Normal(mean, 1.0)) for mean in (0.2, -0.2, 0.21)}
    result = dfdiag.compare(models, reps=2000)
    reference = MCS(-result.log_scores, 0.1, reps=2000, seed=5)
    reference.compute()
    expected = reference.pvalues["Pvalue"][list(models)]
    np.testing.assert_allclose(
        result.table["mcs_log_score"], expected, atol=3.5 * np.sqrt(0.5 / 2000)
    )


def test_diagnostics_bring_their_pvalue(fits):
    diag = fits["normal"].diagnostics(["moments"], reps=19, rng=0, n_jobs=1)
    result = dfdiag.compare({"<b>": diag, "both": (fits["normal"], diag), "t": fits["t"]}, reps=50)
    np.testing.assert_array_equal(result.table["pvalue"], [diag.pvalue, diag.pvalue, np.nan])
    assert result.table.iloc[0].equals(result.table.iloc[1])
    assert result.differences["pvalue"][0] == 1
    assert "Diagnostics P" in str(result) and "<b>" not in result._repr_html_()


def test_columns_are_matched_by_name(data, fits):
    swapped = dfdiag.VARModel(data[["b", "a"]]).fit(holdout=500)
    scores = dfdiag.compare({"ab": fits["normal"], "ba": swapped}, reps=10).crps_by_series
    np.testing.assert_allclose(scores.loc["ab"], scores.loc["ba"])


def test_an_ensemble_is_compared_by_crps():
    draws = np.random.default_rng(2).normal(size=(300, 21))
    y, members = draws[:, 0], dfdiag.Ensemble(draws[:, 1:])
    models = {"members": given(y, members), "off": given(y, dfdiag.Normal(2.0, 1.0))}
    result = dfdiag.compare(models, reps=100)
    assert result.confidence_set == ["members"] and "no density" in str(result)


def test_probabilities_and_densities_are_not_tested_against_each_other():
    y = np.random.default_rng(3).poisson(5, 100)
    models = {"count": given(y, stats.poisson(5)), "real": given(y, dfdiag.Normal(5.0, 5.0))}
    result = dfdiag.compare(models, reps=10)
    assert result.table["mcs_log_score"].isna().all() and "cannot be compared" in str(result)
    assert result.differences["score"].tolist() == ["crps"]


def test_a_model_that_rules_an_outcome_out_is_eliminated():
    y = np.random.default_rng(4).normal(size=100)
    models = {"box": given(y, stats.uniform(-1, 2)), "normal": given(y, stats.norm(0, 1))}
    result = dfdiag.compare(models, reps=10)
    assert result.confidence_set == ["normal"] and "minus infinity" in str(result)


@pytest.mark.parametrize(
    ("change", "holdout", "message"),
    [
        (lambda data: data, 400, "same rows"),
        (lambda data: data[:-1], 500, "same rows"),
        (lambda data: 100 * data, 500, "same units"),
        (lambda data: data["a"], 500, "same series"),
    ],
)
def test_other_rows_or_data_are_an_error(data, fits, change, holdout, message):
    other = dfdiag.VARModel(change(data)).fit(holdout=holdout)
    with pytest.raises(DataError, match=message):
        dfdiag.compare({"t": fits["t"], "other": other})


def test_what_is_not_a_set_of_results_is_refused(fits):
    with pytest.raises(OptionError, match="two or more"):
        dfdiag.compare(list(fits.values()))
    with pytest.raises(TypeError, match=r"fit\(\)"):
        dfdiag.compare({"t": fits["t"], "unfitted": fits["t"].model})


def test_in_sample_scores_are_flagged(data, fits):
    whole = {dist: dfdiag.VARModel(data, dist=dist).fit() for dist in ("normal", "t")}
    assert "holdout=" in dfdiag.compare(whole, reps=10).notes[0]
    assert not dfdiag.compare(fits, reps=10).notes
