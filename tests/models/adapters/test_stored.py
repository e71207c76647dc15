"""Adapted results that a release saved, from simulated data, as pickles of their adapters."""

from pathlib import Path

import pytest

import dfdiag

STORED = Path(__file__).parents[2] / "stored"


@pytest.mark.parametrize(
    ("model", "llf", "last_pit"),
    [("autoreg", -115.239042, 0.973706), ("glm", -165.150899, 0.748932)],
)
def test_they_give_the_numbers_they_gave(model, llf, last_pit):
    results = dfdiag.load(STORED / f"results_1_{model}.npz", allow_pickle=True)
    assert results.llf == pytest.approx(llf, abs=1e-5)
    assert results.pit(rng=0).iloc[-1, 0] == pytest.approx(last_pit, abs=1e-5)
    assert results.model.fit(30).llf == pytest.approx(llf, abs=1e-5)
