import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dfdiag
from dfdiag.exceptions import OptionError
from dfdiag.stats import breaks

ROWS = 240
STANDARD = dfdiag.Normal(0.0, 1.0)


def largest_step(score):
    nobs, sums = len(score), np.cumsum(stats.zscore(score))
    t = [-sums[k - 1] / np.sqrt(k * (nobs - k) / nobs) for k in range(24, nobs - 23)]
    return max(t, key=abs)


def stability(y, forecast=STANDARD, **options):
    return dfdiag.evaluate(y, forecast, "stability", reps=0, **options)


def test_break_statistics_equal_their_definitions():
    z = np.random.default_rng(0).standard_t(5, (ROWS, 3))
    grid = stability(z, dfdiag.Normal(np.zeros(3), np.eye(3)))["stability"]
    x = stats.zscore(z).clip(-2.5, 2.5).T
    products = [
        a * b - (a @ b) / (a @ a + b @ b) * (a * a + b * b) for a, b in x[[[0, 1], [0, 2], [1, 2]]]
    ]
    for aspect, scores in (("location", x), ("scale", x * x), ("correlation", products)):
        expected = [largest_step(score) for score in (*scores, np.sum(scores, axis=0))]
        np.testing.assert_allclose(
            grid["statistic"][grid["test"] == f"break in {aspect}"], expected
        )
    largest = grid["statistic"][grid["test"] == "outlier"]
    np.testing.assert_allclose(np.abs(largest), np.abs(z).max(axis=0))


def test_the_step_pvalue_is_close_above_the_simulated_one():
    scores = stats.zscore(np.random.default_rng(4).normal(size=(4000, 500)), axis=1)
    share = np.mean(breaks.step_pvalue(breaks.largest_steps(scores)[0]) <= 0.1)
    assert 0.065 < share < 0.1


def test_seasonal_statistics_equal_their_definitions():
    index = pd.period_range("2000-01", periods=ROWS, freq="M")
    y = pd.Series(np.random.default_rng(1).normal(size=ROWS) + 0.5 * (index.month > 10), index)
    found = stability(y)["stability"].set_index("test")["statistic"]
    x = stats.zscore(stats.zscore(y.to_numpy()).clip(-2.5, 2.5))
    assert found["seasonal autocorrelation"] == pytest.approx(x[12:] @ x[:-12] / np.sqrt(228))
    means = x.reshape(-1, 12).mean(axis=0)
    bound = 3 * min(
        stats.chi2.sf(20 * means @ means, 11),
        24 * stats.norm.sf(np.abs(means).max() * np.sqrt(20 * 12 / 11)),
        stats.chi2.sf(2 * abs(np.fft.fft(x)[20]) ** 2 / ROWS, 2),
    )
    assert found["seasonal mean"] == pytest.approx(-np.log(1 - np.exp(-bound)))


@pytest.mark.parametrize(
    ("freq", "lag", "season"),
    [("Q", 4, "quarter"), ("M", 12, "month"), ("W", 52, "week"), ("B", 5, "weekday")],
)
def test_the_season_comes_from_the_dates_or_from_period(freq, lag, season):
    y = np.random.default_rng(2).normal(size=ROWS + lag)
    y = y[lag:] + 0.8 * y[:-lag]
    days = pd.bdate_range("2000", periods=ROWS)
    index = days if freq == "B" else pd.period_range("2000", periods=ROWS, freq=freq)
    by_dates, by_period = stability(pd.Series(y, index)), stability(y, period=lag)
    assert by_dates.table["note"][1] == by_period.table["note"][1] == f"lag {lag}"
    assert season in set(by_dates["stability"]["season"])


def test_rows_that_cannot_apply_say_why():
    y = np.random.default_rng(3).normal(size=15)
    notes = stability(y).table["note"]
    assert "20 rows" in notes[0] and "period=" in notes[1]
    assert "two cycles" in stability(y, period=12).table["note"][1]
    with pytest.raises(OptionError, match="period"):
        dfdiag.evaluate(y, STANDARD, "gacr", period=4)
    with pytest.raises(OptionError, match="2 or more"):
        stability(y, period=1)
