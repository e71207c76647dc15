"""Generated tables whose outcomes, horizons and overlaps are planted."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dfdiag import ForecastTable
from dfdiag.exceptions import DataError, DataWarning

N = 48
OFFSETS = pd.offsets
DAYS = pd.bdate_range("2021-03-01", periods=N + 3)
HOURS = pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in DAYS[6:14] for h in range(9, 15)])
CALENDARS = {
    "days": pd.date_range("2021-03-01", periods=N),
    "noon": pd.date_range("2021-03-01 12:00", periods=N, tz="Europe/Berlin"),
    "midnight": pd.date_range("2021-03-01", periods=N, tz="Europe/London"),
    "hours": pd.date_range("2021-03-13", periods=N, freq=OFFSETS.Hour(), tz="America/New_York"),
    "weeks": pd.date_range("2021-03-06", periods=N, freq="7D"),
    "month starts": pd.date_range("2010-01-01", periods=N, freq=OFFSETS.MonthBegin()),
    "business month ends": pd.date_range("2010-01-01", periods=N, freq=OFFSETS.BMonthEnd()),
    "quarters": pd.period_range("2000Q1", periods=N, freq="Q"),
    "numbers": pd.Index(np.arange(N)),
    "holidays": DAYS.delete([7, 23, 36]),
    "trading hours": HOURS.tz_localize("America/New_York"),
    "year and week": pd.Index([*range(202030, 202054), *range(202101, 202125)]),
}
WITH_HOLIDAYS = ("holidays", "trading hours", "year and week")
LEVELS = {"0.25": -1.0, "0.5": 0.0, "0.75": 1.0}


def planted(dates, horizons, every=1, units=("a", "b")):
    """Forecasts centred on their outcomes, which differ for every unit and date."""
    shape = (len(units), N - max(horizons), len(horizons))
    unit, at, which = np.indices(shape)[:, :, ::every].reshape(3, -1)
    horizon, names = np.array(horizons)[which], np.array(units)
    frame = pd.DataFrame({"location": names[unit], "origin": dates[at], "horizon": horizon})
    frame = frame.assign(date=dates[at + horizon], y=100.0 * unit + at + horizon)
    unit, at = np.indices((len(units), N)).reshape(2, -1)
    return frame, pd.DataFrame({"location": names[unit], "date": dates[at], "y": 100.0 * unit + at})


def laid_out(frame, layout):
    if layout == "normal":
        return frame.assign(mean=frame["y"], sd=1.0)
    if layout == "wide":
        return frame.assign(**{level: frame["y"] + shift for level, shift in LEVELS.items()})
    parts = [frame.assign(k=float(k), value=frame["y"] + shift) for k, shift in LEVELS.items()]
    return pd.concat(parts, ignore_index=True).rename(columns={"k": layout})


def overlaps(table):
    """By horizon, as the summary gives them."""
    line = str(table).split("Overlap:")[1].split("=")[0]
    return [int(part.split()[0]) for part in line.split(";")]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(list(CALENDARS)),
    st.sampled_from([None, "date", "origin", "horizon"]),
    st.sampled_from(["normal", "wide", "level", "sample"]),
    st.sampled_from([(1,), (1, 2, 3), (4,), (1, 5)]),
    st.sampled_from([1, 1, 2]),
    st.sampled_from(["as is", "csv", "category", "utc"]),
    st.booleans(),
    st.integers(0, 99),
)
@example("year and week", "date", "level", (1, 5), 2, "category", True, 60)
@example("trading hours", "date", "sample", (1, 5), 2, "csv", True, 58)
def test_every_table_gives_what_was_planted(
    calendar, absent, layout, horizons, every, stored, gaps, seed
):
    dates = CALENDARS[calendar]
    expected, observed = planted(dates, horizons, every)
    frame = laid_out(expected, layout).drop(columns=["y", *[absent] * bool(absent)])
    if gaps:
        lost = observed.index == 15 + seed % 20
        blank = observed.assign(y=observed["y"].mask(lost))
        observed = blank if calendar in WITH_HOLIDAYS else observed[~lost]
        expected = expected[expected["y"] != 15 + seed % 20]
    frame, observed = (each.sample(frac=1, random_state=seed) for each in (frame, observed))
    if stored == "csv":
        frame, observed = (pd.read_csv(io.StringIO(x.to_csv())) for x in (frame, observed))
    elif stored == "category":
        frame = frame.astype(dict.fromkeys(frame.columns[:3], "category"))
    elif stored == "utc" and getattr(dates, "tz", None):
        observed = observed.assign(date=observed["date"].dt.tz_convert("UTC"))
    table = ForecastTable(frame, observed)
    each = table.scores(None)
    assert sorted(each["horizon"]) == sorted(expected["horizon"])
    assert_allclose(each["bias"], 0, atol=1e-9)
    assert overlaps(table) == [-(-h // every) for h in horizons]
    pd.testing.assert_frame_equal(table.to_frame(), frame.filter(regex="^(?!Unnamed)"))


def normal(calendar, horizons, **options):
    frame, observed = planted(CALENDARS[calendar], horizons, **options)
    return laid_out(frame, "normal"), observed


def test_a_date_that_may_be_a_holiday_or_a_gap_is_refused():
    frame, observed = normal("days", (1, 3))
    day = CALENDARS["days"][20]
    with pytest.raises(DataError, match="2021-03-21, which may be a holiday"):
        ForecastTable(
            frame[frame["origin"] != day].drop(columns=["date", "y"]),
            observed[observed["date"] != day],
        )


def test_sparse_forecasts_count_days():
    frame, _ = normal("days", (1, 7, 14), every=14)
    assert ForecastTable(frame.drop(columns="horizon")).scores("horizon")["horizon"].tolist() == [
        1,
        7,
        14,
    ]


def test_a_zone_on_one_side_is_refused():
    frame, observed = normal("hours", (1,))
    with pytest.raises(DataError, match="tz_localize"):
        ForecastTable(frame, observed.assign(date=observed["date"].dt.tz_localize(None)))


def test_a_misdated_forecast_is_shown_and_moves_no_overlap():
    frame, _ = normal("weeks", (1, 2))
    frame.loc[20, "date"] -= pd.Timedelta(weeks=4)
    with pytest.warns(DataWarning, match="1 forecast whose date.*location a"):
        table = ForecastTable(frame)
    assert len(table) == len(frame) - 1 and overlaps(table) == [1, 2]


def test_versions_and_oracles():
    frame, observed = normal("weeks", (1, 2))
    forecasts = frame.drop(columns="y")
    first = observed.assign(as_of="2023-01-01", y=observed["y"] - 9)
    versions = pd.concat([observed.assign(as_of="2023-02-01"), first])
    assert ForecastTable(forecasts, versions).scores()["bias"].item() == 0
    assert ForecastTable(forecasts, versions, as_of="2023-01-15").scores()["bias"].item() > 0.99
    oracle = frame[["origin", "horizon", "location", "y"]][::-1]
    assert not ForecastTable(forecasts.drop(columns="date"), oracle).scores(None)["bias"].any()


def test_scenarios_stay_apart_whatever_the_sample_ids():
    frame = laid_out(planted(CALENDARS["weeks"], (1,))[0], "sample")
    both = pd.concat([frame.assign(case=k, sample=frame["sample"] + k) for k in (1, 2)])
    assert len(ForecastTable(both)) == 2 * len(ForecastTable(frame))


def test_a_faulty_forecast_or_group_costs_only_itself():
    frame = laid_out(planted(CALENDARS["weeks"], (1,))[0], "level")
    one, two = frame.assign(model="one"), frame.assign(model="two")
    again = one[one["y"] == 5].assign(origin=lambda f: f["origin"] + pd.Timedelta(days=1))
    found = ForecastTable(pd.concat([one[1:], two, again])).compare()
    assert found.facts["Forecasts"].startswith("94 ") and found.facts["Levels"] == "2 to 3"
    apart = pd.concat([one[one["y"] < 120], two[(two["y"] < 100) | (two["y"] >= 120)]])
    with pytest.warns(DataWarning, match="location b: No forecast is shared"):
        assert list(ForecastTable(apart).compare(by="location")) == ["a"]


@pytest.mark.parametrize("layout", ["level", "sample", "intervals"])
def test_new_values_of_a_new_model_are_written_in_the_same_layout(layout):
    frame = planted(CALENDARS["weeks"], (1,))[0]
    if layout == "intervals":
        sides = {"lo": -1, "hi": 1}
        frame = frame.assign(**{f"{m}-{s}-80": frame["y"] + sides[s] for m in "AB" for s in sides})
    else:
        frame = pd.concat([laid_out(frame, layout).assign(model=m) for m in "AB"])
    table = ForecastTable(frame).select(model="B")
    new = table._with(table._table.changed(table._table.forecasts.values + 7, model="new"))
    read = ForecastTable(new.to_frame()).scores()
    pd.testing.assert_frame_equal(read, new.scores())
    assert read["model"].item() == "new" and read["bias"].item() == 1
