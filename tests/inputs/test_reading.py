from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dfdiag.exceptions import DataError, DataWarning, OptionError
from dfdiag.inputs import read_data

SAME_VALUES = {
    "array": lambda f: f.to_numpy(),
    "fortran": lambda f: np.asfortranarray(f),
    "lists": lambda f: f.to_numpy().tolist(),
    "dict": lambda f: f.to_dict("list"),
    "records": lambda f: f.reset_index().to_dict("records"),
    "structured": lambda f: f.to_records(),
    "float32": lambda f: f.astype("float32"),
    "nullable": lambda f: f.astype("Float64"),
    "object": lambda f: f.astype(object),
    "text": lambda f: f.astype(str),
    "string": lambda f: f.astype("string"),
    "padded": lambda f: f.map(lambda v: f" {v} ".replace("-", "\u2212")),
    "decimal": lambda f: f.map(Decimal),
    "category": lambda f: f.astype("category"),
    "zone": lambda f: f.tz_localize("Asia/Tokyo"),
    "periods": lambda f: f.to_period("D"),
    "date column": lambda f: f.reset_index(),
    "date column last": lambda f: f.assign(day=f.index).reset_index(drop=True),
    "date column and index": lambda f: f.assign(day=f.index),
    "object array with dates": lambda f: f.reset_index().to_numpy(),
    "multiindex": lambda f: pd.concat({"close": f}, axis=1),
    "non-ascii": lambda f: f.set_axis(["日経", "é"], axis=1),
    "tickers": lambda f: f.set_axis(["7203", "6758"], axis=1),
    "clock names": lambda f: f.set_axis(["T", "day"], axis=1),
    "word labels": lambda f: f.set_axis([f"row {i}" for i in range(len(f))]),
    "reversed positions": lambda f: f.set_axis(np.arange(len(f))[::-1]),
}


@pytest.mark.parametrize("change", SAME_VALUES.values(), ids=SAME_VALUES)
def test_other_containers_give_the_clean_values(clean, change):
    data = read_data(change(clean))
    assert_array_equal(data.endog, clean)
    assert data.endog.dtype == np.float64 and data.endog.flags.c_contiguous
    assert data.notes == ()


def test_labels(clean):
    unlabelled = read_data(clean.to_numpy(), np.arange(60))
    assert (unlabelled.names, unlabelled.exog_names) == (("y1", "y2"), ("x1",))
    assert read_data(clean["b"]).names == ("b",)
    nested = read_data(pd.concat({"close": clean}, axis=1))
    assert nested.names == ("close_a", "close_b") and nested.columns.nlevels == 2
    pd.testing.assert_frame_equal(read_data(clean.reset_index()).endog_frame(), clean)


def test_the_data_are_copied(clean):
    values, exog = clean.to_numpy().copy(), np.arange(60.0)
    data = read_data(values, exog)
    assert not np.shares_memory(data.endog, values) and not np.shares_memory(data.exog, exog)
    assert not np.shares_memory(read_data(clean).endog, clean.to_numpy())


def test_incomplete_ends_are_trimmed(clean, regressors):
    ragged = clean.copy()
    ragged.iloc[0], ragged.iloc[-1, 0] = np.nan, np.nan
    data = read_data(ragged, regressors.shift(2))
    assert_array_equal(data.endog, clean[2:-1])
    assert_array_equal(data.exog, regressors[:-3])
    assert data.index.equals(clean.index[2:-1])
    assert "2 leading rows" in data.notes[0] and "1 trailing row" in data.notes[1]


def test_a_short_column_that_costs_many_rows_is_named(clean):
    clean.iloc[:30, 1] = np.nan
    with pytest.warns(DataWarning, match="'b' covers fewer dates.*30 of 60"):
        assert len(read_data(clean)) == 30


def test_interior_gaps(clean):
    clean.iloc[[5, 9], 1] = np.nan
    for gappy in (clean, clean.astype("Float64"), clean.astype(str)):
        with pytest.raises(DataError, match=r"'b'.*2020-01-08.*missing='drop'"):
            read_data(gappy)
    data = read_data(clean, missing="drop")
    pd.testing.assert_frame_equal(data.endog_frame(), clean.dropna())
    assert data.notes == ("Dropped 2 rows with missing values.",)


def test_masked_values_are_missing():
    with pytest.raises(DataError, match="missing value"):
        read_data(np.ma.masked_equal([1.0, 2.0, 3.0], 2.0))


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_infinity_is_never_dropped(clean, missing):
    clean.iloc[0, 0] = -np.inf
    with pytest.raises(DataError, match=r"'a' is infinite.*2020-01-01"):
        read_data(clean, missing=missing)


