import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import dfdiag
from dfdiag.exceptions import DataError, ModelError

families, Log = sm.families, sm.families.links.Log


@pytest.mark.parametrize(
    ("series", "family", "options"),
    [
        ("y", families.Gaussian(), {}),
        ("amounts", families.Gaussian(Log()), {}),
        ("amounts", families.Gamma(Log()), {}),
        ("amounts", families.Gamma(Log()), {"scale": "dev"}),
        ("amounts", families.Gamma(Log()), {"scale": 0.3}),
        ("counts", families.Poisson(), {}),
        ("counts", families.NegativeBinomial(alpha=0.25), {}),
    ],
)
def test_families(data, agrees, series, family, options):
    y, design = getattr(data, series), sm.add_constant(data.x)
    fitted = sm.GLM(y[:200], design[:200], family).fit(**options)
    results = agrees(fitted, fitted.llf, y[200:], design[200:])
    assert_allclose(results.predictive.means()[:, 0], fitted.predict(design[200:]))
    if not options:
        dfdiag.check_model(results.model)


def test_offset_and_exposure_are_columns_of_the_new_rows(data, agrees):
    frame = data.x.assign(visits=data.counts, offset=data.x["w"] / 9, exposure=data.amounts)
    old, new = frame[:200], frame[200:]
    options = {"family": families.Poisson(), "offset": old["offset"], "exposure": old["exposure"]}
    fitted = smf.glm("visits ~ x", old, **options).fit()
    results = agrees(fitted, fitted.llf, new)
    expected = fitted.predict(new, offset=new["offset"], exposure=new["exposure"])
    assert_allclose(results.predictive.means()[:, 0], expected)
    with pytest.raises(DataError, match="'exposure' cannot be found"):
        dfdiag.from_results(fitted, new.drop(columns="exposure"))


def test_what_has_no_refit_or_no_distribution_is_refused(data):
    design = sm.add_constant(data.x)
    poisson = sm.GLM(data.counts, design, families.Poisson())
    weighted = sm.GLM(data.y, design, var_weights=np.arange(1.0, 261))
    for fitted, reason in (
        (poisson.fit_constrained("x = w"), "constrained"),
        (sm.Poisson(data.counts, design).fit_regularized(alpha=1, disp=0), "regularised"),
        (poisson.fit_regularized(alpha=0.1), "regularised"),
        (poisson.fit_regularized(alpha=0.1, refit=True), "regularised"),
        (poisson.fit(scale="X2"), "quasi-likelihood"),
        (weighted.fit(), "weights"),
        (sm.GLM(data.counts / 99, design, families.Binomial()).fit(), "successes and failures"),
    ):
        with pytest.raises(ModelError, match=f"{reason}.*dfdiag.evaluate"):
            dfdiag.from_results(fitted)


DISCRETE = {
    "poisson": sm.Poisson,
    "nb2": sm.NegativeBinomial,
    "nb1": lambda y, x: sm.NegativeBinomial(y, x, "nb1"),
    "geometric": lambda y, x: sm.NegativeBinomial(y, x, "geometric"),
    "nbp": sm.NegativeBinomialP,
    "logit": lambda y, x: sm.Logit(y.clip(0, 1), x),
    "probit": lambda y, x: sm.Probit(y.clip(0, 1), x),
}


@pytest.mark.parametrize("model", DISCRETE.values(), ids=DISCRETE)
def test_discrete_models(data, agrees, model):
    design = sm.add_constant(data.x)
    fitted = model(data.counts[:200], design[:200]).fit(disp=0)
    later = model(data.counts[200:], design[200:])
    results = agrees(fitted, fitted.llf, later.endog, data.x[200:])
    later._transparams = False  # Until it is fitted, the library takes log(alpha).
    expected = later.loglikeobs(fitted.params.to_numpy())
    assert_allclose(results.predictive.logpdf(later.endog[:, None]), expected)


def test_a_negative_binomial_refit_reaches_the_poisson_bound(data):
    design = sm.add_constant(data.x)
    model = dfdiag.from_results(sm.NegativeBinomial(data.counts, design).fit(disp=0)).model
    tight = np.random.default_rng(0).binomial(6, 0.5, 260)
    refit = model.clone(tight, design).fit()
    assert refit.converged and np.isnan(refit.bse["alpha"])
    assert_allclose(refit.params[:3], sm.Poisson(tight, design).fit(disp=0).params, atol=1e-4)


def test_binomial_successes_and_failures(data, agrees):
    frame = data.x.assign(yes=data.counts, no=np.random.default_rng(1).integers(1, 9, 260))
    fitted = smf.glm("yes + no ~ x", frame[:200], family=families.Binomial()).fit()
    results = agrees(fitted, fitted.llf, frame[200:230]).append(frame[230:])
    new = frame[200:]
    expected = stats.binom.logpmf(new["yes"], new["yes"] + new["no"], fitted.predict(new))
    assert_allclose(results.predictive.logpdf(new[["yes"]].to_numpy(float)), expected)
    future = pd.DataFrame({"x": [0.0], "trials": [3]})
    assert results.simulate(1, exog=future, rng=0).iloc[0, 0] in range(4)
    with pytest.raises(DataError, match="more successes than trials"):
        results.append(pd.DataFrame({"yes": [4]}), exog=future)


def test_constrained_coefficients_stay_held(data, agrees):
    design = sm.add_constant(data.x)
    for fitted in (
        sm.GLM(data.amounts, design, families.Gamma(Log())).fit_constrained("x = 0.3"),
        sm.Poisson(data.counts, design).fit_constrained("x = 0.3", disp=0),
    ):
        model = agrees(fitted, fitted.llf).model
        path = model.fit(60, scheme="rolling", refit_every=30).params_path
        assert_allclose(path["x"], 0.3)
        assert path["w"].nunique() == 2
