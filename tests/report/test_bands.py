import numpy as np
import pytest

from dfdiag.report.bands import with_band

RUNS = 1000


def miss_rates(curves, band, upper_only=False):
    outside = np.array([with_band(c[0], c[1:], band, upper_only).outside for c in curves])
    return outside.mean(), outside.any(axis=1).mean()


def near(rate):
    return pytest.approx(rate, abs=3.5 * np.sqrt(rate * (1 - rate) / RUNS))


@pytest.mark.parametrize("upper_only", [False, True])
def test_bands_hold_their_level_for_skewed_correlated_curves(upper_only):
    curves = np.random.default_rng(0).exponential(size=(RUNS, 40, 12)).cumsum(axis=2) ** 2
    each, anywhere = miss_rates(curves, "pointwise", upper_only)
    assert each == near(0.05) and anywhere > 0.1
    assert miss_rates(curves, "simultaneous", upper_only)[1] == near(0.05)


def test_counts_that_tie_do_not_leave_the_band_more_often():
    curves = np.random.default_rng(1).poisson(0.1, size=(RUNS, 40, 12)).astype(float)
    assert miss_rates(curves, "simultaneous")[1] <= 0.05


def test_a_gross_outlier_does_not_widen_the_band_around_itself():
    draws = np.random.default_rng(2).normal(size=(99, 3))
    curve = with_band(np.array([0.0, 1e6, 0.5]), draws, "simultaneous")
    assert curve.outside.tolist() == [False, True, False] and curve.upper.max() < 5


def test_the_label_gives_the_level_that_the_draws_achieve():
    draws = np.random.default_rng(3).normal(size=(499, 2))
    assert "95% simultaneous" in with_band(np.zeros(2), draws, "simultaneous").label
    assert "90% pointwise" in with_band(np.zeros(2), draws[:19], "pointwise").label
    assert with_band(np.zeros(2), draws[:0], "pointwise").lower is None


def test_undefined_points_and_draws_are_left_out():
    draws = np.random.default_rng(4).normal(size=(20, 2))
    draws[:, 1] = draws[0, 0] = np.nan
    curve = with_band(np.array([0.0, np.nan]), draws, "pointwise")
    assert curve.upper[0] == draws[1:, 0].max() and np.isnan(curve.upper[1])
    assert "90%" in curve.label


def test_a_seldom_filled_bin_does_not_widen_the_band():
    curves = np.random.default_rng(0).normal(size=(40, 2))
    curves[:, 1] = np.r_[np.zeros(36), 1, 1, 2, 2]  # The upper decile is 0.1.
    assert with_band(curves[0], curves[1:], "simultaneous").upper[0] < 4
