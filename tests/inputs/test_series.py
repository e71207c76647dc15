import numpy as np
import pytest
from scipy import stats

from dfdiag.exceptions import DataError, DataWarning
from dfdiag.inputs import read_aligned, read_pits


def test_pits_become_quantile_residuals():
    u = np.array([1e-300, 0.2, 0.975])
    np.testing.assert_allclose(read_pits(u).endog[:, 0], stats.norm.ppf(u))
    assert read_pits(z=[25.0, -1]).endog.tolist() == [[25], [-1]]


def test_pits_on_the_edge_are_clipped_alike():
    with pytest.warns(DataWarning, match="2 PITs"):
        z = read_pits([0, 0.5, 1]).endog[:, 0]
    assert z[0] == pytest.approx(-z[2]) and 8 < z[2] < 9


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either"),
        ({"u": [0.5], "z": [0.0]}, "not both"),
        ({"u": [0.5, 1.2]}, "1.2 at row 1.*z="),
        ({"u": [np.nan, 0.5]}, "missing"),
        ({"z": [0.0, np.inf]}, "infinite"),
    ],
)
def test_bad_pits(given, message):
    with pytest.raises(DataError, match=message):
        read_pits(**given)


def test_aligned_series(clean):
    data = read_aligned(y=clean["a"].to_numpy(), var=clean[["b"]], floor=-2)
    assert data.names == ("y", "var", "floor") and data.index.equals(clean.index)
    np.testing.assert_array_equal(data.endog, clean.assign(floor=-2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda f: f["b"].shift(1), "'var' is missing.*2020-01-01"),
        (lambda f: np.nan, "'var' is missing"),
        (lambda f: f["b"].shift(1, freq="D"), "another index"),
        (lambda f: f["b"].to_numpy()[1:], "59 rows"),
        (lambda f: f, "one series"),
    ],
)
def test_misaligned_series(clean, make, message):
    with pytest.raises(DataError, match=message):
        read_aligned(y=clean["a"], var=make(clean))
