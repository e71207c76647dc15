"""The conditional mean, its derivatives and its forecasts, against literal twins."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

from dfdiag import CountCopulaModel, check_model
from dfdiag.exceptions import ModelError
from dfdiag.models.counts.equation import Equation, Evaluation
from dfdiag.models.counts.paths import expected
from dfdiag.models.counts.stationarity import barrier

LINKS = ["identity", "log"]


def seasonal(counts, season, link, cross=True, **settings):
    """A model with gaps in its lags, and parameters by name."""
    settings = {"lags": [1, 3], "feedback": [1, 4], "copula": "independent", **settings}
    model = CountCopulaModel(counts, season, link=link, cross=cross, **settings)
    draws = np.random.default_rng(0).uniform(0.03, 0.15, len(model.param_names))
    values = dict(zip(model.param_names, draws, strict=True))
    return model, {**values, "const.a": 1.0, "const.b": 0.8}


def literal_means(y, x, p, link, window):
    forward, inputs = (np.log, np.log1p(y)) if link == "log" else (np.copy, y)
    state = {t: forward(y[:window].mean(axis=0)) for t in range(-4, 3)}
    for t in range(3, len(y)):
        state[t] = np.zeros(2)
        for i, name in enumerate("ab"):
            shift = p[f"wave.{name}"] * x[t, 0] + p[f"third.{name}"] * x[t, 1]
            const = p[f"const.{name}"]
            state[t][i] = const + shift if link == "log" else const * np.exp(shift)
            for lag in range(1, 5):
                state[t][i] += p.get(f"feedback{lag}.{name}", 0) * state[t - lag][i]
                for j, source in enumerate("ab"):
                    state[t][i] += p.get(f"L{lag}.{source}.{name}", 0) * inputs[t - lag, j]
    states = np.array([state[t] for t in range(len(y))])
    return np.exp(states) if link == "log" else states


@pytest.mark.parametrize("cross", [True, False])
@pytest.mark.parametrize("link", LINKS)
def test_means_and_likelihood_equal_the_formula(counts, season, link, cross):
    model, params = seasonal(counts, season, link, cross)
    results = model.filter(params, holdout=100)
    means = literal_means(counts.to_numpy(), season.to_numpy(), params, link, 500)
    np.testing.assert_allclose(results.predictive.means(), means[500:])
    alpha = np.array([params["dispersion.a"], params["dispersion.b"]])
    logs = stats.nbinom.logpmf(counts, 1 / alpha, 1 / (1 + alpha * means))
    assert results.llf == pytest.approx(logs[3:500].sum())
    pearson = (counts - means) / np.sqrt(means + alpha * means**2)
    np.testing.assert_allclose(results.resid_pearson, pearson[3:500])


@pytest.mark.parametrize("link", LINKS)
def test_simulation_and_prediction_agree(counts, season, link):
    model, params = seasonal(counts, season, link, copula="frank")
    values = np.array(list(params.values()))
    path = model.simulate(values, 200, np.random.default_rng(1), 400)
    u = model.copula_at(values).sample(200, np.random.default_rng(1))
    y = np.vstack([counts[:400], path])
    means = literal_means(y, season.to_numpy(), params, link, 400)[400:]
    alpha = np.array([params["dispersion.a"], params["dispersion.b"]])
    np.testing.assert_array_equal(path, stats.nbinom.ppf(u, 1 / alpha, 1 / (1 + alpha * means)))


def test_the_model_passes_the_conformance_check(counts):
    check_model(CountCopulaModel(counts, copula="clayton"))


@pytest.mark.parametrize("dispersion", [1e-5, 0.02, 3.0])
@pytest.mark.parametrize("link", LINKS)
def test_gradient_and_hessian_equal_differences(counts, season, link, dispersion):
    model, params = seasonal(7 * counts, season, link)
    equation = Equation(model.recursion, 0)
    x = equation.inner(np.array([*list(params.values())[:9], dispersion]))
    gradient, curvatures = equation(x)[1]()

    def differences(function):
        return approx_fprime(x, function, 1e-6, centered=True)

    # The likelihood is near 1e5, so its differences carry a rounding error of 1e-5.
    np.testing.assert_allclose(gradient, differences(lambda at: equation(at)[0]), 1e-5, 1e-4)
    second = differences(lambda at: equation(at)[1]()[0])
    np.testing.assert_allclose(-next(iter(curvatures)), second, 1e-5, 1e-5)
    np.testing.assert_allclose(Evaluation(equation, x).scores().sum(axis=0), gradient)


def test_the_barriers_derivatives_equal_differences(counts):
    recursion = CountCopulaModel(counts, lags=2, link="log").recursion
    coef = np.array([[0, 0.5, 0.2, -0.5, 0.1, 0.3, 0], [0, -0.1, 0.2, 0.1, 0.45, 0.2, 0]])

    def at(x):
        return barrier(recursion, x.reshape(coef.shape))

    gradient, hessian = at(coef)[1]()
    slopes = [
        approx_fprime(coef.ravel(), function, 1e-6, centered=True)
        for function in (lambda x: at(x)[0], lambda x: at(x)[1]()[0])
    ]
    np.testing.assert_allclose(gradient, slopes[0], atol=1e-6)
    np.testing.assert_allclose(hessian, slopes[1], atol=1e-5)


@pytest.mark.parametrize("link", LINKS)
def test_multistep_means_are_the_forecasts_from_each_origin(counts, season, link):
    model, params = seasonal(counts, season, link)
    values, weights = np.array(list(params.values())), np.array([1.0, -2.0])
    means, _ = model.multistep_moments(values, 5, weights, 3)
    coef = values.reshape(2, -1)
    for origin in (3, 4, 300):
        ahead = expected(model.recursion, coef, 5, origin) @ weights
        np.testing.assert_allclose([means[h, origin - 3 + h] for h in range(5)], ahead)
    np.testing.assert_array_equal(np.isnan(means).sum(axis=1), range(5))


def test_exact_forecast_moments_are_those_of_the_paths(counts):
    results = CountCopulaModel(counts, lags=2, copula="independent").fit()
    forecast = results.forecast(5, paths=40_000, rng=0)
    errors = forecast.paths - forecast.mean.to_numpy()
    products = errors[..., None] * errors[..., None, :] - forecast.cov
    for gaps in (errors, products):
        assert (abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / 200).all()


@pytest.mark.parametrize(("link", "exact"), [("identity", 3), ("log", 1)])
def test_forecast_means_do_not_depend_on_the_paths_where_exact(counts, link, exact):
    results = CountCopulaModel(counts, link=link, copula="clayton").fit()
    one, other = (results.forecast(3, paths=20, rng=seed).mean.to_numpy() for seed in (0, 1))
    assert (one == other).all(axis=1).sum() == exact
    np.testing.assert_allclose(
        one[0], results.append(counts[:1].set_axis([600])).predictive.means()[-1]
    )


def test_an_exploding_path_is_an_error(counts):
    model = CountCopulaModel(counts["a"], link="log", family="poisson")
    with pytest.raises(ModelError, match="exploded"):
        model.filter([2.0, 0.5, 0.45]).simulate(500, rng=0)
