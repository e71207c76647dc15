"""DCCModel under each part: recovery, standard errors, the verdict's size and a draw's cost.

Each truth is a two-series model fitted to the equity indices. "size" is the overall p-value's, at
5% by the warp-speed method, on 1000 + 300 rows. "bias" is the largest median error of a parameter
on 4000 rows, in its interquartile standard deviations, and "coverage" that of nominal 95%
intervals, pooled over the parameters. "draw" is the CPU time of a draw with the default table on
4000 + 1000 rows, over that of GJR-DCC-t.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from montecarlo import options, publish, size_band
from peer_timings import measure

import dfdiag

VOLS = ("egarch", "aparch", "tarch", "ngarch", "component", "ewma", "constant")
PARTS = {f"vol={vol}": {"vol": vol} for vol in VOLS}
PARTS |= {f"dist={dist}": {"dist": dist} for dist in ("skewt", "ged", "jsu", "empirical")}
PARTS["t, Gaussian copula"] = {"dist": "t", "copula": "gaussian"}
PARTS["variance_exog"] = {}
PARTS["method=moments"] = {"dist": "t"}
RETURNS = dfdiag.datasets.equity_returns().to_numpy()


def fitted(name, y, holdout=0):
    keywords = {"vol": "gjr", **PARTS[name]}
    if name == "variance_exog":
        keywords[name] = np.sin(np.arange(len(y)) / 3)
    method = "moments" if name == "method=moments" else None
    return dfdiag.DCCModel(y, **keywords).fit(holdout, method=method)


def drawn(truth, nobs, rng):
    return truth.model.simulate(truth.params.to_numpy(), nobs, rng, 0)


def size(name, truth, replications, seed):
    def refit(y):
        return fitted(name, y, 300)

    study = dfdiag.power_study(
        partial(drawn, truth, 1300), refit, replications=replications, rng=seed
    )
    return {"size": 100 * study.rejection, "failed": study.failed}


def recovery(name, truth, replications, seed):
    """Parameters that the truth has on a bound are left out, as are the targets."""
    rng, model = np.random.default_rng(seed), truth.model
    left_out = {*model.folded_params(), *model.on_bound(truth.params.to_numpy())}
    names = [each for each in model.param_names if each not in left_out]
    fits = [fitted(name, drawn(truth, 4000, rng)) for _ in range(replications)]
    errors = pd.DataFrame([fit.params - truth.params for fit in fits])[names]
    ratios = (errors / pd.DataFrame([fit.bse for fit in fits])[names]).abs().stack().dropna()
    spread = (errors.quantile(0.75) - errors.quantile(0.25)) / 1.349
    print(name, (errors.median() / spread).abs().idxmax(), flush=True)
    return {
        "bias": (errors.median() / spread).abs().max(),
        "coverage": 100 * (ratios < 1.96).mean(),
    }


def draw_seconds(results):
    runs = (partial(results.diagnostics, reps=reps, rng=0, n_jobs=1) for reps in (1, 11))
    short, long = (measure(run, 1e-3)[0] for run in runs)
    return (long - short) / 10


def main():
    quick = options(__doc__).quick
    sizes, recoveries, names = (4, 4, list(PARTS)[:1]) if quick else (200, 30, list(PARTS))
    base = dfdiag.DCCModel(RETURNS[:5000], vol="gjr", dist="t").fit(1000)
    rows = []
    for seed, name in enumerate(names):
        truth = fitted(name, RETURNS[:4000])
        row = size(name, truth, sizes, seed) | recovery(name, truth, recoveries, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dfdiag.exceptions.BootstrapWarning)
            row["draw"] = draw_seconds(fitted(name, RETURNS[:5000], 1000)) / draw_seconds(base)
        rows.append({"part": name, **row})
        print(rows[-1], flush=True)
    print("True sizes stay within", size_band(sizes, len(names), warp_speed=True))
    publish(pd.DataFrame(rows), "dcc_parts", quick)


if __name__ == "__main__":
    main()
