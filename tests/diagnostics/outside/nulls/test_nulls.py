import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from dfdiag import Ensemble, Normal
from dfdiag.diagnostics.outside.given import read_forecasts
from dfdiag.diagnostics.outside.nulls.members import find_pool
from dfdiag.diagnostics.outside.pairs import pair_up
from dfdiag.diagnostics.outside.panels.experiment import panel_of
from dfdiag.transforms.noise import Noise

RNG = np.random.default_rng(0)
STREAM, COUNTS = RNG.normal(size=130), RNG.poisson(2, 130).astype(float)
SCALES = RNG.uniform(1, 2, (100, 1))
POOLS = {
    "one pool": (STREAM[30:], np.tile(STREAM[:30], (100, 1))),
    "one pool of counts": (COUNTS[30:], np.tile(COUNTS[:30], (100, 1))),
    "one pool, scaled": (STREAM[30:], 1 + SCALES * STREAM[:30]),
    "one pool, shuffled": (STREAM[30:], RNG.permuted(np.tile(STREAM[:30], (100, 1)), axis=1)),
    "seasonal pools": (STREAM[30:], np.tile(STREAM[:30].reshape(2, 15), (50, 1))),
    "sliding": (STREAM[30:], sliding_window_view(STREAM, 30)[:-1]),
    "sliding counts, newest first": (COUNTS[30:], sliding_window_view(COUNTS, 30)[:-1, ::-1]),
    "expanding": (STREAM[30:], np.where(np.tri(100, 130, 29), STREAM, np.nan)),
}


@pytest.mark.parametrize(("y", "members"), POOLS.values(), ids=POOLS)
def test_a_shared_pool_is_found_and_its_draws_share_it_alike(y, members):
    given = read_forecasts(y, Ensemble(members))
    pool = given.null
    rebuilt = (pool.centre + pool.spread * pool.values[pool.places])[:, :, 0]
    np.testing.assert_allclose(rebuilt[:, 0], y)
    np.testing.assert_allclose(np.sort(rebuilt[:, 1:] + 0 * members), np.sort(members))
    draw = given.draw(Noise(1))
    assert not np.allclose(draw.outcomes[:, 0], y)
    assert find_pool(draw.outcomes, draw.predictive.draws).kind == pool.kind


@pytest.mark.parametrize("size", [1, 2, 5, 30])
def test_members_that_only_tie_are_no_pool(size):
    rng = np.random.default_rng(size)
    normal = rng.normal(size=(500, size + 1, 1))
    for values in (normal, normal.round(2), normal.round(), 1.0 * (normal > 1)):
        assert find_pool(values[:, 0], values[:, 1:]) is None
        assert find_pool(values[:, 0], np.sort(values[:, 1:], axis=1)) is None


def test_dependent_draws_have_the_dependence_of_the_data():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(3002, 1)) + rng.normal(size=(3002, 6))
    y = 5 + 3 * sliding_window_view(shocks, 3, axis=0).sum(axis=2)
    y[rng.random(y.shape) < 0.2] = np.nan
    panel = panel_of(pair_up(y, Normal(np.zeros(6), 100 * np.eye(6))), 3)
    draw = panel.draw(Noise(0))
    z = np.ma.masked_invalid(draw.layout.wide(draw.z("marginal")[:, 0], np.nan))
    assert (z.mask == np.isnan(y)).all()
    moments = [(z[lag:] * z[: len(z) - lag]).mean() for lag in range(4)]
    np.testing.assert_allclose(moments, [1, 2 / 3, 1 / 3, 0], atol=0.08)
    assert (z[:, :3] * z[:, 3:]).mean() == pytest.approx(0.5, abs=0.08)
