import numpy as np
import pytest
from scipy import stats

import dfdiag


def evaluate(mean, **options):
    counts = np.random.default_rng(0).poisson(mean, 150)
    return dfdiag.evaluate(counts, stats.poisson(np.full(150, mean)), "moments", **options)


@pytest.mark.parametrize(("mean", "averaged"), [(0.5, True), (20, False)])
def test_statistics_are_averaged_only_where_the_seed_matters(mean, averaged):
    diag, single = (evaluate(mean, reps=19, rng=0, randomisations=k) for k in (None, 1))
    assert diag.table["statistic"].equals(single.table["statistic"]) != averaged
    assert any("mean over" in note for note in diag.notes) == averaged


def test_averaging_steadies_the_statistics():
    def spread(count):
        runs = [evaluate(0.5, reps=0, rng=seed, randomisations=count) for seed in range(12)]
        return np.nanmedian(np.std([run["moments"]["statistic"] for run in runs], axis=0))

    # Independent randomisations would give a quarter.
    assert spread(16) < 0.35 * spread(1)


def test_each_randomisation_is_uniform_and_together_they_are_evenly_spaced(assert_uniform):
    sample = evaluate(0.5, reps=0, rng=0).sample
    numbers = np.hstack([each.uniforms for each in (sample, *sample.rerandomised(8))])
    assert_uniform(numbers)
    np.testing.assert_allclose(np.diff(np.sort(numbers)), 1 / 8)
