"""Standard errors against a literal sandwich and against the spread of simulated estimates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime


def test_two_step_covariance_equals_the_stacked_sandwich(simulated):
    """With constant correlation, all the estimating equations are serially uncorrelated."""
    model, _ = simulated(1500, correlation="constant", dist="t", truth={"alpha": 0.15})
    results = model.fit()
    params, nu_at = results.params.to_numpy(), model.param_names.index("nu")

    def margins(p):
        rows = model.predictive(p)
        return stats.norm.logpdf(model.endog, rows.means(), np.sqrt(rows.variances())).sum(axis=1)

    def equations(p):
        rows = model.predictive(p)
        x, y = ((model.endog - rows.means()) / np.sqrt(rows.variances())).T
        ratio = np.sqrt(np.mean(y**2) / np.mean(x**2))
        first = approx_fprime(p, margins, 1e-5, centered=True)[:, :nu_at]
        second = approx_fprime(p, model.loglikeobs, 1e-3, centered=True)[:, nu_at]
        return np.column_stack([first, second, x * y - p[-1] * (x**2 * ratio + y**2 / ratio) / 2])

    jacobian = approx_fprime(params, lambda p: equations(p).sum(axis=0), 1e-4, centered=True)
    influence = np.linalg.solve(jacobian, equations(params).T)
    expected = influence @ influence.T
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(results.cov_params() / scale, expected / scale, atol=0.01)


@pytest.mark.parametrize("cov_type", ["hessian", "opg", "robust"])
def test_joint_covariance_with_known_targets_is_the_usual_one(simulated, cov_type):
    model, truth = simulated(1500, dist="t", truth={"alpha": 0.15})
    results = model.fit(method="joint", cov_type=cov_type, fixed=truth["corr.y1.y2":])
    params, count = results.params.to_numpy(), len(truth) - 3
    scores = model.score_obs(params)[:, :count]
    bread = np.linalg.inv(-approx_fprime(params, model.score, 1e-6, centered=True)[:count, :count])
    meat = scores.T @ scores
    expected = {"hessian": bread, "opg": np.linalg.inv(meat), "robust": bread @ meat @ bread}
    assert_allclose(results.bse[:count], np.sqrt(np.diag(expected[cov_type])), rtol=2e-3)


@pytest.mark.parametrize("targeting", [False, True])
def test_robust_errors_match_the_spread_of_estimates(simulated, targeting):
    reps, estimates, variances = 200, [], []
    truth = {"alpha": 0.15, "beta": 0.7, "dcc.a": 0.08, "dcc.b": 0.85, "nu": 12.0}
    for seed in range(reps):
        model, params = simulated(2500, 2, seed, truth, dist="t", variance_targeting=targeting)
        estimate = model.estimate(params.to_numpy(), {}, "two-step").params
        estimates.append(estimate)
        if seed < 30:
            free = np.ones(len(params), bool)
            variances.append(np.diag(model.covariance(estimate, free, "two-step", "robust")))
    # The diagonal of Qbar is one but for terms of second order, which no sandwich describes.
    ratios = np.sqrt(np.mean(variances, axis=0) / np.var(estimates, axis=0))[:-2]
    # The errors in log sd: the spread's, from its kurtosis, and that of the mean variance.
    noise = (stats.kurtosis(estimates) + 2) / reps + stats.variation(variances) ** 2 / 30
    limit = stats.norm.isf(0.0005 / len(ratios)) * np.sqrt(noise[:-2]) / 2
    assert (np.abs(np.log(ratios)) < limit).all()
