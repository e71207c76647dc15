import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfdiag import scores
from dfdiag.exceptions import DataError


def test_it_gives_the_published_parts():
    """Those of model-diagnostics."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    parts = scores.decompose(x + rng.normal(size=300), x + 0.5, 0.9)
    assert parts[:3] == pytest.approx([0.092766, 0.102546, 0.244132], abs=1e-6)


@pytest.mark.parametrize("level", [None, 0.25])
def test_it_equals_model_diagnostics_with_ties(level):
    peer = pytest.importorskip("model_diagnostics.scoring")
    rng = np.random.default_rng(1)
    x = rng.integers(1, 9, 200).astype(float)
    y = rng.poisson(x).astype(float)
    rule = peer.SquaredError() if level is None else peer.PinballLoss(level)
    expected = peer.decompose(y, x, scoring_function=rule).row(0)
    assert scores.decompose(y, x, level) == pytest.approx(expected)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 5)), min_size=1, max_size=25),
    st.sampled_from([0.1, 0.5, 0.75]),
)
def test_the_fitted_quantiles_have_the_least_loss_of_any_rising_function(pairs, level):
    x, y = np.array(pairs, float).T
    least, values = np.zeros(6), np.arange(6.0)
    for each in np.unique(x):
        errors = values - y[x == each, None]
        least = np.minimum.accumulate(least) + (((errors > 0) - level) * errors).sum(axis=0)
    parts = scores.decompose(y, x, level)
    assert parts.score - parts.miscalibration == pytest.approx(least.min() / len(y))


def test_a_missing_outcome_is_refused():
    with pytest.raises(DataError, match="1 of the 2 rows"):
        scores.decompose([1, np.nan], [0.5, 0.5])
