"""The count model at the size of Gonzalez-Rivera and Sun's application.

Three series with means near 2000, 8034 + 1716 rows, five half-hour dummies and a Clayton copula.
The baseline maximises the same two likelihoods with scipy.optimize and numerical gradients.
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from montecarlo import options, publish
from scipy import optimize, signal, special

import dfdiag
from dfdiag.distributions import ClaytonCopula, CopulaJoint, CountMargins

# The paper's Table 6: a row for each series, with its lags, feedback and dispersion.
DYNAMICS = [
    [0.425, 0.006, 0.07, 0.381, 0.192],
    [0.0099, 0.4561, 0.021, 0.363, 0.159],
    [0.031, 0.0466, 0.431, 0.456, 0.138],
]
CONSTANTS = (262.0, 180.0, 100.0)
SEASON = (0.8, 0.3, -0.3, 0.3, 0.8)
THETA = 0.54


def simulate(nobs):
    """Counts, and dummies for the first two, the middle and the last two half-hours of a day."""
    rng = np.random.default_rng(0)
    half_hour = np.arange(nobs) % 78 // 6
    exog = np.column_stack([half_hour == k for k in (0, 1, 6, 11, 12)]).astype(float)
    rows = [[const, *SEASON, *rest] for const, rest in zip(CONSTANTS, DYNAMICS, strict=True)]
    y = rng.poisson(2000, (nobs, 3)).astype(float)
    model = dfdiag.CountCopulaModel(y, exog, copula="clayton")
    y[1:] = model.simulate(np.append(rows, THETA), nobs - 1, rng, 1)
    return y, exog


def baseline(y, exog, start):
    """Both stages by L-BFGS-B, from dfdiag's starting values and in well-scaled units."""
    level = y.mean(axis=0)

    def means(x, i):
        direct = level[i] * x[0] * np.exp(exog[1:] @ x[1:6]) + y[:-1] @ x[6:9]
        return signal.lfilter([1], [1, -x[9]], direct, zi=[x[9] * level[i]])[0]

    def margin_loss(x, i):
        mu, size, count = means(x, i), 1 / x[10], y[1:, i]
        rising = special.gammaln(count + size) - special.gammaln(size)
        return -np.mean(rising + count * np.log(mu / size) - (count + size) * np.log1p(mu / size))

    bounds = [(1e-6, None), *[(-5, 5)] * 5, *[(0, 1)] * 3, (0, 0.99), (1e-4, None)]
    settings = {"method": "L-BFGS-B", "options": {"ftol": 1e-15}}
    rows = start[:-1].reshape(3, -1).copy()
    rows[:, 0] /= level
    for i in range(3):
        rows[i] = optimize.minimize(margin_loss, rows[i], (i,), bounds=bounds, **settings).x
    margins = CountMargins(np.column_stack([means(rows[i], i) for i in range(3)]), rows[:, 10])
    cells = margins.cells(y[1:])
    theta = optimize.minimize(
        lambda x: -ClaytonCopula(x[0], 3).log_measure(cells).mean(),
        start[-1:],
        method="L-BFGS-B",
        bounds=[(1e-4, 20)],
    ).x[0]
    return CopulaJoint(margins, ClaytonCopula(theta, 3)).logpdf(y[1:]).sum()


def timed(function, repeats=1):
    """The function's value, and the least CPU time of its calls."""
    times = []
    for _ in range(repeats):
        begin = time.process_time()
        value = function()
        times.append(time.process_time() - begin)
    return value, min(times)


def main(quick):
    nobs, holdout, reps = (1000, 200, 19) if quick else (8034, 1716, 499)
    y, exog = simulate(nobs + holdout)
    model = dfdiag.CountCopulaModel(y, exog, copula="clayton")
    results, fit_time = timed(lambda: model.fit(holdout), 5)
    start = dfdiag.CountCopulaModel(y[:nobs], exog[:nobs], copula="clayton").start_params
    llf, slow_time = timed(lambda: baseline(y[:nobs], exog[:nobs], start), 1 if quick else 3)
    diag, run_time = timed(lambda: results.diagnostics(reps=reps, rng=0, n_jobs=1, progress=False))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    rows = {
        "fit, CPU seconds": f"{fit_time:.3f}",
        "scipy.optimize with numerical gradients, CPU seconds": f"{slow_time:.2f}",
        "ratio": f"{slow_time / fit_time:.1f}",
        "log-likelihood, ours less SciPy's": f"{results.llf - llf:.3f}",
        f"default diagnostics with {reps} draws, CPU seconds": f"{run_time:.0f}",
        "failed draws": str(diag.reps_failed),
        "peak memory, MB": f"{peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f}",
    }
    publish(pd.DataFrame(rows.items(), columns=["quantity", "value"]), "count_speed", quick)


if __name__ == "__main__":
    main(options(__doc__).quick)
