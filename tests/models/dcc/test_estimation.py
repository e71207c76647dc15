"""Recovery, warm refits, bounds and held parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from dfdiag import DCCModel
from dfdiag.exceptions import OptionError
from dfdiag.models.estimation import newton

RICH = {"vol": "gjr", "correlation": "adcc", "dist": "t", "lags": 1}


def assert_recovered(results, truth):
    """Every estimate but the targets is inside a simultaneous 99.9% band."""
    names = results.params.index.difference(results.model.folded_params())
    errors = ((results.params - truth) / results.bse)[names]
    assert results.converged and errors.notna().all()
    assert errors.abs().max() < stats.norm.isf(0.0005 / len(names))


@pytest.mark.parametrize("method", ["two-step", "joint"])
@pytest.mark.parametrize(
    "options",
    [
        RICH,
        {**RICH, "variance_targeting": True},
        {"vol": "arch", "correlation": "constant", "dist": "t"},
    ],
)
def test_parameters_are_recovered(simulated, method, options):
    model, truth = simulated(8000, **options)
    assert_recovered(model.fit(method=method), truth)


def test_parameters_are_recovered_at_30_series(simulated):
    truth = {"alpha": 0.15, "dcc.a": 0.02, "dcc.b": 0.9, "nu": 12.0}
    model, params = simulated(2500, 30, truth=truth, dist="t")
    results = model.fit()
    assert results.converged
    # At this size the noise in Qbar biases `a` downwards by more than its standard error.
    assert_allclose(results.params[["dcc.a", "dcc.b", "nu"]], [0.02, 0.9, 12], rtol=0.1)
    for kind in ("alpha", "beta", "corr"):
        errors = (results.params - params).filter(like=f"{kind}.")
        assert abs(errors.mean()) < 0.02 and errors.std() < 0.04


def test_100_series_are_fitted(simulated):
    model, _ = simulated(420, 100, correlation="constant", dist="t")
    results = model.fit(holdout=20)
    assert results.converged and results.predictive.covariances().shape == (20, 100, 100)


def test_the_targets_are_the_window_s_moments(simulated, twin):
    model, _ = simulated(600, variance_targeting=True, **RICH)
    for method in model.methods:
        results = model.fit(holdout=100, method=method)
        rows = twin(results.model, results.params)
        z, falls = rows.z[:-100], np.minimum(rows.z[:-100], 0)
        assert_allclose(rows.qbar, z.T @ z / len(z))
        assert_allclose(rows.nbar, falls.T @ falls / len(z))
        omega, alpha, gamma, beta = results.params["omega.y1":"beta.y1"]
        assert_allclose(omega / (1 - alpha - gamma / 2 - beta), np.mean(rows.errors[:-100, 0] ** 2))


def test_the_joint_estimate_beats_its_neighbours(simulated):
    model, _ = simulated(800, dist="t")
    best = model.fit(method="joint")
    assert best.llf > model.fit().llf
    free = best.params[:"nu"]
    for name in free.index:
        for step in (-0.05, 0.05):
            moved = {**free, name: free[name] + step * best.bse[name]}
            assert model.fit(fixed=moved).llf < best.llf


@pytest.mark.parametrize(
    ("nobs", "truth"),
    [
        (2000, {}),
        (1000, {"dcc.a": 0.0, "dcc.b": 0.0}),
        (1000, {"alpha": 0.0, "nu": 500.0}),
        (500, {"alpha": 0.0, "gamma": 0.0, "beta": 0.0, "dcc.a": 0.0}),
        (100, {"nu": 4.0}),
    ],
    ids=["inside", "no dcc", "alpha and nu on bounds", "no dynamics", "short"],
)
def test_a_warm_refit_reaches_the_cold_likelihood(simulated, nobs, truth):
    for seed in range(12):
        model, params = simulated(nobs, seed=seed, truth=truth, vol="gjr", dist="t")
        warm, cold = (model.estimate(s, {}, "two-step") for s in (params.to_numpy(), None))
        assert warm.converged and cold.converged
        model.check_params(warm.params)
        if model.loglike(warm.params) < model.loglike(cold.params) - 2e-3:
            # Higher margins, which are all that the first step maximises, may lower the total.
            assert margins_loglike(model, warm.params) > margins_loglike(model, cold.params) + 1e-6


def margins_loglike(model, params):
    rows = model.predictive(params)
    return stats.norm.logpdf(model.endog, rows.means(), np.sqrt(rows.variances())).sum()


@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_a_refit_leaves_a_bound(simulated, method):
    model, params = simulated(1500, dist="t")
    params[["dcc.a", "dcc.b", "alpha.y1", "nu"]] = 0, 0, 0, 500
    warm = model.fit(method=method, start_params=params)
    assert warm.llf == pytest.approx(model.fit(method=method).llf, abs=1e-3)


@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_a_fit_on_bounds_is_ordinary_and_flagged(method):
    # Uniform errors have thin tails, and alternating scales and signs go against all dynamics.
    rows = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
    rows[::2] *= 1.5
    rows[:, 1] += 0.5 * rows[:, 0] * (-1) ** np.arange(1000)
    results = DCCModel(rows, vol="arch", dist="t").fit(method=method)
    flagged = results.model.on_bound(results.params.to_numpy())
    assert results.converged and {"alpha.y1", "alpha.y2", "nu"} <= set(flagged)
    assert results.params[["alpha.y1", "alpha.y2", "nu"]].tolist() == [0, 0, 500]
    assert results.bse[flagged].isna().all() and results.bse.drop(flagged).notna().all()
    assert "bound" in results.summary().as_text()


@pytest.mark.parametrize("method", ["two-step", "joint"])
@pytest.mark.parametrize(
    "fixed",
    [
        {"nu": 5.0, "dcc.a": 0.03, "const.y2": 0.0},
        {"gamma.y1": -0.2, "beta.y2": 0.97, "dcc.b": 0.99},
        {"omega.y1": 0.3, "alpha.y1": 0.5, "L1.y2.y1": 0.2, "dcc.g": 0.0},
        {"corr.y1.y2": 0.3, "qbar.y1": 1.0, "nbar.y1.y2": 0.25},
    ],
)
def test_fixed_parameters_are_held(simulated, method, fixed):
    model, _ = simulated(800, **RICH)
    results = model.fit(method=method, fixed=fixed)
    assert results.converged and results.params[list(fixed)].to_dict() == fixed
    assert results.bse[list(fixed)].isna().all()
    model.check_params(results.params.to_numpy())


@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_holding_parameters_at_their_estimates_changes_nothing(simulated, method):
    model, _ = simulated(1500, vol="gjr", dist="t", lags=1)
    free = model.fit(method=method)
    held = model.fit(method=method, fixed=free.params[["const.y1", "omega.y2", "dcc.b", "nu"]])
    assert_allclose(held.params, free.params, atol=2e-4)


def test_df_is_fixed_nu(simulated):
    model, _ = simulated(500, dist="t")
    expected = model.fit(fixed={"nu": 5}).params
    assert_allclose(DCCModel(model.endog, dist="t", df=5).fit().params, expected)


@pytest.mark.parametrize(
    ("options", "fixed", "message"),
    [
        ({}, {"alpha.y1": 0.3, "beta.y1": 0.8}, "persistence"),
        ({}, {"dcc.a": 0.3, "dcc.b": 0.7}, "persistence"),
        ({}, {"corr.y1.y2": 1.0}, "positive definite"),
        ({}, {"omega.y1": 0.0}, "positive"),
        ({}, {"qbar.y1": 0.0}, "positive definite"),
        ({"vol": "gjr"}, {"alpha.y1": 0.1, "gamma.y1": -0.2}, r"alpha \+ gamma"),
        ({"variance_targeting": True}, {"omega.y1": 0.1}, "variance_targeting"),
    ],
)
def test_impossible_fixed_values_are_refused(simulated, options, fixed, message):
    with pytest.raises(OptionError, match=message):
        simulated(200, **options)[0].fit(fixed=fixed)


def test_an_unfinished_search_is_reported(simulated, monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning):
        assert not simulated(500)[0].fit().converged
