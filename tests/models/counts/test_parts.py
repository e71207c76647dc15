"""Families, extra zeros, exposures, dispersion regressors and seasons within the model."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import dfdiag
from dfdiag import CountCopulaModel
from dfdiag.exceptions import DataError, OptionError
from dfdiag.models.counts.equation import Equation
from dfdiag.models.counts.paths import expected


def side_data(nobs):
    rng = np.random.default_rng(5)
    exposure = pd.DataFrame(rng.uniform(0.5, 2, (nobs, 2)), columns=["a", "b"])
    return {"exposure": exposure, "dispersion_exog": pd.Series(rng.normal(size=nobs), name="z")}


def with_everything(nobs, mean, family, link, copula="independent"):
    """A model with every part on its own simulation, and the true parameters."""
    settings = {"family": family, "link": link, "copula": copula, "zero_inflated": True}
    settings.update(cross=False, seasonal=(12, 1), **side_data(nobs))
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.poisson(mean, (nobs, 2)).astype(float), columns=["a", "b"])
    row = [0.5 * (mean if link == "identity" else np.log(mean)), 0.3, -0.2, 0.2, 0.3, 0.3, 0.5, 0.1]
    truth = np.r_[row, row, {"independent": [], "gaussian": [0.5]}.get(copula, [2.0])]
    y.iloc[1:] = CountCopulaModel(y, **settings).simulate(truth, nobs - 1, rng, 1)
    return CountCopulaModel(y, **settings), truth


def test_names_follow_the_pattern():
    model = with_everything(50, 5, "pig", "log")[0]
    terms = ["const", "season12_cos1", "season12_sin1", "L1.a", "feedback1", "dispersion"]
    assert model.param_names[:8] == [f"{term}.a" for term in (*terms, "dispersion.z", "zero")]


@pytest.mark.parametrize(
    ("family", "link", "copula", "mean"),
    [
        ("negbin", "identity", "gaussian", 0.8),
        ("negbin", "log", "clayton", 2000),
        ("pig", "identity", "gumbel", 2000),
        ("pig", "log-quarter", "frank", 0.8),
        ("own", "identity", "survival-clayton", 8),
    ],
)
def test_the_true_model_is_recovered(assert_uniform, own_family, family, link, copula, mean):
    family = own_family if family == "own" else family
    model, truth = with_everything(1500, mean, family, link, copula)
    results = model.fit()
    errors = (results.params - truth) / results.bse
    assert results.converged and errors.abs().max() < stats.norm.isf(0.005 / 85)
    assert_uniform(model.filter(truth).pit(rng=1).to_numpy())


def test_the_hessian_and_the_sandwich_equal_differences():
    model, truth = with_everything(250, 30, "negbin", "identity", "gumbel")
    equation = Equation(model.recursion, 0)
    x = equation.inner(truth[:8])
    second = approx_fprime(x, lambda at: equation(at)[1]()[0], 1e-6, centered=True)
    np.testing.assert_allclose(-next(iter(equation(x)[1]()[1])), second, 1e-5, 1e-5)
    results = model.fit()
    margins = CountCopulaModel(
        model.dataset.endog_frame(),
        **{**model.settings(), "copula": "independent"},
        **side_data(250),
    )

    def scores(x):
        step = np.r_[np.zeros(16), 1e-4]
        last = (model.loglikeobs(x + step) - model.loglikeobs(x - step)) / 2e-4
        return np.column_stack(
            [approx_fprime(x[:-1], margins.loglikeobs, 1e-5, centered=True), last]
        )

    params = results.params.to_numpy()
    jacobian = approx_fprime(params, lambda x: scores(x).sum(axis=0), 1e-3, centered=True)
    influence = scores(params) @ np.linalg.inv(jacobian).T
    np.testing.assert_allclose(results.bse, np.linalg.norm(influence, axis=0), rtol=5e-3)


def test_zeros_and_exposure_without_dynamics_are_statsmodels(season):
    rng, exposure = np.random.default_rng(0), side_data(len(season))["exposure"]["a"]
    y = rng.poisson(exposure * np.exp(1 + season["wave"])) * (rng.random(len(season)) > 0.25)
    theirs = sm.ZeroInflatedPoisson(y, sm.add_constant(season), exposure=exposure.to_numpy())
    theirs = theirs.fit(method="bfgs", gtol=1e-7, maxiter=200, disp=False)
    settings = {"lags": 0, "feedback": 0, "family": "poisson", "zero_inflated": True}
    for link in ("identity", "log"):
        ours = CountCopulaModel(y, season, exposure=exposure, link=link, **settings).fit()
        assert ours.llf == pytest.approx(theirs.llf, abs=1e-5)
        np.testing.assert_allclose(ours.params.iloc[1:3], theirs.params.iloc[2:], atol=1e-4)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_units_of_the_side_data_change_nothing(counts, link):
    side = side_data(len(counts))
    moved = {
        "exposure": 1e6 * side["exposure"][["b", "a"]],
        "dispersion_exog": 2000 + 50 * side["dispersion_exog"],
    }
    one, other = (CountCopulaModel(counts, link=link, **s).fit(holdout=50) for s in (side, moved))
    np.testing.assert_allclose(one.pit(rng=0), other.pit(rng=0), atol=1e-4)
    plain = CountCopulaModel(counts, link=link).fit().llf
    for constant in (7, [7, 900], pd.Series({"b": 900, "a": 7})):
        results = CountCopulaModel(counts, link=link, exposure=constant).fit()
        assert results.llf == pytest.approx(plain, abs=1e-4)


@pytest.mark.parametrize("link", ["identity", "log-quarter"])
@pytest.mark.parametrize("family", ["pig", "own"])
def test_simulation_inverts_the_predictive_distributions(own_family, family, link):
    model, truth = with_everything(120, 5, own_family if family == "own" else family, link)
    y = model.dataset.endog_frame().copy()
    y.iloc[60:] = model.simulate(truth, 60, np.random.default_rng(1), 60)
    u = model.copula_at(truth).sample(60, np.random.default_rng(1))
    margins = model.clone(y, **side_data(120)).predictive_from(truth, 60).margins
    np.testing.assert_array_equal(margins.quantiles(u[:, None])[:, 0], y[60:])
    ahead = [model.multistep_moments(truth, 3, np.ones(2), 60)[0][h, h] for h in range(3)]
    np.testing.assert_allclose(
        ahead, expected(model.recursion, truth.reshape(2, 8), 3, 60).sum(axis=1)
    )


@pytest.mark.parametrize("family", ["negbin", "own"])
def test_paths_from_many_origins_are_those_from_each(own_family, family):
    model, truth = with_everything(40, 5, own_family if family == "own" else family, "log")
    origins, rng = np.array([1, 7, 8, 36]), np.random.default_rng(0)
    each = [model.simulate_paths(truth, 4, 3, rng, origin) for origin in origins]
    together = model.paths_from(truth, origins, 4, 3, np.random.default_rng(0))
    np.testing.assert_array_equal(together, each)


def test_exact_forecast_moments_are_those_of_the_paths():
    model, truth = with_everything(100, 5, "pig", "identity")
    future = {role: values.to_numpy() for role, values in side_data(4).items()}
    forecast = model.filter(truth).forecast(4, paths=40_000, rng=0, **future)
    errors = forecast.paths - forecast.mean.to_numpy()
    for gaps in (errors, errors[..., None] * errors[..., None, :] - forecast.cov):
        assert (abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / 200).all()


@pytest.mark.parametrize("family", ["pig", "own"])
def test_a_full_citizen(own_family, family):
    model, _ = with_everything(150, 5, own_family if family == "own" else family, "log", "gaussian")
    results = model.fit(holdout=60, scheme="rolling", refit_every=30, fixed={"zero.a": 0.1})
    assert results.converged and (results.params_path["zero.a"] == 0.1).all()
    risk = {"weights": [1, 0], "tail": "upper"}
    assert (results.expected_shortfall(0.05, **risk) > results.value_at_risk(0.05, **risk)).all()
    file = io.BytesIO()
    results.save(file)
    loaded = dfdiag.load(io.BytesIO(file.getvalue()), allow_pickle=family == "own")
    pd.testing.assert_frame_equal(loaded.pit(rng=0), results.pit(rng=0))
    diag = model.fit(holdout=60).diagnostics(reps=19, rng=0, n_jobs=1, randomisations=1)
    assert diag.reps_failed == 0 and "revision" in set(diag.table["family"])


@pytest.mark.parametrize("family", ["negbin", "pig"])
def test_parts_that_the_data_do_not_need_end_on_their_bounds(family):
    y = np.random.default_rng(0).binomial(100, 0.3, 300)
    z = np.arange(300) % 2
    results = CountCopulaModel(
        y, family=family, zero_inflated=True, dispersion_exog=z, feedback=0
    ).fit()
    assert results.converged and (results.params.iloc[-3:] == 0).all()
    assert results.llf == pytest.approx(
        CountCopulaModel(y, family="poisson", feedback=0).fit().llf, abs=1e-3
    )
    assert results.bse.iloc[-3:].isna().all() and results.bse.iloc[0] > 0
    assert results.diagnostics("gacr", reps=19, rng=0, n_jobs=1, randomisations=1).reps_failed == 0


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"family": "poisson", "dispersion_exog": np.arange(600.0)}, OptionError, "no dispersion"),
        ({"dispersion_exog": np.ones(600)}, DataError, "dispersion_exog column"),
        ({"exposure": np.arange(600.0)}, DataError, "must be positive"),
        ({"exposure": np.ones((600, 3))}, DataError, "3 columns for 2 series"),
        ({"exposure": {"b": 1.0, "c": 2.0}}, DataError, "after each series"),
        ({"zero_inflated": "yes"}, OptionError, "zero_inflated"),
    ],
)
def test_what_cannot_work_is_refused(counts, settings, error, message):
    with pytest.raises(error, match=message):
        CountCopulaModel(counts, **settings).fit()
