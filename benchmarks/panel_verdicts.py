"""Size and power for panels: large faults, any dependence, counts, dynamics and few dates."""

import numpy as np
import pandas as pd
from montecarlo import options, publish, rate_error
from outside_forecasts import HUB_LEVELS, errors
from scipy import signal, stats

import dfdiag
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.outside.panels.run import diagnose_panel

REPS = 99
INTERVALS, DECILES = np.array([0.025, 0.1, 0.9, 0.975]), np.arange(1, 10) / 10


def rejected(pvalue, replications):
    """In percent, of samples that each have their own bootstrap."""
    rng = np.random.default_rng(0)
    return 100 * np.mean([pvalue(rng) <= 0.05 for _ in range(replications)])


def as_table(z, rng, horizon=1, reps=REPS, independent=False):
    """The p-value that a long table's group gets."""
    dates, units = np.nonzero(~np.isnan(z))
    return diagnose_panel(
        z[dates, units],
        dfdiag.Normal(np.zeros(len(dates)), 1.0),
        dates,
        units,
        horizon=horizon,
        options=RunOptions(reps=reps, rng=rng, n_jobs=1, progress=False),
        independent=units if independent else None,
    ).pvalue


def season(dates=0, shift=0, scale=1):
    def pvalue(rng):
        z = scale * errors(rng, 1, 27, 3, 53, 0.45)
        z[9 : 9 + dates] += shift
        return as_table(z, rng, 3)

    return pvalue


def large_faults(replications):
    rows = [
        [dates, *(rejected(season(dates, shift), replications) for shift in (1, 2, 5, 10))]
        for dates in (3, 9)
    ]
    table = pd.DataFrame(rows, columns=["dates that are off", "by 1 sd", "by 2", "by 5", "by 10"])
    return table.assign(error=rate_error(table.iloc[:, 1:], replications).max(axis=1))


def leading(rng, rows):
    common = rng.normal(size=(200 + rows, 1))
    shared = np.repeat(np.c_[common[rows:], common[:-rows]], 5, axis=1)
    return 0.6**0.5 * shared + 0.4**0.5 * rng.normal(size=(200, 10))


def opposed(rng):
    return errors(rng, 0, 40, 1, 20, 0.6) * np.resize([1, -1], 20)


def sometimes_as_one(rng):
    z = rng.normal(size=(40, 20))
    return np.where(rng.random((40, 1)) < 0.25, z[:, :1], z)


def autocorrelated_with_gaps(rng):
    z = signal.lfilter([0.96**0.5], [1, -0.2], errors(rng, 0, 100, 1, 10, 0.3), axis=0)
    return np.where(rng.random(z.shape) < 0.1, np.nan, z)


def three_windows(shift):
    return lambda rng: as_table(errors(rng, 1, 3, 7, 200, 0) + shift, rng, 7, 39, True)


DESIGNS = {
    "right: 27 x 53, horizon 3": season(),
    "right: half of 200 x 10 lead by a row": lambda rng: as_table(leading(rng, 1), rng, reps=39),
    "right: by three rows": lambda rng: as_table(leading(rng, 3), rng, reps=39),
    "right: halves of 40 x 20 opposed": lambda rng: as_table(opposed(rng), rng, reps=39),
    "right: 40 x 20, as one on 25% of dates": lambda rng: as_table(
        sometimes_as_one(rng), rng, reps=39
    ),
    "right: 3 x 200, declared independent": three_windows(0),
    "bias 0.25 sd: 3 x 200, declared independent": three_windows(0.25),
    "spread 1.5 times: 27 x 53, horizon 3": season(scale=1.5),
    "autocorrelation 0.2: 100 x 10, 10% gaps": lambda rng: as_table(
        autocorrelated_with_gaps(rng), rng, reps=39
    ),
}


def designs(replications):
    rates = [rejected(pvalue, replications) for pvalue in DESIGNS.values()]
    errors = rate_error(rates, replications)
    return pd.DataFrame({"forecasts": list(DESIGNS), "rejected": rates, "error": errors})


def demand(law, levels, shape, means, zeros, factor):
    """The p-value of exact quantiles, when demand is `factor` times the forecast."""
    mean = np.geomspace(*means, shape[1])
    quantiles = law(mean).ppf(np.maximum((levels[:, None] - zeros) / (1 - zeros), 1e-12))
    forecasts = dfdiag.Quantiles(np.tile(quantiles, (shape[0], 1, 1)), levels)

    def pvalue(rng):
        y = law(factor * mean).rvs(shape, random_state=rng) * (rng.random(shape) >= zeros)
        return dfdiag.evaluate(y, forecasts, reps=39, rng=rng, n_jobs=1, progress=False).pvalue

    return pvalue


def geometric(mean):
    return stats.nbinom(1, 1 / (1 + mean))


DEMANDS = {
    "Poisson 0.1-0.8, two intervals, 60 x 10": (stats.poisson, INTERVALS, (60, 10), (0.1, 0.8), 0),
    "geometric 0.05-5, deciles, 30 x 100": (geometric, DECILES, (30, 100), (0.05, 5), 0),
    "Poisson 5-50, deciles, 20 x 1000": (stats.poisson, DECILES, (20, 1000), (5, 50), 0),
    "Poisson 1-20, 40% zeros, 23 levels, 40 x 20": (
        stats.poisson,
        HUB_LEVELS,
        (40, 20),
        (1, 20),
        0.4,
    ),
}


def counts(replications):
    rows = [
        [name, *(rejected(demand(*design, factor), replications) for factor in (1, 0.25, 2))]
        for name, design in DEMANDS.items()
    ]
    table = pd.DataFrame(rows, columns=["demand", "as forecast", "a quarter", "double"])
    return table.assign(error=rate_error(table.iloc[:, 1:], replications).max(axis=1))


PARTS = {"large_faults": (large_faults, 60), "designs": (designs, 150), "counts": (counts, 100)}

if __name__ == "__main__":
    chosen = options(__doc__, list(PARTS))
    for part in chosen.parts:
        measure, replications = PARTS[part]
        publish(measure(1 if chosen.quick else replications), f"panel_{part}", chosen.quick)
