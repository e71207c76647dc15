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


def test_without_lags_the_test_is_students(fits):
    result = dfdiag.compare(fits, lags=0, reps=10)
    row = result.differences.set_index(["score", "model", "against"]).loc["crps", "normal", "t"]
    peer = stats.ttest_rel(result.crps["normal"], result.crps["t"])
    assert row["pvalue"] == pytest.approx(peer.pvalue, rel=0.02)


def test_lags_beyond_the_rows_are_refused(fits):
    with pytest.raises(OptionError, match="at most 499"):
        dfdiag.compare(fits, lags=500)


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
    models = {"box": given(y, stats.norm(0, 1)), "normal": given(y, stats.norm(0, 1))}
    models["box"].sample.predictive.logpdf = lambda y: stats.uniform.logpdf(y[:, 0], -1, 2)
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


def test_misfit_stands_beside_the_pvalue(fits):
    diag = fits["iid"].diagnostics(["moments"], reps=0)
    result = dfdiag.compare({"fit": fits["iid"], "diag": diag, "t": fits["t"]}, reps=10)
    misfit = result.table["misfit"]
    assert misfit["fit"] == misfit["diag"] == diag.misfit > 100 > misfit["t"]
    assert f"{diag.misfit:.0f} ({diag.misfit_se:.0f})" in str(result)


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_a_portfolio_scores_as_its_bare_columns_and_its_backtest(data, fits, tail):
    fit, weights = fits["t"], [0.7, -0.3]
    var, es = fit.value_at_risk(0.05, weights, tail), fit.expected_shortfall(0.05, weights, tail)
    pnl, mean = data[500:] @ weights, fit.predictive.means() @ weights
    variance = weights @ fit.predictive.covariances()[0] @ weights
    models = {
        "fit": fit,
        "swapped": dfdiag.VARModel(data[["b", "a"]], dist="t").fit(holdout=500),
        "pair": (var, es),
        "frame": pd.concat([es, var], axis=1),
        "backtest": dfdiag.stats.backtest(pnl, var, 0.05, es=es, tail=tail, reps=19),
        "alone": given(pnl, dfdiag.StudentT(mean, variance, fit.params["nu"])),
        "var": var,
    }
    table = dfdiag.compare(models, weights=weights, outcomes=pnl, reps=10).table
    expected = dfdiag.scores.fissler_ziegel(pnl, var, es, 0.05, tail).mean()
    np.testing.assert_allclose(table["fissler_ziegel"], [expected] * 6 + [np.nan], rtol=1e-4)
    loss = dfdiag.scores.pinball(pnl, var, 0.05 if tail == "lower" else 0.95).mean()
    np.testing.assert_allclose(table["pinball"], loss, rtol=1e-4)


def test_a_portfolios_density_scores_are_those_of_its_own_distribution(data, fits):
    weights, forecast = np.array([1.0, -2.0]), fits["normal"].predictive
    sd = np.sqrt(weights @ forecast.covariances()[0] @ weights)
    pnl, mean = data[500:].to_numpy() @ weights, forecast.means() @ weights
    row = dfdiag.compare(fits, weights=weights, reps=10).table.loc["normal"]
    assert row["log_score"] == pytest.approx(stats.norm.logpdf(pnl, mean, sd).mean())
    assert row["crps"] == pytest.approx(dfdiag.scores.crps_normal(pnl, mean, sd).mean())


def test_bare_columns_are_not_guessed_at():
    y, var = np.random.default_rng(5).normal(size=100), np.full(100, -2.0)
    with pytest.raises(OptionError, match="alpha="):
        dfdiag.compare({"a": var, "b": var - 1}, outcomes=y)
    with pytest.raises(DataError, match="positive losses"):
        dfdiag.compare({"a": var, "b": -var}, outcomes=y, alpha=0.01)
    with pytest.raises(DataError, match="inside its VaR"):
        dfdiag.compare({"a": var, "b": (var - 1, var)}, outcomes=y, alpha=0.01)


