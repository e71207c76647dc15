import doctest
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import dfdiag
from dfdiag.exceptions import ModelError


class Correct(dfdiag.DensityModel):
    """An AR(1) with a regressor, in parts that a subclass can spoil one at a time."""

    param_names = ("ar", "slope", "sd")
    start_params = (0.0, 0.0, 1.0)
    bounds = ((-0.99, 0.99), (None, None), (1e-6, None))
    burn = 1

    def lagged(self):
        return np.roll(self.endog, 1, axis=0)

    def predictive(self, params):
        return dfdiag.Normal(params[0] * self.lagged() + params[1] * self.exog, params[2] ** 2)

    def shocks(self, sd, nobs, rng):
        return rng.normal(0, sd, (nobs, 1))

    def origin(self, start):
        return self.endog[start - 1, 0]

    def drivers(self, start, nobs):
        return self.exog[start : start + nobs]

    def simulate(self, params, nobs, rng, start):
        news = params[1] * self.drivers(start, nobs) + self.shocks(params[2], nobs, rng)
        state = [[params[0] * self.origin(start)]]
        return lfilter([1], [1, -params[0]], news, axis=0, zi=state)[0]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    return Correct(rng.normal(size=400), x).simulate([0.6, 1, 2], 400, rng, 0), x


def overwrite(self, params, nobs, rng, start):
    self.endog[start : start + nobs] = Correct.simulate(self, params, nobs, rng, start)
    return self.endog[start : start + nobs]


def changed_simulate(change):
    return {"simulate": lambda *args: change(Correct.simulate(*args))}


def shocks(draw):
    return {"shocks": lambda self, sd, nobs, rng: draw(sd, (nobs, 1), rng)}


MISTAKES = {
    "own row": ({"lagged": lambda self: self.endog}, "looks ahead.*shift the lags"),
    "next row": ({"lagged": lambda self: np.roll(self.endog, -1, 0)}, "looks ahead"),
    "whole-sample mean": (
        {"lagged": lambda self: np.roll(self.endog, 1, 0) - self.endog.mean()},
        "held-out rows. Start-up values",
    ),
    "whole-sample start": (
        {"start_params": property(lambda self: [0, 0, self.endog.std()])},
        "start_params looks ahead",
    ),
    "too few forecasts": (
        {"predictive": lambda self, p: Correct.predictive(self, p)[1:]},
        "gave 399 rows",
    ),
    "no distribution": ({"predictive": lambda self, p: self.endog}, "not a predictive"),
    "random forecasts": (
        {"lagged": lambda self: np.random.default_rng().normal(size=self.endog.shape)},
        "second call",
    ),
    "short start": ({"start_params": (0.0, 1.0)}, "2 values for 3"),
    "start out of bounds": ({"start_params": (0, 0, -1)}, "sd=-1"),
    "no simulator": ({"simulate": dfdiag.DensityModel.simulate}, "must define simulate"),
    "flat rows": (changed_simulate(np.ravel), "wrong shape"),
    "extra rows": (changed_simulate(lambda y: np.vstack([y[:1], y])), "wrong shape"),
    "infinite rows": (changed_simulate(lambda y: y * np.inf), "not finite"),
    "overwrites": ({"simulate": overwrite}, "writes into endog"),
    "fresh generator": (
        shocks(lambda sd, size, rng: np.random.default_rng().normal(0, sd, size)),
        "ignores rng: the same seed",
    ),
    "own seed": (
        shocks(lambda sd, size, rng: np.random.default_rng(1).normal(0, sd, size)),
        "ignores rng: another seed",
    ),
    "continues the end": ({"origin": lambda self, start: self.endog[-1, 0]}, "not the end"),
    "starts from zero": ({"origin": lambda self, start: 0.0}, "disagrees.*first row"),
    "exog from the top": (
        {"drivers": lambda self, start, nobs: self.exog[:nobs]},
        "disagrees.*how the mean moves",
    ),
    "sd 15% off": (
        shocks(lambda sd, size, rng: rng.normal(0, 1.15 * sd, size)),
        "disagrees.*the variance",
    ),
    "shifted": (
        shocks(lambda sd, size, rng: rng.normal(0.15 * sd, sd, size)),
        "disagrees.*the mean",
    ),
    "fat tails": (
        shocks(lambda sd, size, rng: sd * rng.standard_t(4, size) / np.sqrt(2)),
        "disagrees",
    ),
}


@pytest.mark.parametrize(("members", "message"), MISTAKES.values(), ids=MISTAKES)
def test_each_planted_mistake_is_named(data, members, message):
    model = type("Mistaken", (Correct,), members)(*data)
    before = model.endog.copy()
    with pytest.raises(ModelError, match=message):
        dfdiag.check_model(model)
    np.testing.assert_array_equal(model.endog, before)


