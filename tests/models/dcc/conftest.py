"""A literal twin of the DCC model, and simulated samples."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dfdiag import DCCModel

TRUTH = {
    "const": 0.05,
    "omega": 0.1,
    "alpha": 0.05,
    "gamma": 0.1,
    "beta": 0.8,
    "dcc.a": 0.05,
    "dcc.b": 0.88,
    "dcc.g": 0.05,
    "nu": 8.0,
    "corr": 0.5,
    "qbar": 1.0,
    "L1": 0.05,
}


def _true_params(model, changes):
    values, params = {**TRUTH, **changes}, {}
    for name in model.param_names:
        kind, *series = name.split(".")
        params[name] = values.get(name, values.get(kind, 0.0))
        if kind == "nbar":
            params[name] = 0.5 if series[0] == series[1] else 0.3
    return pd.Series(params)


@pytest.fixture(scope="session")
def simulated():
    """A function: a model on rows drawn from itself, and the parameters that drew them."""

    def draw(nobs, nseries=2, seed=0, truth=None, **options):
        rng = np.random.default_rng(seed)
        blank = DCCModel(rng.standard_normal((nobs, nseries)), **options)
        params = _true_params(blank, truth or {})
        rows = blank.simulate(params.to_numpy(), nobs, rng, 0)
        return DCCModel(rows, **options), params

    return draw


@pytest.fixture(scope="session")
def twin():
    """A function: the model's formulas row by row, from named parameters."""

    def run(model, params):
        p, names, y = dict(zip(model.param_names, params, strict=True)), model.names, model.endog

        def each(term):
            return np.array([p.get(f"{term}.{name}", 0.0) for name in names])

        def matrix(kind, default):
            return np.array(
                [
                    [p.get(f"{kind}.{x}.{w}", p.get(f"{kind}.{w}.{x}", default)) for w in names]
                    for x in names
                ]
            )

        mean = each("const") + np.outer(np.arange(1, len(y) + 1), each("trend"))
        for j, regressor in enumerate(model.dataset.exog_names):
            mean += np.outer(model.exog[:, j], each(regressor))
        for lag in model.lags:
            for j, name in enumerate(names):
                mean[lag:] += np.outer(y[:-lag, j], each(f"L{lag}.{name}"))
        errors, mean = (y - mean)[model.burn :], mean[model.burn :]

        omega, alpha, gamma, beta = map(each, ("omega", "alpha", "gamma", "beta"))
        a, b, g = (p.get(f"dcc.{letter}", 0.0) for letter in "abg")
        root = np.sqrt([p.get(f"qbar.{name}", 1.0) for name in names])
        qbar, nbar = matrix("corr", 1.0) * np.outer(root, root), matrix("nbar", 0.0)
        window = model.nobs_fit - model.burn
        h = omega + (alpha + gamma / 2 + beta) * np.mean(errors[:window] ** 2, axis=0)
        q, covariances, qs, zs = qbar, [], [], []
        for e in errors:
            scale = np.diag(np.sqrt(h / np.diag(q)))
            covariances.append(scale @ q @ scale)
            z = e / np.sqrt(h)
            n = np.minimum(z, 0)
            qs.append(q)
            zs.append(z)
            h = omega + (alpha + gamma * (e < 0)) * e**2 + beta * h
            q = (1 - a - b) * qbar - g * nbar + a * np.outer(z, z) + g * np.outer(n, n) + b * q

        def logpdf(e, cov):
            if "nu" not in p:
                return stats.multivariate_normal.logpdf(e, cov=cov)
            nu = p["nu"]
            return stats.multivariate_t.logpdf(e, 0 * e, cov * (nu - 2) / nu, df=nu)

        return SimpleNamespace(
            mean=mean,
            errors=errors,
            z=np.array(zs),
            q=np.array(qs),
            qbar=qbar,
            nbar=nbar,
            cov=np.array(covariances),
            logpdf=lambda: np.array(list(map(logpdf, errors[:window], covariances))),
        )

    return run


@pytest.fixture(scope="session")
def dow(read_csv):
    return 100 * read_csv("dji10ret.csv", index_col=0, parse_dates=True)
