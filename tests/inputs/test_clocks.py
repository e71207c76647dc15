import numpy as np
import pandas as pd
import pytest

from dfdiag.exceptions import DataError
from dfdiag.inputs import read_data

ROWS = np.arange(60)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("t", ROWS + 1),
        ("t", (ROWS + 1).astype(str)),
        ("Unnamed: 0", ROWS),
        ("time", 1991.496 + ROWS / 260),
        ("Date", 43831 + ROWS + 2 * (ROWS // 5)),
        ("timestamp", 1.6e9 + ROWS**2),
    ],
)
def test_a_column_that_names_the_rows_becomes_the_index(clean, name, values):
    data = read_data(clean.reset_index(drop=True).assign(**{name: values}))
    assert data.names == ("a", "b") and name in data.notes[0]
    np.testing.assert_array_equal(data.index, values.astype(float))


def test_row_numbers_beside_dates_are_left_out(clean):
    data = read_data(clean.reset_index().reset_index())
    assert data.names == ("a", "b") and data.index.equals(clean.index)


@pytest.mark.parametrize(
    "calendar",
    [
        {"year": 2001 + ROWS // 52, "week": 1 + ROWS % 52},
        {"Year": 2001 + ROWS // 4, "Quarter": 1 + ROWS % 4},
        {"hour": ROWS % 24},
    ],
)
def test_calendar_columns_are_regressors_or_labels_but_not_series(clean, calendar):
    frame = clean.reset_index(drop=True).assign(**calendar)
    with pytest.raises(DataError, match="set_index"):
        read_data(frame)
    assert read_data(frame.set_index(list(calendar))).names == ("a", "b")
    assert read_data(frame[["a"]], frame[list(calendar)]).exog_names == tuple(calendar)


def test_series_with_the_name_of_a_clock_are_kept():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "T": np.exp(np.cumsum(rng.uniform(0.01, 0.02, 60))),
            "N": 1000 + np.cumsum(rng.integers(1, 30, 60)),
            "day": rng.poisson(1, 60),
        }
    )
    assert read_data(frame).names == ("T", "N", "day")