def test_two_mistakes_are_both_named(data):
    members = MISTAKES["own row"][0] | MISTAKES["own seed"][0]
    with pytest.raises(ModelError, match=r"(?s)looks ahead.*ignores rng"):
        dfdiag.check_model(type("Mistaken", (Correct,), members)(*data))


def test_a_setting_that_clones_lose(data):
    model = Correct(*data)
    model.burn = 5
    with pytest.raises(ModelError, match="clone"):
        dfdiag.check_model(model)


def test_independent_draws_of_correlated_series():
    class Uncorrelated(dfdiag.VARModel):
        def simulate(self, params, nobs, rng, start):
            return super().simulate(np.r_[params[:-2], 0, params[-1]], nobs, rng, start)

    with pytest.raises(ModelError, match="dependence between series"):
        dfdiag.check_model(Uncorrelated(dfdiag.datasets.equity_returns()[:500]))


@pytest.mark.parametrize("seed", range(5))
def test_a_correct_model_passes(data, seed):
    assert "Correct passed" in repr(dfdiag.check_model(Correct(*data), rng=seed))


def test_counts_and_ensembles_pass():
    class Poisson(dfdiag.DensityModel):
        param_names, start_params, bounds = ("rate",), (1.0,), ((1e-6, None),)

        def predictive(self, params):
            return stats.poisson(params[0])

        def simulate(self, params, nobs, rng, start):
            return rng.poisson(params[0], (nobs, 1))

    class Members(Poisson):
        def predictive(self, params):
            return dfdiag.Ensemble(np.tile(np.roll(np.arange(9.0), 4), (len(self.endog), 1)))

        def simulate(self, params, nobs, rng, start):
            return rng.integers(9, size=(nobs, 1))

    counts = np.random.default_rng(0).poisson(0.3, 300)
    assert dfdiag.check_model(Poisson(counts)).passed
    assert dfdiag.check_model(Members(counts), [1.0]).passed


BUILT_IN = {
    "var": lambda d: dfdiag.VARModel(d.macro(), lags=2, trend="ct", dist="t"),
    "garch": lambda d: dfdiag.DCCModel(d.equity_returns().iloc[:800, 0]),
    "dcc": lambda d: dfdiag.DCCModel(
        d.equity_returns()[:800], lags=1, vol="gjr", correlation="adcc", dist="t"
    ),
    "counts": lambda d: dfdiag.CountCopulaModel(d.trading_volume()[:400]),
}


@pytest.mark.parametrize("build", BUILT_IN.values(), ids=BUILT_IN)
def test_built_in_models_pass(build):
    assert dfdiag.check_model(build(dfdiag.datasets)).passed


def test_a_class_is_not_an_instance():
    with pytest.raises(TypeError, match="built on data"):
        dfdiag.check_model(Correct)


def test_the_manuals_model_runs_from_a_script_on_two_workers(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "custom_model.rst").read_text()
    page = page.split("Checking a model")[0]
    sources = [example.source for example in doctest.DocTestParser().get_examples(page)]
    (definition,) = [source for source in sources if source.startswith("class ")]
    assert len(definition.splitlines()) < 40
    script = tmp_path / "script.py"
    script.write_text(
        "".join(source for source in sources if not source.startswith(("dfdiag", "Threshold")))
        + "for model, jobs in ((ThresholdVAR, 2), (dfdiag.VARModel, 1)):\n"
        + "    found = model(data).fit().diagnostics(reps=19, rng=1, n_jobs=jobs)\n"
        + "    assert found.reps_failed == 0\n"
        + "    print(found.pvalue)\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    threshold, linear = map(float, run.stdout.split())
    assert linear <= 0.05 < threshold


class Members(dfdiag.DensityModel):
    param_names, start_params = ("mean",), (0.0,)
    shocks = np.random.default_rng(1).normal(size=(120, 50))

    def predictive(self, params):
        return dfdiag.Ensemble(params[0] + self.shocks[: len(self.endog)])

    def simulate(self, params, nobs, rng, start):
        return rng.normal(params[0], 1, (nobs, 1))


class MembersByMoments(Members):
    def estimate(self, start, fixed, method):
        return dfdiag.Estimate(self.endog.mean(axis=0))


def test_a_model_of_members_fits_by_its_own_estimator_or_is_told_to_bring_one(tmp_path):
    y = np.random.default_rng(0).normal(3, 1, 120)
    with pytest.raises(ModelError, match=r"no likelihood.*estimate\(self, start, fixed, method\)"):
        Members(y).fit()
    results = MembersByMoments(y).fit(holdout=40)
    assert results.params["mean"] == pytest.approx(y[:80].mean())
    assert "no density" in str(results.summary())
    assert results.diagnostics("moments", reps=19, rng=0).pvalue > 0
    results.save(tmp_path / "small.npz", remove_data=True)
    assert np.isnan(dfdiag.load(tmp_path / "small.npz").bse["mean"])
