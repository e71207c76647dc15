import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dfdiag.exceptions import OptionError
from dfdiag.inputs import read_holdout, read_levels, read_order, read_weights


@pytest.mark.parametrize(
    "holdout",
    [
        18,
        np.int32(18),
        "2020-03-02",
        "2020-02-29",
        "29/02/2020",
        "2020-03",
        datetime.date(2020, 3, 2),
        np.datetime64("2020-03-02"),
        pd.Period("2020-03"),
    ],
)
def test_holdout(clean, holdout):
    for index in (clean.index, clean.index.tz_localize("Asia/Tokyo"), clean.index.to_period("D")):
        assert read_holdout(holdout, index) == len(clean.loc["2020-03"]) == 18


@pytest.mark.parametrize(
    ("holdout", "message"),
    [
        (0.2, "holdout=12"),
        (-1, "at least 0"),
        (True, "whole number"),
        (60, "no rows for estimation"),
        ("2019-01-01", "no rows for estimation"),
        ("2021-01-01", "after the last row"),
        ("02/03/2020", "ambiguous"),
        ("soon", "not a clear date"),
        ("", "not a date"),
    ],
)
def test_bad_holdout(clean, holdout, message):
    with pytest.raises(OptionError, match=message):
        read_holdout(holdout, clean.index)


def test_a_date_needs_dates():
    with pytest.raises(OptionError, match="indexed by dates"):
        read_holdout("2020-01-01", pd.RangeIndex(9))


def test_weights_go_by_label(clean):
    index = clean.index[-3:]
    for weights in ([1, 2], {"b": 2, "a": 1}, pd.Series({"b": 2, "a": 1}), pd.Series([1, 2])):
        assert_array_equal(read_weights(weights, clean.columns, index), [[1, 2]] * 3)
    assert_array_equal(read_weights({"b": 1}, clean.columns, index), [[0, 1]] * 3)
    for weights in (clean[["b", "a"]], clean[::-1].reset_index(), clean.to_numpy()[-3:]):
        assert_array_equal(read_weights(weights, clean.columns, index), clean[-3:])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda f: [1, 2, 3], "shape"),
        (lambda f: 1, "shape"),
        (lambda f: {"c": 1}, "names 'c'"),
        (lambda f: [0, 0], "all zero"),
        (lambda f: "equal", "must be numbers"),
        (lambda f: f.shift(1), "not finite at 2020-01-01"),
        (lambda f: f[:-1], "no row for 2020-03-25"),
    ],
)
def test_bad_weights(clean, make, message):
    with pytest.raises(ValueError, match=message):
        read_weights(make(clean), clean.columns, clean.index)


def test_order():
    columns = pd.Index(["a", "b", "c"])
    assert read_order(None, columns) is None
    assert read_order(["c", "a", "b"], columns) == read_order([2, 0, 1], columns) == (2, 0, 1)
    assert read_order([20, 10], pd.Index([10, 20])) == (1, 0)
    for order in (["a", "b"], ["a", "a", "b"], [0, 1, 3], ["a", "b", "z"], "abc", 1):
        with pytest.raises(OptionError, match="order"):
            read_order(order, columns)


def test_levels():
    assert_array_equal(read_levels(None) * 100 // 1, [1, 5, *range(10, 100, 10), 95, 99])
    assert_array_equal(read_levels([0.9, 0.1]), [0.1, 0.9])
    for levels in ([5, 95], [0, 0.5], [], [0.5, 0.5], "all", [np.nan]):
        with pytest.raises(OptionError, match="levels"):
            read_levels(levels)
