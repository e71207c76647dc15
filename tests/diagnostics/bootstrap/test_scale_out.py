"""The same numbers from a run that was killed, resumed or extended."""

import subprocess
import sys
import time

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
