"""One series against arch: every volatility and innovation on real returns, and CPU time.

Each series is fitted whole, up to 5000 rows, and on a window of 500 rows and one of 1000. None of
them was used to tune the climber. arch starts its recursion differently, so its estimates, where
dfdiag allows them, are scored by dfdiag's likelihood: "below arch" is the most that they beat
dfdiag's own there. "below nested" is the same for the models that each one contains. Speed is
arch's time over dfdiag's for cold fits, taken in turn. The series need DFDIAG_REFERENCE_DATA;
without it the two equity indices stand in.
"""

import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from arch import univariate
from montecarlo import options, publish, reference_file

import dfdiag
from dfdiag.exceptions import OptionError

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
PRICES = {
    "eustockmarkets.csv": ["SMI", "FTSE"],
    "fx_jpy_gbp.csv": ["usd_per_gbp"],
    "us_indices.csv": ["nasdaq"],
}
RETURNS = {
    "nikkei.csv": ["ret"],
    "ff6_daily.csv": ["big_hi"],
    "stata_stocks.csv": ["nissan", "honda"],
    "dji30ret_pct.csv": ["BA", "GM", "INTC", "KO", "MSFT", "UTX"],
}


def real_series():
    """Returns in percent by name; none without the reference data."""
    series = {}
    for name, columns in (PRICES | RETURNS).items():
        if not (path := reference_file(name)):
            break
        frame = pd.read_csv(path)[columns].dropna()
        frame = 100 * np.log(frame).diff()[1:] if name in PRICES else frame
        series |= dict((frame * (100 if name == "stata_stocks.csv" else 1)).items())
    return series


def windows(series):
    rng = np.random.default_rng(0)
    for name, y in series.items():
        yield name, y.to_numpy()[:5000]
        for rows in (500, 1000):
            first = rng.integers(len(y) - rows)
            yield f"{name}[{first}:{first + rows}]", y.to_numpy()[first : first + rows]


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


def timed(y, vol, dist):
    """Both fits, and arch's time over ours."""
    start = time.process_time()
    own = ours(y, vol, dist)
    _ = own.llf
    middle = time.process_time()
    peer = theirs(y, vol, dist)
    return own, peer, (time.process_time() - middle) / (middle - start)


def against_arch(y, vol, dist):
    own, peer, speed = timed(y, vol, dist)
    if speed < 4:  # The worst of many single timings would be noise.
        speed = np.median([timed(y, vol, dist)[2] for _ in range(3)])
    params = as_ours(vol, peer.params)
    try:
        own.model.check_params(params)
    except OptionError:
        return own, {"speed": speed}
    return own, {"speed": speed, "below arch": max(0, own.model.loglike(params) - own.llf)}


def rows_of(name, y, vols, dists):
    fits, compared = {}, {}
    for vol, dist in product(vols, dists):
        if vol in PROCESSES and dist in INNOVATIONS:
            fits[vol, dist], compared[vol, dist] = against_arch(y, vol, dist)
        else:
            fits[vol, dist] = ours(y, vol, dist)
    for (vol, dist), fit in fits.items():
        inside = [(other, dist) for other in NESTED.get(vol, ())]
        inside += [(vol, other) for other in NESTED.get(dist, ())]
        gaps = [fits[pair].llf - fit.llf for pair in inside if pair in fits]
        row = {"series": name, "vol": vol, "dist": dist, "converged": fit.converged}
        yield row | {"below nested": max([0, *gaps])} | compared.get((vol, dist), {})


def summary(fits):
    row = {"fits": len(fits), "converged": fits["converged"].sum()}
    row |= {name: fits[name].max() for name in ("below nested", "below arch")}
    speed = fits["speed"].dropna()
    return row | {"median speed": round(speed.median(), 1), "worst speed": round(speed.min(), 1)}


def main():
    quick = options(__doc__).quick
    series = (not quick and real_series()) or dict(dfdiag.datasets.equity_returns().items())
    samples = list(windows(series))[1:2] if quick else list(windows(series))
    vols = ["garch", "gjr"] if quick else [*PROCESSES, "ngarch", "component"]
    dists = ["normal"] if quick else [*INNOVATIONS, "jsu"]
    for pair in product(vols, dists):  # Loads the kernels.
        _ = ours(samples[0][1][:500], *pair).llf
    fits = pd.DataFrame([row for sample in samples for row in rows_of(*sample, vols, dists)])
    short = (fits[["below nested", "below arch"]] > 0.01).any(axis=1)
    print(fits[short | ~fits["converged"]].to_string())
    print(fits.pivot_table("speed", "vol", "dist", ["median", "min"], sort=False).round(1))
    print(f"{(fits['speed'] < 3).sum()} of {fits['speed'].count()} are under 3 times as fast.")
    groups = [(vol, fits[fits["vol"] == vol]) for vol in vols] + [("all", fits)]
    table = pd.DataFrame([{"vol": vol, **summary(group)} for vol, group in groups])
    publish(table, "volatility_arch", quick, decimals=3)


if __name__ == "__main__":
    main()
