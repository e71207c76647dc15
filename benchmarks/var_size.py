"""Size of the overall 5% test, and recovery of the parameters, for VARs and at longer horizons."""

import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
from montecarlo import options, publish, rate_error

import dfdiag
from dfdiag.models.innovations import INNOVATIONS

BLANK = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 2)), columns=["x", "y"])
# const, L1.x and L1.y for each equation, then cov.x.x, cov.x.y and cov.y.y
MEAN_AND_COV = [0.1, 0.5, 0.1, 0, -0.2, 0.3, 1, 1, 4]
SKEWED = INNOVATIONS.read("empirical").start(np.random.default_rng(0).gamma(4, size=10_000))
ERRORS = {
    "normal": ({}, []),
    "t": ({"dist": "t"}, [6]),
    "skewt, t copula": ({"dist": "skewt"}, [6, -0.3, 9, 0.2, 6]),
    "ged, Gaussian copula": ({"dist": "ged", "copula": "gaussian"}, [1.3, 2.5]),
    "jsu, Gaussian copula": ({"dist": "jsu", "copula": "gaussian"}, [1.5, -0.5, 1.8, 0.3]),
    "empirical, Gaussian copula": ({"dist": "empirical", "copula": "gaussian"}, [*SKEWED] * 2),
}


def true_var(errors, nobs):
    keywords, shapes = ERRORS[errors]
    return dfdiag.VARModel(BLANK[:nobs], **keywords).filter(MEAN_AND_COV + shapes)


def persistent(root, rng):
    """Three independent autoregressions, stationary from the first row unless the root is 1."""
    rows = rng.normal(size=(140, 3))
    rows[0] /= np.sqrt(1 - root**2) if root < 1 else 1
    for t in range(1, len(rows)):
        rows[t] += root * rows[t - 1]
    return rows


def size(truth, model, replications, seed, **more):
    study = dfdiag.power_study(truth, model, replications=replications, rng=seed, n_jobs=1, **more)
    rate = 100 * study.rejection
    error = rate_error(rate, study.replications, warp_speed="method" not in more)
    row = {"replications": study.replications, "failed": study.failed, "size": rate, "error": error}
    print(row, flush=True)
    return row


def roots(quick):
    # Near a unit root the null distribution depends on the estimates, so draws cannot be pooled.
    double = {"holdout": 40, "method": "double", "reps": 19}
    for seed, root in enumerate((0.98,) if quick else (0.9, 0.98, 1.0)):
        truth = partial(persistent, root)
        yield {"root": root, **size(truth, dfdiag.VARModel, 2 if quick else 600, seed, **double)}


def innovations(quick):
    for seed, errors in enumerate(list(ERRORS)[2 : 3 if quick else None]):
        truth = true_var(errors, 600)
        yield {"errors": errors, **size(truth, truth.model, 2 if quick else 500, seed, holdout=200)}


def horizons(quick):
    garch = dfdiag.DCCModel(BLANK["x"][:750], dist="t").filter([0, 0.05, 0.08, 0.87, 6])
    designs = [
        ("VAR, normal", true_var("normal", 140), 40, 4, False),
        ("VAR, normal", true_var("normal", 300), 100, 12, True),
        ("VAR, t", true_var("t", 300), 100, 4, False),
        ("GARCH, t", garch, 250, 10, True),
    ]
    for seed, (name, truth, holdout, horizon, cumulative) in enumerate(
        designs[: 1 if quick else 4]
    ):
        ahead = {"horizon": horizon, "cumulative": cumulative}
        model = partial(at_horizon, truth.model, holdout, ahead)
        found = size(truth, model, 2 if quick else 500, seed)
        yield {"model": name, "held out": holdout, **ahead, **found}


def at_horizon(model, holdout, ahead, data):
    fit = model.clone(data).fit(holdout)
    return SimpleNamespace(converged=fit.converged, experiment=partial(fit.experiment, **ahead))


def recovery(quick):
    """The worst parameter's bias, and the range of coverage of 95% intervals, on 2000 rows."""
    for errors in list(ERRORS)[2 : 3 if quick else None]:
        truth = true_var(errors, 2000)
        samples = (truth.simulate(2000, rng=seed) for seed in range(2 if quick else 200))
        fits = [truth.model.clone(sample).fit() for sample in samples]
        gaps = pd.DataFrame([fit.params - truth.params for fit in fits])
        bse = pd.DataFrame([fit.bse for fit in fits])
        covered = 100 * (gaps.abs() < 1.96 * bse).mean()[bse.notna().any()]
        yield {
            "errors": errors,
            "converged": 100 * np.mean([fit.converged for fit in fits]),
            "largest median bias / sd": (gaps.median() / gaps.std())[covered.index].abs().max(),
            "lowest coverage": covered.min(),
            "for": covered.idxmin(),
            "highest coverage": covered.max(),
        }


def main():
    parts = {part.__name__: part for part in (roots, horizons, innovations, recovery)}
    chosen = options(__doc__, list(parts))
    warnings.simplefilter("ignore")  # The tables count the fits that fail.
    for name in chosen.parts:
        table = pd.DataFrame(parts[name](chosen.quick))
        publish(table, f"var_{name}", chosen.quick, decimals=2)


if __name__ == "__main__":
    main()
