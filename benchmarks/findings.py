"""The confusion matrix of the first finding over planted faults, with 1000 rows held out.

The rules in dfdiag/diagnostics/findings are settled on the `tuning` designs alone. The
`report` designs, which differ in size, sign or model, give the published figures.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from faults import (
    HOLDOUT,
    ROWS,
    clayton_errors,
    counts,
    dated,
    returns,
    with_episode,
    with_holidays,
    with_seasonal_lag,
    with_typo,
)
from montecarlo import options, publish

import dfdiag
from dfdiag.diagnostics import DiagnosticResults
from dfdiag.diagnostics.bootstrap.execution import execute, families_of, observe
from dfdiag.diagnostics.bootstrap.options import RunOptions

CAUSES = [
    *("location", "scale", "skew", "tails"),
    *("mean-dynamics", "volatility-dynamics", "dependence"),
    *("break", "episode", "outlier", "seasonality", "zeros", "unexplained"),
]
DECEMBER, WAVE = np.arange(12) == 11, np.cos(np.arange(12) * np.pi / 6)
DATE_ERROR = "date off by (% of rows, median)"
AR, GARCH, DCC = (0.3, 0.0), (0.08, 0.0, 0.88), (0.04, 0.92)
var = partial(returns, slopes=AR)
dcc = partial(returns, garch=GARCH, dcc=DCC)
MODELS = {
    "VAR": dfdiag.VARModel,
    "VAR-t": partial(dfdiag.VARModel, dist="t"),
    "DCC": dfdiag.DCCModel,
    "DCC-t": partial(dfdiag.DCCModel, dist="t"),
    "ARCH-DCC": partial(dfdiag.DCCModel, vol="arch"),
    "CCC": partial(dfdiag.DCCModel, correlation="constant"),
    "counts": partial(dfdiag.CountCopulaModel, feedback=0),
    "Poisson": partial(dfdiag.CountCopulaModel, feedback=0, family="poisson"),
    "independent counts": partial(dfdiag.CountCopulaModel, feedback=0, copula="independent"),
}
DESIGNS = {
    "tuning": [
        ("location", "VAR", "shift of 0.5", var(late_shift=0.5)),
        ("location", "DCC", "shift of -0.6", dcc(late_shift=-0.6)),
        ("scale", "VAR", "spread times 1.4", var(late_scale=1.4)),
        ("scale", "DCC", "spread times 0.6", dcc(late_scale=0.6)),
        ("scale", "counts", "dispersion 0.1 to 0.4", counts(late_dispersion=0.4)),
        ("skew", "VAR", "skewness 1.2", var(skew=1.2)),
        ("tails", "VAR", "t(4)", var(df=4)),
        ("tails", "DCC", "t(8)", dcc(df=8)),
        ("mean-dynamics", "DCC", "AR(1) of 0.4", dcc(slopes=(0.4, 0.0))),
        ("volatility-dynamics", "VAR", "GARCH", var(garch=(0.15, 0.0, 0.8))),
        ("volatility-dynamics", "DCC", "leverage", returns(garch=(0.0, 0.3, 0.8))),
        ("dependence", "VAR", "correlation 0.4 to 0.8", var(late_correlation=0.8)),
        ("dependence", "counts", "Clayton 4", counts(clayton=4)),
        ("dependence", "VAR", "Clayton 3", clayton_errors(3)),
        ("volatility-dynamics", "VAR", "slow GARCH", dated(var(garch=(0.04, 0.0, 0.95)))),
        ("break", "VAR", "shift of 0.4, last 300", var(late_shift=0.4, holdout=300)),
        ("break", "VAR", "spread times 1.3, last 500", var(late_scale=1.3, holdout=500)),
        ("break", "VAR", "correlation to 0.65, last 600", var(late_correlation=0.65, holdout=600)),
        ("episode", "VAR", "6 rows up 5", with_episode(var(), 6, 5)),
        ("episode", "VAR", "80 rows of both down 1.5", with_episode(var(), 80, -1.5, series=2)),
        ("episode", "VAR", "30 rows times 2.5", with_episode(var(), 30, scale=2.5)),
        ("episode", "DCC", "15 rows up 4", with_episode(dcc(), 15, 4)),
        ("episode", "counts", "10 rows up 6", with_episode(counts(), 10, 6)),
        ("outlier", "VAR", "typo of 7", with_typo(var(), 7)),
        ("outlier", "DCC", "shock of -12", dcc(shock=-12)),
        ("seasonality", "VAR", "December up 1.5", dated(var(season=(1.5 * DECEMBER, 1)))),
        ("seasonality", "VAR", "wave in the spread", dated(var(season=(0, 1 + 0.25 * WAVE)))),
        ("seasonality", "VAR", "lag 12 of 0.3", dated(with_seasonal_lag(var(), 0.3, 12))),
        ("zeros", "Poisson", "15% more", counts(mean=3, dispersion=1e-6, zeros=0.15)),
        ("zeros", "counts", "20% more", counts(mean=5, zeros=0.2)),
        ("zeros", "DCC", "holidays 5%", with_holidays(dcc(), 0.05)),
        ("scale", "Poisson", "dispersion 0.3", counts(mean=2, dispersion=0.3)),
    ],
    "report": [
        ("location", "VAR", "shift of -0.25", var(late_shift=-0.25)),
        ("location", "DCC-t", "shift of 0.3", dcc(late_shift=0.3, df=7)),
        ("location", "counts", "level up 20%", counts(late_level=1.2)),
        ("scale", "VAR", "spread times 0.8", var(late_scale=0.8)),
        ("scale", "DCC", "spread times 1.8", dcc(late_scale=1.8)),
        ("scale", "Poisson", "dispersion 0 to 0.05", counts(dispersion=1e-6, late_dispersion=0.05)),
        ("skew", "VAR-t", "skewness 0.6", var(skew=0.6)),
        ("skew", "DCC", "skewness -0.8", dcc(skew=-0.8)),
        ("tails", "VAR", "t(6)", var(df=6)),
        ("tails", "DCC", "t(5)", dcc(df=5)),
        ("mean-dynamics", "VAR", "second lag of 0.25", returns(slopes=(0.3, 0.25))),
        ("mean-dynamics", "DCC", "spillover of 0.25", dcc(spillover=0.25)),
        ("mean-dynamics", "counts", "fourth lag of 0.25", counts(seasonal=0.25)),
        ("volatility-dynamics", "VAR-t", "GARCH", var(garch=GARCH, df=8)),
        ("volatility-dynamics", "ARCH-DCC", "GARCH", returns(garch=(0.12, 0.0, 0.85))),
        ("dependence", "VAR", "correlation 0.4 to 0.1", var(late_correlation=0.1)),
        ("dependence", "CCC", "moving correlation", dcc(dcc=(0.1, 0.87))),
        ("dependence", "counts", "Clayton 2", counts(clayton=2)),
        ("dependence", "independent counts", "Gaussian 0.3", counts(correlation=0.3)),
        ("dependence", "VAR-t", "mirrored Clayton 1.5", clayton_errors(1.5, -1)),
        ("break", "VAR", "shift of -0.35, last 500", var(late_shift=-0.35, holdout=500)),
        ("break", "DCC", "shift of 0.6, last 200", dcc(late_shift=0.6, holdout=200)),
        ("break", "VAR-t", "spread times 0.7, last 700", var(late_scale=0.7, holdout=700, df=8)),
        ("break", "VAR", "correlation to 0.05, last 400", var(late_correlation=0.05, holdout=400)),
        ("episode", "VAR", "first 10 rows down 4", with_episode(var(), 10, -4, opening=True)),
        ("episode", "VAR", "20 rows of both times 3", with_episode(var(), 20, scale=3, series=2)),
        ("episode", "VAR-t", "50 rows up 2", with_episode(var(df=8), 50, 2)),
        ("episode", "DCC", "25 rows of both down 3", with_episode(dcc(), 25, -3, series=2)),
        ("episode", "counts", "5 rows of both up 8", with_episode(counts(), 5, 8, series=2)),
        ("outlier", "VAR", "shock of 6.5", var(shock=6.5)),
        ("outlier", "DCC", "typo of 10", with_typo(dcc(), 10)),
        ("outlier", "counts", "typo of 15", with_typo(counts(), 15)),
        ("seasonality", "VAR", "lag 12 of 0.2", dated(with_seasonal_lag(var(), 0.2, 12))),
        ("seasonality", "DCC", "wave in the mean", dated(dcc(season=(0.4 * WAVE, 1)))),
        ("seasonality", "VAR", "December times 1.7", dated(var(season=(0, 1 + 0.7 * DECEMBER)))),
        ("zeros", "counts", "10% more", counts(zeros=0.1)),
        ("zeros", "Poisson", "25% more", counts(mean=2, dispersion=1e-6, zeros=0.25)),
        ("zeros", "DCC-t", "holidays 3.5%", with_holidays(dcc(df=7), 0.035)),
    ],
}


def first_findings(fits, tests, reps):
    """Those of the fits that are rejected. Fits with the same statistics share one's draws."""
    runs, firsts = {}, []
    for seed, fit in enumerate(fits):
        experiment, options = fit.experiment(), RunOptions(tests, reps, rng=seed, n_jobs=1)
        sample, families, battery = observe(experiment, families_of(options), seed, True, None)
        layout = battery.size, battery.randomisations
        if layout not in runs:
            runs[layout] = execute(experiment, options)
        own = {"experiment": experiment, "sample": sample, "families": families}
        firsts += DiagnosticResults(replace(runs[layout], battery=battery, **own)).findings[:1]
    return firsts


