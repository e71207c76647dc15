"""Files that a release wrote, from simulated data. Every later release must read them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import dfdiag
from dfdiag.archive import write_archive

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    ("model", "llf", "last_pits", "windows"),
    [
        ("var", -397.372908, [0.301826, 0.878491], 2),
        ("dcc", -391.931559, [0.297220, 0.895137], 1),
        ("counts", -648.590723, [0.360582, 0.748954], 1),
    ],
)
def test_results_of_format_1_give_the_numbers_they_gave(model, llf, last_pits, windows):
    results = dfdiag.load(STORED / f"results_1_{model}.npz")
    pits = results.pit(rng=0)
    assert results.llf == pytest.approx(llf, abs=1e-5)
    assert pits.iloc[-1].tolist() == pytest.approx(last_pits, abs=1e-5)
    assert pits.index[-1] == pd.Timestamp("2020-06-08", tz="Europe/Paris")
    assert len(results.params_path) == windows


def test_a_stored_formula_still_builds_regressors():
    results = dfdiag.load(STORED / "results_1_var.npz")
    day = pd.date_range("2020-06-09", periods=1, tz="Europe/Paris")
    longer = results.append(pd.DataFrame({"a": 0.1, "é": 0.2, "weekend": False}, index=day))
    assert (len(longer.pit()), longer.params_path["nu"].iloc[-1]) == (41, 6)


def test_results_without_data_of_format_1():
    whole, bare = (dfdiag.load(STORED / f"results_1_{name}.npz") for name in ("dcc", "no_data"))
    pd.testing.assert_series_equal(bare.params, whole.params)
    pd.testing.assert_series_equal(bare.bse, whole.bse, rtol=1e-3)
    assert whole.model.title() in bare.summary().as_text()


def test_a_checkpoint_of_format_1_is_reread(tmp_path, monkeypatch):
    path = shutil.copy(STORED / "checkpoint_1.npz", tmp_path)
    monkeypatch.setattr(dfdiag.VARModel, "simulate", None)
    diag = dfdiag.load(STORED / "results_1_var.npz").diagnostics(reps=19, checkpoint=path)
    assert (diag.seed, diag.pvalue) == (5, 0.25)


@pytest.mark.parametrize(
    ("model", "llf", "last_pit"),
    [("counts", -305.276179, 0.844843), ("dcc", -859.696684, 0.062972)],
)
def test_results_of_format_2_keep_their_side_columns_and_seasons(model, llf, last_pit):
    results = dfdiag.load(STORED / f"results_2_{model}.npz")
    assert results.llf == pytest.approx(llf, abs=1e-5)
    assert results.pit(rng=0).iloc[-1, -1] == pytest.approx(last_pit, abs=1e-5)


def test_a_checkpoint_of_format_2_is_reread_unchanged(tmp_path):
    path = Path(shutil.copy(STORED / "checkpoint_2.npz", tmp_path))
    diag = dfdiag.load(STORED / "results_1_var.npz").diagnostics(reps=19, checkpoint=path)
    assert (diag.seed, diag.pvalue) == (5, 0.3)
    assert set(diag["gacr"].query("test == 'L'").dropna(subset="pvalue")["lag"]) == {5}
    assert path.read_bytes() == (STORED / "checkpoint_2.npz").read_bytes()


def test_other_files_are_refused_with_the_reason(tmp_path):
    write_archive(tmp_path / "later", "results", 99, {}, {})
    with pytest.raises(ValueError, match="Upgrade"):
        dfdiag.load(tmp_path / "later")
    with pytest.raises(ValueError, match="checkpoint file, not a results file"):
        dfdiag.load(STORED / "checkpoint_1.npz")
