"""A custom model's paths are those of its `simulate`, whichever shortcut makes them."""

import itertools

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


def test_a_mistake_in_simulate_is_raised():
    class Faulty(Cholesky):
        def errors(self, nobs, rng):
            raise KeyError("the user's own")

    rng = np.random.default_rng(0)
    model = Faulty(rng.normal(size=(600, 2)), exog=rng.normal(size=600))
    with pytest.raises(KeyError, match="the user's own"):
        model.paths_from(np.array([0.6]), ORIGINS, STEPS, PATHS, rng)
