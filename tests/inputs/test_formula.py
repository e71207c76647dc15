import json
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest

from dfdiag.exceptions import DataError, DataWarning
from dfdiag.inputs import Formula, read_data, read_formula


@pytest.fixture
def frame(clean, regressors):
    rows = np.arange(60)
    return clean.join(regressors).assign(
        hour=rows % 4, shop=np.array(["n", "s", "e"])[rows % 3], **{"odd day": rows % 7 < 2}
    )


def read(formula, data):
    return read_formula(formula, data, patsy.EvalEnvironment.capture(), "raise")


@pytest.mark.parametrize(
    "terms",
    ["x", "C(hour)", "0 + C(hour) + x", "C(hour, Sum) * shop + x:w", "Q('odd day'):x + shop:w"],
)
def test_columns_equal_patsys_also_after_storing(frame, terms):
    endog, exog, formula = read(f"a + b ~ {terms}", frame)
    expected = patsy.dmatrix(terms, frame, return_type="dataframe")
    assert formula.intercept == ("Intercept" in expected)
    pd.testing.assert_frame_equal(exog, expected.drop(columns="Intercept", errors="ignore"))
    stored = Formula.from_dict(json.loads(json.dumps(formula.to_dict())))
    for version in (formula, stored, pickle.loads(pickle.dumps(formula))):
        pd.testing.assert_frame_equal(version.exog(frame[-2:]), exog[-2:])
        pd.testing.assert_frame_equal(version.endog(frame[-2:]), endog[-2:])
        np.testing.assert_array_equal(version.exog(frame.iloc[-1]), exog[-1:])


def test_no_regressors(frame):
    for text in ("a + b ~ 1", "a + b"):
        endog, exog, formula = read(text, frame)
        assert list(endog) == ["a", "b"] and exog is None and formula.exog(frame) is None
    assert not read("a ~ 0", frame)[2].intercept


def test_a_stored_formula_runs_no_code(frame):
    _, exog, formula = read("a ~ np.exp(x) + center(w)", frame)
    pd.testing.assert_frame_equal(formula.exog(frame[:3]), exog[:3])
    stored = pickle.loads(pickle.dumps(formula))
    with pytest.raises(DataError, match=r"Pass the built columns instead: 'np.exp\(x\)'"):
        stored.exog(frame)
    pd.testing.assert_frame_equal(stored.exog(exog), exog)


@pytest.mark.parametrize(("column", "named"), [("b", "'b'"), ("x", "'x'"), ("shop", "'shop")])
def test_missing_values_are_kept_for_read_data(frame, column, named):
    frame.loc["2020-01-08", column] = None
    endog, exog, _ = read("a + b ~ x + shop", frame)
    assert len(endog) == len(exog) == 60
    with pytest.raises(DataError, match=f"{named}.*2020-01-08"):
        read_data(endog, exog)


def test_dates_and_types_are_read_before_the_terms(frame):
    expected = read("a ~ x.diff() + C(hour)", frame)
    messy = frame.astype({"a": str, "x": "Float64", "hour": "Int64"}).reset_index()[::-1]
    messy["date"] = messy["date"].dt.strftime("%d.%m.%Y")
    with pytest.warns(DataWarning, match="newest"):
        found = read("a ~ x.diff() + C(hour)", messy)
    for ours, theirs in zip(found[:2], expected[:2], strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_index_type=False)


@pytest.mark.parametrize("column", ["a", "x"])
def test_a_bad_cell_does_not_turn_numbers_into_dummies(frame, column):
    frame[column] = frame[column].astype(str).where(frame.index != "2020-01-08", ".")
    with pytest.raises(DataError, match=r"na_values='\.'"):
        read("a ~ x", frame)


@pytest.mark.parametrize(
    ("text", "message"),
    [("a ~ z", "'z'"), ("~ x", "names no series"), ("a ~ (", "cannot be read"), ("shop", "'n'")],
)
def test_bad_formulas(frame, text, message):
    with pytest.raises(DataError, match=message):
        read(text, frame)


def test_new_data_must_fit(frame):
    formula = read("a ~ C(hour) + x", frame)[2]
    for version in (formula, Formula.from_dict(formula.to_dict())):
        with pytest.raises(DataError, match="needs 'x'"):
            version.exog(frame[["hour"]])
        with pytest.raises(DataError, match="9"):
            version.exog(frame.assign(hour=9))
