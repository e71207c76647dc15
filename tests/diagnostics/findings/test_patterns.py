import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import dfdiag

HOURS = pd.date_range("2021-03-01", periods=1440, freq=pd.offsets.Hour())
NIGHT, RAMP = HOURS.hour.to_numpy() < 6, np.linspace(0, 1, 1440)
PATTERNS = {"a seasonal spread", "a trend in spread", "seasonal zeros", "a trend in zeros"}


def findings(y, forecasts):
    tests = ["moments", "stability"]
    diag = dfdiag.evaluate(pd.Series(y, HOURS), forecasts, tests, reps=39, rng=0, randomisations=1)
    assert 0 < len(diag.findings) <= 3
    return {finding.phrase: finding.sentence for finding in diag.findings}


def numbers(sentence, pattern):
    return [float(each) for each in re.findall(pattern, sentence)]


def test_an_hourly_spread_is_named_beside_a_stronger_seasonal_fault():
    errors = np.random.default_rng(0).normal(0, np.where(NIGHT, 1.5, 0.6))
    found = findings(errors + 3 * (HOURS.hour >= 12), dfdiag.Normal(0.0, 1.0))
    sentence = found["a seasonal spread"]
    assert "follows the hour" in sentence
    assert "00:00 to 05:00" in sentence
    assert numbers(sentence, r"([\d.]+) times") == pytest.approx([1.5, 0.6], rel=0.15)


def test_a_trend_in_the_spread_is_not_called_a_break():
    found = findings(np.random.default_rng(0).normal(0, 0.6 + RAMP), dfdiag.Normal(0.0, 1.0))
    assert "a break in spread" not in found
    thirds = numbers(found["a trend in spread"], r"([\d.]+) times")
    assert thirds == pytest.approx([0.77, 1.44], rel=0.12)


@pytest.mark.parametrize(
    ("share", "phrase", "percents"),
    [(0.4 * NIGHT, "seasonal zeros", [40, 1]), (0.4 * RAMP, "a trend in zeros", [7, 34])],
)
def test_zeros_that_follow_the_hour_or_a_trend(share, phrase, percents):
    rng = np.random.default_rng(0)
    y = rng.poisson(5, 1440) * (rng.random(1440) > share)
    sentence = findings(y, stats.poisson(np.full(1440, 5)))[phrase]
    assert numbers(sentence, r"(\d+)% \(") == pytest.approx(percents, abs=8)


@pytest.mark.parametrize("fault", ["break", "clustering", "seasonal bias", "even zeros"])
def test_other_faults_do_not_pass_for_a_pattern(fault):
    rng, forecasts = np.random.default_rng(1), dfdiag.Normal(0.0, 1.0)
    z, slow = rng.normal(size=1440), lfilter([0.1], [1, -0.98], rng.normal(size=1440))
    y = {
        "break": z * (1 + (RAMP > 0.5)),
        "clustering": z * np.exp(slow),
        "seasonal bias": z + NIGHT,
    }
    if fault == "even zeros":
        mean = np.where(NIGHT, 1, 8)
        y[fault], forecasts = rng.poisson(mean) * (rng.random(1440) > 0.2), stats.poisson(mean)
    named = PATTERNS.intersection(findings(y[fault], forecasts))
    # Extra zeros do widen the errors most where the counts are high.
    assert named <= ({"a seasonal spread"} if fault == "even zeros" else set())
