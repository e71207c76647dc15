"""What `improve` finds on six real data sets, with few options and with all of them.

Every choice is made in the estimation window. The log score, the misfit and the p-value are of
the held-out rows. The window stays fixed, since a rolling one multiplies the bootstrap's fits.
"""

import warnings

import pandas as pd
from montecarlo import options, publish, reference_file

import dfdiag
from dfdiag.models.improvement.changes import call_text

# GARCH or GJR with joint normal or t errors; Poisson or negative binomial counts; no seasons.
BASIC = {
    dfdiag.DCCModel: {
        "hold": ["scheme", "copula", "seasonal"],
        "candidates": {"vol": ["garch", "gjr"], "dist": ["normal", "t"]},
    },
    dfdiag.CountCopulaModel: {
        "hold": ["scheme", "zero_inflated", "seasonal"],
        "candidates": {"family": ["poisson", "negbin"], "link": ["identity", "log"]},
    },
}


def data_sets(quick):
    """Each name, default model, hold-out and season's length."""
    returns = dfdiag.datasets.equity_returns()
    yield "equity indices", dfdiag.DCCModel(returns[-1300:] if quick else returns), 1000, None
    if quick or reference_file("dji30ret_pct.csv") is None:
        return

    def read(name):
        frame = pd.read_csv(reference_file(f"{name}.csv"))
        return frame.set_index(["year", "week"]) if "week" in frame else frame

    yield "five Dow stocks", dfdiag.DCCModel(read("dji30ret_pct").iloc[:, :6]), 1000, None
    yield "nrw_weekly", dfdiag.CountCopulaModel(read("nrw_weekly")), 104, 52.18
    yield "influmen", dfdiag.CountCopulaModel(read("influmen")), 52, 52
    yield "pedestrian_hourly", dfdiag.CountCopulaModel(read("pedestrian_hourly")), 1000, None
    yield "trades_15s", dfdiag.CountCopulaModel(read("trades_15s")), 300, None


def row(name, search, results, changes, reps):
    diag = results.diagnostics(reps=reps, rng=0)
    score = results.predictive.logpdf(diag.sample.outcomes).sum()
    found = {
        "data": name,
        "search": search,
        "changes": call_text(changes),
        "log score": round(score),
        "misfit": round(diag.misfit),
        "p-value": f"{diag.pvalue:.3f}",
        "verdict": "rejected" if diag.pvalue <= 0.05 else "not rejected",
    }
    print(found, flush=True)
    return found


def main():
    quick = options(__doc__).quick
    reps, rows = 19 if quick else 39, []
    warnings.simplefilter("ignore", dfdiag.exceptions.DataWarning)
    for name, model, holdout, period in data_sets(quick):
        start = model.fit(holdout)
        rows.append(row(name, "none", start, {}, reps))
        searches = {
            "basic options": BASIC[type(model)],
            "all options": {"hold": "scheme", "period": period},
        }
        for search, limits in list(searches.items())[: 1 if quick else None]:
            found = start.improve(**limits)
            rows.append(row(name, search, found.results, found.changes, reps))
    publish(pd.DataFrame(rows), "real_data", quick)


if __name__ == "__main__":
    main()
