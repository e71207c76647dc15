"""Adapted results that a release saved, from simulated data, as pickles of their adapters."""

from pathlib import Path

import numpy as np
import pytest

import dfdiag

STORED = Path(__file__).parents[2] / "stored"
# Written with the oldest supported libraries, whose pickles the newer ones read.
FORMAT_2 = {
    "arch": ("ArchAdapter", -453.364033, 0.369284),
    "egarch": ("ArchAdapter", -455.185937, 0.368598),
    "state_space": ("StateSpaceAdapter", -140.327257, 0.874510),
    "differenced": ("DifferencedAdapter", -51.165868, 0.926445),
    "ets": ("ETSAdapter", -61.472013, 0.742060),
    "glm": ("GLMAdapter", -221.841427, 0.185485),
    "negative_binomial": ("NegativeBinomialAdapter", -207.846400, 0.317409),
    "markov": ("MarkovAdapter", -173.412910, 0.103145),
    "vecm": ("VECMAdapter", -192.037118, 0.862172),
    "least_squares": ("LeastSquaresAdapter", -135.645516, 0.815539),
}


@pytest.mark.parametrize("name", FORMAT_2)
def test_every_adapter_opens_refits_and_simulates(name):
    kind, llf, last_pit = FORMAT_2[name]
    results = dfdiag.load(STORED / f"results_2_{name}.npz", allow_pickle=True)
    model = results.model
    assert type(model).__name__ == kind
    assert results.llf == pytest.approx(llf, abs=1e-5)
    assert results.pit(rng=0).iloc[-1, -1] == pytest.approx(last_pit, abs=1e-5)
    assert model.fit(len(model.endog) - model.nobs_fit).llf == pytest.approx(llf, abs=1e-3)
    path = model.simulate(np.asarray(results.params), 5, np.random.default_rng(0), model.nobs_fit)
    assert np.isfinite(path).all()
    assert "stopped short" not in results.summary().as_text()


@pytest.mark.parametrize(
    ("model", "llf", "last_pit"),
    [("autoreg", -115.239042, 0.973706), ("glm", -165.150899, 0.748932)],
)
def test_they_give_the_numbers_they_gave(model, llf, last_pit):
    results = dfdiag.load(STORED / f"results_1_{model}.npz", allow_pickle=True)
    assert results.llf == pytest.approx(llf, abs=1e-5)
    assert results.pit(rng=0).iloc[-1, 0] == pytest.approx(last_pit, abs=1e-5)
    assert results.model.fit(30).llf == pytest.approx(llf, abs=1e-5)
