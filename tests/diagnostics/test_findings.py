import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dfdiag

ROWS = 1000


def arch_errors(shocks):
    errors = shocks.copy()
    for t in range(1, len(errors)):
        errors[t] *= np.sqrt(0.5 + 0.5 * errors[t - 1] ** 2)
    return errors


FAULTS = {
    "location": (lambda z, rng: z[:, 1] - 0.4, "too high"),
    "scale": (lambda z, rng: z[:, 1] * 0.75, "too wide"),
    "skew": (lambda z, rng: (4 - rng.gamma(4, size=ROWS)) / 2, "left-skewed"),
    "tails": (lambda z, rng: rng.laplace(size=ROWS) / np.sqrt(2), "fatter"),
    "mean-dynamics": (lambda z, rng: lfilter([1], [1, 0, -0.4], z[:, 1]), "lag 2"),
    "volatility-dynamics": (lambda z, rng: arch_errors(z[:, 1]), "volatility"),
    "dependence": (lambda z, rng: 0.4 * z[:, 0] + 0.92 * z[:, 1], "together more"),
}


def diagnose(second, first, **options):
    data = pd.DataFrame({"fine": first, "faulty": second})
    return dfdiag.evaluate(data, dfdiag.Normal([0, 0], np.eye(2)), reps=59, rng=0, **options)


@pytest.mark.parametrize("cause", FAULTS)
def test_the_first_finding_is_the_planted_fault_in_its_series(cause):
    rng = np.random.default_rng(0)
    z, (plant, words) = rng.normal(size=(ROWS, 2)), FAULTS[cause]
    first = diagnose(plant(z, rng), z[:, 0], tests="moments").findings[0]
    assert first.cause == cause
    assert "faulty" in first.series
    assert words in first.sentence


def test_a_threshold_in_the_mean_is_mean_dynamics():
    z = np.random.default_rng(0).normal(size=(ROWS, 2))
    kinked = 0.95 * z[:, 1] + 0.5 * (np.abs(np.roll(z[:, 0], 1)) - 0.8)
    first = diagnose(kinked, z[:, 0], tests="moments").findings[0]
    assert (first.cause, first.series) == ("mean-dynamics", "faulty")
    assert "size of the last error of fine" in first.sentence


def test_findings_do_not_need_the_directed_tests_in_the_table():
    z = np.random.default_rng(0).normal(size=(ROWS, 2))
    diag = diagnose(z[:, 1] * 1.5, z[:, 0], tests="autocontour")
    assert set(diag.table["family"]) == {"autocontour"}
    assert diag.findings[0].cause == "scale"


def test_a_fault_that_no_directed_test_sees_is_unexplained():
    class Rounding:
        name = "rounding"

        def statistics(self, sample):
            return {"share": np.mean(sample.outcomes == sample.outcomes.round(3))}

    samples = np.random.default_rng(0).normal(size=(8, ROWS, 2)).round(3)
    firsts = [diagnose(*z.T, tests=[Rounding()]).findings[0] for z in samples]
    unexplained = [finding for finding in firsts if finding.cause == "unexplained"]
    # Seven causes at 5% each leave about 70% of samples with no candidate.
    assert len(unexplained) >= 2
    assert "rounding, share" in unexplained[0].sentence


def test_without_a_rejection_there_are_no_findings():
    class Steady:
        name = "steady"

        def statistics(self, sample):
            return {"one": 1.0}

    diag = diagnose(*np.random.default_rng(0).normal(0, 2, (2, 200)), tests=[Steady()])
    assert diag.findings == []
    assert "does not prove the model right" in diag.verdict
