"""Gonzalez-Rivera and Sun (2014): Tables 1-4, and the application's sequence of models."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from count_designs import DESIGNS, dealer
from montecarlo import judge_powers, judge_sizes, options, publish, reference_file, side_by_side
from scipy import stats

import dfdiag

REPLICATIONS = 1000
LEVELS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
HALF = LEVELS.index(0.5)
BY_LEVEL = [f"t(1, {level:g})" for level in LEVELS]
BY_LAG = [f"t({lag}, 0.5)" for lag in range(1, 6)] + [f"L({lag})" for lag in range(2, 6)]
COLUMNS = {
    1: BY_LEVEL,
    2: [*BY_LAG, "C(1)"],
    3: BY_LEVEL,
    4: BY_LAG[1:] + [f"C({lag})" for lag in range(1, 6)],
}
# Model S3, the null of the power tables, in the order of its param_names.
NULL = [5, 0.4, 0, 0.5, 0.25, 5, 0.15, 0.45, 0.45, 0.25, 0.8]
SHAPE = {"dispersion.y1": 0.25, "dispersion.y2": 0.25, "corr.y1.y2": 0.8}
READINGS = {
    "estimated": lambda y: dfdiag.CountCopulaModel(y).fit(start_params=NULL),
    "fixed": lambda y: dfdiag.CountCopulaModel(y).fit(start_params=NULL, fixed=SHAPE),
    "given": lambda y: dfdiag.CountCopulaModel(y).filter(NULL),
}
# Each model of the application, with the paper's lag-1 t at levels 0.1, 0.5 and 0.99.
APPLICATION = {
    "Poisson, independent": ({"family": "poisson", "copula": "independent"}, None),
    "independent": ({"copula": "independent"}, (12.81, 5.39, -8.56)),
    "Gaussian": ({"copula": "gaussian"}, (3.62, 2.81, -10.28)),
    "survival Gumbel": ({"copula": "survival-gumbel"}, (2.12, 1.97, -7.10)),
    "Clayton": ({"copula": "clayton"}, (6.43, 4.54, -7.05)),
    "survival Gumbel + Clayton": ({"copula": ["survival-gumbel", "clayton"]}, (2.03, 2.13, -6.89)),
}


def paper_rates():
    """Tables 1-4, one row a cell."""
    rows = pd.read_csv(Path(__file__).with_name("gacr_paper.csv"), comment="#")
    cells = [
        (row.table, row.design, row.T, test, float(rate))
        for row in rows.itertuples()
        for test, rate in zip(COLUMNS[row.table], row.rates.split(), strict=True)
    ]
    return pd.DataFrame(cells, columns=["table", "design", "T", "test", "paper"])


def fit_true_model(design, y):
    """The model that generated `y`, climbing from the true parameters."""
    family = "negbin" if design.dispersion else "poisson"
    start = []
    for effects, feedback in zip(design.effects[0], design.feedback, strict=True):
        start += [design.const, *effects, feedback] + [design.dispersion] * (family == "negbin")
    start += [design.strength] * (design.copula != "independent")
    return dfdiag.CountCopulaModel(y, family=family, copula=design.copula).fit(start_params=start)


def rejection_rates(name, nobs, fit, replications):
    """Rows of (design, T, test, ours) for the paper's tests, from one bootstrap draw a sample."""
    rng = np.random.default_rng([list(DESIGNS).index(name), nobs])
    truth = dealer(DESIGNS[name].samples(rng, replications + 20, nobs))
    study = dfdiag.power_study(
        truth, fit, replications=replications, tests="gacr", rng=rng, n_jobs=1, progress=False
    )
    print(f"{name}, T={nobs}: {study.failed} replications failed", flush=True)
    grid = study["gacr"]
    joint = ((grid["test"] == "t") & (grid["series"] == "joint")).to_numpy()
    t, draws = (
        values[:, joint].reshape(-1, 5, len(LEVELS))
        for values in (study.statistics("gacr"), study.null_draws("gacr"))
    )
    cells = {test: (0, [at]) for at, test in enumerate(BY_LEVEL)}
    for lag in range(5):
        cells[f"t({lag + 1}, 0.5)"] = (lag, [HALF])
        cells[f"L({lag + 1})"] = (slice(lag + 1), HALF)
        cells[f"C({lag + 1})"] = (lag, slice(None))
    rates = [(name, nobs, test, wald_rate(t[:, *at], draws[:, *at])) for test, at in cells.items()]
    plain = 100 * (abs(t[:, 0]) > stats.norm.isf(0.025)).mean(axis=0)
    return rates + [
        (f"{name} asymptotic", nobs, *cell) for cell in zip(BY_LEVEL, plain, strict=True)
    ]


