"""Both stages of the estimator, against statsmodels, SciPy and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

from dfdiag import CountCopulaModel, power_study
from dfdiag.exceptions import OptionError
from dfdiag.models.counts.second_stage import CopulaLikelihood
from dfdiag.models.counts.stationarity import persistence

STRENGTHS = {
    "independent": (),
    "gaussian": 0.7,
    "clayton": 2.0,
    "gumbel": 2.0,
    "frank": -5.0,
    "survival-clayton": 2.0,
    "survival-gumbel": 2.0,
}
MIXTURE = ["survival-gumbel", "gumbel"]


def test_poisson_inarch_on_campylobacter_cases(read_csv, reference):
    results = CountCopulaModel(read_csv("campy.csv")["cases"], feedback=0, family="poisson").fit()
    expected = reference["tscount_campy_ingarch11"]["glm_inarch1_dropping_first_row"]
    np.testing.assert_allclose(results.params, expected, atol=5e-5)


@pytest.mark.filterwarnings("ignore:The Identity link")
@pytest.mark.parametrize("link", ["identity", "log"])
def test_one_poisson_series_without_feedback_is_a_glm(counts, season, link):
    y, exog = counts["a"], season if link == "log" else None
    lagged = np.log1p(y.shift()) if link == "log" else y.shift()
    design = sm.add_constant(pd.concat([exog, lagged], axis=1))[1:]
    family = sm.families.Poisson(getattr(sm.families.links, link.title())())
    theirs = sm.GLM(y[1:], design, family).fit(method="newton", cov_type="HC0", tol=1e-12)
    ours = CountCopulaModel(y, exog, feedback=0, family="poisson", link=link).fit()
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    assert ours.llf == pytest.approx(theirs.llf)


def test_one_negative_binomial_series_without_feedback_is_statsmodels(counts):
    y = counts["a"].to_numpy()
    design = sm.add_constant(np.log1p(y[:-1]))
    theirs = sm.NegativeBinomial(y[1:], design).fit(method="newton", disp=False)
    ours = CountCopulaModel(y, feedback=0, link="log").fit(cov_type="hessian")
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-5)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-4)


@pytest.mark.parametrize("copula", ["gaussian", "gumbel", ["frank", "survival-gumbel", "clayton"]])
def test_scipy_cannot_improve_the_copula(counts, copula):
    model = CountCopulaModel(counts, copula=copula)
    results = model.fit()
    params = results.params.to_numpy()

    def loss(x):
        return -model.loglike(np.r_[params[:10], x])

    found = optimize.minimize(loss, params[10:], bounds=model.bounds[10:], method="L-BFGS-B")
    assert -found.fun < results.llf + 1e-3


@pytest.mark.parametrize("mean", [2, 2000])
@pytest.mark.parametrize("copula", list(STRENGTHS))
def test_the_true_model_is_recovered_and_has_uniform_pits(
    simulate_counts, assert_uniform, copula, mean
):
    y = simulate_counts(3000, mean, STRENGTHS[copula], copula=copula)
    results = CountCopulaModel(y, copula=copula).fit()
    rows = [[0.3 * mean, *lags, 0.3, 0.2] for lags in ([0.3, 0.1], [0.1, 0.3])]
    errors = (results.params - np.append(rows, STRENGTHS[copula])) / results.bse
    assert results.converged and errors.abs().max(skipna=False) < stats.norm.isf(0.005 / 154)
    assert_uniform(np.column_stack([results.pit(rng=1), results.pit("q", rng=1)]))


@pytest.mark.parametrize("mean", [2, 2000])
def test_gacr_holds_its_size(simulate_counts, mean):
    """Enough to see the 60-100% of inexact PITs. benchmarks/count_size.py is the long run."""
    truth = CountCopulaModel(
        simulate_counts(300, mean, 2, copula="clayton"), copula="clayton"
    ).fit()
    study = power_study(
        truth, truth.model, replications=40, tests="gacr", rng=0, n_jobs=1, randomisations=1
    )
    row = study.table.set_index("test").loc["C, lag 1"]
    assert study.failed == 0
    assert row["rejection"] <= stats.betabinom.ppf(0.999, 40, 2, 39) / 40
    assert row["rejection_asymptotic"] <= stats.binom.ppf(0.999, 40, 0.05) / 40


@pytest.mark.parametrize(("copula", "link"), [("gaussian", "identity"), ("gumbel", "log")])
def test_the_covariance_is_the_sandwich_of_both_stages(counts, season, copula, link):
    settings = {"exog": season[["wave"]], "cross": False, "link": link}
    model = CountCopulaModel(counts, copula=copula, **settings)
    margins = CountCopulaModel(counts, copula="independent", **settings)
    results = model.fit()
    params = results.params.to_numpy()

    def scores(x):
        step = np.r_[np.zeros(len(x) - 1), 1e-4]
        last = (model.loglikeobs(x + step) - model.loglikeobs(x - step)) / 2e-4
        first = approx_fprime(x[:-1], margins.loglikeobs, 1e-5, centered=True)
        return np.column_stack([first, last])

    jacobian = approx_fprime(params, lambda x: scores(x).sum(axis=0), 1e-3, centered=True)
    influence = scores(params) @ np.linalg.inv(jacobian).T
    np.testing.assert_allclose(results.bse, np.linalg.norm(influence, axis=0), rtol=2e-3)
    assert results.bse.iloc[-1] > 1.1 * model.fit(cov_type="hessian").bse.iloc[-1]


def test_equidispersed_counts_fitted_as_negative_binomial_are_an_ordinary_fit():
    y = np.random.default_rng(0).binomial(100, 0.3, (500, 2))
    results, poisson = (CountCopulaModel(y, family=name).fit() for name in ("negbin", "poisson"))
    assert results.converged and results.llf == pytest.approx(poisson.llf, abs=1e-3)
    assert (results.params[["dispersion.y1", "dispersion.y2"]] == 0).all()
    assert "on bound" in results.summary().as_text()
    assert results.diagnostics("gacr", reps=19, rng=0, n_jobs=1).reps_failed == 0


def test_a_mixture_weight_of_zero_is_an_ordinary_fit(simulate_counts):
    # Clayton's dependence is positive, and these series are high together less often than Frank's.
    y = simulate_counts(600, 20, -0.7, copula="gaussian")
    results = CountCopulaModel(y, copula=["frank", "clayton"]).fit()
    pure = CountCopulaModel(y, copula="frank").fit()
    assert results.converged and results.params["copula.clayton.weight"] == 0
    assert results.llf == pytest.approx(pure.llf, abs=1e-4)
    assert results.bse["copula.frank.theta"] == pytest.approx(pure.bse["copula.theta"], rel=1e-3)
    assert results.df_model == pure.df_model + 2
    assert results.diagnostics("gacr", reps=19, rng=0, n_jobs=1).reps_failed == 0


def test_mixture_weights_are_recovered(simulate_counts):
    truth = [3.0, 0.3, 1.8, 0.7]
    y = simulate_counts(4000, 20, truth, copula=MIXTURE)
    results = CountCopulaModel(y, copula=MIXTURE).fit()
    assert (abs(results.params[-4:] - truth) < 3.5 * results.bse[-4:]).all()
    assert results.bse.iloc[-1] == pytest.approx(results.bse.iloc[-3])


@pytest.mark.parametrize("copula", ["gumbel", MIXTURE])
def test_a_warm_start_on_the_bounds_reaches_the_cold_fit(counts, season, copula):
    model = CountCopulaModel(counts, season, copula=copula)
    equation = [5.0, 0.0, -19.0, 0.0, 0.0, 0.0, 0.0]
    start = np.r_[equation, equation, [1.0] if copula == "gumbel" else [1.0, 0.0, 1.0, 1.0]]
    assert model.fit(start_params=start).llf == pytest.approx(model.fit().llf, abs=1e-3)


@pytest.mark.parametrize("cross", [True, False])
@pytest.mark.parametrize("link", ["identity", "log"])
def test_growing_counts_get_the_best_stationary_fit(link, cross):
    y = np.random.default_rng(0).poisson(np.exp(np.linspace([1, 2], [7, 6], 200)))
    model = CountCopulaModel(
        y, family="poisson", copula="independent", link=link, cross=cross, feedback=0
    )
    results = model.fit()

    def room(x):
        return 0.9999 - persistence(model.recursion, x.reshape(2, -1))

    assert results.converged and 0 < room(results.params.to_numpy()) < 1e-3
    assert "on bound" in results.summary().as_text()
    found = optimize.minimize(
        lambda x: -model.loglike(x) / 200,
        0.99 * results.params.to_numpy(),
        method="SLSQP",
        bounds=model.bounds,
        constraints={"type": "ineq", "fun": room},
    )
    assert room(found.x) > -1e-6 and -200 * found.fun < results.llf + 0.02


def test_fixed_parameters_are_held_and_the_rest_maximised(counts, season):
    model = CountCopulaModel(counts, season, copula=["gaussian", "clayton", "frank"])
    held = {"const.a": 1.5, "dispersion.b": 0.25, "copula.frank.weight": 0.2, "corr.a.b": 0.5}
    results = model.fit(fixed=held)
    assert results.converged and results.params[list(held)].to_dict() == held
    assert results.params.filter(like="weight").sum() == pytest.approx(1)
    assert results.bse[list(held)].isna().all()
    margins = CountCopulaModel(counts, season, copula="independent")
    gradient = pd.Series(margins.score(results.params[:14]), margins.param_names)
    assert gradient.drop(["const.a", "dispersion.b"]).abs().max() < 0.01


@pytest.mark.parametrize(
    ("held", "message"),
    [
        ({"L1.a.a": 0.7, "feedback1.a": 0.5}, "no stationary model"),
        ({"const.a": 0.0}, "must be positive"),
        ({"copula.gumbel.weight": 0.7, "copula.survival-gumbel.weight": 0.7}, "adding to 1"),
    ],
)
def test_impossible_fixed_values_are_refused(counts, held, message):
    with pytest.raises(OptionError, match=message):
        CountCopulaModel(counts, copula=MIXTURE).fit(fixed=held)


def test_a_mixture_started_on_a_lesser_peak_leaves_it(simulate_counts):
    """Both copulas join low counts, so either can be the strong one."""
    copula = ["survival-gumbel", "clayton"]
    y = simulate_counts(400, 20, [1.2, 0.5, 8.0, 0.5], copula=copula)
    model = CountCopulaModel(y, copula=copula)
    cold = model.fit()
    start = np.r_[cold.params[:10], 6.0, 0.5, 0.4, 0.5]
    likelihood = CopulaLikelihood(
        model.dependence, cold.model._cells(start[:10].reshape(2, 5)), np.full(4, np.nan)
    )
    lesser = likelihood.maximise(start[10:])
    assert lesser.converged and lesser.value < cold.llf - 0.1
    assert model.fit(start_params=start).llf == pytest.approx(cold.llf, abs=1e-3)


@pytest.mark.parametrize("own", [0.0, 0.03, 0.06])
def test_warm_refits_of_weak_dynamics_reach_the_cold_fit(own):
    truth, rng = np.array([10 * (0.08 - own), own, 0.92, 0.3]), np.random.default_rng(0)
    blank = CountCopulaModel(rng.poisson(10, 1000))
    for y in blank.simulate_paths(truth, 1000, 8, rng, 1):
        model = CountCopulaModel(y)
        warm, cold = (model.estimate(start, {}, "two-step").params for start in (truth, None))
        assert model.loglike(warm) > model.loglike(cold) - 1e-3


def test_outbreaks_under_the_log_link_are_told_what_helps(read_csv):
    cases = read_csv("nrw_weekly.csv")[["influenza", "measles"]]
    results = CountCopulaModel(cases, link="log", copula="independent").fit(holdout=104)
    assert 'link="log-quarter"' in " ".join(results.summary().as_text().split())
    better = CountCopulaModel(cases, link="log-quarter", copula="independent").fit(holdout=104)
    assert better.converged and better.llf > results.llf + 30
