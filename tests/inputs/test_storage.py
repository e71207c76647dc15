import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

from dfdiag.exceptions import DataError
from dfdiag.inputs import index_from_arrays, index_to_arrays

DAYS = pd.date_range("2020-03-06", periods=4, name="day")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, 30, 4, name="t"),
        pd.Index([3, 1], dtype="int32", name=("a", 1)),
        pd.Index([3, 1], dtype="Int64"),
        pd.Index([0.1, np.nan]),
        pd.Index(["日経", "b", ""]),
        pd.Index(["a", None], dtype="string"),
        pd.Index([1, "1", (2, "x"), DAYS[0], datetime.date(2020, 1, 1), pd.Period("2020Q1")]),
        DAYS,
        DAYS.as_unit("s").delete(1),
        DAYS.tz_localize("UTC"),
        pd.date_range("2020-03-06", periods=4, tz="America/New_York"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
        DAYS.tz_localize(tz.gettz("Etc/GMT+5")),
        DAYS.tz_localize("UTC").tz_convert(tz.gettz("Europe/London")).delete(1),
        DAYS.tz_localize(tz.tzoffset("IST", 19800)),
        DAYS.tz_localize(tz.tzlocal()),
        pd.bdate_range("2020-03-06", periods=4),
        DAYS - DAYS[0],
        pd.period_range("2020Q1", periods=3, freq="Q-MAR"),
        pd.MultiIndex.from_product([["a", "b"], DAYS, [1, 2]], names=["x", None, 3]),
    ],
)
def test_round_trip_without_pickle(index):
    description, arrays = index_to_arrays(index)
    file = io.BytesIO()
    np.savez(file, **arrays)
    file.seek(0)
    restored = index_from_arrays(json.loads(json.dumps(description)), dict(np.load(file)))
    pd.testing.assert_index_equal(restored, index, exact=True)
    assert getattr(restored, "freq", None) == getattr(index, "freq", None)


def test_a_holiday_calendar_keeps_its_dates():
    index = pd.bdate_range("2020-01-01", periods=5, freq="C", holidays=["2020-01-03"])
    assert index_from_arrays(*index_to_arrays(index)).equals(index)


def test_an_object_cannot_be_saved():
    with pytest.raises(DataError, match="cannot be saved"):
        index_to_arrays(pd.Index([object()]))
