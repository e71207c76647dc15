"""How often each backtest rejects the true VaR of a GARCH process at the 5% level."""

import numpy as np
import pandas as pd
from dfdiag.stats.backtests import backtest
from montecarlo import options, publish, size_band
from scipy import special


def garch_paths(runs, nobs, rng):
    """Innovations and volatilities of a GARCH(1, 1) with alpha 0.08 and beta 0.9."""
    shocks, variances = rng.normal(size=(runs, nobs)), np.ones((runs, nobs))
    for t in range(1, nobs):
        variances[:, t] = 0.02 + (0.08 * shocks[:, t - 1] ** 2 + 0.9) * variances[:, t - 1]
    return shocks, np.sqrt(variances)


def rejection_rates(runs, nobs, alpha, rng):
    tables = [
        backtest(
            sd * z, sd * special.ndtri(alpha), alpha, pits=special.ndtr(z), reps=99, rng=rng
        ).table.set_index("test")[["pvalue", "pvalue_exact"]]
        for z, sd in zip(*garch_paths(runs, nobs, rng), strict=True)
    ]
    rates = 100 * (pd.concat(tables) <= 0.05).groupby("test", sort=False).mean()
    return rates.apply(lambda row: f"{row['pvalue']:.1f} / {row['pvalue_exact']:.1f}", axis=1)


def main():
    quick = options(__doc__).quick
    runs, rng = 40 if quick else 4000, np.random.default_rng(0)
    columns = {
        f"{nobs} rows, {alpha:.0%}": rejection_rates(runs, nobs, alpha, rng)
        for nobs in (250, 1000)
        for alpha in (0.01, 0.05)
    }
    table = pd.DataFrame(columns).drop("Basel traffic light")
    publish(table.reset_index(), "backtest_size", quick)
    print("Usual / exact p-values. True sizes lie in", size_band(runs, table.size))


if __name__ == "__main__":
    main()
