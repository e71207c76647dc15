"""Size and power at the 5% level of each backtest and of the overall p-value, on GARCH returns."""

import time
import warnings
from functools import cache

import numpy as np
import pandas as pd
from montecarlo import options, publish, rate_error, size_band
from scipy import special

import dfdiag
from dfdiag.exceptions import DataWarning
from dfdiag.stats import backtest

ALPHA, REPS, BURN = 0.025, 99, 250
SHOCKS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t(4)": lambda rng, shape: rng.standard_t(4, shape) / np.sqrt(2),
}


def garch(shocks, variance=1.0):
    """Returns and volatilities of a GARCH(1, 1) with alpha 0.08 and beta 0.9; time runs down."""
    variances = np.full(shocks.shape, variance)
    for t in range(1, len(shocks)):
        variances[t] = 0.02 + (0.08 * shocks[t - 1] ** 2 + 0.9) * variances[t - 1]
    return shocks * np.sqrt(variances), np.sqrt(variances)


def tail(values, alpha):
    var = np.quantile(values, alpha, axis=0)
    return var, np.where(values < var, values, 0).sum(axis=0) / (values < var).sum(axis=0)


@cache
def true_multiples(law, horizon, paths):
    """The true VaR and ES of a sum as multiples of its first day's volatility, on a grid of it."""
    shocks, grid = SHOCKS[law](np.random.default_rng(1), (horizon, paths)), np.geomspace(0.4, 8, 10)
    multiples = [np.divide(tail(garch(shocks, sd**2)[0].sum(axis=0), ALPHA), sd) for sd in grid]
    return grid, np.transpose(multiples)


def true_forecasts(law, nobs, horizon, rng, paths):
    returns, sd = garch(SHOCKS[law](rng, BURN + nobs + horizon - 1))
    y, sd = np.convolve(returns[BURN:], np.ones(horizon), "valid"), sd[BURN : BURN + nobs]
    grid, multiples = true_multiples(law, horizon, paths)
    return y, *(sd * np.interp(sd, grid, own) for own in multiples)


FAULTS = {
    "size": lambda var, es: (var, es),
    "risk 20% too low": lambda var, es: (0.8 * var, 0.8 * es),
    "constant VaR": lambda var, es: (var.mean(), es.mean()),
    "ES half as far beyond": lambda var, es: (var, (var + es) / 2),
}


def rejected(result):
    return result.pvalue <= 0.05


def overall(quick, rng):
    """Bare columns of a 2.5% VaR and its ES."""
    paths, rows = 20_000 if quick else 1_000_000, []
    for horizon in (1, 10):
        for nobs in (250, 1000):
            for law in SHOCKS:
                row = {"horizon": horizon, "days": nobs, "returns": law}
                for name, fault in FAULTS.items():
                    outcomes = []
                    for _ in range(1 if quick else 1000 if name == "size" else 150):
                        y, *forecasts = true_forecasts(law, nobs, horizon, rng, paths)
                        var, es = fault(*forecasts)
                        result = backtest(y, var, ALPHA, es, horizon, reps=REPS, rng=rng)
                        outcomes.append(rejected(result))
                    row[name] = 100 * np.mean(outcomes)
                rows.append(row)
    publish(pd.DataFrame(rows), "backtest_overall", quick)
    print("Monte Carlo errors:", rate_error(5, 1000).round(1), rate_error(50, 150).round(1))


def rows(quick, rng):
    """Each test's reported and exact p-value, for normal returns."""
    runs, columns = 5 if quick else 1000, {}
    for nobs, alpha in ((250, 0.01), (1000, 0.01), (1000, 0.05)):
        tables, quantile = [], special.ndtri(alpha)
        for _ in range(runs):
            y, sd = garch(rng.normal(size=nobs))
            pits = special.ndtr(y / sd)
            table = backtest(y, sd * quantile, alpha, pits=pits, reps=REPS, rng=rng).table
            overall = [table["pvalue_adjusted"].min()] * 2
            tables.append(table.set_index("test")[["pvalue", "pvalue_exact"]])
            tables[-1].loc["Overall"] = overall
        rates = 100 * (pd.concat(tables) <= 0.05).groupby("test", sort=False).mean()
        columns[f"{nobs} rows, {alpha:.0%}"] = [f"{a:.1f} / {b:.1f}" for a, b in rates.to_numpy()]
    table = pd.DataFrame(columns, rates.index).drop("Basel traffic light")
    publish(table.reset_index(), "backtest_size", quick)
    print("Reported / exact p-values. True sizes lie in", size_band(runs, table.size))


def refit(quick, rng):
    """A true normal model, estimated on 250 rows and backtested at 5% on the next 1000."""
    runs, outcomes = 2 if quick else 500, []
    for _ in range(runs):
        results = dfdiag.VARModel(rng.normal(size=1250), lags=0).fit(holdout=1000)
        given = results.backtest(0.05, refit=False, reps=REPS, rng=rng)
        outcomes.append([rejected(given), rejected(results.backtest(0.05, reps=39, rng=rng))])
    table = pd.DataFrame({"refit": [False, True], "size": 100 * np.mean(outcomes, axis=0)})
    publish(table.assign(error=rate_error(table["size"], runs)), "backtest_refit", quick)


def desks(quick, rng):
    """Time by the number of desks of 1000 days, of which the first two have a VaR 25% too low."""
    records = []
    for count in (2, 4) if quick else (25, 50, 100, 200):
        common = rng.normal(size=(1000, 1))
        y, sd = garch(0.6 * common + 0.8 * rng.normal(size=(1000, count)))
        sd[:, :2] *= 0.75
        started = time.process_time()
        result = backtest(y, -1.96 * sd, ALPHA, -2.338 * sd, n_jobs=1, progress=True)
        seconds, found = time.process_time() - started, result.table["pvalue_adjusted"] <= 0.05
        records.append((count, seconds, 1000 * seconds / count, found[:2].sum(), found[2:].sum()))
    columns = ["desks", "seconds", "ms a desk", "wrong desks rejected", "right desks rejected"]
    publish(pd.DataFrame(records, columns=columns), "backtest_desks", quick)


def main():
    parts = {part.__name__: part for part in (overall, rows, refit, desks)}
    chosen = options(__doc__, list(parts))
    warnings.simplefilter("ignore", DataWarning)
    for name in chosen.parts:
        parts[name](chosen.quick, np.random.default_rng(2025))


if __name__ == "__main__":
    main()
