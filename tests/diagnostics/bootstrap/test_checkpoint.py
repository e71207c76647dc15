"""A checkpoint never hands back draws that the model in hand would not give."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import dfdiag
from dfdiag.archive import read_archive
from dfdiag.exceptions import BootstrapWarning

STORED = Path(__file__).parents[2] / "stored"
OUTCOMES = np.random.default_rng(0).normal(0, 1.1, 100)
# What format 1's release gives for 39 draws: the verdict, and the sum of the rows' p-values.
PVALUE, TOTAL = 0.15, 14.350


class Level(dfdiag.DensityModel):
    param_names, start_params, spread, fails_below = ("mean",), (0.0,), 1.0, -np.inf

    def predictive(self, params):
        return dfdiag.Normal(np.full(len(self.endog), params[0]), 1.0)

    def simulate(self, params, nobs, rng, start):
        rows = rng.normal(params[0], self.spread, (nobs, 1))
        if rows[0, 0] < self.fails_below:
            raise ValueError("out of luck")
        return rows


def run(path, **options):
    return (
        Level(OUTCOMES)
        .filter([0.0])
        .diagnostics("moments", reps=39, rng=0, checkpoint=path, **options)
    )


def test_draws_of_a_simulator_that_has_since_changed_are_made_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Level, "spread", 1.05)
        run(tmp_path / "run")
    with pytest.warns(BootstrapWarning, match="simulator or its estimator has changed"):
        mended = run(tmp_path / "run")
    np.testing.assert_array_equal(mended.null_draws("moments"), run(None).null_draws("moments"))
    assert run(tmp_path / "run").pvalue == mended.pvalue


def test_failed_draws_are_tried_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(BootstrapWarning, match="failed"):
        patch.setattr(Level, "fails_below", -1.3)
        assert run(tmp_path / "run").reps_failed > 0
    resumed = run(tmp_path / "run")
    np.testing.assert_array_equal(resumed.null_draws("moments"), run(None).null_draws("moments"))


def test_a_file_of_format_1_is_extended_as_its_release_would_have(tmp_path):
    path = shutil.copy(STORED / "checkpoint_1.npz", tmp_path)
    results = dfdiag.load(STORED / "results_1_var.npz")
    for _ in range(2):  # The second run reads the file that the first rewrote.
        diag = results.diagnostics(reps=39, checkpoint=path)
        rows = diag.table.set_index(["family", "test"])["pvalue"]
        assert diag.pvalue == pytest.approx(PVALUE)
        assert rows.dropna().sum() == pytest.approx(TOTAL)
        assert rows["stability"].isna().all()
        assert any("earlier release" in note for note in diag.notes)
    header, arrays = read_archive(path, "checkpoint", 2)
    assert (header["revision"], len(arrays["finished"])) == (1, 39)
    assert not any(label.startswith("curves") for label in header["labels"])


def test_a_file_of_format_1_is_refused_for_other_tests(tmp_path):
    path = shutil.copy(STORED / "checkpoint_1.npz", tmp_path)
    results = dfdiag.load(STORED / "results_1_var.npz")
    for change in ({"tests": "q"}, {"lags": 4}, {"refit": False}, {"rng": 1}):
        with pytest.raises(ValueError, match="belongs to a run with"):
            results.diagnostics(reps=19, checkpoint=path, **change)
