"""Time in any spelling and any place is read in order or refused, and is never a series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dfdiag
from dfdiag.exceptions import DataError, DataWarning
from dfdiag.inputs import read_data
from dfdiag.inputs.time.times import read_times

ROWS = np.arange(104)
Y = np.random.default_rng(0).normal(size=104)
SHUFFLE = np.random.default_rng(1).permutation(104)
DAYS = pd.bdate_range("2020-01-01", periods=104)
SECONDS = DAYS.as_unit("s").asi8
MONTHS = pd.period_range("2008-04", periods=104, freq="M")
YEAR, WEEK = 2020 + ROWS // 52, 1 + ROWS % 52

TIMES = {
    "seconds": ("ts", SECONDS),
    "milliseconds under any name": ("open", SECONDS * 1000),
    "nanoseconds": ("stamp", SECONDS * 10**9),
    "irregular ticks": ("event_time", 1.6e9 + ROWS**2 / 7),
    "seconds as text": ("ts", SECONDS.astype(str)),
    "years": ("Jahr", 1900 + ROWS),
    "decimal years": ("time", 1991.496 + ROWS / 260),
    "year and week in one number": ("epiweek", 100 * YEAR + WEEK),
    "a spreadsheet's days": ("TradeDate", 43831 + ROWS + 2 * (ROWS // 5)),
    "steps": ("t", ROWS + 1),
    "2008 Apr": ("month", MONTHS.strftime("%Y %b")),
    "2008-April": ("when", MONTHS.strftime("%Y-%B")),
    "2008_04": ("when", MONTHS.strftime("%Y_%m")),
    "2008年4月": ("when", [f"{m.year}年{m.month}月" for m in MONTHS]),
    "FY2008": ("when", [f"FY{1900 + i}" for i in ROWS]),
    "2008H1": ("when", [f"{1950 + i // 2}H{1 + i % 2}" for i in ROWS]),
    "1Q08": ("quarter", [f"{1 + i % 4}Q{i // 4:02}" for i in ROWS]),
    "Week 5, 2020": ("when", [f"Week {w}, {y}" for y, w in zip(YEAR, WEEK, strict=True)]),
    "day 3": ("when", [f"day {i}" for i in ROWS]),
    "weeks as text": ("when", pd.period_range("2020-01-06", periods=104, freq="W").astype(str)),
    "durations as text": ("elapsed time", pd.to_timedelta(ROWS, "h").astype(str)),
}
LEVELS = {
    "year, week": {"year": YEAR, "week": WEEK},
    "week, year": {"week": WEEK, "year": YEAR},
    "unnamed": {0: YEAR, 1: WEEK},
    "named months": {"Year": MONTHS.year, "Month": MONTHS.strftime("%b")},
    "quarters": {"year": 1990 + ROWS // 4, "q": [f"Q{1 + i % 4}" for i in ROWS]},
    "year, month, day": {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
    "date, hour": {"date": DAYS[ROWS // 24], "hour": ROWS % 24},
    "one unit, dates as text": {"id": ["a"] * 104, "date": DAYS.strftime("%Y-%m-%d")},
}


def assert_read_in_order(frame):
    assert_array_equal(read_data(frame).endog, Y[:, None])
    with pytest.warns(DataWarning, match="newest"):
        assert_array_equal(read_data(frame.iloc[::-1]).endog, Y[:, None])
    with pytest.raises(DataError, match="out of order"):
        read_data(frame.iloc[SHUFFLE])


@pytest.mark.parametrize(("name", "values"), TIMES.values(), ids=TIMES)
def test_time_in_a_column_or_in_the_index(name, values):
    frame = pd.DataFrame({"y": Y, name: values})
    assert_read_in_order(frame)
    assert_read_in_order(frame.set_index(name))
    assert read_times(frame[name].iloc[SHUFFLE], name).argsort().tolist() == list(SHUFFLE.argsort())


@pytest.mark.parametrize("levels", LEVELS.values(), ids=LEVELS)
def test_time_in_several_levels(levels):
    names = [name if isinstance(name, str) else None for name in levels]
    index = pd.MultiIndex.from_arrays(list(levels.values()), names=names)
    assert_read_in_order(pd.DataFrame({"y": Y}, index))


@pytest.mark.parametrize(
    "columns",
    [
        {"year": YEAR, "week": WEEK},
        {"year": MONTHS.year, "month": MONTHS.strftime("%b")},
        {"x": 1991.496 + ROWS / 260},
        {"x": 100 * YEAR + WEEK},
        {"x": 43831 + ROWS + 2 * (ROWS // 5)},
    ],
)
def test_calendar_columns_are_never_series(columns):
    frame = pd.DataFrame({"y": Y, **columns})
    for rows in (ROWS, ROWS[::-1], SHUFFLE):
        with pytest.raises(DataError, match="set_index"):
            read_data(frame.iloc[rows])


def test_time_stamps_in_an_array():
    data = read_data(np.column_stack([SECONDS, Y]))
    assert data.names == ("y1",) and data.index[0] == SECONDS[0]


def test_series_that_resemble_times_stay_series():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "population": (1.3e9 * np.exp(np.cumsum(rng.normal(1e-3, 1e-5, 104)))).round(),
            "volume": 100 * rng.integers(10**6, 10**7, 104),
            "index level": 1900 + np.cumsum(rng.normal(size=104)).round(2),
            "calls": rng.poisson(2000, 104),
            "response_time": rng.gamma(2, size=104),
            "ts": 288 + Y,
            "rain_days": rng.poisson(9, 104),
            "rank": SHUFFLE,
        }
    )
    assert read_data(frame.assign(year=1900 + ROWS)).names == tuple(frame)


def test_labels_that_may_be_years_or_cannot_be_read():
    with pytest.raises(DataError, match="If they are years"):
        read_data(pd.Series(Y, 2020 - ROWS))
    words = ["printemps", "été", "automne", "hiver"]
    series = pd.Series(Y, [f"{words[i % 4]} {1990 + i // 4}" for i in ROWS])
    assert_array_equal(read_data(series).endog[:, 0], Y)
    with pytest.raises(DataError, match="years are out of order"):
        read_data(series[::-1])


def test_a_formula_takes_its_order_from_numeric_time():
    frame = pd.DataFrame({"year": YEAR, "week": WEEK, "y": Y, "hour": ROWS % 24})
    with pytest.warns(DataWarning, match="newest"):
        model = dfdiag.VARModel.from_formula("y ~ hour", frame[::-1])
    assert_array_equal(model.endog[:, 0], Y)
    with pytest.raises(DataError, match="out of order"):
        dfdiag.VARModel.from_formula("y ~ hour", frame.iloc[SHUFFLE])


def long_table(times, units):
    return pd.DataFrame({"date": np.tile(times[:52], 2), "id": np.repeat(units, 52), "y": Y})


@pytest.mark.parametrize("times", [DAYS, DAYS.strftime("%d.%m.%Y"), SECONDS, ROWS + 1])
@pytest.mark.parametrize("units", [["a", "b"], [7, 8]])
def test_stacked_series_are_refused(times, units):
    frame = long_table(times, units)
    forms = [frame, frame.sort_values("date"), frame.set_index("date"), frame[["id", "y"]]]
    forms += [frame.set_index(["date", "id"])["y"], frame.set_index(["id", "date"])]
    for form in forms:
        with pytest.raises(DataError, match=r"stacked.*Pivot.*ForecastTable"):
            read_data(form)
    with pytest.raises(DataError, match="stacked"):
        dfdiag.VARModel.from_formula("y ~ 1", frame)


def test_the_advice_on_stacked_series_works():
    frame = long_table(DAYS, ["a", "b"])
    for data in (frame, frame[["id", "y"]], frame.set_index(["date", "id"])):
        with pytest.raises(DataError) as error:
            read_data(data)
        advice = str(error.value).split("each, with ")[1].split(". ")[0].replace("...", "'y'")
        assert_array_equal(read_data(eval(advice, {"data": data})).endog, Y.reshape(2, 52).T)


def test_other_stacks_and_a_column_for_each_date():
    wide = pd.DataFrame(Y.reshape(52, 2), columns=["a", "b"])
    with pytest.raises(DataError, match="stacked"):
        read_data(wide.stack())
    with pytest.raises(DataError, match="transpose"):
        read_data(wide.set_axis(DAYS[:52]).T)


def test_a_formula_accepts_calendar_columns_that_are_coarser_than_its_rows():
    frame = pd.DataFrame({"year": DAYS.year, "month": DAYS.month, "y": Y, "shift": ROWS % 25})
    assert_array_equal(dfdiag.VARModel.from_formula("y ~ C(month)", frame).endog[:, 0], Y)
    panel = pd.DataFrame({"year": 1950 + ROWS // 2, "firm": ROWS % 2, "y": Y})
    with pytest.raises(DataError, match="stacked"):
        dfdiag.VARModel.from_formula("y ~ 1", panel)


def test_a_hold_out_may_start_at_a_date_among_time_stamps():
    results = dfdiag.VARModel(pd.DataFrame({"ts": SECONDS, "y": Y})).fit(holdout=DAYS[-9])
    assert list(results.pit().index) == list(SECONDS[-9:])


@pytest.mark.parametrize("form", ["Q{q} FY{y:02d}", "FY{y:02d}Q{q}"])
def test_fiscal_quarters_with_short_years_are_checked_for_order(form):
    labels = [form.format(y=year % 100, q=q) for year in range(1990, 2010) for q in (1, 2, 3, 4)]
    y = pd.Series(np.random.default_rng(0).normal(size=80), labels)
    assert list(read_data(y).index) == labels
    with pytest.raises(DataError, match="out of order"):
        read_data(y.sort_index())
