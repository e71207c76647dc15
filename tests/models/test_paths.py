"""A custom model's paths are those of its `simulate`, whichever shortcut makes them."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import stats

import dfdiag
from dfdiag.models import paths

ORIGINS, STEPS, PATHS = np.arange(560, 597), 4, 20
COV = np.array([[1.0, 0.5], [0.5, 2.0]])
calls = []


class Threshold(dfdiag.DensityModel):
    param_names, start_params, burn, width = ["slope"], [0.6], 1, 2

    def mean(self, params, last, x):
        return np.where(last < 0, -params[0], params[0]) * last + x

    def predictive(self, params):
        return dfdiag.Normal(self.mean(params, np.roll(self.endog, 1, axis=0), self.exog), COV)

    def errors(self, nobs, rng):
        return rng.multivariate_normal(np.zeros(2), COV, nobs)

    def simulate(self, params, nobs, rng, start):
        calls.append(start)
        rows, last = self.errors(nobs, rng), self.endog[start - 1]
        for row, x in zip(rows, self.exog[start:], strict=False):
            row += self.mean(params, last, x)
            last = row
        return rows


class Cholesky(Threshold):
    def errors(self, nobs, rng):
        return rng.standard_normal((nobs, 2)) @ np.linalg.cholesky(COV).T


class Student(Threshold):
    width = 1

    def predictive(self, params):
        return stats.t(5, self.mean(params, np.roll(self.endog, 1, axis=0), self.exog)[:, 0])

    def errors(self, nobs, rng):
        return rng.standard_t(5, (nobs, 1))


class SpareNumber(Cholesky):
    def errors(self, nobs, rng):
        return super().errors(nobs + 1, rng)[:nobs]


class Trending(Cholesky):
    """Its forecasts depend on a row's position, which both shortcuts change."""

    def level(self, at):
        return at / 500

    def predictive(self, params):
        x = self.level(np.arange(len(self.endog))[:, None])
        return dfdiag.Normal(self.mean(params, np.roll(self.endog, 1, axis=0), x), COV)

    def simulate(self, params, nobs, rng, start):
        calls.append(start)
        rows, last = self.errors(nobs, rng), self.endog[start - 1]
        for at, row in enumerate(rows, start):
            row += self.mean(params, last, self.level(at))
            last = row
        return rows


class LateEvent(Trending):
    """Among the stacked rows, only paths that are not compared meet it."""

    def level(self, at):
        return 1.0 * (at == 621)


class Smoothed(dfdiag.DensityModel):
    param_names, start_params, width = ["memory"], [0.8], 1

    def rates(self, params, counts):
        step = lambda rate, count: 0.2 + params[0] * rate + 0.1 * count  # noqa: E731
        return list(itertools.accumulate(counts[:, 0], step, initial=5.0))

    def predictive(self, params):
        return stats.poisson(self.rates(params, self.endog[:-1]))

    def simulate(self, params, nobs, rng, start):
        calls.append(start)
        rate, rows = self.rates(params, self.endog[:start])[-1], np.empty((nobs, 1))
        for row in rows:
            row[0] = rng.poisson(rate)
            rate = 0.2 + params[0] * rate + 0.1 * row[0]
        return rows


@pytest.mark.parametrize(
    ("kind", "shortcut"),
    [
        (Threshold, "stacked"),
        (Cholesky, "stacked"),
        (Student, "stacked"),
        (SpareNumber, "recent rows"),
        (Smoothed, "recent rows"),
        (Trending, "none"),
        (LateEvent, "recent rows"),
    ],
)
def test_paths_are_those_of_simulate(kind, shortcut, monkeypatch):
    monkeypatch.setattr(paths.time, "thread_time", lambda: 0.0)
    rng = np.random.default_rng(0)
    model = kind(rng.poisson(2, (600, kind.width)), exog=rng.normal(size=600))
    params, ours, theirs = np.array(kind.start_params), *map(np.random.default_rng, (1, 1))
    expected = [
        [model.simulate(params, STEPS, theirs, origin) for _ in range(PATHS)] for origin in ORIGINS
    ]
    calls.clear()
    np.testing.assert_allclose(
        model.paths_from(params, ORIGINS, STEPS, PATHS, ours), expected, atol=1e-12
    )
    assert ours.random() == theirs.random()
    few, early = len(calls) < len(ORIGINS) * PATHS / 4, min(calls) < ORIGINS[0]
    assert shortcut == ("stacked" if few else "recent rows" if early else "none")


class Panic(dfdiag.DensityModel):
    """Twice as volatile for five rows after a rare fall, which is longer than `burn`."""

    param_names, start_params, burn = ["slope"], [0.5], 1

    def scale(self, past):
        return 1 + (min(past[-5:], default=0) < -3)

    def predictive(self, params):
        y = self.endog[:, 0].tolist()
        scales = [self.scale(y[max(at - 5, 0) : at]) for at in range(len(y))]
        return stats.norm(params[0] * np.roll(y, 1), scales)

    def step(self, params, past, rng):
        return params[0] * past[-1] + self.scale(past) * rng.normal()

    def simulate(self, params, nobs, rng, start):
        past = self.endog[:start, 0].tolist()
        for _ in range(nobs):
            past.append(self.step(params, past, rng))
        return np.array(past[start:])[:, None]


class Floor(Panic):
    def scale(self, past):
        return 1

    def step(self, params, past, rng):
        return max(super().step(params, past, rng), -3)


@pytest.mark.parametrize("kind", [Panic, Floor])
def test_rare_paths_are_those_of_simulate(kind, monkeypatch):
    monkeypatch.setattr(paths.time, "thread_time", lambda: 0.0)
    model, params = kind(np.random.default_rng(0).uniform(-1, 1, 100)), np.array([0.5])
    for at in range(70, 90):  # One origin a call, as under a rolling scheme.
        found = model.paths_from(params, np.array([at]), 5, 99, np.random.default_rng(at))
        wanted = paths.one_by_one(model, params, 5, 99, np.random.default_rng(at), at)
        np.testing.assert_allclose(found[0], wanted, atol=1e-12)


@pytest.mark.parametrize("kind", [Cholesky, SpareNumber])
def test_a_model_does_not_warn_of_a_shortcuts_rows(kind):
    class Watchful(kind):
        def initialize(self):
            if len(self.endog) != 600:
                warnings.warn("other rows", stacklevel=1)

    rng = np.random.default_rng(0)
    model = Watchful(rng.normal(size=(600, 2)), exog=rng.normal(size=600))
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.paths_from(np.array([0.6]), ORIGINS, STEPS, PATHS, rng)
    assert not caught


def test_a_mistake_in_simulate_is_raised():
    class Faulty(Cholesky):
        def errors(self, nobs, rng):
            raise KeyError("the user's own")

    rng = np.random.default_rng(0)
    model = Faulty(rng.normal(size=(600, 2)), exog=rng.normal(size=600))
    with pytest.raises(KeyError, match="the user's own"):
        model.paths_from(np.array([0.6]), ORIGINS, STEPS, PATHS, rng)
