import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dfdiag
from dfdiag.exceptions import OptionError

DATES = pd.period_range("1990-01", periods=240, freq="M")
SPELL = ("2005-03", "2005-08")
IN_SPELL = (SPELL[0] <= DATES) & (SPELL[1] >= DATES)


def spoilt(columns, size=8.0):
    noise = np.random.default_rng(0).normal(size=(len(DATES), columns))
    return pd.DataFrame(noise + size * IN_SPELL[:, None], DATES).add_prefix("y")


@pytest.mark.parametrize(("columns", "options"), [(1, {}), (2, {}), (4, {"horizon": 3})])
def test_evaluate_equals_cutting_the_rows_by_hand(columns, options):
    y, run = spoilt(columns), {"reps": 19, "rng": 0, **options}
    diag = dfdiag.evaluate(y, stats.norm(np.zeros(y.shape)), exclude=SPELL, **run)
    rest = y[~IN_SPELL]
    by_hand = dfdiag.evaluate(rest, stats.norm(np.zeros(rest.shape)), **run)
    pd.testing.assert_frame_equal(diag.table, by_hand.table)
    pd.testing.assert_frame_equal(diag.coverage, by_hand.coverage)
    assert diag.misfit == by_hand.misfit
    assert any("6 dates" in note and "flatters" in note for note in diag.notes)


def test_a_model_runs_through_the_rows_that_leave():
    results = dfdiag.VARModel(spoilt(2), lags=1).fit(holdout=120)
    diag = results.diagnostics(exclude=SPELL, reps=19, rng=0)
    expected = results.quantile_residuals()[~IN_SPELL[120:]]
    pd.testing.assert_frame_equal(diag.quantile_residuals, expected)
    assert diag.reps_failed == 0
    assert "flatters" in " ".join(diag.notes)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(121, 230), st.floats(10, 1e3))
def test_no_statistic_sees_an_excluded_outcome(row, size):
    """The row after it is forecast from it, so both leave. The revision test looks further back."""
    tables = []
    for shock in (0, size):
        y = spoilt(1, 0)
        y.iloc[row] += shock
        results = dfdiag.VARModel(y, lags=1).fit(holdout=120)
        tables.append(results.diagnostics(exclude=(DATES[row], DATES[row + 1]), reps=0).table)
    pd.testing.assert_series_equal(tables[0]["statistic"], tables[1]["statistic"])


def test_a_sum_leaves_if_it_covers_an_excluded_row():
    results = dfdiag.VARModel(spoilt(1), lags=1).fit(holdout=120)
    diag = results.diagnostics(exclude=SPELL, horizon=3, cumulative=True, reps=0)
    assert diag.sample.nobs == 118 - 8


def test_a_checkpoint_is_tied_to_the_exclusion(tmp_path):
    results = dfdiag.VARModel(spoilt(1), lags=1).fit(holdout=120)
    run = {"tests": "moments", "reps": 19, "rng": 0, "checkpoint": tmp_path / "draws"}
    results.diagnostics(exclude=SPELL, **run)
    with pytest.raises(ValueError, match="checkpoint"):
        results.diagnostics(**run)


def test_a_table_loses_the_forecasts_for_those_dates():
    y = spoilt(3).to_timestamp().rename_axis(index="date", columns="location")
    long = y.melt(ignore_index=False, value_name="observed").reset_index()
    frame = pd.concat([long.assign(model=f"sd {sd}", mean=0.0, sd=sd) for sd in (1.0, 2.0)])
    table = dfdiag.ForecastTable(frame)
    by_hand = dfdiag.ForecastTable(frame[~frame["date"].between("2005-03-01", "2005-08-01")])
    diag = table.diagnostics(exclude=SPELL, reps=19, rng=0)
    pd.testing.assert_frame_equal(diag.table, by_hand.diagnostics(reps=19, rng=0).table)
    comparison = table.compare(exclude=SPELL)
    pd.testing.assert_frame_equal(comparison.table, by_hand.compare().table)
    assert all("flatters" in " ".join(each.notes) for each in (diag, comparison))
    with pytest.raises(OptionError, match="covers none"):
        table.diagnostics(exclude="2031")
