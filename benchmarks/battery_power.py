"""Size and power of the overall p-value at 5%, with 250 rows held out of 5000.

The first five designs are those of Gonzalez-Rivera and Yoldas (2011). The others guard against
a battery that suits only those. The part `directed` sets the overall p-value beside the test of
someone who knows the kind of fault, on the designs of blind_spots.py.
"""

from functools import partial

import blind_spots
import designs
import pandas as pd
from faults import returns
from montecarlo import options, publish

import dfdiag

ROWS, HOLDOUT = 5000, 250
var = partial(returns, slopes=(0.3, 0.0), correlation=0.3, rows=ROWS, holdout=HOLDOUT)
CASES = {
    "Size 1: normal": (partial(designs.size_normal, nobs=ROWS), {}),
    "Size 2: t(5)": (partial(designs.size_t, nobs=ROWS), {"dist": "t", "df": 5}),
    "Power 1: t errors": (partial(designs.power_1, nobs=ROWS), {}),
    "Power 2: threshold": (partial(designs.power_2, nobs=ROWS), {}),
    "Power 3: DCC errors": (partial(designs.power_3, nobs=ROWS), {}),
    "skewness 0.7": (var(skew=0.7), {}),
    "correlation 0.3 to 0.6": (var(late_correlation=0.6), {}),
    "one spread times 1.25": (var(late_scale=1.25), {}),
}


class LongVAR(dfdiag.VARModel):
    """On thousands of rows the lags have no bias, and correcting it would be most of the work."""

    def null_params(self, params, free):
        return params


def rate(study):
    return f"{100 * study.rejection:.1f} ({100 * study.error:.1f})"


def directed(quick):
    rows = []
    for seed, (name, (truth, holdout, test)) in enumerate(blind_spots.DESIGNS.items()):
        same = {"holdout": holdout, "replications": 2 if quick else 300, "rng": seed}
        alone, table = (
            dfdiag.power_study(truth, LongVAR, tests=tests, **same)
            for tests in ([blind_spots.Directed(test)], None)
        )
        best = table.table.loc[table.table["rejection"].idxmax()]
        row = {"design": name, "directed test": rate(alone), "overall p-value": rate(table)}
        rows.append({**row, "best row": f"{best['test']}: {100 * best['rejection']:.0f}"})
        print(rows[-1], flush=True)
    publish(pd.DataFrame(rows), "directed_power", quick)


def paper(quick):
    rows = []
    for seed, (name, (truth, settings)) in enumerate(CASES.items()):
        row = {"design": name}
        for trend in "nc":
            study = dfdiag.power_study(
                truth,
                partial(LongVAR, trend=trend, **settings),
                holdout=HOLDOUT,
                replications=3 if quick else 600,
                rng=seed,
            )
            row[f'trend="{trend}"'] = rate(study)
            if trend == "n" and not name.startswith("Size"):
                best = study.table.loc[study.table["rejection"].idxmax()]
                row["best row"] = f"{best['family']}, {best['test']}: {100 * best['rejection']:.0f}"
        rows.append(row)
        print(row, flush=True)
    publish(pd.DataFrame(rows).fillna(""), "battery_power", quick)


def main():
    chosen = options(__doc__, ["paper", "directed"])
    for part in chosen.parts:
        {"paper": paper, "directed": directed}[part](chosen.quick)


if __name__ == "__main__":
    main()
