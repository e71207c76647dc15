import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import dfdiag
from dfdiag.exceptions import BootstrapWarning
from dfdiag.models.estimation import schemes


@pytest.mark.parametrize("scheme", ["rolling", "recursive"])
@pytest.mark.parametrize("every", [1, 7])
def test_a_scheme_equals_a_loop_of_separate_fits(var_data, scheme, every):
    results = dfdiag.VARModel(var_data, trend="ct").fit(20, scheme=scheme, refit_every=every)
    fits = [
        dfdiag.VARModel(
            var_data[origin - 380 if scheme == "rolling" else 0 : origin + every], trend="ct"
        ).fit(holdout=min(every, 400 - origin))
        for origin in range(380, 400, every)
    ]
    pd.testing.assert_frame_equal(
        results.pit(), pd.concat([f.pit() for f in fits]), check_freq=False
    )
    np.testing.assert_allclose(results.params_path, [fit.params for fit in fits])
    assert results.params_path.index.equals(var_data.index[380::every])
    pd.testing.assert_series_equal(results.params, fits[0].params)


@pytest.mark.parametrize("most_held", [0, schemes.MOST_HELD])
@pytest.mark.parametrize("lags", [0, [3]])
def test_a_shared_filter_gives_each_windows_own_forecasts(monkeypatch, most_held, lags):
    monkeypatch.setattr(schemes, "MOST_HELD", most_held)
    returns, weights = dfdiag.datasets.equity_returns().to_numpy()[:407], np.array([1, -0.5])
    model = dfdiag.DCCModel(returns, lags=lags)
    results = model.fit(holdout=7, scheme="rolling", refit_every=2)
    sample = results.sample()
    found = {horizon: np.array(sample.multistep(horizon, weights)) for horizon in (2, 3, 5)}
    for row in range(7):
        start, params = row // 2 * 2, results.windows[row // 2].params
        own = model.clone(returns[start:]).filter(params, holdout=7 - start)
        np.testing.assert_allclose(sample.predictive.cov[row], own.predictive.cov[row - start])
        expected = np.array(own.model.multistep_moments(params, 5, weights, 0))
        for horizon, moments in found.items():
            ahead = np.arange(min(horizon, 7 - row))
            wanted = expected[:, ahead, 400 + row - start + ahead]
            np.testing.assert_allclose(moments[:, ahead, row + ahead], wanted)


def test_multistep_forecasts_use_the_window_in_force_at_their_origin(var_data):
    results = dfdiag.VARModel(var_data).fit(10, scheme="recursive")
    means, _ = results.sample().multistep(3, np.ones(2))
    direct = dfdiag.VARModel(var_data[:394]).fit().forecast(3, rng=0).mean.sum(axis=1)
    np.testing.assert_allclose([means[h, 4 + h] for h in range(3)], direct)


@pytest.mark.parametrize(
    "options", [{}, {"holdout": 30}, {"holdout": 30, "scheme": "rolling", "refit_every": 8}]
)
def test_append_keeps_earlier_pits_and_equals_one_longer_fit(var_data, options):
    before = dfdiag.VARModel(var_data[:380]).fit(**options)
    after = before.append(var_data[380:381]).append(var_data[381:])
    np.testing.assert_allclose(after.pit()[:-20], before.pit(), rtol=1e-12)
    longer = dfdiag.VARModel(var_data).fit(**{**options, "holdout": options.get("holdout", 0) + 20})
    np.testing.assert_allclose(after.pit()[-20:], longer.pit()[-20:])


class Counting(dfdiag.VARModel):
    """Fails on windows of a given length, and counts its fits."""

    fails_at = None
    fits = 0

    def estimate(self, start, fixed, method):
        type(self).fits += 1
        if len(self.endog) == self.fails_at:
            raise np.linalg.LinAlgError("singular")
        return super().estimate(start, fixed, method)


def test_a_failed_window_is_reported_and_carries_the_last_estimates(var_data, monkeypatch):
    monkeypatch.setattr(Counting, "fails_at", 395)
    with pytest.warns(ConvergenceWarning, match="1 of 10 windows"):
        results = Counting(var_data).fit(10, scheme="recursive")
    assert list(results.failed_windows) == [var_data.index[395]]
    assert results.params_path.iloc[5].equals(results.params_path.iloc[4])
    assert "1 of 10 windows" in results.diagnostics(reps=0).summary().as_text()


def test_each_draw_repeats_the_scheme(var_data, monkeypatch):
    results = Counting(var_data).fit(40, scheme="rolling", refit_every=10)
    monkeypatch.setattr(Counting, "fits", 0)
    assert results.diagnostics(reps=19, rng=0, n_jobs=1).reps_failed == 0
    assert Counting.fits == 19 * 4


def test_a_long_run_says_so_before_its_first_fit(var_data, monkeypatch):
    results = Counting(var_data).fit(200, scheme="rolling")
    monkeypatch.setattr(Counting, "fits", 0)
    with pytest.raises(BootstrapWarning, match=r"99,800 fits.*refit_every"):
        results.diagnostics()
    assert Counting.fits == 0


def test_an_estimator_that_returns_bare_parameters_is_told_what_to_return():
    class Bare(dfdiag.VARModel):
        def estimate(self, start, fixed, method):
            return super().estimate(start, fixed, method).params

    with pytest.raises(ValueError, match=r"Return dfdiag.Estimate\(params\)"):
        Bare(dfdiag.datasets.macro()).fit()
