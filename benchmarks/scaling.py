"""How the default diagnostics scale with rows, draws and series, and what start-up costs.

Run it on an otherwise idle machine. Memory and start-up are measured in fresh processes.
"""

import subprocess
import sys
import timeit

import pandas as pd
from montecarlo import options, publish

import dfdiag

MEMORY = """
import resource, sys, numpy as np, dfdiag
nseries, holdout, reps = map(int, sys.argv[1:])
rng = np.random.default_rng(0)
market = dfdiag.datasets.equity_returns().to_numpy()[-5000:, :1]
own = np.column_stack([np.roll(market, 97 * (j + 1)) for j in range(nseries)])
results = dfdiag.DCCModel(market + own, vol="gjr", dist="t").fit(holdout=holdout)
diag = results.diagnostics(reps=reps, rng=0, n_jobs=1)
unit = 1 if sys.platform == "darwin" else 1024
peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
stored = sum(diag.null_draws(name).nbytes for name in diag.table["family"].unique())
print(peak / 1e6, stored / reps / 1e6)
"""


def seconds(work):
    return timeit.timeit(work, number=1)


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True)


def row(work, detail, value, unit="times"):
    found = {"work": work, "measured": detail, "result": f"{value:.3g} {unit}"}
    print(found, flush=True)
    return found


def growth(results, reps):
    def run(fitted, draws):
        return seconds(lambda: fitted.diagnostics(reps=draws, rng=0, n_jobs=1))

    data = results.simulate(50_000, rng=0)
    small, large = (results.model.clone(data[:n]).fit(holdout=n // 5) for n in (5000, 50_000))
    base, rows, draws = run(small, reps), run(large, reps), run(small, 10 * reps)
    yield row("Time for ten times the rows", f"{rows:.1f} s against {base:.1f} s", rows / base)
    yield row("Time for ten times the draws", f"{draws:.1f} s against {base:.1f} s", draws / base)


def memory():
    def peak(*arguments):
        return map(float, python(MEMORY, *arguments).stdout.split())

    (few, _), (many, each) = peak(2, 1000, 199), peak(2, 1000, 1990)
    detail = f"{many:.0f} MB against {few:.0f} MB; the added statistics are {1791 * each:.0f} MB"
    yield row("Memory for ten times the draws", detail, many / few)
    wide, _ = peak(30, 1000, 19)
    detail = "1000 held out, 19 draws, one process"
    yield row("Memory at 30 series, 5000 rows", detail, wide / 1000, unit="GB")


def start_up():
    modules = ("dfdiag", "statsmodels.api")
    turns = [[seconds(lambda m=m: python(f"import {m}")) for m in modules] for _ in range(7)]
    ours, theirs = pd.DataFrame(turns).median()
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    yield row("import dfdiag against statsmodels.api", detail, ours / theirs)


def main():
    chosen = options(__doc__, ["time", "memory"])
    quick = chosen.quick
    if "time" in chosen.parts:
        returns = dfdiag.datasets.equity_returns()[-5000:]
        results = dfdiag.DCCModel(returns, vol="gjr", dist="t").fit(holdout=1000)
        results.diagnostics(reps=19, rng=0)
        rows = list(growth(results, 19 if quick else 59))
        publish(pd.DataFrame(rows if quick else [*rows, *start_up()]), "scaling_time", quick)
    if "memory" in chosen.parts and not quick:
        publish(pd.DataFrame(memory()), "scaling_memory", quick)


if __name__ == "__main__":
    main()
