"""The confusion matrix of the first finding over planted faults, with 1000 rows held out.

The rules in dfdiag/diagnostics/findings.py are settled on the `tuning` designs alone. The
`report` designs, which differ in size, sign or model, give the published figures.
"""

from functools import partial

import pandas as pd
from faults import HOLDOUT, counts, returns
from montecarlo import options, publish

import dfdiag

CAUSES = [
    *("location", "scale", "skew", "tails"),
    *("mean-dynamics", "volatility-dynamics", "dependence", "unexplained"),
]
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
        ("none", "VAR", "true model", var()),
        ("none", "DCC", "true model", dcc()),
        ("none", "counts", "true model", counts()),
    ],
}


def run(designs, replications, reps, tests=None):
    """How often each cause came first, by design. True models get three times the runs."""
    rows = []
    for seed, (cause, model, fault, truth) in enumerate(designs):
        study = dfdiag.power_study(
            truth,
            MODELS[model],
            holdout=HOLDOUT,
            replications=replications * (3 if cause == "none" else 1),
            method="double",
            reps=reps,
            tests=tests,
            rng=seed,
        )
        firsts = study.causes.reindex(CAUSES, fill_value=0)
        labels = {"planted": cause, "model": model, "fault": fault}
        rows.append({**labels, "runs": study.replications, "rejected": firsts.sum(), **firsts})
        print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def by_cause(table):
    totals = table.groupby("planted", sort=False).sum(numeric_only=True)
    right = [row.get(cause, float("nan")) for cause, row in totals.iterrows()]
    totals.insert(2, "right (%)", 100 * pd.Series(right, totals.index) / totals["rejected"])
    return totals.reset_index()


def main():
    chosen = options(__doc__, ["tuning", "report"])
    if chosen.quick:
        publish(by_cause(run(DESIGNS["report"][:2], 2, 19)), "findings", quick=True)
        return
    if "tuning" in chosen.parts:
        publish(by_cause(run(DESIGNS["tuning"], 15, 59, "moments")), "tuning", quick=True)
    if "report" in chosen.parts:
        table = run(DESIGNS["report"], 30, 79)
        publish(by_cause(table), "findings", quick=False)
        right = [row.get(row["planted"]) for _, row in table.iterrows()]
        designs = table.drop(columns=CAUSES).assign(right=pd.array(right, dtype="Int64"))
        publish(designs, "findings_designs", quick=False)


if __name__ == "__main__":
    main()
