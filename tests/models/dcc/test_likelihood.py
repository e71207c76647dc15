"""The compiled recursions against the literal formulas, and gradients against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from dfdiag import DCCModel
from dfdiag.distributions.elliptical import spherical_draws
from dfdiag.models.dcc.joint import Joint
from dfdiag.models.dcc.problem import Problem

MODELS = {
    "garch": (1, {}),
    "arch-t": (1, {"vol": "arch", "dist": "t", "trend": "n"}),
    "dcc": (2, {}),
    "constant-t": (3, {"correlation": "constant", "dist": "t", "vol": "gjr"}),
    "everything": (3, {"vol": "gjr", "correlation": "adcc", "dist": "t", "lags": 1, "trend": "ct"}),
    "many": (7, {"correlation": "adcc"}),
}


@pytest.fixture(params=MODELS)
def case(request, simulated):
    nseries, options = MODELS[request.param]
    # More rows than a block of the correlation kernel, and no multiple of it.
    model, params = simulated(300, nseries, truth={"qbar.y1": 1.2, "corr.y1.y2": 0.3}, **options)
    return model, params.to_numpy()


def joint_at(model, params, held=()):
    held = model._unpack(np.where(np.isin(model.param_names, held), params, np.nan))
    problem = Problem(model._layout, model._window(), held, model.variance_targeting)
    values = model._unpack(params)
    return Joint(problem), np.append(problem.to_internal(values.margins), values.dynamics)


def test_forecasts_and_likelihood_equal_the_twin(case, twin):
    model, params = case
    expected, rows = twin(model, params), model.predictive(params)
    assert len(rows) == len(model.endog)
    assert_allclose(rows.means()[model.burn :], expected.mean, atol=1e-12)
    assert_allclose(rows.covariances()[model.burn :], expected.cov, rtol=1e-10)
    assert_allclose(model.predictive_from(params, 290).covariances(), expected.cov[-10:])
    assert_allclose(model.loglikeobs(params), expected.logpdf(), rtol=1e-10)


def test_regressors_and_a_list_of_lags_equal_the_twin(simulated, twin):
    y = simulated(200)[0].endog
    model = DCCModel(y, np.random.default_rng(1).normal(5, 2, (200, 2)), lags=[1, 3], trend="ct")
    results = model.fit(holdout=50)
    expected = twin(results.model, results.params)
    assert_allclose(results.llf, expected.logpdf().sum())
    assert_allclose(results.predictive.covariances(), expected.cov[-50:])


def test_the_estimator_s_kernels_equal_the_twin(case, twin):
    model, params = case
    targets = model.param_names[model._layout.first_target :]
    joint, x = joint_at(model, params, targets)
    expected, problem = twin(model, params), joint.problem
    scales = [margin.coordinates.scale for margin in problem.margins]
    units = problem.nobs * np.log(scales).sum()
    assert_allclose(joint.evaluate(x) - units, expected.logpdf().sum())
    assert_allclose(joint.second_step.inner.z.T, expected.z, atol=1e-12)
    variances = np.einsum("tii->it", expected.cov)
    for i, (margin, theta) in enumerate(zip(problem.margins, joint.split(x)[0], strict=True)):
        gaussian = -0.5 * np.sum(np.log(2 * np.pi * variances[i]) + expected.z[:, i] ** 2)
        assert_allclose(margin(theta)[0] - problem.nobs * np.log(scales[i]), gaussian)
    logs = sum(np.log(margin.variances).sum() for margin in problem.margins)
    assert_allclose(joint.second_step(x[-4:])[0] - logs / 2, joint.evaluate(x))


def test_scores_equal_differences(case):
    model, params = case
    numerical = approx_fprime(params, model.loglikeobs, 1e-7, centered=True)
    assert_allclose(model.score_obs(params), numerical, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("targeting", [False, True])
@pytest.mark.parametrize("held", [(), ("corr.y1.y2", "qbar.y2", "nbar.y1.y1", "L1.y2.y1")])
def test_gradients_equal_differences_where_targets_follow_the_margins(simulated, targeting, held):
    model, params = simulated(300, 3, variance_targeting=targeting, **MODELS["everything"][1])
    joint, x = joint_at(model, params.to_numpy(), held)
    joint.evaluate(x)
    objectives = [(joint.second_step, x[-4:]), (joint.problem.margins[0], joint.split(x)[0][0])]
    for objective, at in [*objectives, (joint, x)]:
        numerical = approx_fprime(at, lambda v, f=objective: f(v)[0], 1e-6, centered=True)
        assert_allclose(objective(at)[1]()[0], numerical, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("start", [100, 300])
def test_simulated_rows_are_the_forecasts_applied_to_the_shocks(case, twin, start):
    model, params = case
    model = model.on_data(model.dataset, 100)
    rows = model.simulate(params, 50, np.random.default_rng(5), start)
    whole = model.clone(np.vstack([model.endog[:start], rows]))
    expected = twin(whole.on_data(whole.dataset, 100), params)
    shocks = np.linalg.solve(np.linalg.cholesky(expected.cov), expected.errors[..., None])[-50:]
    nu = dict(zip(model.param_names, params, strict=True)).get("nu")
    drawn = spherical_draws((50, model.nseries), nu, np.random.default_rng(5))
    assert_allclose(shocks[..., 0], drawn, atol=1e-10)
