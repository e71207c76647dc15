"""Size and power of `evaluate`: awkward one-step inputs, and overlapping or panel forecasts."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from montecarlo import judge_sizes, options, publish, rate_error
from scipy import signal, stats
from scipy.special import ndtr

import dfdiag
from dfdiag.exceptions import DataWarning
from dfdiag.inputs import read_pits

ROWS = 300
HUB_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
FIVE_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def from_pits(pits):
    return read_pits(pits).endog, dfdiag.Normal(np.zeros(ROWS), 1.0)


def missing_members(rng):
    members = rng.normal(size=(ROWS, 20))
    members[rng.random(members.shape) < 0.3] = np.nan
    return rng.normal(size=ROWS), dfdiag.Ensemble(members)


def importance_weights(rng):
    members = rng.normal(0, 1.5, (ROWS, 50))
    weights = stats.norm.pdf(members) / stats.norm.pdf(members, 0, 1.5)
    return rng.normal(size=ROWS), dfdiag.Ensemble(members, weights)


def scaled_pool(rng):
    scale = rng.uniform(0.5, 2, (ROWS, 1))
    return scale * rng.normal(size=(ROWS, 1)), dfdiag.Ensemble(scale * rng.normal(size=50))


def sliding_pool(rng):
    y = rng.standard_t(4, ROWS + 100)
    return y[100:], dfdiag.Ensemble(np.lib.stride_tricks.sliding_window_view(y, 100)[:-1])


def off_the_integers(rng):
    law = stats.rv_discrete(values=([0, 0.25, 0.5, 0.75], [0.1, 0.4, 0.3, 0.2]))
    return rng.choice(law.xk, ROWS, p=law.pk), law


ONE_STEP = {
    "PITs that are ranks among 20": lambda rng: from_pits(rng.integers(0, 21, ROWS) / 20),
    "PITs with one decimal": lambda rng: from_pits(rng.random(ROWS).round(1)),
    "PITs with two decimals": lambda rng: from_pits(rng.random(ROWS).round(2)),
    "30% of 20 members missing": missing_members,
    "50 members with importance weights": importance_weights,
    "one pool of 50": lambda rng: (rng.normal(size=ROWS), dfdiag.Ensemble([rng.normal(size=50)])),
    "one pool of 50, scaled by row": scaled_pool,
    "sliding pool of 100": sliding_pool,
    "discrete, off the integers": off_the_integers,
    "five quantiles": lambda rng: (
        rng.normal(size=ROWS),
        dfdiag.Quantiles([stats.norm.ppf(FIVE_LEVELS)], FIVE_LEVELS),
    ),
}


def one_step_sizes(replications):
    """The whole table's size, by the warp-speed method."""
    rows = []
    for number, (name, make) in enumerate(ONE_STEP.items()):
        study = dfdiag.power_study(
            lambda rng, make=make: [make(rng)],
            lambda made: made[0],
            replications=replications,
            rng=number,
            n_jobs=1,
            progress=False,
        )
        rows.append({"input": name, "ours": 100 * study.rejection})
    table = judge_sizes(pd.DataFrame(rows), replications, warp_speed=True)
    design, runs = (0, ROWS, 1, 2, 0.6), replications // 2
    size = rejection(design, runs, 39, tests=None)
    panel = pd.DataFrame({"input": ["two marginal series, correlated 0.6"], "ours": size})
    return pd.concat([table, judge_sizes(panel, runs)]).rename(columns={"ours": "size"})


def errors(rng, root, dates, horizon, units, correlation):
    """The standardised h-step errors of AR(1) series, with equicorrelated shocks."""
    shape = (dates + horizon - 1, units)
    shocks = np.sqrt(1 - correlation) * rng.normal(size=shape)
    shocks += np.sqrt(correlation) * rng.normal(size=(shape[0], 1))
    weights = float(root) ** np.arange(horizon)
    return signal.lfilter(weights / np.linalg.norm(weights), 1, shocks, axis=0)[horizon - 1 :]


def as_quantiles(law, levels, rng):
    return dfdiag.Quantiles(np.moveaxis(law.ppf(levels[:, None, None]), 0, 1), levels)


def as_samples(law, rng):
    return dfdiag.Ensemble(np.moveaxis(law.rvs((30, *law.mean().shape), random_state=rng), 0, 1))


