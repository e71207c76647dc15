"""A model's own forecasts several rows ahead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dfdiag
from dfdiag.exceptions import OptionError
from dfdiag.models.results import horizons
from dfdiag.transforms.noise import Noise

MACRO = dfdiag.datasets.macro()
ROLLING = {"holdout": 20, "scheme": "rolling", "refit_every": 6}


@pytest.mark.parametrize("cumulative", [False, True])
def test_each_row_is_the_forecast_that_could_have_been_made_at_its_origin(cumulative):
    fit = dfdiag.VARModel(MACRO, lags=2, trend="ct").fit(**ROLLING)
    sample = fit.experiment(horizon=4, cumulative=cumulative).observed()
    assert (sample.horizon, sample.nobs) == (4, 17)
    weights = np.array([1, -1, 0.2])
    quantiles = sample.predictive.quantile(0.1, np.tile(weights, (17, 1)))
    for row in (5, 6, 16):
        origin = len(MACRO) - 20 + row
        then = dfdiag.VARModel(MACRO[: origin + 1], lags=2, trend="ct")
        params = then.fit(**{**ROLLING, "holdout": row + 1}).params_path.iloc[-1]
        past = dfdiag.VARModel(MACRO[row // 6 * 6 : origin], lags=2, trend="ct").filter(params)
        assert_allclose(
            quantiles[row], past.forecast(4).quantile(0.1, weights, cumulative).iloc[-1]
        )
        covered = MACRO[origin : origin + 4]
        assert sample.index[row] == covered.index[-1]
        assert_allclose(sample.outcomes[row], covered.sum() if cumulative else covered.iloc[-1])


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("own_paths", [True, False])
def test_simulated_forecasts_match_the_formula(monkeypatch, cumulative, own_paths):
    monkeypatch.setattr(horizons, "_BATCH", 150_000)
    ahead = {"horizon": 3, "cumulative": cumulative, "paths": 4000}
    exact = dfdiag.VARModel(MACRO, lags=2).fit(**ROLLING).experiment(**ahead).observed().predictive
    model = dfdiag.VARModel(MACRO, lags=2, copula="gaussian")
    if not own_paths:
        from_one = dfdiag.VARModel.paths_from
        monkeypatch.setattr(dfdiag.VARModel, "paths_from", dfdiag.DensityModel.paths_from)
        monkeypatch.setattr(
            dfdiag.VARModel,
            "simulate_paths",
            lambda m, p, nobs, n, rng, at: from_one(m, p, np.array([at]), nobs, n, rng)[0],
        )
    members = model.fit(**ROLLING).experiment(**ahead).observed().predictive
    sd = np.sqrt(exact.variances())
    assert_allclose(members.means() / sd, exact.means() / sd, atol=4 / np.sqrt(4000))
    assert_allclose(np.sqrt(members.variances()), sd, rtol=4 / np.sqrt(8000))


def test_draws_overlap_as_the_data_do():
    noise = np.random.default_rng(0).normal(size=2200)
    fit = dfdiag.VARModel(noise, lags=0).fit(holdout=2000)
    z = fit.experiment(horizon=4, cumulative=True).draw(Noise(0)).z()[:, 0]
    found = [np.corrcoef(z[lag:], z[:-lag])[0, 1] for lag in (1, 4)]
    assert_allclose(found, [0.75, 0], atol=0.12)


def test_a_run_simulates_the_paths_from_each_origin_once():
    calls = []

    class Walk(dfdiag.DensityModel):
        param_names, burn = ("variance",), 1

        def predictive(self, params):
            return dfdiag.Normal(np.roll(self.endog, 1, axis=0), params[0])

        def simulate(self, params, nobs, rng, start):
            return self.endog[start - 1] + rng.normal(0, params[0] ** 0.5, (nobs, 1)).cumsum(axis=0)

        def paths_from(self, params, origins, *work):
            calls.extend(origins.tolist())
            return super().paths_from(params, origins, *work)

    fit = Walk(np.random.default_rng(0).normal(size=60).cumsum()).filter([1.0], holdout=30)
    fit.diagnostics(horizon=3, reps=0, rng=1, weights=[1]).summary()
    assert calls == list(range(30, 58))


@pytest.mark.parametrize("options", [{"horizon": 0}, {"horizon": 21}, {"paths": 10**11}])
def test_impossible_horizons_and_paths_are_refused(options):
    with pytest.raises(OptionError):
        dfdiag.VARModel(MACRO).fit(holdout=20).experiment(**{"horizon": 2, **options})
