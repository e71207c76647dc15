"""Hoogerheide, Ravazzolo and van Dijk (2011): Tables 1-2, and Table 2 under other weights."""

from functools import partial

import numpy as np
import pandas as pd
from montecarlo import judge_powers, judge_sizes, options, publish, side_by_side
from scipy import signal

import dfdiag

NOBS, HOLDOUT, BURN_IN = 1500, 500, 200
COLUMNS = ("strict", "refitted", "UC 95%", "CC 95%", "UC 99%", "CC 99%")
# The paper's levels for the discrete tests, by the VaR's tail probability.
LEVELS = {0.05: (0.054, 0.050), 0.01: (0.053, 0.064)}
VERDICTS = {}
# Rejection rates by the omitted coefficient.
AR = {
    0.0: (11.6, 4.6, 8.0, 8.4, 8.1, 8.8),
    0.1: (49.0, 31.5, 10.1, 9.0, 7.7, 8.5),
    0.2: (97.9, 93.4, 10.5, 11.3, 7.8, 8.0),
    0.3: (100.0, 99.9, 14.8, 16.1, 9.7, 9.8),
}
ARCH = {
    0.0: (8.1, 4.9, 8.7, 6.8, 7.4, 8.4),
    0.1: (17.5, 11.1, 10.4, 8.4, 8.3, 9.2),
    0.2: (38.6, 29.5, 14.5, 11.2, 10.3, 11.1),
    0.3: (49.5, 43.8, 19.7, 16.0, 12.7, 13.2),
}


def ar2(phi2, rng):
    return signal.lfilter([1], [1, -0.5, -phi2], rng.standard_normal(BURN_IN + NOBS))[BURN_IN:]


def arch2(phi2, rng):
    y = [0.0, 0.0]
    for shock in rng.standard_normal(BURN_IN + NOBS).tolist():
        y.append(shock * (0.5 + 0.5 * y[-1] ** 2 + phi2 * y[-2] ** 2) ** 0.5)
    return np.array(y[-NOBS:])


def coverage_verdicts(u, alpha):
    """Whether the exact UC and CC tests reject. A PIT below `alpha` is a violation."""
    hits = u < alpha
    # Exact p-values are slow, and depend on the violations through these counts alone.
    key = alpha, hits.sum(), (hits[1:] & hits[:-1]).sum(), hits[0], hits[-1]
    if key not in VERDICTS:
        tests = zip((dfdiag.stats.kupiec, dfdiag.stats.christoffersen), LEVELS[alpha], strict=True)
        # The levels are printed to three decimals.
        VERDICTS[key] = [
            test(u, alpha, alpha, exact=True).pvalue <= level + 0.001 for test, level in tests
        ]
    return VERDICTS[key]


def coverage_rates(truth, model, replications, seed):
    """How often the coverage tests reject, in the order of `COLUMNS`."""
    rng, rejections = np.random.default_rng(seed), []
    for _ in range(replications):
        u = model(truth(rng)).fit(holdout=HOLDOUT).pit().to_numpy()[:, 0]
        rejections.append([verdict for alpha in LEVELS for verdict in coverage_verdicts(u, alpha)])
    return 100 * np.mean(rejections, axis=0)


def table(name, process, model, paper, quick):
    replications, cells = 20 if quick else 1000, []
    for seed, (phi2, theirs) in enumerate(paper.items()):
        truth = partial(process, phi2)
        run = partial(
            dfdiag.power_study,
            truth,
            model,
            holdout=HOLDOUT,
            tests="revision",
            replications=replications,
            rng=seed,
            n_jobs=1,
        )
        refitted = run().table.iloc[0]
        # The strict null has the F table where that is valid, and simulation elsewhere.
        if np.isnan(refitted["rejection_asymptotic"]):
            strict = run(refit=False).table.iloc[0]
            first = 100 * strict["rejection"], 100 * strict["error"]
        else:
            first = 100 * refitted["rejection_asymptotic"], np.nan
        rates = [first[0], 100 * refitted["rejection"]]
        rates += list(coverage_rates(truth, model, replications, seed))
        row = pd.DataFrame({"phi2": phi2, "test": COLUMNS, "paper": theirs, "ours": rates})
        row = judge_powers(row, replications)
        if phi2 == 0:
            row.loc[1, "match"] = judge_sizes(row[1:2], replications, warp_speed=True)["match"][1]
        row["error"] = pd.Series([first[1], 100 * refitted["error"]]).combine_first(row["error"])
        cells.append(row)
    publish(side_by_side(pd.concat(cells), "phi2", "test"), f"replicate_revision_{name}", quick)


class Weightings:
    """The paper's F under each reading of its weights, which follow "var(y[t-1])"."""

    name = "weightings"

    def statistics(self, sample):
        variances = sample.multistep(3, np.ones(1))[1]
        # The first row has no row before it.
        volatilities = np.sqrt(variances[:, 1:].T)
        readings = {
            "y[t-1] given t-2": variances[0, :-1],
            "y[t-1] given t-3": variances[1, :-1],
            "unconditional": None,
            "y[t] given t-1": variances[0, 1:],
        }
        return {k: dfdiag.stats.revision(volatilities, v).statistic for k, v in readings.items()}


def weightings(model, quick):
    replications, cells = 20 if quick else 1000, []
    for seed, (phi2, theirs) in enumerate(ARCH.items()):
        for refit in (False, True):
            rates = dfdiag.power_study(
                partial(arch2, phi2),
                model,
                holdout=HOLDOUT,
                tests=[Weightings()],
                refit=refit,
                replications=replications,
                rng=seed,
                n_jobs=1,
            ).table
            rows = rates.assign(
                null=COLUMNS[refit], phi2=phi2, paper=theirs[refit], ours=100 * rates["rejection"]
            )
            cells.append(judge_powers(rows, replications).assign(error=100 * rates["error"]))
    wide = side_by_side(
        pd.concat(cells).sort_values(["null", "phi2"], kind="stable"), ["null", "phi2"], "test"
    )
    publish(wide, "replicate_revision_weights", quick)


if __name__ == "__main__":
    arch1 = partial(dfdiag.DCCModel, trend="n", vol="arch")
    parts = {
        "ar": partial(table, "ar", ar2, dfdiag.VARModel, AR),
        "arch": partial(table, "arch", arch2, arch1, ARCH),
        "weights": partial(weightings, arch1),
    }
    chosen = options(__doc__, list(parts))
    for part in chosen.parts:
        parts[part](chosen.quick)
