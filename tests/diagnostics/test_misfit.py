import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.signal import lfilter

import dfdiag
from dfdiag.diagnostics.misfit import lost_log_score
from dfdiag.stats.recalibration import sinh_arcsinh

NORMAL_ENTROPY = stats.norm.entropy()
SHAPE = (20_000, 1)


def correlated(rng):
    return rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], SHAPE[0])


# Each fault with its Kullback-Leibler divergence from independent standard normals.
FAULTS = {
    "location": (lambda rng: rng.normal(0.3, 1, SHAPE), 0.045),
    "scale": (lambda rng: rng.normal(0, 0.8, SHAPE), (0.64 - 1) / 2 - np.log(0.8)),
    "skew": (
        lambda rng: rng.gamma(9, 1 / 3, SHAPE) - 3,
        NORMAL_ENTROPY - stats.gamma(9, scale=1 / 3).entropy(),
    ),
    "tails": (
        lambda rng: rng.standard_t(6, SHAPE) * np.sqrt(4 / 6),
        NORMAL_ENTROPY - stats.t(6, scale=np.sqrt(4 / 6)).entropy(),
    ),
    "second lag": (
        lambda rng: lfilter([np.sqrt(1 - 0.09)], [1, 0, -0.3], rng.normal(size=SHAPE), axis=0),
        -np.log(1 - 0.09) / 2,
    ),
    "correlation": (correlated, -np.log(1 - 0.16) / 2),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_it_is_the_true_loss_of_a_planted_fault(fault):
    plant, loss = FAULTS[fault]
    rng = np.random.default_rng(0)
    found = np.mean([lost_log_score(plant(rng))[0].sum() for _ in range(3)])
    assert found == pytest.approx(1000 * loss, rel=0.2)


@pytest.mark.parametrize(("nobs", "horizon"), [(15, 1), (50, 1), (300, 1), (200, 3)])
def test_it_is_zero_for_right_forecasts_within_its_stated_noise(nobs, horizon):
    shocks = np.random.default_rng(1).normal(size=(40, nobs + horizon - 1))
    found = [
        lost_log_score(
            np.convolve(e, np.ones(horizon), "valid")[:, None] / horizon**0.5, True, False, horizon
        )
        for e in shocks
    ]
    losses, errors = np.array([[loss[0], se] for loss, se in found]).T
    assert abs(losses.mean()) < 3.3 * losses.std() / np.sqrt(len(losses))
    assert 0.6 < errors.mean() / losses.std() < 1.6 * np.sqrt(horizon)


def test_it_sees_a_season_by_the_dates_or_by_period():
    months = pd.period_range("1800-01", periods=4800, freq="M")
    shifts = 1.2 * ((months.month == 12) - 1 / 12)
    y = np.random.default_rng(5).normal(shifts)
    for data, period in ((pd.Series(y, months), None), (y, 12)):
        diag = dfdiag.evaluate(data, dfdiag.Normal(0, 1), "stability", reps=0, period=period)
        assert abs(diag.misfit - 500 * np.mean(shifts**2)) < 3.3 * diag.misfit_se


def test_in_sample_nothing_is_charged_for_what_estimation_removed():
    samples = np.random.default_rng(2).normal(size=(30, 200, 2))
    fits = (dfdiag.VARModel(y, lags=0).fit() for y in samples)
    losses = [fit.diagnostics("stability", reps=0).misfit for fit in fits]
    assert abs(np.mean(losses)) < 3.3 * np.std(losses) / np.sqrt(len(losses))


def test_the_density_integrates_to_one_and_has_its_gradient():
    rng = np.random.default_rng(3)
    grid, ones = np.linspace(-60, 60, 20_001), np.ones((20_001, 1))
    logpdf = sinh_arcsinh(np.array([0.3, -0.2, 0.4, -0.3]), grid, ones, ones)[0]
    assert np.exp(logpdf).sum() * 0.006 == pytest.approx(np.sqrt(2 * np.pi))
    data, params = (rng.normal(size=50), *rng.normal(size=(2, 50, 2))), rng.normal(0, 0.2, 6)
    numeric = optimize.approx_fprime(params, lambda p: sinh_arcsinh(p, *data)[0].sum())
    np.testing.assert_allclose(sinh_arcsinh(params, *data)[1], numeric, rtol=1e-4)


def test_it_names_the_series_in_any_order_and_is_shown_without_draws():
    y = pd.DataFrame(np.random.default_rng(4).normal(size=(500, 2)) * [1.5, 1], columns=["a", "b"])
    diag = dfdiag.evaluate(y, dfdiag.Normal([0, 0], np.eye(2)), "gacr", reps=0, order=["b", "a"])
    assert diag.misfit_by_series.sum() == pytest.approx(diag.misfit)
    assert abs(diag.misfit_by_series["a"] - 220) < 3.3 * diag.misfit_se
    assert abs(diag.misfit_by_series["b"]) < 20
    assert f"Misfit {diag.misfit:.0f} (standard error" in str(diag)
