import numpy as np
import pytest
from scipy.special import ndtr

import dfdiag
from dfdiag.exceptions import DataWarning
from dfdiag.inputs import read_pits
from dfdiag.inputs.grids import find_grid

RANKS = np.random.default_rng(0).integers(0, 52, 20_000)
UNIFORM = np.random.default_rng(1).random(20_000)
GRIDS = {
    "share below": (RANKS / 51, "52 equally likely"),
    "single precision": ((RANKS / 51).astype("float32"), "52 equally likely"),
    "saved with four decimals": ((RANKS / 51).round(4), "52 equally likely"),
    "mid-ranks": ((RANKS + 0.5) / 52, "52 equally likely"),
    "never 0": ((RANKS + 1) / 52, "52 equally likely"),
    "never 0 or 1": ((RANKS + 1) / 53, "52 equally likely"),
    "ten members": (np.floor(11 * UNIFORM) / 10, "11 equally likely"),
    "one decimal": (UNIFORM.round(1), "rounded to 0.1"),
    "two decimals": (UNIFORM.round(2), "rounded to 0.01"),
    "four decimals": (UNIFORM.round(4), "rounded to 0.0001"),
}


@pytest.mark.parametrize(("pits", "words"), GRIDS.values(), ids=GRIDS)
def test_pits_on_a_grid_become_uniform(pits, words, assert_uniform):
    with pytest.warns(DataWarning, match=words):
        z = read_pits(pits).endog
    assert_uniform(ndtr(z))
    assert np.abs(z).max() < 5.5


def test_continuous_pits_are_left_alone_and_a_true_zero_stays_evidence():
    pits = np.append(UNIFORM[:300], 0.0)
    assert find_grid(pits) is None and find_grid((np.arange(50) + 0.5) / 50) is None
    with pytest.warns(DataWarning, match="Clipped 1 PIT"):
        assert dfdiag.evaluate(pits=pits, tests="moments", reps=39, rng=0).pvalue <= 0.05


def test_ranks_of_too_narrow_an_ensemble_are_still_rejected():
    rng = np.random.default_rng(0)
    pits = (rng.normal(0, 0.6, (300, 20)) < rng.normal(size=(300, 1))).mean(axis=1)
    diag = dfdiag.evaluate(pits=pits, tests="moments", reps=39, rng=0)
    assert diag.findings[0].cause == "scale"
    assert any("21 equally likely values" in note for note in diag.notes)


def test_ties_off_any_grid_are_warned_of():
    with pytest.warns(DataWarning, match="not on an even grid"):
        read_pits(np.tile(UNIFORM[:7], 20))
