"""A VAR whose series have their own innovations."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dfdiag
from dfdiag.exceptions import OptionError
from dfdiag.models.estimation.optimize import maximize
from dfdiag.models.innovations import Innovation
from dfdiag.models.var import model as var_model

MACRO = dfdiag.datasets.macro()
TRUTH = [0.1, 0.5, 0.1, 0, -0.2, 0.3, 1, 1, 4, 6, -0.3, 9, 0.2, 6]


@pytest.fixture(scope="module")
def skewed():
    return dfdiag.VARModel(MACRO.iloc[:, :2], dist="skewt").filter(TRUTH).simulate(3000, rng=0)


def test_it_recovers_its_parameters(skewed):
    fit = dfdiag.VARModel(skewed, dist="skewt").fit()
    assert list(fit.params.index[-3:]) == ["nu.consumption", "skew.consumption", "copula.nu"]
    assert fit.converged
    assert (np.abs(fit.params - TRUTH) < 3.5 * fit.bse).all()
    assert_allclose(fit.bse, np.sqrt(np.diag(fit.cov_params())))


@pytest.mark.parametrize("dist", ["skewt", "ged", "jsu"])
def test_one_series_reaches_the_maximum_with_the_numerical_errors(skewed, dist):
    model = dfdiag.VARModel(skewed.iloc[:600, 0], dist=dist)
    fit = model.fit(cov_type="opg")
    assert fit.llf > model.loglike(maximize(model, None, {}).params) - 1e-6
    scores = model.score_obs(fit.params)
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), rtol=1e-3)


def test_normal_margins_and_a_gaussian_copula_are_the_gaussian_var():
    joint, joined = (
        dfdiag.VARModel(MACRO, copula=copula).fit(cov_type="robust")
        for copula in (None, "gaussian")
    )
    assert_allclose(joined.params, joint.params, atol=1e-8)
    assert_allclose(joined.bse, joint.bse, rtol=1e-3)
    assert_allclose(joined.pit(), joint.pit(), atol=1e-8)


@pytest.mark.parametrize("dist", ["skewt", "empirical"])
def test_units_schemes_and_saving(dist, tmp_path):
    fit, scaled = (
        dfdiag.VARModel(data, dist=dist, seasonal=True).fit(40, scheme="rolling", refit_every=20)
        for data in (MACRO, MACRO * [1e-5, 1, 1e6])
    )
    assert_allclose(scaled.pit(), fit.pit(), atol=1e-6)
    fit.save(tmp_path / "fit")
    assert_allclose(dfdiag.load(tmp_path / "fit").pit(), fit.pit())
    assert np.isfinite(fit.diagnostics(reps=19, rng=0, n_jobs=1).pvalue)


def test_held_parameters_stay(skewed):
    fixed = {"L1.gdp.gdp": 0.5, "cov.gdp.gdp": 1, "cov.gdp.consumption": 1, "copula.nu": 6}
    fit = dfdiag.VARModel(skewed, dist="skewt", df=7).fit(fixed=fixed)
    held = pd.Series({**fixed, "nu.gdp": 7, "nu.consumption": 7})
    assert_allclose(fit.params[held.index], held)
    assert set(fit.bse.index[fit.bse.isna()]) == set(held.index)


@pytest.mark.parametrize("options", [{"dist": "jsu", "df": 5}, {"copula": "clayton"}])
def test_impossible_options_are_refused(options):
    with pytest.raises(OptionError):
        dfdiag.VARModel(MACRO, **options)


@pytest.mark.parametrize("cov_type", ["hessian", "robust"])
@pytest.mark.parametrize(("dist", "df"), [("normal", None), ("t", None), ("t", 6)])
def test_a_large_vars_errors_match_the_whole_matrix(monkeypatch, dist, df, cov_type):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(20_000, 3)) @ np.tri(3) / np.sqrt(rng.chisquare(6, (20_000, 1)))
    fit = dfdiag.VARModel(y, dist=dist, df=df).fit(cov_type=cov_type)
    monkeypatch.setattr(var_model, "MAX_DENSE", 0)
    bse = fit.bse.fillna(0)
    # Under the t the observed and the expected information differ by sampling error.
    assert_allclose(bse, np.sqrt(np.diag(fit.cov_params())), rtol=0.04 if dist == "t" else 1e-8)


def test_a_users_density_with_a_kink_gives_the_median():
    class Laplace(Innovation):
        name = "laplace"

        def logpdf(self, z, shape):
            return -np.sqrt(2) * np.abs(z) - np.log(2) / 2

    for y in np.random.default_rng(0).laplace(size=(10, 401)):
        fit = dfdiag.VARModel(y, lags=0, dist=Laplace).fit()
        best = -len(y) * (1 + np.log(2 * np.abs(y - np.median(y)).mean()))
        assert fit.converged
        assert best - 0.05 < fit.llf <= best + 1e-9


def test_q_scores_are_those_of_the_copulas_variables_in_every_window(skewed):
    model = dfdiag.VARModel(skewed[:300], dist="jsu", copula="gaussian")
    fit = model.fit(6, scheme="rolling", refit_every=3)
    x, path = fit.quantile_residuals("marginal"), fit.params_path.reindex(fit.pit().index).ffill()
    variances = path["cov.gdp.gdp"] * path["cov.consumption.consumption"]
    expected = [
        stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([largest] * 2)
        for rho, largest in zip(
            path["cov.gdp.consumption"] / variances**0.5, x.max(axis=1), strict=True
        )
    ]
    assert_allclose(fit.pit("q"), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("nseries", "dist", "method"),
    [(2, "skewt", "two-step"), (1, "empirical", "two-step"), (1, "skewt", "mle"), (2, "t", "mle")],
)
def test_the_summary_names_the_method_that_was_used(nseries, dist, method):
    y = np.random.default_rng(0).standard_t(6, (300, nseries))
    results, file = dfdiag.VARModel(y, dist=dist).fit(method=method), io.BytesIO()
    assert method in results.summary().as_text().split()
    results._results.plan = replace(results.plan, method="mle")  # As files once had it.
    results.save(file)
    assert dfdiag.load(io.BytesIO(file.getvalue())).plan.method == method
