"""The peers' side of speed_peers.py, which runs this file in their virtual environment.

It reads jobs from standard input, one JSON line each, and answers each with one JSON line.
"""

import json
import sys
import time
import warnings
from contextlib import redirect_stdout

import numpy as np

HOLDOUT = 1000
VAR_LAGS = 2
DRAWS = 20


def measure(work, budget):
    """The least CPU time among the warm calls that fit in `budget` seconds, and their result."""
    result, times = work(), []
    while sum(times) < budget:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times), result


# Each function returns the seconds that its work takes, and the log-likelihood reached on `y`.


def arch_fit(y, budget):
    from arch import arch_model

    return measure(lambda: arch_model(y[:, 0], o=1).fit(disp="off").loglikelihood, budget)


def multiarch_fit(y, budget, **options):
    import multiarch

    return measure(lambda: multiarch.DCC(y, vol="gjr", **options).fit(se=None).loglik, budget)


def multigarch_fit(y, budget, dist):
    import multigarch

    options = {"o": 1, "mean": "constant", "method": "full", "n_jobs": 1, "dist": dist}
    return measure(lambda: multigarch.DCC(**options).fit(y).loglik_, budget)


def pymgarch_fit(y, budget, dist):
    import pymgarch

    options = {"marginals": pymgarch.UnivariateSpec(o=1), "compute_se": False}
    return measure(lambda: pymgarch.DCC(dist).fit(y, **options).loglikelihood, budget)


def multiarch_draw(y, budget):
    import multiarch

    def fit(rows):
        return multiarch.DCC(rows[:-HOLDOUT], vol="gjr", dist="t").fit(se=None)

    results = fit(y)
    table = results.params.unstack()
    margins = table.drop("corr")[["mu", "omega", "alpha", "gamma", "beta"]]
    truth = {name: column.to_numpy() for name, column in margins.items()}
    truth |= table.loc["corr", ["a", "b", "nu"]].to_dict()

    def draws():
        for seed in range(DRAWS):
            rows = multiarch.simulate_dcc(len(y), Qbar=results.Qbar, burn=0, seed=seed, **truth)[0]
            fit(rows).apply(rows)

    return measure(draws, budget)[0] / DRAWS, results.loglik


def statsmodels_draw(y, budget):
    from statsmodels.tsa.api import VAR

    results = VAR(y[:-HOLDOUT]).fit(VAR_LAGS)

    def draws():
        for _ in range(DRAWS):
            VAR(results.simulate_var(len(y))[:-HOLDOUT]).fit(VAR_LAGS)

    return measure(draws, budget)[0] / DRAWS, results.llf


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        function, rows, budget, options = json.loads(line)
        with redirect_stdout(sys.stderr):
            answer = globals()[function](np.array(rows), budget, **options)
        print(json.dumps([float(number) for number in answer]), flush=True)
