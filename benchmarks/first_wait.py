"""The wait for the compiler: a first result from an empty cache of kernels, and from a full one.

Each run is a new process on one thread, and the table has its CPU seconds, imports included.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from montecarlo import options, publish

ROOT = Path(__file__).resolve().parents[1]
START = "import numpy as np, dfdiag; from dfdiag import datasets; "
# The first draws compile all that later ones use.
VERDICT = ".diagnostics(reps=39, rng=0, n_jobs=1).verdict"
WORKS = {
    "evaluate on 500 PITs": (
        "dfdiag.evaluate(pits=np.random.default_rng(0).random(500), reps=39, rng=0).verdict"
    ),
    "A VAR's verdict": f"dfdiag.VARModel(datasets.macro()).fit(holdout=80){VERDICT}",
    "A GJR-DCC-t's verdict": (
        "dfdiag.DCCModel(datasets.equity_returns(), vol='gjr', dist='t')"
        f".fit(holdout=1000){VERDICT}"
    ),
    "A count model's verdict": (
        f"dfdiag.CountCopulaModel(datasets.trading_volume()['2012':]).fit(holdout=500){VERDICT}"
    ),
    "The demo": "from dfdiag.__main__ import main; main(['--reps', '39'])",
}
QUICK = {"Berkowitz's test": "dfdiag.stats.berkowitz(np.random.default_rng(0).random(100))"}


def seconds(script, source, cache):
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "1"}
    environment = {**os.environ, **threads, "PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-c", START + script]
    subprocess.run(command, env=environment, cwd=cache, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def waits(works, source):
    for work, script in works.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (seconds(script, source, cache) for _ in range(2))
        yield {"work": work, "empty cache": cold, "full cache": warm, "wait": cold - warm}


def main():
    chosen = options(__doc__, against="another checkout, whose waits are printed beside these")
    works = QUICK if chosen.quick else WORKS
    if chosen.against is None:
        return publish(pd.DataFrame(waits(works, ROOT)), "first_wait", chosen.quick)
    turns = zip(waits(works, ROOT), waits(works, chosen.against.resolve()), strict=True)
    ours, theirs = map(pd.DataFrame, zip(*turns, strict=True))
    publish(ours, "first_wait", chosen.quick)
    print(theirs.assign(ratio=ours["wait"] / theirs["wait"]).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
