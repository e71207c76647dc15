import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dfdiag.exceptions import DataError, DataWarning, OptionError
from dfdiag.inputs import append_rows, read_data, read_weights


def assert_same(data, frame):
    assert_array_equal(data.endog, frame)
    assert list(data.index) == list(frame.index) and data.names == tuple(frame)


def test_xarray_has_its_time_in_any_dimension_or_coordinate(clean):
    xr = pytest.importorskip("xarray")
    array = xr.DataArray(clean, dims=["when", "series"])
    beside = array.drop_vars("when").assign_coords(valid=("when", clean.index))
    for given in (
        array,
        array.T,
        array.to_dataset("series"),
        array.expand_dims("height"),
        beside.T,
    ):
        assert_same(read_data(given), clean)
    assert_same(read_data(array.sel(series="b").rename("b")), clean[["b"]])
    with pytest.warns(DataWarning, match="newest"):
        assert_same(read_data(array[::-1]), clean)
    with pytest.raises(DataError, match="'member', 'when', 'series'"):
        read_data(array.expand_dims(member=3))


def test_polars_keeps_names_zones_and_nulls(clean):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"date": clean.index.to_numpy(), **clean.to_dict("list")})
    zoned = frame.with_columns(pl.col("date").dt.replace_time_zone("Asia/Tokyo"))
    assert_same(read_data(frame.lazy()), clean)
    assert_same(read_data(zoned), clean.tz_localize("Asia/Tokyo"))
    assert read_data(frame["a"]).names == ("a",)
    with pytest.raises(DataError, match="missing value"):
        read_data(pl.Series([1, None, 3]))


def test_what_lies_under_a_mask_is_never_read(clean):
    masked = np.ma.masked_equal([[1, 2], [3, -999], [5, 7]], -999)
    for given in (masked, list(masked), {"a": masked[:, 0], "b": masked[:, 1]}):
        assert_array_equal(read_data(given, missing="drop").endog, [[1, 2], [5, 7]])
    with pytest.raises(DataError, match=r"no values|missing"):
        append_rows(read_data(clean.to_numpy()), masked[1])
    with pytest.raises(OptionError, match="not finite"):
        read_weights(masked[1], clean.columns, clean.index)


def test_names_are_printable(clean):
    names = read_data(clean.set_axis(["GDP\n(bn)", "\x1b[2Jb"], axis=1)).names
    assert names == (r"GDP\n(bn)", r"\x1b[2Jb")
    numbered = clean.set_axis(pd.Index([np.int64(3), np.int64(4)], dtype=object), axis=1)
    with pytest.raises(OptionError, match="the series are 3, 4"):
        read_weights({9: 1}, numbered.columns, clean.index)
