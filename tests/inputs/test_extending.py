import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dfdiag.exceptions import DataError
from dfdiag.inputs import append_rows, future_rows, read_data, read_like


def test_read_like_matches_by_name(clean, regressors):
    data = read_data(clean, regressors)
    everything = clean.join(regressors)[["w", "b", "x", "a"]]
    other = read_like(data, everything[["b", "a"]], everything)
    assert_array_equal(other.endog, clean)
    assert_array_equal(other.exog, regressors)
    assert read_like(data, clean.to_numpy(), regressors.to_numpy()).names == ("a", "b")
    assert_array_equal(read_like(read_data(clean["a"]), clean["b"]).endog[:, 0], clean["b"])


def test_read_like_refusals(clean, regressors):
    with pytest.raises(DataError, match="'b' cannot be found"):
        read_like(read_data(clean), clean.rename(columns={"b": "c"}))
    with pytest.raises(DataError, match="must have 2 columns"):
        read_like(read_data(clean), np.ones((9, 3)))
    with pytest.raises(DataError, match="pass exog="):
        read_like(read_data(clean, regressors), clean)
    with pytest.raises(DataError, match="without regressors"):
        read_like(read_data(clean), clean, regressors)


@pytest.mark.parametrize(
    "last", [lambda f: f[-1:], lambda f: f.iloc[-1], lambda f: f[-1:].reset_index()]
)
def test_append_one_dated_row(clean, regressors, last):
    longer = append_rows(read_data(clean[:-1], regressors[:-1]), last(clean), last(regressors))
    pd.testing.assert_frame_equal(longer.endog_frame(), clean)
    assert_array_equal(longer.exog, regressors)


def test_append_without_labels(clean):
    for row in ([7, 8], [[7, 8]], np.array([7, 8]), {"y2": 8, "y1": 7}):
        longer = append_rows(read_data(clean.to_numpy()), row)
        assert longer.index.equals(pd.RangeIndex(61)) and longer.endog[-1].tolist() == [7, 8]
    monthly = pd.Series([1.0, 3, 2], pd.date_range("2020-01-01", periods=3, freq="MS"))
    longer = append_rows(read_data(monthly), 5)
    assert longer.index[-1] == pd.Timestamp("2020-04-01") and longer.index.freq == "MS"
    assert len(append_rows(read_data(monthly), [5, 6])) == 5


def test_append_refusals(clean):
    data = read_data(clean[:50])
    with pytest.raises(DataError, match="must come after"):
        append_rows(data, clean[49:])
    with pytest.raises(DataError, match="no dates"):
        append_rows(data, clean.to_numpy()[50:])
    with pytest.raises(DataError, match="time zone"):
        append_rows(data, clean[50:].tz_localize("UTC"))
    with pytest.raises(DataError, match="'a' cannot be found"):
        append_rows(read_data(clean["a"][:50]), clean["b"][50:])
    with pytest.raises(DataError, match="missing value"):
        append_rows(data, clean[50:].diff())
    assert len(append_rows(data, clean[50:].diff(), missing="drop")) == 59


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(12),
        pd.Index(range(1900, 1960, 5)).astype("int64"),
        pd.period_range("2000Q1", periods=12, freq="Q"),
        pd.DatetimeIndex(list(pd.bdate_range("2020-01-01", periods=12, tz="Europe/Paris"))),
    ],
)
def test_a_regular_index_continues(index):
    future = future_rows(read_data(pd.Series(np.arange(10.0), index[:10])), 2)
    assert future.index.equals(index)
    assert future.endog[-3:, 0].tolist() == [9, 9, 9]


def test_the_future_of_a_trading_calendar(clean, regressors):
    assert list(future_rows(read_data(clean), 2).index[-3:]) == [clean.index[-1], 1, 2]
    data = read_data(clean[:-2], regressors[:-2])
    future = future_rows(data, 2, regressors[-2:][["w", "x"]])
    pd.testing.assert_frame_equal(future.exog_frame(), regressors)
    for exog, message in (
        (None, "pass exog="),
        (regressors[-1:], "2 future rows"),
        (regressors[:2], "must come after"),
        (regressors[-2:].shift(1), "Every future value"),
    ):
        with pytest.raises(DataError, match=message):
            future_rows(data, 2, exog)


def test_new_rows_may_hold_the_index_levels_as_columns():
    weeks = pd.DataFrame({"year": np.repeat([2020, 2021], 52), "week": np.tile(range(1, 53), 2)})
    frame = weeks.assign(y=np.random.default_rng(0).normal(size=104))
    whole = read_data(frame.set_index(["year", "week"]))
    longer = append_rows(whole.rows(0, 100), frame[100:])
    np.testing.assert_array_equal(longer.endog, whole.endog)
    assert longer.index.equals(whole.index)
