import numpy as np
import pandas as pd
import pytest

from dfdiag.inputs.seasonal import read_seasonal, seasonal_columns
from dfdiag.inputs.time.seasons import read_seasons

MONTHS = pd.period_range("2000-03", periods=60, freq="M")
OFFICE_HOURS = pd.date_range("2024-01-01", periods=24 * 28, freq="60min", tz="Europe/Paris")
OFFICE_HOURS = OFFICE_HOURS[(OFFICE_HOURS.day_of_week < 5) & OFFICE_HOURS.hour.isin(range(9, 17))]


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (MONTHS, {"month": 12}),
        (MONTHS.to_timestamp(how="end"), {"month": 12}),
        (MONTHS[:20], {}),
        (pd.period_range("1500Q1", periods=4000, freq="Q"), {"quarter": 4}),
        (pd.date_range("2000", periods=200, freq="W"), {"week": 52}),
        (pd.date_range("2000", periods=100), {"weekday": 7}),
        (pd.bdate_range("2000", periods=800).delete([10, 50]), {"weekday": 5, "month": 261}),
        (OFFICE_HOURS, {"hour": 8, "weekday": 40}),
        (pd.date_range("1900", periods=50, freq="YS"), {}),
        (pd.RangeIndex(100), {}),
        (
            pd.MultiIndex.from_product([range(2001, 2005), range(1, 53)], names=["year", "week"]),
            {"week": 52},
        ),
        (
            pd.MultiIndex.from_product([range(2001, 2005), range(1, 13)], names=["Year", "Month"]),
            {"month": 12},
        ),
    ],
)
def test_the_seasons_of_an_index(index, periods):
    assert {season.name: season.period for season in read_seasons(index)} == periods


def columns(seasonal, index):
    values, names = seasonal_columns(read_seasonal(seasonal, index), index)
    return pd.DataFrame(values, index, list(names))


def test_dummies_follow_the_calendar_and_not_the_position():
    dummies = columns(True, MONTHS.delete(5))
    assert list(dummies) == [f"month_{month}" for month in range(2, 13)]
    np.testing.assert_array_equal(dummies["month_12"], dummies.index.month == 12)


def test_harmonics_of_a_given_period_keep_their_phase_across_dropped_rows():
    rows = pd.RangeIndex(200).delete([3, 90])
    harmonics = columns((52.18, 3), rows)
    assert harmonics.shape[1] == 6
    np.testing.assert_allclose(harmonics.iloc[:, 3], np.sin(4 * np.pi * rows / 52.18), atol=1e-12)


def test_all_the_harmonics_span_the_dummies():
    both = np.hstack([np.ones((60, 1)), columns(("month", 6), MONTHS), columns("month", MONTHS)])
    assert (both.shape[1], np.linalg.matrix_rank(both)) == (23, 12)


@pytest.mark.parametrize(
    ("seasonal", "message"),
    [
        (True, "no season in the index"),
        ("month", "needs dates"),
        ("yearly", "Choose from"),
        (1, "2 or more"),
        ((24, 168), "pass a list"),
        ([12, 12], "twice"),
        ((7.5, "dummies"), "whole period"),
    ],
)
def test_seasons_that_cannot_be_built_are_refused(seasonal, message):
    with pytest.raises(ValueError, match=message):
        read_seasonal(seasonal, pd.RangeIndex(400))


def test_a_day_without_a_dummy_is_refused():
    terms = read_seasonal(True, pd.bdate_range("2024", periods=50))
    with pytest.raises(ValueError, match="2024-06-01 falls on Saturday"):
        seasonal_columns(terms, pd.date_range("2024-05-30", periods=5))


@pytest.mark.parametrize("freq", ["Q-DEC", "Q-MAR", "Q-SEP", "Q-JAN", "Q-NOV"])
def test_fiscal_quarters_keep_their_own_names(freq):
    index = pd.period_range("2000Q2", periods=12, freq=freq)
    (season,) = read_seasons(index)
    assert [season.labels[phase] for phase in season.phases] == [f"Q{q}" for q in index.quarter]
    values, names = seasonal_columns(read_seasonal(True, index), index)
    assert names == ("quarter_2", "quarter_3", "quarter_4")
    np.testing.assert_array_equal(values, index.quarter.to_numpy()[:, None] == [2, 3, 4])
