import numpy as np
import pandas as pd
import pytest

from dfdiag.exceptions import DataError, DataWarning
from dfdiag.inputs import read_data

SPELLINGS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%Y-%m-%dT%H:%M:%S",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%m/%d/%y",
    "%y-%m-%d",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%y",
    "%d%b%Y",
    "%b %d, %Y",
    "%A, %d %B %Y",
    " %Y-%m-%d ",
]


def labelled(labels, name="when"):
    return pd.DataFrame({name: labels, "a": np.sin(np.arange(len(labels)))})


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_in_a_column_and_in_the_index(clean, spelling):
    frame = labelled(clean.index.strftime(spelling))
    for given in (frame, frame.set_index("when")):
        assert list(read_data(given).index) == list(clean.index)


def test_date_objects_and_integers(clean):
    for labels in (clean.index.date, clean.index.strftime("%Y%m%d").astype(int)):
        for given in (labelled(labels), labelled(labels).set_index("when")):
            assert list(read_data(given).index) == list(clean.index)


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        (["1960Q4", "1961Q1"], pd.Period("1961Q1")),
        (["Q4 1960", "Q1 1961"], pd.Period("1961Q1")),
        (["1969-12", "1970-01"], pd.Timestamp("1970-01-01")),
        (["1969M12", "1970M1"], pd.Timestamp("1970-01-01")),
        ([196912, 197001], pd.Timestamp("1970-01-01")),
        (["Dec-59", "Jan-60"], pd.Timestamp("1960-01-01")),
        (["2020-W53", "2021-W01"], pd.Timestamp("2021-01-04")),
        (["2020-03-06 00:00-05:00", "2020-03-09 00:00-04:00"], pd.Timestamp("2020-03-09 04:00Z")),
        (["9:30", "9:31"], pd.Timedelta("09:31:00")),
    ],
)
def test_other_frequencies(labels, last):
    assert read_data(labelled(labels, "date")).index[-1] == last


def test_ambiguous_day_and_month():
    firsts = pd.date_range("2020-01-01", periods=30, freq="MS").strftime("%d/%m/%Y")
    with pytest.raises(DataError, match=r"ambiguous.*'01/02/2020'.*dayfirst"):
        read_data(labelled(firsts))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["2020-02-28", "2020-02-30"], "cannot be read"),
        (["13/01/2020", "01/14/2020"], "no order of day and month"),
        (["2020-01-02", "2020-01-03", "soon", "2020-01-07"], "'soon'"),
        (["2020-01-02", "01/03/2020", "2020-01-07"], "'01/03/2020'"),
    ],
)
def test_bad_dates(labels, message):
    with pytest.raises(DataError, match=message):
        read_data(labelled(labels))


def test_years_newest_first_are_sorted():
    frame = labelled(np.arange(1980, 2020), "year")
    for given in (frame[::-1], frame[::-1].set_index("year")):
        with pytest.warns(DataWarning, match="newest"):
            np.testing.assert_array_equal(read_data(given).endog[:, 0], frame["a"])
