import re

import numpy as np
import pandas as pd
import pytest

import dfdiag
from dfdiag.exceptions import BootstrapError, BootstrapWarning

FAMILIES = ["autocontour", "gacr", "q", "scanning", "revision", "hong_li", "moments", "stability"]


@pytest.fixture(scope="module")
def results(var_data):
    return dfdiag.VARModel(var_data).fit(holdout=150)


@pytest.fixture(scope="module")
def diag(results):
    return results.diagnostics(reps=39, rng=0, n_jobs=1)


def test_the_table_and_the_grids(diag, var_data):
    table = diag.table
    assert list(table.columns) == [
        *("family", "test", "statistic", "pvalue_asymptotic", "pvalue", "pvalue_adjusted", "note")
    ]
    assert list(table["family"].unique()) == FAMILIES
    assert not (table["pvalue_adjusted"] < table["pvalue"]).any()
    assert diag.pvalue == table["pvalue_adjusted"].min()
    assert diag.pits.index.equals(var_data.index[-150:])
    for family in FAMILIES:
        assert diag.null_draws(family).shape == (39, len(diag[family]))
    with pytest.raises(KeyError, match="gacr"):
        diag["gcar"]


def test_the_summary_states_the_run_and_the_verdict_first(diag):
    lines = diag.summary().as_text().splitlines()
    for label in ("Null:", "Sample:", "Scheme:", "Bootstrap: 39", "Overall p-value"):
        assert any(label in line for line in lines[:10])
    assert len(lines) <= 56 + len(FAMILIES)  # Each family has a heading.
    assert max(map(len, lines)) <= 88


@pytest.mark.parametrize("nseries", [1, 3, 12])
def test_the_table_has_at_most_36_rows(nseries):
    data = np.random.default_rng(0).normal(size=(200, nseries))
    table = dfdiag.VARModel(data).fit(holdout=60).diagnostics(reps=0, rng=0, weights=data[0]).table
    assert len(table) <= 36
    assert table["note"][table["statistic"].isna()].str.startswith("not applicable").all()


def test_the_seed_repeats_a_run_and_global_state_is_untouched(results):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = results.diagnostics(reps=19)
    pd.testing.assert_frame_equal(results.diagnostics(reps=19, rng=first.seed).table, first.table)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_all_tests_share_the_draws(results, diag):
    alone = results.diagnostics("gacr", reps=39, rng=0)
    pd.testing.assert_frame_equal(alone["gacr"], diag["gacr"])


def test_without_draws_there_is_no_verdict(results, diag):
    quick = results.diagnostics(reps=0)
    assert np.isnan(quick.pvalue)
    assert quick.findings == []
    assert quick.table["pvalue"].isna().all()
    pd.testing.assert_series_equal(
        quick.table["pvalue_asymptotic"], diag.table["pvalue_asymptotic"]
    )
    assert "ignore estimation error" in " ".join(quick.summary().as_text().split())


def test_statistics_that_estimation_forces_to_zero_do_not_apply(var_data):
    table = dfdiag.VARModel(var_data).fit().diagnostics("moments", reps=19, rng=0).table
    forced = table[table["note"].str.contains("forces")]
    assert list(forced["test"]) == ["location", "scale", "correlation"]
    assert forced["pvalue"].isna().all()


def test_a_users_test_is_bootstrapped_with_the_rest(results):
    class WorstDay:
        name = "worst"

        def statistics(self, sample):
            return {"largest |z|": np.abs(sample.z("marginal")).max()}

    diag = results.diagnostics(["gacr", WorstDay()], reps=39, rng=0)
    row = diag.table.iloc[-1]
    assert row["statistic"] == results.quantile_residuals("marginal").abs().max(axis=None)
    assert row["pvalue"] == (1 + (diag.null_draws("worst") >= row["statistic"]).sum()) / 40


