import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dfdiag
from dfdiag.exceptions import DataError, NotApplicable, OptionError
from dfdiag.inputs.portfolios import read_portfolios
from dfdiag.transforms.portfolios import rosenblatt_of_portfolios

COLUMNS, DATES = pd.Index(["a", "b", "c"]), pd.date_range("2020", periods=20)
MATRIX = np.array([[1.0, 1, 1], [1, -1, 0]])
TABLE = pd.DataFrame(MATRIX, ["long", "spread"], COLUMNS)


@pytest.mark.parametrize(
    "weights",
    [
        MATRIX,
        MATRIX.tolist(),
        TABLE,
        TABLE.T,
        {"long": [1, 1, 1], "spread": {"b": -1, "a": 1}},
        [TABLE.iloc[0], {"a": 1, "b": -1}],
        {"long": np.ones((20, 3)), "spread": pd.DataFrame({"a": 1, "b": -1}, DATES)},
    ],
)
def test_forms_of_several_portfolios(weights):
    found = read_portfolios(weights, COLUMNS, DATES)
    assert_allclose(list(found.values()), np.repeat(MATRIX[:, None], 20, axis=1))


@pytest.mark.parametrize(
    "weights", [[1, 2, 3], {"a": 1}, np.ones((20, 3)), pd.DataFrame(1.0, DATES, COLUMNS)]
)
def test_forms_of_one_portfolio(weights):
    assert list(read_portfolios(weights, COLUMNS, DATES)) == ["weights"]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones((19, 3)), "each evaluated row"),
        (pd.DataFrame(1.0, DATES[:2].astype(str), COLUMNS), "no row for"),
        ({"x": [1, 1, 1], "y": [1, 1]}, "portfolio 'y'"),
    ],
)
def test_too_few_dates_are_not_several_portfolios(weights, message):
    with pytest.raises((OptionError, DataError), match=message):
        read_portfolios(weights, COLUMNS, DATES)


def test_the_transform_is_that_of_the_portfolios_own_distribution():
    rng = np.random.default_rng(0)
    y, mean, cov = rng.normal(size=(40, 3)), rng.normal(size=(40, 3)), np.eye(3) + 0.5

    def sample(y, mean, cov):
        return dfdiag.evaluate(y, dfdiag.StudentT(mean, cov, 5), "scanning", reps=0).sample

    whole = sample(y, mean, cov)
    projected = sample(y @ MATRIX.T, mean @ MATRIX.T, MATRIX @ cov @ MATRIX.T)
    assert_allclose(rosenblatt_of_portfolios(whole, MATRIX), projected.z("rosenblatt"))
    with pytest.raises(NotApplicable, match="combination"):
        rosenblatt_of_portfolios(whole, [*MATRIX, MATRIX.sum(axis=0)])
