"""What every volatility process must do, a user's own included."""

import io
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dfdiag
from dfdiag import DCCModel
from dfdiag.exceptions import ModelError, OptionError
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import VOLATILITIES, Volatility


class Root(Volatility):
    name = "root"
    parameters = (
        Parameter("omega", 0.05, low=1e-8, units=1),
        Parameter("alpha", 0.1, 0, 1),
        Parameter("beta", 0.85, 0, 1),
    )

    @staticmethod
    def step(variance, error, params, memory):
        omega, alpha, beta = params
        return (omega + alpha * abs(error) + beta * math.sqrt(variance)) ** 2

    def persistence(self, params):
        return 0.8 * params[1] + params[2]


TRUTH = {
    "garch": [0.1, 0.1, 0.8],
    "gjr": [0.1, 0.05, 0.1, 0.8],
    "arch": [0.6, 0.4],
    "egarch": [0.02, 0.2, -0.1, 0.9],
    "aparch": [0.1, 0.12, 0.4, 0.8, 1.5],
    "tarch": [0.1, 0.12, 0.4, 0.8],
    "ngarch": [0.1, 0.08, 0.7, 0.78],
    "component": [0.01, 0.12, 0.6, 0.99, 0.04],
    "ewma": [0.99],
    "constant": [2.0],
    Root: [0.1, 0.12, 0.8],
}


@pytest.fixture(params=TRUTH)
def vol(request):
    return request.param


def literal(vol, p, errors):
    """The recursions as their papers print them."""
    square = np.mean(errors**2)
    if vol in ("aparch", "tarch"):
        omega, alpha, gamma, beta, delta = [*p, 1][:5]
        shocks = (np.abs(errors) - gamma * errors) ** delta
        powers = [omega + alpha * shocks.mean() + beta * square ** (delta / 2)]
        for shock in shocks:
            powers.append(omega + alpha * shock + beta * powers[-1])
        return np.array(powers) ** (2 / delta)
    q = square
    h = [p[0] + (p[1] * (1 + p[2] ** 2) + p[3]) * square if vol == "ngarch" else square]
    for e in errors:
        z = e / h[-1] ** 0.5
        if vol == "egarch":
            size = abs(z) - (2 / np.pi) ** 0.5
            h.append(np.exp(p[0] + p[1] * size + p[2] * z + p[3] * np.log(h[-1])))
        elif vol == "ngarch":
            h.append(p[0] + p[1] * h[-1] * (z - p[2]) ** 2 + p[3] * h[-1])
        elif vol == "ewma":
            h.append(p[0] * h[-1] + (1 - p[0]) * e**2)
        else:
            q, before = p[0] + p[3] * q + p[4] * (e**2 - h[-1]), q
            h.append(q + p[1] * (e**2 - before) + p[2] * (h[-1] - before))
    return np.array(h)


def drawn(vol, nobs, **options):
    rng, params = np.random.default_rng(0), np.array([0.05, *TRUTH[vol]])
    blank = DCCModel(rng.standard_normal(nobs), vol=vol, **options)
    return DCCModel(blank.simulate(params, nobs, rng, 0), vol=vol, **options), params


def test_filtering_undoes_simulation_and_follows_the_formula(vol):
    process, params = VOLATILITIES.read(vol), np.array(TRUTH[vol])
    shocks = np.random.default_rng(0).standard_t(6, (2, 200))
    errors = process.simulate(params, shocks, np.full((1, 1 + process.nmemory), 1.3))
    assert_allclose(errors[1] / np.sqrt(process.filter(params, errors[1], 1.3)[:-1, 0]), shocks[1])
    if vol in ("egarch", "aparch", "tarch", "ngarch", "component", "ewma"):
        variances = process.filter(params, errors[0], process.first_variance(params, errors[0]))
        assert_allclose(variances[:, 0], literal(vol, params, errors[0]))