def test_nan_draws_are_counted(results):
    class Patchy:
        name = "patchy"

        def statistics(self, sample):
            own = np.array_equal(sample.outcomes, results.model.endog[-150:])
            return {"value": 9.0 if own else np.nan}

    diag = results.diagnostics([Patchy()], reps=19, rng=0)
    assert diag.pvalue == 1
    assert "NaN in 19 draws" in diag.table["note"][0]


def flaky(data, share, cold_works):
    """A fit whose refits fail on about `share` of the samples."""

    class Flaky(dfdiag.VARModel):
        def estimate(self, start, fixed, method):
            own = np.array_equal(self.endog, data)
            if (
                not own
                and self.endog[-1, 0] * 1e3 % 1 < share
                and not (cold_works and start is None)
            ):
                raise np.linalg.LinAlgError("planted")
            return super().estimate(start, fixed, method)

    return Flaky(data).fit()


def test_failed_refits_are_retried_then_counted(var_data):
    options = {"tests": "gacr", "reps": 199, "rng": 0, "n_jobs": 1}
    assert flaky(var_data, 0.5, cold_works=True).diagnostics(**options).reps_failed == 0
    with pytest.warns(BootstrapWarning, match="planted"):
        diag = flaky(var_data, 0.1, cold_works=False).diagnostics(**options)
    assert len(diag.null_draws("gacr")) == 199 - diag.reps_failed < 195
    assert f"{diag.reps_failed} failed" in diag.summary().as_text()
    with pytest.raises(BootstrapError, match="planted"):
        flaky(var_data, 0.5, cold_works=False).diagnostics(**options)


@pytest.mark.parametrize("holdout", [0, 100])
def test_the_overall_pvalue_holds_its_size(var_data, holdout):
    truth = dfdiag.VARModel(var_data[:250]).fit()
    study = dfdiag.power_study(
        truth, truth.model, holdout=holdout, replications=300, rng=0, n_jobs=1
    )
    for level in (0.05, 0.5):
        error = np.sqrt(2 * level * (1 - level) / 300)  # Twice the variance at warp speed.
        assert np.mean(study.pvalues <= level) == pytest.approx(level, abs=3.3 * error)


def test_t_errors_fitted_as_normal_are_rejected_for_their_tails():
    data = np.random.default_rng(0).standard_t(4, (1000, 2))
    diag = dfdiag.VARModel(data).fit().diagnostics(reps=99, rng=0, n_jobs=1)
    assert diag.pvalue == 0.01
    assert diag.findings[0].cause == "tails"
    assert 'dist="t"' in diag.findings[0].sentence
    assert diag.summary().notes[-1].endswith(diag.findings[-1].sentence)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": ["acr"]}, "'autocontour'"),
        ({"tests": []}, "at least one"),
        ({"tests": "gacr", "weights": [1, 1]}, "weights= is for"),
        ({"reps": -1}, "reps"),
        ({"lags": 150}, "150 evaluation rows"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"order": ["a", "c"]}, "c"),
        ({"rng": "seed"}, "rng"),
        ({"refit": "no"}, "refit"),
    ],
)
def test_bad_options_are_refused(results, options, message):
    with pytest.raises(ValueError, match=message):
        results.diagnostics(**options)


@pytest.mark.parametrize("names", [["y"], [f"A long name\x1b of company {k}, Inc." for k in "abc"]])
def test_the_summary_is_narrow_and_leaves_out_rows_that_cannot_apply(names):
    data = pd.DataFrame(np.random.default_rng(0).standard_t(3, (300, len(names))), columns=names)
    diag = dfdiag.VARModel(data).fit().diagnostics(reps=19, rng=0, n_jobs=1)
    text = diag.summary().as_text()
    assert all(len(line) <= 88 and line.isprintable() for line in text.splitlines())
    printed = set(re.findall(r"^ +([a-z]+)  ", text, re.MULTILINE))
    applies = diag.table["statistic"].notna()
    assert "tails" in printed and not applies.all()
    assert not {"scale", "zeros", "seasonality"} & printed
    assert "Bonferroni" in text and f"{(~applies).sum()} rows cannot apply" in " ".join(
        text.split()
    )
