"""One series against arch: every volatility and innovation on the 30 Dow stocks, and CPU time.

arch starts its recursion differently, so its estimates are scored by dfdiag's likelihood:
"below arch" is the most that they beat dfdiag's own there. "below nested" is the same for the
models that each one contains. Times are of cold fits to 4000 days of the S&P 500, taken in turn.
The Dow stocks need DFDIAG_REFERENCE_DATA; without it the two equity indices stand in.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from arch import univariate
from montecarlo import options, publish, reference_file
from peer_timings import measure

import dfdiag

PROCESSES = {
    "constant": univariate.ConstantVariance,
    "arch": univariate.ARCH,
    "ewma": partial(univariate.EWMAVariance, None),
    "garch": univariate.GARCH,
    "gjr": partial(univariate.GARCH, o=1),
    "tarch": partial(univariate.GARCH, o=1, power=1.0),
    "aparch": partial(univariate.APARCH, o=1),
    "egarch": partial(univariate.EGARCH, o=1),
}
INNOVATIONS = {
    "normal": univariate.Normal,
    "t": univariate.StudentsT,
    "skewt": univariate.SkewStudent,
    "ged": univariate.GeneralizedError,
}
NESTED = {
    "arch": ["constant"],
    "ewma": ["constant"],
    "garch": ["arch", "ewma"],
    "gjr": ["garch"],
    "ngarch": ["garch"],
    "component": ["garch"],
    "aparch": ["gjr", "tarch"],
    "tarch": ["constant"],
    "egarch": ["constant"],
    "t": ["normal"],
    "ged": ["normal"],
    "jsu": ["normal"],
    "skewt": ["t"],
}


def ours(y, vol, dist):
    model = dfdiag.DCCModel(y, vol=vol, dist=dist)
    return model.fit(method="joint" if dist == "t" else None)


def theirs(y, vol, dist):
    parts = {"volatility": PROCESSES[vol](), "distribution": INNOVATIONS[dist]()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return univariate.ConstantMean(y, rescale=False, **parts).fit(
            disp="off", show_warning=False
        )


def as_ours(vol, params):
    """arch's TARCH is a |e| + g |e| 1[e < 0]."""
    params = params.to_numpy().copy()
    if vol == "tarch":
        params[2] += params[3] / 2
        params[3] = np.clip(params[3] / (2 * params[2]), -1, 1)
    return params


def maxima(series, vols, dists):
    rows = []
    for name, y in series.items():
        fits = {pair: ours(y, *pair) for pair in product(vols, dists)}
        for (vol, dist), fit in fits.items():
            inside = [(other, dist) for other in NESTED.get(vol, ())]
            inside += [(vol, other) for other in NESTED.get(dist, ())]
            if dist == "empirical":  # Its shape is no maximiser.
                inside = []
            gaps = [fits[pair].llf - fit.llf for pair in inside if pair in fits]
            row = {"series": name, "vol": vol, "dist": dist, "converged": fit.converged}
            row["below nested"] = max([0, *gaps])
            if vol in PROCESSES and dist in INNOVATIONS:
                params = as_ours(vol, theirs(y, vol, dist).params)
                row["below arch"] = max(0, fit.model.loglike(params) - fit.llf)
            rows.append(row)
    table = pd.DataFrame(rows)
    print(table[(table[["below nested", "below arch"]] > 1e-3).any(axis=1)].to_string())
    totals = {"dist": "size", "converged": "sum", "below nested": "max", "below arch": "max"}
    return table.groupby("vol", sort=False).agg(totals).rename(columns={"dist": "fits"})


def speed_ratio(y, vol, dist, turns):
    sides = (lambda: ours(y, vol, dist).llf), (lambda: theirs(y, vol, dist).loglikelihood)
    own, peer = np.min([[measure(side, 0.01)[0] for side in sides] for _ in range(turns)], axis=0)
    return peer / own


def main():
    quick = options(__doc__).quick
    series = dfdiag.datasets.equity_returns()
    y = series.to_numpy()[: 500 if quick else 4000, 0]
    if not quick and (path := reference_file("dji30ret_pct.csv")):
        series = pd.read_csv(path, index_col=0, parse_dates=True)
    vols = ["garch", "gjr"] if quick else [*PROCESSES, "ngarch", "component"]
    dists = ["normal"] if quick else [*INNOVATIONS, "jsu", "empirical"]
    table = maxima(series, vols, dists)
    for vol, dist in product(vols, dists):
        if vol in PROCESSES and dist in INNOVATIONS:
            table.loc[vol, f"speed, {dist}"] = round(
                speed_ratio(y, vol, dist, 1 if quick else 3), 1
            )
    publish(table.reset_index(), "volatility_arch", quick, decimals=3)


if __name__ == "__main__":
    main()
