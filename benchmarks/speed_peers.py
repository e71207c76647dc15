"""CPU time of fits and bootstrap draws, against other Python packages.

A full run installs the peers in .venv-peers. Both sides get the same data and one thread, and are
timed warm, in turn. Every fit starts cold, includes its log-likelihood and leaves out standard
errors. --quick times dfdiag alone, on fewer rows.

The log-likelihoods differ by start-up as well as by fit: arch, multiarch and pymgarch start each
variance from its first rows, and dfdiag from the whole window. "t margins" marks a peer whose first
step fits a t to each series, where dfdiag's is Gaussian.
"""

import json
import os
import subprocess
import sys
import venv
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from montecarlo import options, publish, reference_file
from peer_timings import DRAWS, HOLDOUT, VAR_LAGS, measure
from threadpoolctl import threadpool_limits

import dfdiag
from dfdiag.transforms.noise import Noise

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE.parent / ".venv-peers"
ROUNDS = 7
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


@dataclass(frozen=True)
class Peer:
    label: str
    function: str
    options: dict = field(default_factory=dict)


NORMAL_PEERS = (
    Peer("multiarch", "multiarch_fit", {"dist": "normal"}),
    Peer("multigarch", "multigarch_fit", {"dist": "normal"}),
    Peer("pymgarch", "pymgarch_fit", {"dist": "norm"}),
)
T_PEERS = (
    Peer("multiarch", "multiarch_fit", {"dist": "normal", "corr_dist": "t"}),
    Peer("multiarch, t margins", "multiarch_fit", {"dist": "t"}),
    Peer("multigarch, t margins", "multigarch_fit", {"dist": "t"}),
    Peer("pymgarch", "pymgarch_fit", {"dist": "t"}),
)


def time_fit(y, budget, **options):
    return measure(lambda: dfdiag.DCCModel(y, vol="gjr", **options).fit().llf, budget)


def time_battery_draw(y, budget):
    """The time that further draws add to a run of the default diagnostics."""
    results = dfdiag.DCCModel(y, vol="gjr", dist="t").fit(holdout=HOLDOUT)
    short, long = (
        measure(partial(results.diagnostics, reps=reps, rng=0, n_jobs=1), budget)[0]
        for reps in (19, 19 + 3 * DRAWS)
    )
    return (long - short) / (3 * DRAWS), results.llf


def time_var_draw(y, budget):
    results = dfdiag.VARModel(y, lags=VAR_LAGS).fit(holdout=HOLDOUT)
    experiment = results.experiment()
    seconds = measure(lambda: [experiment.draw(Noise(seed)) for seed in range(DRAWS)], budget)[0]
    return seconds / DRAWS, results.llf


def cases(nobs):
    """Each piece of work: its name, data, our timer, and the peers."""
    returns = dfdiag.datasets.equity_returns().to_numpy()
    pair, with_holdout = returns[:nobs], returns[: nobs + HOLDOUT]
    normal = partial(time_fit, dist="normal")
    yield "GJR fit, 1 series", pair[:, :1], normal, [Peer("arch", "arch_fit")]
    samples = [pair]
    if path := reference_file("dji30ret_pct.csv"):
        dow = pd.read_csv(path, index_col=0).to_numpy()[-nobs:]
        samples += [dow[:, :10], dow]
        copula = {"dist": "t", "copula": "t"}
        peers = [Peer("multiarch", "multiarch_fit", copula)]
        yield "GJR t-copula-DCC fit, 5 series", dow[:, :5], partial(time_fit, **copula), peers
    for y in samples:
        for dist, peers in (("normal", NORMAL_PEERS), ("t", T_PEERS)):
            name = f"GJR-DCC fit, {y.shape[1]} series, {dist}"
            yield name, y, partial(time_fit, dist=dist), peers
    multiarch = Peer("multiarch, t margins, no tests", "multiarch_draw")
    yield "GJR-DCC-t draw, default battery", with_holdout, time_battery_draw, [multiarch]
    if path:
        rates = pd.read_csv(path.with_name("fx_jpy_gbp.csv"), index_col=0).to_numpy()
        changes = 100 * np.diff(np.log(rates), axis=0)[-len(with_holdout) :]
        yield "The same on exchange rates", changes, time_battery_draw, [multiarch]
    statsmodels = Peer("statsmodels", "statsmodels_draw")
    yield f"VAR({VAR_LAGS}) draw, no tests", with_holdout, time_var_draw, [statsmodels]


@contextmanager
def peer_process():
    """A function that times a peer in its own environment, which is made if it is missing."""
    python = ENVIRONMENT / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    if not python.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    install = [python, "-m", "pip", "install", "-q", "-r", HERE / "peers-requirements.txt"]
    subprocess.run(install, check=True)
    command, variables = (
        [python, HERE / "peer_timings.py"],
        os.environ | dict.fromkeys(THREADS, "1"),
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=variables, **pipes) as process:

        def time_peer(peer, y, budget):
            job = [peer.function, y.tolist(), budget, peer.options]
            print(json.dumps(job), file=process.stdin, flush=True)
            answer = process.stdout.readline()
            if not answer:
                raise RuntimeError(f"{peer.label} failed; its traceback is above.")
            return json.loads(answer)

        yield time_peer


def main():
    quick = options(__doc__).quick
    nobs, budget, rows = (500, 1e-3, []) if quick else (4000, 1.0, [])
    with threadpool_limits(1), nullcontext() if quick else peer_process() as time_peer:
        for work, y, time_ours, peers in cases(nobs):
            timers = [time_ours, *([] if quick else (partial(time_peer, peer) for peer in peers))]
            # A virtual machine's speed drifts, so the sides take turns where that is affordable.
            turns = ROUNDS if y.shape[1] <= 2 and not quick else 1
            rounds = [[timer(y, budget) for timer in timers] for _ in range(turns)]
            (ours, loglike), *others = np.median(rounds, axis=0)
            own = {"work": work, "dfdiag ms": 1000 * ours, "dfdiag log-likelihood": loglike}
            if quick:
                rows.append(own)
                continue
            for peer, (theirs, peer_loglike) in zip(peers, others, strict=True):
                ratio = theirs / ours
                other = {"peer": peer.label, "peer ms": 1000 * theirs}
                other |= {"peer log-likelihood": peer_loglike, "ratio": ratio}
                rows.append(own | other)
    publish(pd.DataFrame(rows), "speed_peers", quick)


if __name__ == "__main__":
    main()