def test_derivatives_equal_differences(vol):
    process, rng = VOLATILITIES.read(vol), np.random.default_rng(0)
    given = np.array(TRUTH[vol]), rng.standard_t(6, 300), rng.normal(size=(2, 300))
    pairs = zip(
        process.differentiate(*given), Volatility.differentiate(process, *given), strict=True
    )
    for own, numerical in pairs:
        assert_allclose(own, numerical, rtol=1e-5, atol=1e-6)


def test_parameters_are_recovered_in_any_units(vol):
    model, truth = drawn(vol, 5000)
    results = model.fit(holdout=100)
    assert results.converged
    assert np.abs((results.params - truth) / results.bse).max() < stats.norm.isf(0.0005 / 45)
    other = DCCModel(1e-4 * model.endog, vol=vol).fit(holdout=100)
    assert_allclose(other.pit(), results.pit(), atol=1e-5)
    pure = np.append(False, VOLATILITIES.read(vol).units == 0)
    assert_allclose(other.bse[pure], results.bse[pure], rtol=1e-2)


def test_holding_any_parameter_at_its_estimate_changes_nothing(vol):
    model = DCCModel(0.01 * drawn(vol, 1500)[0].endog, vol=vol)
    free = model.fit()
    for name in model.param_names[1:]:
        held = model.fit(fixed=free.params[[name]])
        assert held.converged and held.llf == pytest.approx(free.llf, abs=0.01)
        assert held.params[name] == free.params[name] and np.isnan(held.bse[name])


def test_expected_variances_are_those_of_simulated_paths(vol):
    model = DCCModel(drawn(vol, 200)[0].endog, vol=vol, dist="skewt")
    params, rng = np.array([0.05, *TRUTH[vol], 12, -0.4]), np.random.default_rng(1)
    expected = model.forecast_moments(params, 4, 150)[1].ravel()
    squares = (model.simulate_paths(params, 4, 100_000, rng, 150)[..., 0] - 0.05) ** 2
    assert (np.abs(squares.mean(axis=0) - expected) < 4 * stats.sem(squares)).all()
    revised = model.multistep_moments(params, 4, np.ones(1), 150)[1]
    assert_allclose(revised.diagonal(), expected, rtol=0.01)


def test_targeting_gives_the_sample_variance_or_is_refused(vol):
    y = drawn(vol, 1500)[0].endog
    if vol not in ("garch", "gjr", "arch", "ngarch", "component", "constant"):
        with pytest.raises(OptionError, match="cannot be targeted"):
            DCCModel(y, vol=vol, variance_targeting=True)
        return
    results = DCCModel(y, vol=vol, variance_targeting=True).fit()
    far_ahead = results.model.forecast_moments(results.params.to_numpy(), 3000, 0)[1][-1]
    assert_allclose(far_ahead, np.mean(results.resid.to_numpy() ** 2), rtol=1e-4)
    # Both estimators are consistent, and the efficient one is not much more precise.
    assert 0.7 < results.bse.iloc[1] / DCCModel(y, vol=vol).fit().bse.iloc[1] < 1.5


def test_results_are_saved_and_a_bad_persistence_is_refused(vol):
    model, params = drawn(vol, 300)
    results, file = model.filter(params, holdout=50), io.BytesIO()
    if vol is not Root:
        results.save(file)
        assert_array_equal(dfdiag.load(io.BytesIO(file.getvalue())).pit(), results.pit())
    process = VOLATILITIES.read(vol)
    assert all(name in VOLATILITIES for names in process.neighbours.values() for name in names)
    if "beta" in process.names:
        with pytest.raises(OptionError, match="must be below"):
            model.filter({**results.params, f"beta.{model.names[0]}": 1.0})


def test_a_step_that_cannot_run_is_explained():
    class Short(Root):
        parameters = Root.parameters[:2]

    class Foreign(Root):
        @staticmethod
        def step(variance, error, params, memory):
            return 1 + stats.norm.pdf(error)

    y = np.random.default_rng(0).normal(size=100)
    with pytest.raises(ModelError, match=r"params holds \['omega', 'alpha'\]"):
        DCCModel(y, vol=Short)
    with pytest.raises(ModelError, match="numba cannot compile"):
        DCCModel(y, vol=Foreign).fit()