def test_newest_first_is_sorted_with_its_regressors(clean, regressors):
    for exog in (regressors[::-1], regressors.to_numpy()[::-1]):
        with pytest.warns(DataWarning, match="newest"):
            data = read_data(clean[::-1], exog)
        assert_array_equal(data.endog, clean)
        assert_array_equal(data.exog, regressors)
        assert data.index.equals(clean.index)


REFUSED = {
    "repeated": (lambda f: pd.concat([f, f[-1:]]), "2020-03-25 is repeated"),
    "shuffled": (lambda f: f.iloc[[0, 1, 3, 2, 4]], "2020-01-03 follows 2020-01-06"),
    "panel": (lambda f: pd.concat({"x": f, "y": f}), r"stacked.*unstack\(0\)"),
    "undated row": (lambda f: f.set_axis(f.index.where(f.index.day != 9)), "no date"),
    "same names": (lambda f: f.set_axis(["a", "a"], axis=1), "2 columns named 'a'"),
    "same as text": (lambda f: f.set_axis([1, "1"], axis=1), "2 columns named '1'"),
    "empty column": (lambda f: f.assign(c=np.nan), "no values in 'c'"),
    "no overlap": (lambda f: f.assign(a=f.a[:9], b=f.b[9:]), "No row has a value"),
    "words": (lambda f: f.assign(ticker="SPY"), "drop.columns='ticker'"),
    "complex": (lambda f: f + 1j, "not a real number"),
    "two dates": (lambda f: f.reset_index().assign(paid=f.index), "several columns of dates"),
    "other dates": (lambda f: f.assign(paid=f.index + pd.Timedelta("1D")), "other dates"),
    "no rows": (lambda f: f[:0], "empty"),
    "cube": (lambda f: np.ones((5, 2, 2)), r"shape \(5, 2, 2\)"),
    "ragged": (lambda f: [[1, 2], [3]], "one length"),
    "path": (lambda f: "returns.csv", "pd.read_csv"),
    "none": (lambda f: None, "NoneType"),
}


@pytest.mark.parametrize(("change", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_cause(clean, change, message):
    with pytest.raises(DataError, match=message):
        read_data(change(clean))


def test_unknown_missing_option(clean):
    with pytest.raises(OptionError, match="'raise', 'drop'"):
        read_data(clean, missing="none")


def test_regressors_from_the_frame_that_has_the_date_column(clean, regressors):
    frame = clean.join(regressors).reset_index()
    data = read_data(frame[["date", "a"]], frame[["x"]])
    assert data.index.equals(clean.index)
    assert_array_equal(data.exog[:, 0], regressors["x"])
    assert read_data(clean.to_numpy(), regressors).index.equals(clean.index)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.shift(1, freq="D"),
        lambda x: x[::-1],
        lambda x: x[1:],
        lambda x: x.reset_index(drop=True),
        lambda x: x.tz_localize("UTC"),
        lambda x: x.to_numpy()[1:],
    ],
)
def test_regressors_on_other_rows(clean, regressors, change):
    with pytest.raises(DataError, match=r"exog (is on another index|has)"):
        read_data(clean, change(regressors))


@pytest.mark.parametrize("lag", [1, 2, 12])
def test_a_lag_among_the_regressors_points_to_lags(clean, regressors, lag):
    shifted = clean["b"].shift(lag)
    for column in (shifted, 3 - shifted / 100, shifted.fillna(0)):
        with pytest.raises(DataError, match=f"'past' is lag {lag} of the series 'b'.*lags={lag}"):
            read_data(clean, regressors.assign(past=column))


def test_a_lag_is_found_beside_gaps_and_in_sparse_counts(clean):
    clean.iloc[-5, 0] = np.nan
    with pytest.raises(DataError, match="lags=1"):
        read_data(clean, clean["a"].shift(1).rename("past"), missing="drop")
    counts = np.r_[np.random.default_rng(0).poisson(0.5, 200), np.zeros(50)]
    with pytest.raises(DataError, match="lags=3"):
        read_data(counts[3:], counts[:-3])
    assert read_data(counts, np.arange(250) == 7).exog.sum() == 1


def test_a_series_among_the_regressors(clean):
    with pytest.raises(DataError, match="itself"):
        read_data(clean, clean[["a"]])
