"""Ishida (2005): the power curves of section 3.1, and Tables 1-3 on the yen and the pound."""

from functools import partial

import numpy as np
import pandas as pd
from montecarlo import options, publish, rate_error, reference_file
from scipy import stats

import dfdiag
from dfdiag.diagnostics.families import Scanning

NOBS = 250
SIZE_DRAWS = 1000
# True correlations by the forecaster's.
CURVES = {
    -0.99: (-0.995, -0.99, -0.985, -0.98, -0.97),
    -0.2: (-0.6, -0.4, -0.2, 0.0, 0.2),
    0.8: (0.6, 0.7, 0.8, 0.85, 0.9),
}
# The estimate and its standard error, under normal and then t errors.
TABLE_1 = {
    "alpha.pound": (0.0403, 0.0044, 0.0409, 0.0052),
    "beta.pound": (0.9520, 0.0058, 0.9528, 0.0066),
    "alpha.yen": (0.0498, 0.0063, 0.0424, 0.0054),
    "beta.yen": (0.9250, 0.0110, 0.9496, 0.0075),
    "dcc.a": (0.0220, 0.0030, 0.0263, 0.0038),
    "dcc.b": (0.9746, 0.0036, 0.9705, 0.0045),
}
INVERSE_NU = (0.1793, 0.0075)
# Tables 2 and 3: the first series, our scan, and p-values for p = 1..4 under normal and t errors.
TESTS = {
    "Linear": ("pound", "weights", (0.2545, 0, 0, 0.0004), (0.1940, 0.3038, 0.7321, 0.4371)),
    "Contour": ("pound", "contour", (0, 0.0001, 0.0038, 0), (0.0715, 0.3379, 0.0918, 0.2108)),
    "DHT 1": (
        "pound",
        "Rosenblatt pound",
        (0.7524, 0.1344, 0.6162, 0.5195),
        (0.6716, 0.7322, 0.2694, 0.5239),
    ),
    "DHT 2": (
        "pound",
        "Rosenblatt yen",
        (0.0653, 0.9995, 0.7215, 0.5429),
        (0.0350, 0.1359, 0.7757, 0.2362),
    ),
    "DHT 3": (
        "pound",
        "stacked",
        (0.1122, 0.5968, 0.0948, 0.3060),
        (0.0587, 0.6588, 0.4141, 0.8936),
    ),
    "DHT 4": (
        "yen",
        "Rosenblatt yen",
        (0.1125, 0.0132, 0.1786, 0),
        (0.0555, 0.9498, 0.8107, 0.8245),
    ),
    "DHT 5": (
        "yen",
        "Rosenblatt pound",
        (0.6399, 0.4900, 0.3989, 0.4721),
        (0.5437, 0.6481, 0.2539, 0.5400),
    ),
    "DHT 6": ("yen", "stacked", (0.1285, 0.0002, 0.0122, 0.0033), (0.0551, 0.7865, 0.2855, 0.8159)),
}


def correlated(rho, rng):
    return rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], NOBS)


def forecast(rho, y):
    return y, dfdiag.Normal(np.zeros((NOBS, 2)), [[1, rho], [rho, 1]])


def power_curves(quick):
    rows, replications = [], 10 if quick else 1000
    for believed, truths in CURVES.items():
        # The scan y1 + a y2 is a principal axis at a = -1 and 1, and the first margin at a = 0.
        axes = ["minor axis", "major axis"][:: 1 if believed > 0 else -1]
        scans = {"a = -1": axes[0], "a = 0": "weights", "a = 1": axes[1], "contour": "contour"}
        for rho in truths:
            study = dfdiag.power_study(
                partial(correlated, rho),
                partial(forecast, believed),
                tests=[Scanning(weights=[1, 0])],
                replications=replications,
                rng=len(rows),
                n_jobs=1,
            )
            grid = study["scanning"].query("test == 'KS'").set_index("scan")
            rates = 100 * grid["rejection_asymptotic"]
            cells = {
                label: f"{rates[scan]:.1f} ({rate_error(rates[scan], replications):.1f})"
                for label, scan in scans.items()
            }
            rows.append({"forecast": believed, "truth": rho, **cells})
    publish(pd.DataFrame(rows), "replicate_scanning_power", quick, decimals=3)


