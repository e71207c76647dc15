"""The cost of one bootstrap draw with the default table, against an earlier commit.

Each version runs in a process of its own, on one thread, and they take turns. A draw's cost is the
CPU time of a run less that of a run without draws, over their number; the table has medians.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from montecarlo import options, publish, reference_file

ROOT = Path(__file__).resolve().parents[1]
BASELINE = "b0267e4"  # Release 0.1.0.
TURNS = 11
# Each work's number of draws in a turn.
WORKS = {
    "GJR-DCC-t, 2 series, 4000 + 1000 rows": 60,
    "The same in sample": 30,
    "10 series": 12,
    "30 series": 3,
    "Rolling, refit_every=20": 6,
    "VAR(2) on the macro data": 120,
    "Three counts, Gaussian copula": 12,
    "An arch GJR-t through from_results": 12,
}
PARALLEL_CALLS = """
import time, dfdiag
returns = dfdiag.datasets.equity_returns()[-5000:]
results = dfdiag.DCCModel(returns, vol="gjr", dist="t").fit(holdout=1000)
results.diagnostics(reps=19, rng=0, n_jobs=1)
for n_jobs in (2, 2, 1):
    start = time.perf_counter()
    results.diagnostics(rng=0, n_jobs=n_jobs)
    print(time.perf_counter() - start)
"""


def fitted(work):
    from arch import arch_model

    import dfdiag

    returns = dfdiag.datasets.equity_returns()[-5000:]
    if work.endswith(" series"):
        market = returns.to_numpy()[:, :1]
        count = int(work.split()[0])
        returns = market + np.hstack([np.roll(market, 47 * (j + 1)) for j in range(count)])
    dcc = dfdiag.DCCModel(returns, vol="gjr", dist="t")
    if "in sample" in work:
        return dcc.fit()
    if work.startswith("Rolling"):
        return dcc.fit(holdout=1000, scheme="rolling", refit_every=20)
    if work.startswith("VAR"):
        return dfdiag.VARModel(dfdiag.datasets.macro(), lags=2).fit(holdout=40)
    if "counts" in work:
        trades = pd.read_csv(reference_file("trades_15s.csv"))
        return dfdiag.CountCopulaModel(trades).fit(holdout=300)
    if "arch" in work:
        model = arch_model(returns["sp500"], o=1, dist="t")
        return dfdiag.from_results(model.fit(disp="off", last_obs=4000))
    return dcc.fit(holdout=1000)


def serve():
    """Time each line's work for the parent process."""
    import warnings
    from functools import cache

    warnings.simplefilter("ignore")  # Of too few draws for a verdict.
    results_of = cache(fitted)

    def seconds(work, reps):
        results, start = results_of(work), time.process_time()
        results.diagnostics(reps=reps, rng=0, n_jobs=1)
        return time.process_time() - start

    for line in sys.stdin:
        work, reps = line.rstrip().split("|")
        print((seconds(work, int(reps) + 1) - seconds(work, 1)) / int(reps) * 1000, flush=True)


def environment(source):
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return {**os.environ, **threads, "PYTHONPATH": str(source)}


class Version:
    def __init__(self, source):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, __file__, "--serve"]
        self.process = subprocess.Popen(command, env=environment(source), **pipes)

    def milliseconds(self, work, reps):
        print(f"{work}|{reps}", file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def draws(sources, works, turns):
    versions = [Version(source) for source in sources]
    for work, reps in works.items():
        times = [[each.milliseconds(work, reps) for each in versions] for _ in range(turns + 1)]
        now, before = np.transpose(times[1:])[[0, -1]]  # The first turn compiles.
        medians = np.median([now, before, before / now], axis=1)
        yield {
            "work": work,
            **dict(zip(("ms", "ms in 0.1.0", "times as fast"), medians, strict=True)),
        }
    if len(sources) > 1:
        versions[0].milliseconds("100 series", 1)
        yield {"work": "100 series", "ms": versions[0].milliseconds("100 series", 1)}
    for version in versions:
        version.process.communicate()


def parallel_calls():
    def ratios():
        command = [sys.executable, "-c", PARALLEL_CALLS]
        *two, one = map(float, subprocess.check_output(command, env=environment(ROOT)).split())
        return one / np.array(two)

    medians = np.median([ratios() for _ in range(3)], axis=0)
    return [
        {"work": f"A process's {call} n_jobs=2 call, against one core", "times as fast": ratio}
        for call, ratio in zip(("first", "second"), medians, strict=True)
    ]


def main():
    if options(__doc__).quick:
        return publish(pd.DataFrame(draws([ROOT], {"VAR(2)": 20}, 1)), "draw_speed", True)
    works = {
        k: v for k, v in WORKS.items() if "counts" not in k or reference_file("trades_15s.csv")
    }
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.check_output(["git", "archive", BASELINE, "dfdiag"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
        rows = list(draws([ROOT, folder], works, TURNS))
    publish(pd.DataFrame([*rows, *parallel_calls()]), "draw_speed", False, decimals=2)


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main()