def wald_rate(t, draws):
    """The paper's test: a bootstrapped covariance, with the chi-square critical value."""
    precision = np.linalg.pinv(np.atleast_2d(np.cov(draws.T)))
    statistics = np.einsum("ri,ij,rj->r", t, precision, t)
    return 100 * np.mean(statistics > stats.chi2.isf(0.05, t.shape[1]))


def beside_paper(rates):
    """The paper's cells for which there are `rates`."""
    return paper_rates().merge(pd.DataFrame(rates, columns=["design", "T", "test", "ours"]))


def sizes(quick):
    """Tables 1 and 2."""
    replications, rates = 20 if quick else REPLICATIONS, []
    for name in ("S1",) if quick else ("S1", "S2", "S3", "S4", "S5"):
        for nobs in (250,) if quick else (250, 500, 1000):
            fit = partial(fit_true_model, DESIGNS[name])
            rates += rejection_rates(name, nobs, fit, replications)
    cells = beside_paper(rates)
    plain = cells["design"].str.endswith("asymptotic")
    # Without the bootstrap the test is not meant to have size 5%, so the paper is the target.
    cells = pd.concat(
        [
            judge_sizes(cells[~plain], replications, warp_speed=True),
            judge_powers(cells[plain], replications, tolerance=3),
        ]
    ).sort_index()
    for number, table in cells.groupby("table"):
        wide = side_by_side(table, ["design", "T"], "test")
        publish(wide, f"replicate_gacr_table{number}", quick)


def powers(quick):
    """Tables 3 and 4, under each reading of what the null estimates."""
    replications, summary = 20 if quick else REPLICATIONS, []
    for reading, fit in READINGS.items():
        rates = []
        for name in ("P2",) if quick else ("P1", "P2", "P3", "P4"):
            for nobs in (250,) if quick else (250, 500, 1000):
                rates += rejection_rates(name, nobs, fit, replications)
        cells = judge_powers(beside_paper(rates), replications, tolerance=10, warp_speed=True)
        for number, table in cells.groupby("table"):
            wide = side_by_side(table, ["design", "T"], "test")
            publish(wide, f"replicate_gacr_table{number}_{reading}", quick)
        summary.append(cells.assign(reading=reading))
    cells = pd.concat(summary)
    first = side_by_side(cells[cells["test"] == "C(1)"], ["design", "T"], "reading")
    publish(first, "replicate_gacr_power", quick)
    matched = cells.assign(match=cells["match"] == "yes").groupby(["design", "reading"])["match"]
    counts = matched.agg(lambda hit: f"{hit.sum()} of {len(hit)}").unstack()[list(READINGS)]
    publish(counts.reset_index(), "replicate_gacr_matches", quick)


def application(quick):
    """The paper's sequence of models, on trades in three securities per 15 seconds."""
    path = reference_file("trades_15s.csv")
    if path is None:
        return
    trades = pd.read_csv(path, index_col="time", parse_dates=True)
    half_hour = np.arange(len(trades)) // 120
    dummies = pd.DataFrame({f"half{k + 1}": 1.0 * (half_hour == k) for k in range(5)}, trades.index)
    holdout, rows = round(len(trades) * 1716 / 9750), []
    for name, (settings, paper) in list(APPLICATION.items())[: 2 if quick else None]:
        results = dfdiag.CountCopulaModel(trades, dummies, **settings).fit(holdout)
        reps = 19 if quick else 199
        diag = results.diagnostics("gacr", reps=reps, rng=0, n_jobs=1, progress=False)
        grid = diag["gacr"].query("series == 'joint' and lag == 1")
        t = grid[grid["test"] == "t"].set_index("level")["statistic"]
        joint = grid[grid["test"] == "C"].iloc[0]
        row = {"model": name, "log-likelihood": round(results.llf, 1)}
        for k, level in enumerate((0.1, 0.5, 0.99)):
            row[f"t(1, {level:g})"] = f"{'-' if paper is None else paper[k]} / {t[level]:.2f}"
        rows.append({**row, "C(1)": round(joint["statistic"], 1), "p-value": joint["pvalue"]})
    publish(pd.DataFrame(rows), "replicate_gacr_application", quick, decimals=3)


if __name__ == "__main__":
    parts = {"sizes": sizes, "powers": powers, "application": application}
    arguments = options(__doc__, tuple(parts))
    for part in arguments.parts:
        parts[part](arguments.quick)
