"""The size of G-ACR's C, and the bias of the copula parameter, at means of 2 and of 2000."""

import numpy as np
import pandas as pd
from count_designs import Design, dealer
from montecarlo import judge_sizes, options, publish

import dfdiag

NOBS = 500
# Kendall's tau is about one half in each.
COPULAS = {
    "independent": 0.0,
    "gaussian": 0.7,
    "clayton": 2.0,
    "gumbel": 2.0,
    "frank": 5.7,
    "survival-clayton": 2.0,
    "survival-gumbel": 2.0,
}


def study(copula, mean, replications):
    """One row: the true model is fitted in sample, and refitted in each bootstrap draw."""
    effects = (np.array([[0.3, 0.05], [0.05, 0.3]]),)
    design = Design(0.35 * mean, 0.2, copula, COPULAS[copula], effects, (0.3, 0.3))
    rng = np.random.default_rng([list(COPULAS).index(copula), mean])
    estimates = []

    def fit(y):
        results = dfdiag.CountCopulaModel(y, copula=copula).fit()
        estimates.append(results.params.iloc[-1])
        return results

    truth = dealer(design.samples(rng, replications + 20, NOBS))
    rates = dfdiag.power_study(
        truth,
        fit,
        replications=replications,
        tests="gacr",
        rng=rng,
        randomisations=1,
        n_jobs=1,
        progress=False,
    )
    size = 100 * rates.table.set_index("test").loc["C, lag 1", "rejection"]
    error = np.std(estimates) / np.sqrt(len(estimates))
    recovered = f"{design.strength:g} / {np.mean(estimates):.3f} ({error:.3f})"
    row = {"copula": copula, "mean": mean, "failed": rates.failed, "ours": size}
    print(row, flush=True)
    return {**row, "true / estimate (error)": "-" if copula == "independent" else recovered}


def main(quick):
    replications = 20 if quick else 400
    copulas = ["clayton"] if quick else COPULAS
    rows = [study(copula, mean, replications) for copula in copulas for mean in (2, 2000)]
    table = judge_sizes(pd.DataFrame(rows), replications, warp_speed=True)
    table = table[["copula", "mean", "ours", "error", "match", "true / estimate (error)", "failed"]]
    publish(table.rename(columns={"ours": "size", "match": "in band"}), "count_size", quick)


if __name__ == "__main__":
    main(options(__doc__).quick)
