"""What users see: names, options, units, hold-outs and forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dfdiag
from dfdiag import DCCModel
from dfdiag.exceptions import DataError, DataWarning, OptionError

RICH = {"vol": "gjr", "correlation": "adcc", "dist": "t", "lags": 1}


@pytest.fixture(scope="module")
def returns():
    return dfdiag.datasets.equity_returns().iloc[:1500].set_axis(["x", "y"], axis=1)


def test_parameter_names(returns):
    margin = ["const.{}", "L1.x.{}", "L1.y.{}", "omega.{}", "alpha.{}", "gamma.{}", "beta.{}"]
    targets = ["corr.x.y", "qbar.x", "qbar.y", "nbar.x.x", "nbar.x.y", "nbar.y.y"]
    model = DCCModel(returns, **RICH)
    margins = [term.format(name) for name in "xy" for term in margin]
    assert model.param_names == [*margins, "dcc.a", "dcc.b", "dcc.g", "nu", *targets]
    assert model.folded_params() == targets
    assert model.title() == "VAR(1)-GJR-aDCC, t errors"
    smallest = DCCModel(returns, trend="n", vol="arch", correlation="constant")
    assert smallest.param_names == ["omega.x", "alpha.x", "omega.y", "alpha.y", "corr.x.y"]


@pytest.mark.parametrize("method", ["two-step", "joint"])
@pytest.mark.parametrize("targeting", [False, True])
def test_a_held_out_row_changes_nothing_before_it(returns, method, targeting):
    changed = returns.copy()
    changed.iloc[-60] = [25.0, -40.0]
    before, after = (
        DCCModel(data, variance_targeting=targeting, **RICH).fit(holdout=100, method=method)
        for data in (returns, changed)
    )
    assert_array_equal(before.params, after.params)
    assert_array_equal(before.pit()[:-60], after.pit()[:-60])
    assert_array_equal(before.predictive.covariances()[-60], after.predictive.covariances()[-60])
    assert (before.pit().iloc[-59] != after.pit().iloc[-59]).all()


@pytest.mark.parametrize("method", ["two-step", "joint"])
@pytest.mark.parametrize("units", [(0.01, 0.01), (100, 100), (1e-6, 1e5)])
def test_units_change_only_the_parameters_that_have_them(returns, method, units):
    percent, other = (
        DCCModel(data, vol="gjr", dist="t", lags=1).fit(holdout=300, method=method)
        for data in (returns, returns * list(units))
    )
    x, y = units
    factors = pd.Series(1.0, percent.params.index)
    factors[["const.x", "L1.y.x", "omega.x"]] = x, x / y, x**2
    factors[["const.y", "L1.x.y", "omega.y"]] = y, y / x, y**2
    assert_allclose(other.params, percent.params * factors, rtol=1e-7)
    assert_allclose(other.bse, percent.bse * factors, rtol=1e-5)
    assert_allclose(other.pit(), percent.pit(), atol=1e-9)


def test_decimals_percent_and_basis_points_give_one_table(returns):
    percent, *others = (
        DCCModel(returns * unit, vol="gjr", dist="t").fit(300).diagnostics(reps=19, rng=0, n_jobs=1)
        for unit in (1, 0.01, 100)
    )
    for other in others:
        pd.testing.assert_frame_equal(other.table, percent.table, rtol=1e-6)


def test_a_regressor_far_from_zero_changes_only_the_constant(returns):
    regressor = pd.Series(
        np.random.default_rng(0).normal(size=len(returns)), returns.index, name="w"
    )
    near, far = (DCCModel(returns, regressor + shift).fit() for shift in (0, 1e7))
    assert far.llf == pytest.approx(near.llf, abs=1e-4)
    assert_allclose(far.bse["w.x"], near.bse["w.x"], rtol=1e-4)


def test_params_determine_the_model(returns, tmp_path):
    model = DCCModel(returns, variance_targeting=True, **RICH)
    fitted = model.fit(holdout=200)
    fitted.save(tmp_path / "fit")
    for again in (model.filter(fitted.params, holdout=200), dfdiag.load(tmp_path / "fit")):
        assert_array_equal(again.pit(), fitted.pit())
    shorter = DCCModel(returns[:-50], variance_targeting=True, **RICH).fit(holdout=150)
    assert_allclose(shorter.append(returns[-50:]).pit(), fitted.pit(), atol=1e-12)


def test_multistep_moments_follow_the_literal_recursion(simulated, twin):
    model, params = simulated(60, vol="gjr", lags=1)
    weights, rows = np.array([0.7, -0.2]), twin(model, params)
    variances = model.multistep_moments(params.to_numpy(), 3, weights, 1)[1]
    expected = np.full((3, 59), np.nan)
    for origin in range(59):
        h, q = np.diag(rows.cov[origin]), rows.q[origin]
        for ahead in range(min(3, 59 - origin)):
            loadings = weights * np.sqrt(h / np.diag(q))
            expected[ahead, origin + ahead] = loadings @ q @ loadings
            h, q = 0.1 + 0.9 * h, 0.07 * rows.qbar + 0.93 * q
    assert_allclose(variances, expected)
    assert_allclose(model.multistep_moments(params.to_numpy(), 3, weights, 40)[1], expected[:, 39:])


def test_forecast_moments_match_simulated_paths(simulated):
    model, params = simulated(200, vol="gjr", correlation="adcc", lags=1, truth={"L1": 0.3})
    means, covariances = model.forecast_moments(params.to_numpy(), 6, 200)
    errors = (
        model.simulate_paths(params.to_numpy(), 6, 40_000, np.random.default_rng(1), 200) - means
    )
    products = errors[..., None] * errors[..., None, :]
    # Four Monte Carlo errors, which is about 3% and so covers the approximate correlation too.
    for sample, expected in ((errors, 0), (products, covariances)):
        assert (np.abs(sample.mean(axis=0) - expected) < 4 * sample.std(axis=0) / 200).all()


def test_prices_are_pointed_out(returns):
    with pytest.warns(DataWarning, match="look like prices"):
        DCCModel(100 * np.exp(returns.cumsum() / 100))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vol": "figarch"}, "'garch', 'gjr', 'arch'"),
        ({"correlation": "ccc"}, "'dcc', 'adcc', 'constant'"),
        ({"trend": "t"}, "'n', 'c', 'ct'"),
        ({"df": 5}, "dist"),
        ({"variance_targeting": "no"}, "True or False"),
    ],
)
def test_unknown_options_list_the_choices(returns, options, message):
    with pytest.raises(OptionError, match=message):
        DCCModel(returns, **options)


def test_too_many_series_or_too_few_rows_are_refused():
    rows = np.random.default_rng(0).standard_normal((200, 101))
    with pytest.raises(DataError, match="at most 100"):
        DCCModel(rows)
    with pytest.raises(DataError, match="Too few rows"):
        DCCModel(rows[:, :20]).fit(holdout=175)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta.y2": 0.95}, "'y2', the persistence"),
        ({"gamma.y1": -0.1}, r"alpha \+ gamma"),
        ({"omega.y1": 0.0}, "omega"),
        ({"dcc.g": 0.2}, "dcc.g must be below 1"),
        ({"corr.y1.y2": -0.9}, "positive definite"),
        ({"nu": 2.0}, "nu"),
    ],
)
def test_filter_refuses_parameters_that_define_no_model(simulated, changes, message):
    model, params = simulated(50, 3, **RICH)
    with pytest.raises(OptionError, match=message):
        model.filter({**params, **changes})
