import numpy as np
import pytest
from scipy import special, stats

from dfdiag.stats.durations import christoffersen_pelletier, duration_lr, rate_change_lr


@pytest.fixture
def hits():
    """Series with violations on the first and the last row, and with none, one and all."""
    hits = np.random.default_rng(0).random((8, 200)) < 0.06
    hits[0, 0] = hits[1, -1] = hits[7] = True
    hits[5:7] = False
    hits[6, 50] = True
    return hits


def test_tstests_values(read_csv, reference):
    data = read_csv("spy_garch_forecast.csv")
    result = christoffersen_pelletier(data["actual"], data["var05"], 0.05, reps=9)
    published = reference["tstests_spy"]["duration"]
    assert [result.statistic, result.pvalue] == pytest.approx(published, abs=1e-4)


def test_the_shape_is_scipys_fit_to_censored_gaps(hits):
    statistics, shapes = duration_lr(hits)
    for row, shape in zip(hits[:3], shapes, strict=False):
        days = np.flatnonzero(row) + 1
        ends = [gap for gap in (days[0] * (days[0] > 1), 200 - days[-1]) if gap]
        gaps = stats.CensoredData(np.diff(days), right=ends)
        assert shape == pytest.approx(stats.weibull_min.fit(gaps, floc=0)[0], rel=1e-3)
    assert statistics[5:].tolist() == [0, 0, 0]


def test_equal_gaps_have_a_finite_statistic():
    assert 10 < duration_lr((np.arange(200) % 20 == 0)[None])[0][0] < np.inf


def test_the_change_is_the_best_of_every_split(hits):
    def loglike(part):
        return -len(part) * (special.entr(part.mean()) + special.entr(1 - part.mean()))

    for row, statistic, split in zip(hits, *rate_change_lr(hits), strict=True):
        ratios = {
            k: 2 * (loglike(row[:k]) + loglike(row[k:]) - loglike(row)) for k in range(10, 191)
        }
        assert statistic == pytest.approx(max(ratios.values()), abs=1e-9)
        assert not statistic or ratios[split] == pytest.approx(statistic)
