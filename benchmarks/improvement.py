"""How well `improve` and the findings' remedies do where the truth is known.

search: from the default model on 3000 rows, how often the result comes within 5 of the fitted true
specification's held-out log score per 1000 rows and series; and from the truth, how often it stays.
remedies: on planted faults, how often the first remedy lowers the misfit.
"""

import time
import warnings

import numpy as np
import pandas as pd
from montecarlo import options, publish

import dfdiag
from dfdiag import CountCopulaModel, DCCModel, VARModel

ROWS, HELD_OUT, NEAR = 3000, 1000, 5


def autoregression(errors, *slopes):
    y = errors.copy()
    for t in range(len(slopes), len(y)):
        y[t] += sum(np.dot(slope, y[t - lag]) for lag, slope in enumerate(slopes, 1))
    return y


def pairs(rng, nobs):
    return rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], nobs)


def var_2_t(rng, nobs):
    errors = pairs(rng, nobs) * np.sqrt(4 / rng.chisquare(6, (nobs, 1)))
    return autoregression(errors, [[0.3, 0.1], [0, 0.2]], [[0.2, 0], [0.1, -0.2]])


def simulator(kind, data, **settings):
    """The model at its estimates on `data`, as a function that simulates it."""
    results = kind(data, **settings).fit()
    return lambda rng, nobs: results.simulate(nobs, rng=rng).to_numpy()


def low_counts(rng, nobs, zeros=0.0, size=3.0):
    y, mean = np.zeros(nobs), 4.0
    for t in range(nobs):
        y[t] = rng.poisson(mean * rng.gamma(size, 1 / size)) * (rng.random() >= zeros)
        mean = 1 + 0.3 * y[t] + 0.5 * mean
    return y


def truths():
    """Each truth's name, class, settings and simulator."""
    returns, rng = dfdiag.datasets.equity_returns(), np.random.default_rng(0)
    yield "VAR(2), t", VARModel, {"lags": 2, "dist": "t"}, var_2_t
    yield "VAR(1), normal", VARModel, {}, lambda r, n: autoregression(pairs(r, n), 0.4 * np.eye(2))
    for name, data, settings in (
        ("GJR-DCC, t", returns, {"vol": "gjr", "dist": "t"}),
        ("EGARCH, skewed t", returns["sp500"], {"vol": "egarch", "dist": "skewt"}),
    ):
        yield name, DCCModel, settings, simulator(DCCModel, data, **settings)
    yield "counts, zero-inflated", CountCopulaModel, {"zero_inflated": True}, zero_inflated
    pair = np.column_stack([low_counts(rng, 2000), low_counts(rng, 2000)]) + rng.poisson(
        3, (2000, 1)
    )
    settings = {"family": "pig", "copula": "gumbel", "cross": False}
    truth = simulator(CountCopulaModel, pair, **settings)
    yield "two counts, PIG and Gumbel", CountCopulaModel, settings, truth


def zero_inflated(rng, nobs):
    return low_counts(rng, nobs, zeros=0.15, size=10)


def log_score(results):
    outcomes = results.sample(0).outcomes
    return 1000 * results.predictive.logpdf(outcomes).sum() / outcomes.size


def search(runs, quick):
    for number, (name, kind, settings, simulate) in enumerate(truths()):
        near = stays = seconds = 0
        for run in range(runs):
            data = simulate(np.random.default_rng([1, number, run]), ROWS + HELD_OUT)
            truth, start = kind(data, **settings).fit(HELD_OUT), time.process_time()
            found = kind(data).fit(HELD_OUT).improve().results
            seconds += time.process_time() - start
            near += log_score(found) >= log_score(truth) - NEAR
            stays += not truth.improve().changes
        shares = {"comes near": 100 * near / runs, "stays": 100 * stays / runs}
        yield {"truth": name, "runs": runs, **shares, "seconds": seconds / runs}
        if quick:
            return


def garch(z, alpha, gamma, beta):
    y, variance = np.empty(len(z)), 1.0
    for t, shock in enumerate(z):
        y[t] = np.sqrt(variance) * shock
        variance = 0.04 + (alpha + gamma * (shock < 0)) * y[t] ** 2 + beta * variance
    return y


def held_out(values, rng, nobs):
    """Normal rows whose last third has this mean and spread."""
    mean, spread = np.where(np.arange(nobs) < 2 * nobs // 3, [[0], [1]], np.c_[list(values)])
    return rng.normal(mean, spread)


def monthly(rng, nobs):
    dates = pd.period_range("1900-01", periods=nobs, freq="M")
    return pd.Series(rng.normal(size=nobs) + 1.5 * (dates.month == 12), dates)


def moving_correlation(rng, nobs):
    rho, z = 0.7 * np.sin(np.arange(nobs) / 40), rng.normal(size=(2, nobs))
    return np.column_stack([z[0], rho * z[0] + np.sqrt(1 - rho**2) * z[1]])


FAULTS = {
    "shifted mean": (lambda r, n: held_out((0.5, 1), r, n), VARModel, {}),
    "wider spread": (lambda r, n: held_out((0, 1.4), r, n), VARModel, {}),
    "skew": (lambda r, n: r.gamma(6, size=n), VARModel, {}),
    "tails": (lambda r, n: r.standard_t(4, n), VARModel, {}),
    "a second lag": (lambda r, n: autoregression(r.normal(size=n), 0.2, 0.35), VARModel, {}),
    "clustering": (lambda r, n: garch(r.normal(size=n), 0.15, 0, 0.81), VARModel, {}),
    "leverage": (lambda r, n: garch(r.normal(size=n), 0, 0.3, 0.81), DCCModel, {}),
    "moving correlation": (moving_correlation, DCCModel, {"correlation": "constant"}),
    "December": (monthly, VARModel, {}),
    "overdispersion": (low_counts, CountCopulaModel, {"family": "poisson"}),
    "zeros": (zero_inflated, CountCopulaModel, {}),
}


def remedies(runs, quick):
    for number, (name, (simulate, kind, settings)) in enumerate(FAULTS.items()):
        rejected = lowered = 0
        for run in range(runs):
            data = simulate(np.random.default_rng([number, run]), 1500)
            results = kind(data, **settings).fit(500)
            diag = results.diagnostics(reps=39, rng=run, n_jobs=1, randomisations=1)
            if diag.findings:
                changes = diag.findings[0].remedy.changes
                repaired = results.respecify(**changes) if changes else results.recalibrate()
                better = repaired.diagnostics(reps=0, rng=run)
                rejected, lowered = rejected + 1, lowered + (better.misfit < diag.misfit)
        share = 100 * lowered / rejected if rejected else np.nan
        yield {"fault": name, "runs": runs, "rejected": rejected, "misfit lowered": share}
        if quick:
            return


RUNS = {"search": 10, "remedies": 20}


def main():
    parts = {"search": search, "remedies": remedies}
    chosen = options(__doc__, parts)
    warnings.simplefilter("ignore")  # Candidates that fail are part of what is measured.
    for part in chosen.parts:
        rows = []
        for row in parts[part](1 if chosen.quick else RUNS[part], chosen.quick):
            print(row, flush=True)
            rows.append(row)
        publish(pd.DataFrame(rows), f"improvement_{part}", chosen.quick)


if __name__ == "__main__":
    main()
