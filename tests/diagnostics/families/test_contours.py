"""The autocontour, G-ACR and Hong-Li families, through `evaluate`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats as scipy_stats

import dfdiag
from dfdiag import stats
from dfdiag.diagnostics.families import Autocontour

FAMILIES = ["autocontour", "gacr", "hong_li"]


def residuals(rows, names, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, len(names))), columns=names)


def diagnose(z, tests=FAMILIES, **options):
    """Forecasts under which the outcomes are their own quantile residuals."""
    forecasts = dfdiag.Normal(np.zeros(z.shape), np.eye(z.shape[1]))
    return dfdiag.evaluate(z, forecasts, tests=tests, **{"reps": 19, "rng": 0, **options})


@pytest.fixture(scope="module")
def faulty():
    z = residuals(400, ["a", "b", "c"]) * [1, 1.4, 1]
    return z, diagnose(z, reps=199)


@pytest.mark.parametrize("family", ["autocontour", "gacr"])
def test_grid_equals_the_public_function(faulty, family):
    z, diag = faulty
    grid, table = diag[family], getattr(stats, family)(z=z).table
    assert grid[["test", "series"]].values.tolist() == table[["test", "series"]].values.tolist()
    numbers = ["lag", "level", "statistic", "observed"]
    assert_allclose(grid[numbers].astype(float), table[numbers].astype(float), atol=1e-9)
    assert_allclose(grid.pvalue_asymptotic, table.pvalue, atol=1e-9)


def test_hong_li_equals_the_public_function_and_has_no_asymptotic_pvalue(faulty):
    z, diag = faulty
    result = stats.hong_li(z=z, reps=0)
    row = diag.table.set_index("test").loc["W(5)"]
    assert_allclose(diag["hong_li"].statistic, result.table.statistic)
    assert row.statistic == pytest.approx(result.statistic)
    assert np.isnan(row.pvalue_asymptotic)


@pytest.mark.parametrize(
    ("family", "headline", "cells"),
    [
        ("autocontour", "J_z, lag 1", "test == 'J' and series == 'joint' and lag == 1"),
        ("autocontour", "J_q, lag 1", "test == 'J' and series == 'aggregate' and lag == 1"),
        ("autocontour", "largest |t|", "test == 't' and series == 'joint'"),
        ("autocontour", "J, worst series", "test == 'J' and series == 'b' and lag == 1"),
        ("gacr", "C, lag 1", "test == 'C' and series == 'joint' and lag == 1"),
        ("gacr", "L, level 0.5", "test == 'L' and series == 'joint' and lag == 5 and level == .5"),
        ("gacr", "largest |t|", "test == 't' and series == 'joint'"),
        ("gacr", "C, worst series", "test == 'C' and series == 'b' and lag == 1"),
    ],
)
def test_headlines_are_their_cells_of_the_grid(faulty, family, headline, cells):
    row = faulty[1].table.set_index(["family", "test"]).loc[family, headline]
    grid = faulty[1][family].query(cells)
    cell = grid.loc[grid.statistic.abs().idxmax()]
    assert row.statistic == abs(cell.statistic)
    if headline == "largest |t|":
        assert row.note == f"lag {cell.lag:g}, level {cell.level:g}"
        assert np.isnan(row.pvalue_asymptotic)
    elif "worst" in headline:
        assert row.note == "b, lag 1"
        assert np.isnan(row.pvalue_asymptotic)
    else:
        assert (row.pvalue, row.pvalue_asymptotic) == (cell.pvalue, cell.pvalue_asymptotic)


def test_bootstrapped_covariance_uses_the_signed_draws(faulty):
    diag = faulty[1]
    grid, draws = diag["gacr"], diag.null_draws("gacr")
    for test, cell in [
        ("C", "series == 'c' and lag == 2"),
        ("L", "series == 'a' and level == .3"),
        ("L", "series == 'b' and level == .8 and lag <= 3"),
    ]:
        t = grid.query(f"test == 't' and {cell}").statistic
        expected = t @ np.linalg.inv(np.cov(draws[:, t.index].T)) @ t
        row = grid.query(f"test == '{test}' and {cell}").iloc[0]
        assert row.statistic_bootcov == pytest.approx(expected)
        assert row.pvalue_bootcov == pytest.approx(scipy_stats.chi2.sf(expected, len(t)))
    # Nothing is estimated here, so the draws of t have unit variance.
    assert draws[:, grid.test == "t"].std() == pytest.approx(1, abs=0.05)


def test_l_at_a_lag_is_that_of_a_run_with_so_many_lags(faulty):
    z, diag = faulty
    shorter = diagnose(z, "gacr", lags=3, reps=199)
    cells = (each["gacr"].query("test == 'L' and lag == 3") for each in (diag, shorter))
    pd.testing.assert_frame_equal(*(rows.reset_index(drop=True) for rows in cells))


def test_without_draws_the_shares_remain():
    grid = diagnose(residuals(100, ["a", "b"]), reps=0)["gacr"]
    assert grid.statistic_bootcov.isna().all()
    assert (grid.observed.notna() == (grid.test == "t")).all()


def test_observed_shares_belong_to_the_randomised_pits():
    counts = np.random.default_rng(0).poisson(2, size=200)
    diag = dfdiag.evaluate(counts, scipy_stats.poisson(np.full(200, 2)), tests="gacr", reps=0)
    expected = stats.gacr(z=diag.quantile_residuals).table.observed
    assert_allclose(diag["gacr"].observed, expected)


def test_series_are_named_in_the_order_of_conditioning(faulty):
    table = diagnose(faulty[0], order=["b", "c", "a"]).table
    assert list(table.note[table.test.str.contains("worst")]) == ["b, lag 1", "b, lag 1"]


@pytest.mark.parametrize(("rows", "series", "headlines"), [(20, 1, 6), (20, 100, 9)])
def test_smallest_and_largest_systems(rows, series, headlines):
    diag = diagnose(residuals(rows, [f"s{j}" for j in range(series)]))
    assert len(diag.table) == headlines
    assert np.isfinite(diag.table[["statistic", "pvalue"]]).all(axis=None)
    assert diag["gacr"].series.nunique() == (1 if series == 1 else series + 1)


def test_a_multivariate_ensemble_is_tested_by_series():
    rng = np.random.default_rng(0)
    outcomes = residuals(300, ["joint", "b"], seed=1) * [2, 1]
    members = dfdiag.Ensemble(rng.normal(size=(300, 20, 2)))
    diag = dfdiag.evaluate(outcomes, members, tests=FAMILIES, reps=19, rng=0)
    by_series = diag.table.test.str.contains("worst")
    assert len(diag.table) == 9
    assert diag.table.statistic[~by_series].isna().all()
    assert diag.table.note[~by_series].str.startswith("not applicable").all()
    assert list(diag.table.note[by_series]) == ["joint (series), lag 1"] * 2
    assert list(diag.table.pvalue[by_series]) == [0.05, 0.05]
    for family in FAMILIES:
        assert set(diag[family].series) == {"joint (series)", "b"}


def test_sample_covariance_and_levels_reach_the_statistic():
    z, options = residuals(300, ["a", "b"]), {"lags": 2, "levels": [0.9, 0.5], "cov": "sample"}
    table = diagnose(z, [Autocontour(**options)]).table
    assert table.statistic[0] == pytest.approx(stats.autocontour(z=z, **options).statistic)