def estimates(fits):
    rows = {name: {"parameter": name} for name in [*TABLE_1, "1 / nu"]}
    for at, (dist, fit) in enumerate(fits.items()):
        found = {name: (fit.params[name], fit.bse[name]) for name in TABLE_1}
        paper = {name: values[2 * at : 2 * at + 2] for name, values in TABLE_1.items()}
        if dist == "t":
            found["1 / nu"] = 1 / fit.params["nu"], fit.bse["nu"] / fit.params["nu"] ** 2
            paper["1 / nu"] = INVERSE_NU
        for name in found:
            rows[name][dist] = "{:.4f} ({:.4f}) / {:.4f} ({:.4f})".format(
                *paper[name], *found[name]
            )
    return pd.DataFrame(rows.values()).fillna("")


def scans(fit, first, reps=0, **options):
    """The diagnostics with `first` conditioned on first. The linear scan is the paper's (21)."""
    negative = fit.predictive.covariances()[:, 0, 1] < 0
    weights = np.column_stack([np.ones(len(negative)), np.where(negative, 1, -1)])
    order = ["pound", "yen"] if first == "pound" else ["yen", "pound"]
    family = Scanning(weights, rosenblatt=True, **options)
    return fit.diagnostics(tests=[family], order=order, reps=reps, rng=0, n_jobs=1)


def beside_paper(fit, dist, rank, reps):
    """A row for each cell of Tables 2 and 3, with its test's size at 5% in `reps` draws."""
    grids = {}
    for first in ("pound", "yen"):
        diag = scans(fit, first, reps, corrected=True, rank=rank)
        grid = diag["scanning"]
        if reps:
            grid["size"] = 100 * (diag.null_draws("scanning") > stats.chi2.isf(0.05, 2)).mean(0)
        grids[first] = grid.set_index(["scan", "test"]).sort_index()
    for name, (first, scan, *paper) in TESTS.items():
        for p, theirs in enumerate(paper[dist == "t"], start=1):
            cell = grids[first].loc[scan, f"J{p}"]
            ours = cell["pvalue_asymptotic"]
            agrees = (theirs < 0.01) == (ours < 0.01)
            yield {
                "errors": dist,
                "table": 3 if name.startswith("DHT") else 2,
                "transform": name,
                "p": f"p = {p}",
                "rank": "found" if rank is None else str(rank),
                "paper": f"{theirs:.4f}",
                "ours": f"{ours:.4f}" + "*" * (not agrees) + "?" * bool(cell["rank_doubtful"]),
                "agrees": agrees,
                "size": cell.get("size", np.nan),
            }


def exchange_rates(quick):
    path = reference_file("fx_jpy_gbp.csv")
    if path is None:
        return
    rates = pd.read_csv(path, index_col="date")
    dollars = pd.DataFrame({"pound": rates["usd_per_gbp"], "yen": 1 / rates["jpy_per_usd"]})
    returns = 100 * np.log(dollars).diff().dropna()
    model = partial(dfdiag.DCCModel, returns - returns.mean(), trend="n", variance_targeting=True)
    fits = {d: model(dist=d).fit(method="joint", cov_type="hessian") for d in ("normal", "t")}
    publish(estimates(fits), "replicate_scanning_estimates", quick)

    draws = {"normal": 19} if quick else {"normal": SIZE_DRAWS, "t": 0}
    cells = pd.DataFrame(
        cell
        for dist, reps in draws.items()
        for rank in (None, 2)
        for cell in beside_paper(fits[dist], dist, rank, reps)
    )
    by_cell = cells.groupby(["errors", "transform", "p"], sort=False)
    text = by_cell["paper"].first() + " / " + by_cell["ours"].agg(" / ".join)
    publish(text.unstack(sort=False).reset_index(), "replicate_scanning_tests", quick)

    summary = cells.groupby(["errors", "table", "rank"], sort=False).agg(
        agree=("agrees", lambda hit: f"{hit.sum()} of {len(hit)}"),
        size=(
            "size",
            lambda s: f"{s.mean():.1f} ({s.min():.1f} to {s.max():.1f})" * bool(s.notna().all()),
        ),
    )
    publish(summary.sort_index().reset_index(), "replicate_scanning_ranks", quick)


if __name__ == "__main__":
    parts = {"power": power_curves, "rates": exchange_rates}
    chosen = options(__doc__, list(parts))
    for part in chosen.parts:
        parts[part](chosen.quick)
