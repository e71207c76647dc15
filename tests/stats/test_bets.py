import numpy as np
from scipy import stats

from dfdiag.stats import bets


def test_each_ratio_is_fair_and_turns_right_forecasts_into_its_fault():
    z = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    ratios = bets.cell_ratios(z)
    np.testing.assert_allclose(ratios.mean(axis=0), 1)
    below = [stats.norm(*fault).cdf(stats.norm.ppf(0.1)) for fault in bets.FAULTS]
    np.testing.assert_allclose(ratios[:100].sum(axis=0) / 1000, below)