FORMS = {
    "density": lambda law, rng: law,
    "23 quantiles": lambda law, rng: as_quantiles(law, HUB_LEVELS, rng),
    "5 quantiles": lambda law, rng: as_quantiles(law, FIVE_LEVELS, rng),
    "30 samples": as_samples,
}
LAWS = {
    "normal": lambda shape, rng: stats.norm(np.zeros(shape)),
    "Poisson, means 1 to 10": lambda shape, rng: stats.poisson(rng.uniform(1, 10, shape)),
    "Poisson, mean 2": lambda shape, rng: stats.poisson(np.full(shape, 2.0)),
}
DESIGN = ["root", "dates", "horizon", "units", "correlation"]
SIZES = [
    ((1, 40, 12, 1, 0), "normal", "density"),
    ((0.5, 40, 12, 1, 0), "normal", "density"),
    ((0.9, 40, 4, 1, 0), "normal", "23 quantiles"),
    ((0.8, 100, 12, 1, 0), "normal", "30 samples"),
    ((0, 40, 1, 50, 0.5), "normal", "density"),
    ((0.9, 40, 8, 50, 0.3), "normal", "5 quantiles"),
    ((1, 40, 12, 10, 0.8), "normal", "30 samples"),
    ((0.9, 11, 2, 4, 0.3), "normal", "density"),
    ((0.9, 40, 4, 10, 0.5), "Poisson, means 1 to 10", "density"),
    ((0.9, 100, 4, 1, 0), "Poisson, means 1 to 10", "30 samples"),
    ((0.5, 40, 2, 5, 0.3), "Poisson, means 1 to 10", "23 quantiles"),
    ((0, 40, 1, 20, 0), "Poisson, means 1 to 10", "5 quantiles"),
    ((0, 200, 1, 1, 0), "Poisson, mean 2", "23 quantiles"),
]
POWERS = [
    (0.5, 100, 4, 1, 0),
    (0.9, 100, 4, 1, 0),
    (0.9, 40, 4, 1, 0),
    (1, 1000, 10, 1, 0),
    (0, 30, 1, 20, 0.5),
    (0.9, 11, 2, 4, 0.3),
]


def rejection(
    design,
    replications,
    reps,
    law="normal",
    form="density",
    scale=1.0,
    shift=0.0,
    tests="calibration",
):
    """In percent. Each sample has its own bootstrap, since the null is fitted to it."""
    rng, rejected = np.random.default_rng([*design[1:4], round(10 * design[0])]), 0
    run = partial(dfdiag.evaluate, tests=tests, horizon=design[2], kind="marginal")
    for _ in range(replications):
        z = scale * errors(rng, *design) + shift
        truth = LAWS[law](z.shape, rng)
        y, forecasts = truth.ppf(ndtr(z)), FORMS[form](truth, rng)
        rejected += run(y, forecasts, reps=reps, rng=rng, n_jobs=1, progress=False).pvalue <= 0.05
    return 100 * rejected / replications


def panel_sizes(replications):
    rows = [
        [*design, law, form, rejection(design, replications, 39, law, form)]
        for design, law, form in SIZES
    ]
    table = pd.DataFrame(rows, columns=[*DESIGN, "outcomes", "forecasts", "size"])
    return table.assign(error=rate_error(table["size"], replications))


def panel_powers(replications):
    faults = {"spread 1.3 times": {"scale": 1.3}, "bias 0.5 sd": {"shift": 0.5}}
    rows = [
        [*design, *(rejection(design, replications, 99, **fault) for fault in faults.values())]
        for design in POWERS
    ]
    table = pd.DataFrame(rows, columns=[*DESIGN, *faults])
    return table.assign(error=rate_error(table[list(faults)], replications).max(axis=1))


PARTS = {
    "one_step_size": (one_step_sizes, 400),
    "panel_size": (panel_sizes, 250),
    "panel_power": (panel_powers, 150),
}

if __name__ == "__main__":
    chosen = options(__doc__, list(PARTS))
    warnings.simplefilter("ignore", DataWarning)
    for part in chosen.parts:
        measure, replications = PARTS[part]
        publish(measure(3 if chosen.quick else replications), f"outside_{part}", chosen.quick)
