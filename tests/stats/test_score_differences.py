import numpy as np
import pytest
from scipy import stats

from dfdiag.stats.score_differences import ScoreDifferences, default_lags


@pytest.mark.parametrize(("nobs", "horizon"), [(12, 1), (40, 1), (40, 8), (400, 10)])
def test_equal_models_are_rejected_at_the_nominal_rate(nobs, horizon):

    pairs, rng, rejected = 40, np.random.default_rng(0), []
    for _ in range(50):
        sums = rng.normal(size=(nobs + horizon, 2 * pairs)).cumsum(axis=0)
        test = ScoreDifferences(
            sums[horizon:] - sums[:-horizon], default_lags(nobs, horizon), horizon
        )
        test.statistics = np.diag(test.statistics, 1)[::2]
        rejected += list(test.pvalues() <= 0.05)
    assert stats.binomtest(sum(rejected), len(rejected), 0.05).pvalue > 1e-3


def test_the_confidence_set_of_two_models_is_their_test():
    rng = np.random.default_rng(1)
    test = ScoreDifferences(rng.normal([0, 0.4], size=(20, 2)), 3)
    expected = test.pvalues()[0, 1]
    assert test.set_pvalues(4000, rng).min() == pytest.approx(
        expected, abs=3.5 * 0.5 / np.sqrt(4000)
    )
