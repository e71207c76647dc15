"""Files read with a plain read_csv give the clean data, or name the option that does."""

import io

import numpy as np
import pandas as pd
import pytest

from dfdiag.exceptions import DataError, DataWarning
from dfdiag.inputs import read_data


def read_text(text, **options):
    return read_data(pd.read_csv(io.StringIO(text), **options))


def with_line(text, position, line):
    lines = text.splitlines()
    return "\n".join([*lines[:position], line, *lines[position:]])


def written(frame, pattern, swap=("", "")):
    return frame.map(lambda value: pattern.format(value).translate(str.maketrans(*swap)))


FILES = {
    "semicolons": (lambda f: f.to_csv(sep=";"), {"sep": ";"}),
    "tabs": (lambda f: f.to_csv(sep="\t"), {"sep": "\t"}),
    "spaces": (lambda f: f.to_csv(sep=" "), {"sep": r"\s+"}),
    "continental": (lambda f: f.to_csv(sep=";", decimal=","), {"sep": ";", "decimal": ","}),
    "quoted commas": (lambda f: f.to_csv(decimal=","), {"decimal": ","}),
    "thousands": (lambda f: written(f, "{:,}").to_csv(), {"thousands": ","}),
    "points": (
        lambda f: written(f, "{:,}", (",.", ".,")).to_csv(sep=";"),
        {"sep": ";", "decimal": ",", "thousands": "."},
    ),
    "apostrophes": (lambda f: written(f, "{:,}", (",", "'")).to_csv(), {"thousands": "'"}),
    "title": (lambda f: "Daily data\n\n" + f.to_csv(), {"header": 1}),
    "padded title": (lambda f: "Daily data,,\n,,\n" + f.to_csv(), {"header": 2}),
    "second header": (lambda f: with_line(f.to_csv(), 1, "Ticker,SPY,QQQ"), {"skiprows": [1]}),
    "units": (lambda f: with_line(f.to_csv(), 1, ",%,%"), {"skiprows": [1]}),
    "total": (lambda f: f.to_csv() + "Total,1,2\n", {"skipfooter": 1, "engine": "python"}),
    "no header": (lambda f: f.to_csv(header=False), {"header": None}),
    "dot": (lambda f: with_line(f.to_csv(), 1, "2019-12-31,.,."), {"na_values": "."}),
}


@pytest.mark.parametrize(("write", "options"), FILES.values(), ids=FILES)
def test_the_named_options_mend_the_file(clean, write, options):
    clean += 2000
    with pytest.raises(DataError) as error:
        read_text(write(clean))
    for name, value in options.items():
        assert f"{name}={value!r}" in str(error.value)
    mended = read_text(write(clean), **options)
    np.testing.assert_array_equal(mended.endog, clean)
    assert list(mended.index) == list(clean.index)


def test_blank_rows_and_columns_of_a_spreadsheet(clean):
    text = with_line(clean.to_csv(), 20, ",,").replace("\n", ",\n") + ",\n,,,\n"
    data = read_text(text)
    np.testing.assert_array_equal(data.endog, clean)
    assert len(data.notes) == 2


def test_one_column_of_decimal_commas_is_not_read_as_its_decimals(clean):
    text = (clean["a"] / 30).to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(DataError, match="decimal=','"):
        read_text(text)
    text = clean["a"].reset_index(drop=True).abs().to_csv(sep=";", decimal=",")
    with pytest.raises(DataError, match="sep=';', decimal=','"):
        read_text(text)


def test_a_first_row_taken_for_the_header(clean):
    with pytest.warns(DataWarning, match="header=None"):
        read_text(clean.to_csv(header=False, index=False))


def test_a_comma_before_three_digits_is_not_guessed():
    with pytest.raises(DataError, match=r"'1,234'.*thousands=','.*decimal=','"):
        read_data(["1,234", "5,678"])
    with pytest.raises(DataError, match=r"'1,234'.*For decimal commas"):
        read_data(["1,234", "0,678"])


@pytest.mark.parametrize(
    ("cell", "remedy"),
    [("1.5%", "rstrip"), ("(1.5)", "minus"), ("$15", "currency"), ("#DIV/0!", "na_values")],
)
def test_other_notations(cell, remedy):
    with pytest.raises(DataError, match=f"row 1.*{remedy}"):
        read_data(["1", cell, "2"])


def test_numbers_that_pandas_misreads_are_warned_of(clean):
    clean.iloc[4] = -99.99
    with pytest.warns(DataWarning, match=r"2020-01-07.*na_values=\[-99.99\]"):
        read_data(clean["a"].where(clean["a"] < -99, clean["a"] / 20))
    with pytest.warns(DataWarning, match=r"1.054.*thousands='.'"):
        read_text("walkers\n61\n980\n1.054\n2.300\n")


@pytest.mark.parametrize(
    ("name", "message", "options", "shape"),
    [
        ("fred_DEXJPUS.csv", "na_values='.'", {"na_values": "."}, (504, 1)),
        ("yahoo_SPY.csv", r"skiprows=\[1, 2\]", {"skiprows": [1, 2]}, (400, 5)),
    ],
)
def test_downloaded_files(read_csv, name, message, options, shape):
    with pytest.raises(DataError, match=message):
        read_data(read_csv(f"raw/{name}"))
    data = read_data(read_csv(f"raw/{name}", **options), missing="drop")
    assert data.endog.shape == shape and isinstance(data.index, pd.DatetimeIndex)


def test_the_ecb_file(read_csv):
    rates = read_csv("raw/ecb_eurofxref-hist.csv")
    with pytest.warns(DataWarning, match="newest"), pytest.raises(DataError, match="'CYP'"):
        read_data(rates)
    with pytest.warns(DataWarning, match="newest"):
        data = read_data(rates[["Date", "USD"]])
    assert (data.index[-1], data.endog[-1, 0]) == (pd.Timestamp("2026-04-13"), 1.1684)


def test_files_that_pandas_reads_only_with_options(read_csv):
    french = read_data(read_csv("raw/6_Portfolios_2x3_daily.csv", skiprows=18, nrows=100))
    assert french.index[0] == pd.Timestamp("2008-09-02") and french.endog.shape == (100, 6)
    name = "raw/bundesbank_BBEX3.D.USD.EUR.csv"
    with pytest.raises(DataError, match="skiprows"):
        read_data(read_csv(name, sep=";"))
    with pytest.raises(DataError, match=r"na_values='\.'.*'1,1789'.*decimal=','"):
        read_data(read_csv(name, sep=";", skiprows=9, header=None))