def run(designs, replications, reps, tests=None):
    """How often each cause came first, by design, and how far a break's date was off."""
    rows = []
    for number, (cause, model, fault, truth) in enumerate(designs):
        samples = (truth(np.random.default_rng([number, seed])) for seed in range(replications))
        firsts = first_findings((MODELS[model](y).fit(HOLDOUT) for y in samples), tests, reps)
        tally = pd.Series([found.cause for found in firsts]).value_counts()
        row = {"planted": cause, "model": model, "fault": fault}
        row |= {
            "runs": replications,
            "rejected": len(firsts),
            **tally.reindex(CAUSES, fill_value=0),
        }
        if cause == "break":
            start = ROWS - int(fault.split()[-1])
            misses = [abs(found.date - start) for found in firsts if found.cause == cause]
            row[DATE_ERROR] = 100 * np.median(misses) / HOLDOUT
        rows.append(row)
        print(*row.values(), flush=True)
    return pd.DataFrame(rows)


def by_cause(table):
    totals = (
        table.drop(columns=DATE_ERROR, errors="ignore")
        .groupby("planted", sort=False)
        .sum(numeric_only=True)
    )
    right = [row.get(cause, float("nan")) for cause, row in totals.iterrows()]
    totals.insert(2, "right (%)", 100 * pd.Series(right, totals.index) / totals["rejected"])
    return totals.reset_index()


def main():
    chosen = options(__doc__, ["tuning", "report"])
    if chosen.quick:
        publish(by_cause(run(DESIGNS["report"][:2], 2, 19)), "findings", quick=True)
        return
    if "tuning" in chosen.parts:
        publish(
            by_cause(run(DESIGNS["tuning"], 24, 99, ["moments", "stability"])), "tuning", quick=True
        )
    if "report" in chosen.parts:
        table = run(DESIGNS["report"], 40, 99)
        publish(by_cause(table), "findings", quick=False)
        right = [row.get(row["planted"]) for _, row in table.iterrows()]
        designs = table.drop(columns=CAUSES).assign(right=pd.array(right, dtype="Int64"))
        publish(designs, "findings_designs", quick=False)


if __name__ == "__main__":
    main()
