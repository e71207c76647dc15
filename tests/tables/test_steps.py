"""Each forecast's mean is its own outcome, so a wrong join shows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dfdiag import ForecastTable
from dfdiag.exceptions import DataError, DataWarning

WEEK = pd.Timedelta(weeks=1)
WEEKS = pd.date_range("2021-01-02", periods=30, freq=WEEK)
MONTH_ENDS = pd.date_range("2010", periods=30, freq=pd.offsets.MonthEnd())
QUARTER_ENDS = pd.date_range("2010", periods=30, freq=pd.offsets.QuarterEnd())


def planted(dates):
    origin, horizon = np.repeat(np.arange(len(dates) - 3), 3), np.tile([1, 2, 3], len(dates) - 3)
    times = {"origin": dates[origin], "date": dates[origin + horizon], "horizon": horizon}
    frame = pd.DataFrame({**times, "mean": origin + horizon, "sd": 1.0})
    return frame, pd.DataFrame({"date": dates, "observed": np.arange(len(dates))})


def assert_planted(frame, outcomes):
    table = ForecastTable(frame, outcomes)
    assert len(table) == len(frame)
    assert_allclose(table.scores(None)["crps"], (np.sqrt(2) - 1) / np.sqrt(np.pi))
    assert "1 at horizon 1; 2 at horizon 2; 3 at horizon 3" in " ".join(str(table).split())


@pytest.mark.parametrize("absent", [[], "date", "origin", "horizon"])
def test_meetings_on_one_weekday_are_no_weekly_series(absent):
    frame, outcomes = planted(WEEKS[0] + WEEK * pd.Index(np.resize([7, 6, 6, 7, 8], 30).cumsum()))
    assert_planted(frame.drop(columns=absent), outcomes)


@pytest.mark.parametrize("absent", ["date", "horizon"])
@pytest.mark.parametrize(
    ("dates", "period"), [(WEEKS, "W-SAT"), (MONTH_ENDS, "M"), (QUARTER_ENDS, "Q")]
)
def test_an_origin_that_is_a_period_holds_the_outcome_at_its_end(dates, period, absent):
    frame, outcomes = planted(dates)
    frame["origin"] = frame["origin"].dt.to_period(period)
    assert_planted(frame.drop(columns=absent), outcomes)


@pytest.mark.parametrize(
    ("dates", "spelling"),
    [
        (MONTH_ENDS, "%Y-%m"),
        (pd.bdate_range("2021-01-04 16:00", periods=30, normalize=False), "%F"),
    ],
)
def test_origins_that_may_name_their_outcomes_periods_are_refused(dates, spelling):
    frame, outcomes = planted(dates)
    frame["origin"] = frame["origin"].dt.strftime(spelling)
    with pytest.raises(DataError, match="own period or the next"):
        ForecastTable(frame.drop(columns="date"), outcomes)
    assert len(ForecastTable(frame, outcomes)) == len(frame)


@pytest.mark.parametrize("absent", ["date", "origin"])
@pytest.mark.parametrize(("dates", "length"), [(WEEKS, 7), (QUARTER_ENDS, 3)])
def test_horizons_that_may_be_lengths_of_time_are_refused(dates, length, absent):
    frame, outcomes = planted(dates)
    with pytest.raises(DataError, match=f"Divide it by {length}"):
        ForecastTable(
            frame.assign(horizon=length * frame["horizon"]).drop(columns=absent), outcomes
        )


@pytest.mark.parametrize("role", ["model", "location"])
def test_dates_that_are_all_shifted_against_the_others_are_shown(role):
    frame = planted(WEEKS)[0].assign(observed=0.0)
    late = frame.assign(date=frame["date"] + WEEK)
    with pytest.warns(DataWarning, match=f"81 forecasts unlike the others .*{role} late"):
        ForecastTable(pd.concat([frame.assign(**{role: "right"}), late.assign(**{role: "late"})]))
    eve = frame.assign(origin=frame["origin"] - WEEK / 7, **{role: "eve"})
    assert len(ForecastTable(pd.concat([frame.assign(**{role: "right"}), eve]))) == 162


def test_a_saturday_counts_as_a_step_only_if_forecasts_were_issued_on_it():
    days, saturday = pd.bdate_range("2021-01-04", periods=60), pd.Timestamp("2021-02-06")
    frame, outcomes = planted(days.insert(25, saturday))
    assert_planted(frame.drop(columns="date"), outcomes)
    with pytest.raises(DataError, match="Saturday, 2021-02-06"):
        ForecastTable(planted(days)[0].drop(columns="date"), outcomes)
