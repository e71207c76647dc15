"""The size of every default row, and of the overall p-value, for each model.

Each model is true, in sample and out of sample, with parameters inside their bounds and on them.
"""

from functools import partial

import pandas as pd
from blind_spots import errors
from faults import counts, returns
from montecarlo import options, publish, size_band

import dfdiag

ROWS, HOLDOUT = 1000, 400
series = partial(returns, rows=ROWS)


def first_rows(truth):
    return lambda rng: truth(rng)[:ROWS]


CASES = {
    "VAR": (series(slopes=(0.3, 0.0)), dfdiag.VARModel),
    "DCC": (
        series(garch=(0.04, 0.1, 0.87), dcc=(0.04, 0.92), df=7),
        partial(dfdiag.DCCModel, vol="gjr", dist="t"),
    ),
    "counts": (
        first_rows(counts(mean=3)),
        partial(dfdiag.CountCopulaModel, feedback=0, cross=False),
    ),
    # nu is infinite.
    "VAR, bound": (series(slopes=(0.3, 0.0)), partial(dfdiag.VARModel, dist="t")),
    # alpha and dcc.a are zero.
    "DCC, bound": (series(garch=(0.0, 0.15, 0.88)), partial(dfdiag.DCCModel, vol="gjr")),
    # The dispersion, the feedback and the cross effects are zero.
    "counts, bound": (first_rows(counts(mean=3, dispersion=1e-6)), dfdiag.CountCopulaModel),
}


def monthly(rng):
    index = pd.period_range("1980-01", periods=480, freq="M")
    return pd.DataFrame(errors(rng, len(index), 3), index)


def low_counts(rng):
    return pd.Series(rng.poisson(2, 480), pd.period_range("1980-01", periods=480, freq="M"))


DATED = {
    "3 normal series, in sample": (monthly, partial(dfdiag.VARModel, lags=0), 0),
    "the same, 160 held out": (monthly, partial(dfdiag.VARModel, lags=0), 160),
    "Poisson counts, 160 held out": (
        low_counts,
        partial(dfdiag.CountCopulaModel, family="poisson", feedback=0),
        160,
    ),
}
DATED_ROWS = ["pair correlation", "shared fault", "zeros", "break", "seasonality", "outlier"]


def dated(quick):
    """Monthly data, on which the weighted rows all apply."""
    columns = {}
    for seed, (name, (truth, model, holdout)) in enumerate(DATED.items()):
        study = dfdiag.power_study(
            truth, model, holdout=holdout, replications=4 if quick else 500, rng=seed
        )
        rates = study.table.groupby("test")["rejection"].first()[DATED_ROWS]
        columns[name] = 100 * pd.concat([pd.Series({"overall": study.rejection}), rates])
        print(name, columns[name].round(1).to_dict(), flush=True)
    publish(pd.DataFrame(columns).rename_axis("test").reset_index(), "size_dated", quick)


def every_row(quick):
    replications = 4 if quick else 500
    tables = {}
    for sample, holdout in (("in", 0), ("out", HOLDOUT)):
        columns = {}
        for seed, (name, (truth, model)) in enumerate(CASES.items()):
            study = dfdiag.power_study(
                truth, model, holdout=holdout, replications=replications, rng=seed + holdout
            )
            # Counts revise the mean rather than the VaR; it is the same row.
            tests = study.table["test"].mask(study.table["family"] == "revision", "F")
            rates = study.table.set_index(study.table["family"] + ": " + tests)["rejection"]
            columns[name] = 100 * pd.concat([pd.Series({"overall": study.rejection}), rates])
            print(sample, name, study.rejection, "failed:", study.failed, flush=True)
        tables[sample] = pd.DataFrame(columns)
    cells = sum(int(table.count().sum()) for table in tables.values())
    low, high = size_band(replications, cells, warp_speed=True)
    for sample, table in tables.items():
        shown = table.map(lambda x: "" if x != x else f"{x:.1f}" + " *" * (not low <= x <= high))
        shown.loc["band for all cells"] = f"{low:.1f} to {high:.1f}"
        publish(shown.rename_axis("test").reset_index(), f"size_{sample}", quick)


def main():
    chosen = options(__doc__, ["dated", "models"])
    for part in chosen.parts:
        {"dated": dated, "models": every_row}[part](chosen.quick)


if __name__ == "__main__":
    main()
