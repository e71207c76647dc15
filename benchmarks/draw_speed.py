"""The cost of one bootstrap draw with the default table, and of a custom model's horizon.

A draw's cost is the CPU time of a run less that of a run without draws, over their number; the
table has medians. Each checkout runs in a process of its own, on one thread, and they take turns.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from montecarlo import publish, reference_file

ROOT = Path(__file__).resolve().parents[1]
TURNS = 11
# Each work's number of draws in a turn; for the custom model, its held-out rows.
WORKS = {
    "GJR-DCC-t, 2 series, 4000 + 1000 rows": 60,
    "The same on exchange rates": 60,
    "The same in sample": 30,
    "10 series": 12,
    "30 series": 3,
    "Rolling, refit_every=20": 6,
    "VAR(2) on the macro data": 120,
    "Three counts, Gaussian copula": 12,
    "An arch GJR-t through from_results": 12,
    "Custom threshold AR, horizon=10, reps=0, 400 rows": 400,
}
FILES = {"exchange": "fx_jpy_gbp.csv", "counts": "trades_15s.csv"}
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
    if "exchange" in work:
        rates = pd.read_csv(reference_file(FILES["exchange"]), index_col=0, parse_dates=True)
        returns = 100 * np.log(rates).diff()[-5000:]
    dcc = dfdiag.DCCModel(returns, vol="gjr", dist="t")
    if "in sample" in work:
        return dcc.fit()
    if work.startswith("Rolling"):
        return dcc.fit(holdout=1000, scheme="rolling", refit_every=20)
    if work.startswith("VAR"):
        return dfdiag.VARModel(dfdiag.datasets.macro(), lags=2).fit(holdout=40)
    if "counts" in work:
        trades = pd.read_csv(reference_file(FILES["counts"]))
        return dfdiag.CountCopulaModel(trades).fit(holdout=300)
    if "arch" in work:
        model = arch_model(returns["sp500"], o=1, dist="t")
        return dfdiag.from_results(model.fit(disp="off", last_obs=4000))
    return dcc.fit(holdout=1000)


def custom_model():
    import dfdiag

    class ThresholdAR(dfdiag.DensityModel):
        param_names, start_params, burn = ("fall", "rise", "sd"), (0.0, 0.0, 1.0), 1
        bounds = ((None, None), (None, None), (1e-8, None))

        def mean(self, params, last):
            return np.where(last < 0, params[0], params[1]) * last

        def predictive(self, params):
            return dfdiag.Normal(self.mean(params, np.roll(self.endog, 1, axis=0)), params[2] ** 2)

        def simulate(self, params, nobs, rng, start):
            rows, last = rng.normal(0, params[2], (nobs, 1)), self.endog[start - 1]
            for row in rows:
                row += self.mean(params, last)
                last = row
            return rows

    return ThresholdAR(dfdiag.datasets.equity_returns()["sp500"][-2500:])


def serve():
    """Time each line's work for the parent process."""
    import warnings
    from functools import cache

    warnings.simplefilter("ignore")  # Of too few draws for a verdict.
    results_of = cache(fitted)

    def run(results, **options):
        start = time.process_time()
        results.diagnostics(rng=0, n_jobs=1, **options)
        return time.process_time() - start

    def seconds(work, size):
        if work.startswith("Custom"):
            return run(custom_model().fit(holdout=size), horizon=10, reps=0)
        return (run(results_of(work), reps=size + 1) - run(results_of(work), reps=1)) / size

    for line in sys.stdin:
        work, size = line.rstrip().split("|")
        print(1000 * seconds(work, int(size)), flush=True)


def environment(source):
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return {**os.environ, **threads, "PYTHONPATH": str(source)}


class Version:
    def __init__(self, source):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, __file__, "--serve"]
        self.process = subprocess.Popen(command, env=environment(source), **pipes)

    def milliseconds(self, work, size):
        print(f"{work}|{size}", file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def draws(sources, works, turns):
    versions = [Version(source) for source in sources]
    for work, size in works.items():
        times = [[each.milliseconds(work, size) for each in versions] for _ in range(turns + 1)]
        ours, *others = np.transpose(times[1:])  # The first turn compiles.
        row = {"work": work, "ms": np.median(ours)}
        for theirs in others:
            row |= {"ms there": np.median(theirs), "times as fast": np.median(theirs / ours)}
        yield row
    for version in versions:
        version.process.communicate()


def parallel_calls():
    command = [sys.executable, "-c", PARALLEL_CALLS]
    runs = [subprocess.check_output(command, env=environment(ROOT)).split() for _ in range(3)]
    calls = ("n_jobs=2, a process's first call", "n_jobs=2, its second", "n_jobs=1")
    for call, seconds in zip(calls, np.median(np.array(runs, dtype=float), axis=0), strict=True):
        yield {"work": f"499 draws on the clock, {call}", "ms": 1000 * seconds}


def available(work):
    return all(reference_file(name) for word, name in FILES.items() if word in work)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run that writes nothing")
    parser.add_argument("--against", type=Path, help="print ratios to this checkout; write nothing")
    parser.add_argument("--only", nargs="+", help="works with one of these words; write nothing")
    asked = parser.parse_args()
    if asked.against and not (asked.against / "dfdiag").is_dir():
        parser.error(f"{asked.against} has no folder dfdiag.")
    works = {"VAR(2)": 20, "Custom threshold AR": 30} if asked.quick else WORKS
    chosen = [work for work in works if any(word in work for word in asked.only or [""])]
    works = {work: works[work] for work in chosen if available(work)}
    sources = [ROOT, asked.against.resolve()] if asked.against else [ROOT]
    rows = list(draws(sources, works, 1 if asked.quick else TURNS))
    partial = asked.quick or asked.against or asked.only
    if not partial:
        rows += [*draws(sources, {"100 series": 1}, 1), *parallel_calls()]
    publish(pd.DataFrame(rows), "draw_speed", partial, decimals=2)


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main()
