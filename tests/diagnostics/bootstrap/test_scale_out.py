"""The same numbers from workers, from a cluster that loses one, and from a resumed run."""

import os
import subprocess
import sys
import time

import joblib
import numpy as np
import pandas as pd
import pytest

import dfdiag
from dfdiag.archive import read_archive

OPTIONS = {"reps": 39, "rng": 0}


@pytest.fixture(scope="module")
def results():
    return dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=80)


@pytest.fixture(scope="module")
def serial(results):
    return results.diagnostics(n_jobs=1, **OPTIONS)


def assert_same(diag, serial):
    for family in serial.families:
        np.testing.assert_array_equal(diag.null_draws(family.name), serial.null_draws(family.name))


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_the_serial_numbers(results, serial, backend):
    with joblib.parallel_config(backend=backend):
        assert_same(results.diagnostics(n_jobs=2, **OPTIONS), serial)


def test_a_cluster_gives_the_serial_numbers_though_a_worker_dies(results, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    parent = os.getpid()

    class Witness:
        """Logs each arrival at a worker, and ends one worker at its fifth draw."""

        name, calls = "witness", 0

        def __reduce__(self):
            return arrive, (type(self),)

        def statistics(self, sample):
            self.calls += 1
            if os.getpid() != parent and self.calls == 5 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return {"one": 1.0}

    def arrive(cls):
        with open(tmp_path / "arrivals", "a") as log:
            print(os.getpid(), file=log)
        return cls()

    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    tests = [family.name for family in serial.families] + [Witness()]
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        diag = results.diagnostics(tests, **OPTIONS)
    assert (tmp_path / "died").exists()
    assert_same(diag, serial)
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert len(arrivals) == len(set(arrivals)) >= 2


KILLED_RUN = """
import sys, dfdiag
results = dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=80)
results.diagnostics(reps=1_000_000, rng=0, n_jobs=1, progress=False, checkpoint=sys.argv[1])
"""


def stored_draws(path):
    return len(read_archive(path, "checkpoint", 2)[1]["finished"]) if path.exists() else 0


def test_a_killed_run_resumes_to_the_numbers_of_an_unbroken_one(results, tmp_path):
    path = tmp_path / "run"
    with subprocess.Popen([sys.executable, "-c", KILLED_RUN, path]) as process:
        while stored_draws(path) < 3 and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    done = stored_draws(path)
    assert done >= 3
    resumed = results.diagnostics(reps=done + 19, n_jobs=1, checkpoint=path)
    assert_same(resumed, results.diagnostics(reps=done + 19, rng=0, n_jobs=1))
    assert stored_draws(path) == done + 19


def test_a_finished_run_is_extended_or_reread_without_repeating_a_draw(
    results, serial, tmp_path, monkeypatch
):
    results.diagnostics(reps=19, rng=0, checkpoint=tmp_path / "run")
    assert_same(results.diagnostics(checkpoint=tmp_path / "run", **OPTIONS), serial)
    monkeypatch.setattr(dfdiag.VARModel, "simulate", None)
    again = results.diagnostics(checkpoint=tmp_path / "run", **OPTIONS)
    pd.testing.assert_frame_equal(again.table, serial.table)
    assert [file.name for file in tmp_path.iterdir()] == ["run"]


def test_a_checkpoint_of_another_run_is_refused_and_kept(results, tmp_path):
    path, data = tmp_path / "run", dfdiag.datasets.macro()
    options = {"reps": 19, "rng": 0, "checkpoint": path}
    results.diagnostics(**options)
    before = path.read_bytes()
    others = [
        (dfdiag.VARModel(data * 2).fit(holdout=80), {}),
        (dfdiag.VARModel(data, lags=2).fit(holdout=80), {}),
        (dfdiag.VARModel(data).fit(holdout=81), {}),
        *((results, change) for change in ({"rng": 1}, {"refit": False}, {"lags": 4})),
        *((results, change) for change in ({"tests": "q"}, {"order": [2, 1, 0]})),
        (results, {"levels": np.linspace(0.2, 0.8, 13)}),
    ]
    for other, change in others:
        with pytest.raises(ValueError, match="belongs to a run with"):
            other.diagnostics(**{**options, **change})
    assert path.read_bytes() == before
    path.write_text("notes")
    with pytest.raises(ValueError, match="not a dfdiag checkpoint"):
        results.diagnostics(**options)
