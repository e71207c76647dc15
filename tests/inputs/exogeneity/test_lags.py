"""Regressors made from the outcome are caught, and honest ones are not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dfdiag
from dfdiag.exceptions import DataError, DataWarning
from dfdiag.inputs import read_data

MADE = {
    "difference": lambda y, z: y.diff().shift(),
    "unshifted difference": lambda y, z: y.diff(),
    "seasonal difference": lambda y, z: y.diff(12).shift(2),
    "growth": lambda y, z: y.pct_change().shift(),
    "yearly growth": lambda y, z: y.pct_change(12).shift(),
    "log": lambda y, z: np.log(y).shift(),
    "square with a gap": lambda y, z: y.shift(7) ** 2,
    "distance": lambda y, z: (y - y.mean()).abs().shift(),
    "squared change": lambda y, z: y.diff().shift() ** 2,
    "mean": lambda y, z: y.rolling(5).mean().shift(),
    "long mean with a gap": lambda y, z: y.rolling(22).mean().shift(6),
    "rounded mean": lambda y, z: y.rolling(5).mean().shift().round(2),
    "log of a mean": lambda y, z: np.log(y.rolling(10).mean()).shift(),
    "two means": lambda y, z: (y.rolling(3).mean() - y.rolling(12).mean()).shift(),
    "smoothed": lambda y, z: y.ewm(span=10).mean().shift(),
    "smoothed volatility": lambda y, z: (y.diff() ** 2).ewm(alpha=0.06).mean().shift() ** 0.5,
    "smoothed spread": lambda y, z: y.ewm(span=30).std().shift(),
    "running total": lambda y, z: y.cumsum().shift(),
    "volatility": lambda y, z: y.rolling(10).std().shift(),
    "volatility of growth": lambda y, z: np.log(y).diff().rolling(20).std().shift(),
    "maximum": lambda y, z: y.rolling(4).max().shift(),
    "median": lambda y, z: y.rolling(5).median().shift(),
    "fall": lambda y, z: (y.diff() < 0).shift().astype(float),
    "weights": lambda y, z: 0.5 * y.shift() - 0.3 * y.shift(4) + np.log(y).shift(2),
    "product of lags": lambda y, z: y.shift() * y.shift(2),
    "plus a regressor": lambda y, z: y.shift() + z,
    "times a regressor": lambda y, z: y.shift() * z,
    "times a dummy": lambda y, z: y.shift() * (z > 0),
}


def outcome(seed, nobs, phi):
    rng = np.random.default_rng(seed)
    y = 60 + lfilter([1], [1, -phi], rng.normal(size=nobs))
    return pd.Series(y, name="y"), pd.Series(rng.normal(size=nobs), name="z")


def is_caught(endog, exog, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", ".*made from")
        try:
            read_data(endog, exog, **options)
        except (DataError, DataWarning) as error:
            return "lags=" in str(error)
    return False


@pytest.mark.parametrize("make", MADE.values(), ids=MADE)
def test_functions_of_the_past_are_caught(make):
    for phi in (0.5, 1.0):
        y, z = outcome(0, 200, phi)
        assert is_caught(y[30:], pd.DataFrame({"z": z, "x": make(y, z)})[30:])


def honest(seed, nobs):
    """An outcome that its regressors nearly determine, or that shares their trend and season."""
    rng, t = np.random.default_rng(seed), np.arange(nobs)
    walk, noise = rng.normal(size=nobs).cumsum(), rng.normal(size=(3, nobs))
    holiday = 1.0 * (rng.random(nobs) < 0.15)
    months = 1.0 * (t[:, None] % 12 == np.arange(1, 12))
    waves = np.column_stack([np.sin(t / 5.3), np.cos(t / 5.3), t, t**2, np.log1p(t)])
    days = pd.bdate_range("2020", periods=nobs + 9).delete(rng.choice(nobs, 9, replace=False))
    weekdays = 1.0 * (days.day_of_week.to_numpy()[:, None] == np.arange(1, 5))
    spike = 1.0 * (t == nobs - 9)
    yield walk + 0.001 * noise[0], walk
    yield noise[1] + 0.01 * noise[0], np.column_stack([noise[1], np.roll(noise[1], 1)])
    yield 50 * holiday + noise[0], np.column_stack([holiday, np.roll(holiday, 1)])
    yield months @ np.arange(11) * 20 + noise[0], months
    yield weekdays @ np.arange(4) * 20 + noise[0], weekdays
    yield waves.sum(axis=1) + 0.01 * noise[0], waves
    yield noise[0] + 99 * np.roll(spike, -3), np.column_stack([spike, t > nobs / 2])
    yield noise[0], np.roll(0.9 * noise[0] + 0.44 * noise[1], 1)
    yield 99 + walk, np.column_stack([np.exp(noise[1].cumsum() / 9), np.exp(2 * noise[2])])
    yield rng.poisson(0.3, nobs), np.column_stack([rng.poisson(0.3, nobs), holiday])


@pytest.mark.parametrize("nobs", [35, 150])
def test_honest_regressors_pass(nobs):
    assert not any(is_caught(y, x) for y, x in honest(0, nobs))


def test_the_series_is_named_also_beside_gaps():
    y, z = outcome(1, 200, 0.5)
    y[[90, 150]] = np.nan
    with pytest.raises(DataError, match="'x' is made from the series 'y'"):
        read_data(pd.concat([z, y], axis=1), y.diff().shift().rename("x"), missing="drop")


def test_a_formula_is_guarded():
    frame = pd.concat(outcome(2, 200, 0.5), axis=1)
    with pytest.raises(DataError, match="made from the series 'y'"):
        dfdiag.VARModel.from_formula("y ~ z + y.rolling(3).mean().shift()", frame)