def test_ensembles_of_several_series_are_told_apart_by_their_dependence():
    rng = np.random.default_rng(6)
    draws = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], (200, 21))
    y, members = draws[:, 0], {"right": draws[:, 1:], "apart": rng.normal(size=(200, 20, 2))}
    result = dfdiag.compare({k: given(y, dfdiag.Ensemble(x)) for k, x in members.items()}, reps=99)
    assert result.table["mcs_variogram"].tolist() == [1, 0.01]
    expected = dfdiag.scores.energy_score(y, members["right"])
    np.testing.assert_allclose(result.scores["energy"]["right"], expected)


def test_quantiles_meet_densities_at_their_shared_levels():
    y = np.random.default_rng(7).normal(size=100)
    levels = {"few": [0.1, 0.5, 0.9], "more": [0.05, 0.1, 0.5, 0.9, 0.95]}
    models = {
        name: given(y, dfdiag.Quantiles(np.tile(stats.norm.ppf(at), (100, 1)), at))
        for name, at in levels.items()
    }
    result = dfdiag.compare({**models, "whole": given(y, dfdiag.Normal(0.0, 1.0))}, reps=10)
    assert np.ptp(result.table["wis"]) < 1e-12 and len(result.confidence_set) == 3


def test_a_panel_is_tested_by_date_with_its_overlap():
    y = pd.DataFrame(np.random.default_rng(8).normal(size=(60, 3)), columns=[*"abc"])
    y.iloc[5, 1] = np.nan
    models = {
        mean: dfdiag.evaluate(
            y, dfdiag.Normal(np.full(y.shape, mean), np.eye(3)), kind="marginal", horizon=3, reps=0
        )
        for mean in (0.0, 0.5)
    }
    result = dfdiag.compare(models, reps=10)
    assert result.crps.shape == (60, 2) and "overlap of 3" in str(result)
    each = pd.DataFrame(dfdiag.scores.crps_normal(y, 0.5, 1.0))
    noise = 4 / np.sqrt(2000 * 59)  # A panel's margins are scored by 2000 draws.
    assert result.table["crps"][0.5] == pytest.approx(np.nanmean(each), abs=noise / np.sqrt(3))
    np.testing.assert_allclose(result.crps_by_series.loc[0.5], each.mean(), atol=noise)


def test_bare_arrays_are_matched_to_a_model_by_position(data, fits):
    y, weights = data["a"].to_numpy()[-500:], [1, 0]
    var = fits["t"].value_at_risk(0.05, weights=weights).to_numpy()
    options = {"weights": weights, "alpha": 0.05, "scores": "pinball"}
    found = dfdiag.compare({"model": fits["t"], "bare": var}, outcomes=y, **options)
    assert found.table["pinball"]["bare"] == pytest.approx(found.table["pinball"]["model"])
    with pytest.raises(DataError, match="different outcomes"):
        dfdiag.compare({"model": fits["t"], "bare": var}, outcomes=y[::-1], **options)


def test_a_horizon_does_not_pass_for_forecasts_further_ahead(fits):
    text = dfdiag.compare(fits, horizon=5, scores="log_score").summary().as_text()
    assert "scored one step ahead" in " ".join(text.split())


def test_alpha_chooses_among_the_levels_of_backtests():
    y = np.random.default_rng(0).normal(size=300)

    def backtests(*alphas):
        var = {sd: {a: np.full(300, sd * stats.norm.ppf(a)) for a in alphas} for sd in (1, 2)}
        return {sd: dfdiag.stats.backtest(y, var[sd], list(alphas), reps=19, rng=0) for sd in var}

    both, alone = backtests(0.01, 0.05), backtests(0.05)
    assert "alpha=0.01 alone. The backtests also share 0.05" in " ".join(dfdiag.compare(both).notes)
    # A backtest's own p-value covers all of its levels.
    expected = dfdiag.compare(alone).table.drop(columns="pvalue")
    for found in (dfdiag.compare(both, alpha=0.05), dfdiag.compare({1: both[1], 2: alone[2]})):
        pd.testing.assert_frame_equal(found.table.drop(columns="pvalue"), expected)
    with pytest.raises(OptionError, match=r"have \[0.01, 0.05\], and alpha=0.1"):
        dfdiag.compare(both, alpha=0.1)
