"""The size of the overall p-value under each part of the count model, and its estimates."""

import numpy as np
import pandas as pd
from montecarlo import judge_sizes, options, publish

import dfdiag

NOBS, HOLDOUT = 400, 100
_rng = np.random.default_rng(0)
EXPOSURE = _rng.uniform(0.5, 2, NOBS + HOLDOUT)
Z = pd.Series(_rng.normal(size=NOBS + HOLDOUT), name="z")
TRUTH = {
    "L1": 0.3,
    "feedback1": 0.3,
    "dispersion": 0.3,
    "dispersion.z": 0.5,
    "zero": 0.2,
    "season12_cos1": 0.4,
    "season12_sin1": -0.2,
    "corr": 0.5,
    "copula": 2.0,
}
# Each design's mean, the parameter that it is about, and its settings.
DESIGNS = {
    "pig, Gumbel": (0.8, "dispersion", {"family": "pig", "copula": "gumbel"}),
    "pig, log link": (2000, "dispersion", {"family": "pig", "link": "log"}),
    "extra zeros, Clayton": (3, "zero", {"zero_inflated": True, "copula": "clayton"}),
    "extra zeros, Poisson": (2000, "zero", {"zero_inflated": True, "family": "poisson"}),
    "exposure, Frank": (300, "L1", {"exposure": EXPOSURE, "copula": "frank"}),
    "dispersion_exog, log-quarter link": (
        300,
        "dispersion.z",
        {"dispersion_exog": Z, "link": "log-quarter"},
    ),
    "harmonics": (300, "season12_cos1", {"seasonal": (12, 1)}),
}


def study(number, name, replications):
    """One row: the true model of two series is fitted, and refitted in each bootstrap draw."""
    mean, about, settings = DESIGNS[name]
    rng, estimates = np.random.default_rng(number), []

    def model(y):
        return dfdiag.CountCopulaModel(y, cross=False, **settings)

    def fit(y):
        results = model(y).fit(HOLDOUT)
        key = "L1.y1.y1" if about == "L1" else f"{about}.y1"
        estimates.append((results.params[key], results.bse[key]))
        return results

    blank = model(rng.poisson(mean, (NOBS + HOLDOUT, 2)))
    values = {**TRUTH, "const": 0.4 * (np.log(mean) if "link" in settings else mean)}
    params = np.array(
        [
            values[n.replace(".y1", "").replace(".y2", "").removesuffix(".theta")]
            for n in blank.param_names
        ]
    )

    def truth(rng):
        return np.vstack([blank.endog[:1], blank.simulate(params, NOBS + HOLDOUT - 1, rng, 1)])

    rates = dfdiag.power_study(
        truth, fit, replications=replications, rng=rng, n_jobs=1, progress=False
    )
    found, errors = np.transpose(estimates)
    row = {
        "design": name,
        "mean": f"{mean:g}",
        "ours": 100 * rates.rejection,
        "parameter": about,
        "true": f"{TRUTH[about]:g}",
        "estimate (error)": f"{found.mean():.3f} ({found.std() / np.sqrt(len(found)):.3f})",
        "coverage of 95%": 100 * np.mean(abs(found - TRUTH[about]) < 1.96 * errors),
        "failed": rates.failed,
    }
    print(row, flush=True)
    return row


def main(quick):
    replications, names = (20, ["harmonics"]) if quick else (300, list(DESIGNS))
    rows = [study(number, name, replications) for number, name in enumerate(names)]
    table = judge_sizes(pd.DataFrame(rows), replications, warp_speed=True)
    table = table[["design", "mean", "ours", "error", "match", *list(rows[0])[3:]]]
    publish(table.rename(columns={"ours": "size", "match": "in band"}), "count_parts", quick)


if __name__ == "__main__":
    main(options(__doc__).quick)
