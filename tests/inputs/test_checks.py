import numpy as np
import pytest

from dfdiag.exceptions import DataError, DataWarning
from dfdiag.inputs import (
    check_counts,
    check_regressors,
    check_size,
    check_variation,
    read_data,
    warn_if_prices,
)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_collinearity_does_not_depend_on_units(clean, regressors, scale):
    close = clean.assign(c=scale * (clean["a"] + regressors["x"]))
    assert close.corr().loc["a", "c"] > 0.999
    check_variation(read_data(close), 60)
    exact = clean.assign(x=regressors["x"], c=scale * (5 + clean["a"] - 2 * clean["b"]))
    for frame in (exact, exact.astype("float32")):
        with pytest.raises(DataError, match="'c' is collinear with 'a', 'b':"):
            check_variation(read_data(frame), 60)


def test_variation_is_judged_in_the_estimation_window(clean):
    clean.iloc[:40, 1] = 0.1
    check_variation(read_data(clean), 60)
    with pytest.raises(DataError, match="'b' is constant in the estimation window"):
        check_variation(read_data(clean), 40)


def test_counters_and_transposed_data(clean):
    with pytest.raises(DataError, match="'serial' changes by 2"):
        check_variation(read_data(clean.assign(serial=2 * np.arange(60))), 60)
    with pytest.raises(DataError, match="transpose"):
        check_variation(read_data(clean.to_numpy().T), 2)


@pytest.mark.parametrize(
    ("column", "allowed", "refused", "message"),
    [
        (np.ones(60), "n", "c", "the constant"),
        (1.6e9 + np.arange(60), "c", "ct", "the trend"),
    ],
)
def test_regressors_against_the_trend(clean, regressors, column, allowed, refused, message):
    data = read_data(clean, regressors.assign(extra=column))
    check_regressors(data, allowed, 60)
    with pytest.raises(DataError, match=f"'extra' is collinear with {message}"):
        check_regressors(data, refused, 60)


def test_regressors_against_each_other(clean):
    odd = np.arange(60) % 2
    with pytest.raises(DataError, match="'x2' is collinear with the constant, 'x1'"):
        check_regressors(read_data(clean, np.c_[odd, 1 - odd]), "c", 60)
    with pytest.raises(DataError, match="zero in every row in the estimation window"):
        check_regressors(read_data(clean, np.arange(60) > 50), "c", 40)


@pytest.mark.parametrize(("value", "fault"), [(-1, "negative"), (2.5, "fractional")])
def test_counts(clean, value, fault):
    counts = clean.abs().round()
    check_counts(read_data(counts))
    counts.iloc[2, 1] = value
    with pytest.raises(DataError, match=f"'b' is {fault}.*2020-01-03"):
        check_counts(read_data(counts))


def test_prices():
    returns = np.random.default_rng(0).normal(0, 0.01, (300, 2))
    warn_if_prices(read_data(returns))
    warn_if_prices(read_data(1 + returns))
    with pytest.warns(DataWarning, match="'y2' look like prices"):
        warn_if_prices(read_data(np.c_[returns[:, 0], np.exp(returns[:, 1].cumsum())]))


def test_size():
    check_size("DCCModel", 100, 100, 1e6)
    with pytest.raises(DataError, match="at most 100 series"):
        check_size("DCCModel", 101, 100, 0)
    with pytest.raises(DataError, match="GB of memory"):
        check_size("DCCModel", 100, 100, 1e16)
