import numpy as np
import pytest
from numpy.testing import assert_allclose

import dfdiag


def autoregression(root, nobs, seed, nseries=1):
    rows = np.random.default_rng(seed).normal(size=(nobs, nseries))
    for t in range(1, nobs):
        rows[t] += root * rows[t - 1]
    return rows + 50


def test_the_correction_is_kendalls():
    fit = dfdiag.VARModel(autoregression(0.6, 200, 0)).fit()
    root, corrected = fit.params.iloc[1], fit.experiment().null_params[1]
    # The mean of 100 refits has a relative error of about sqrt(2 / 100).
    assert_allclose(corrected - root, (1 + 3 * root) / 200, rtol=3 * np.sqrt(2 / 100))


@pytest.mark.parametrize("seed", range(3))
def test_it_adds_no_explosive_root_and_keeps_the_mean_and_drift(seed):
    fit = dfdiag.VARModel(autoregression(1, 100, seed, 3), lags=[1, 3], trend="ct").fit()
    mean, null = fit.model.mean, fit.experiment().null_params
    before, after = (np.asarray(p)[:24].reshape(3, 8) for p in (fit.params, null))
    assert mean.largest_root(before) < mean.largest_root(after) <= 1
    design = mean.design()[3:]
    assert_allclose(design[:, :2].T @ design @ (after - before).T, 0, atol=1e-6)
    assert_allclose(fit.experiment().null_params, null, rtol=0)


def test_held_coefficients_and_given_parameters_stay():
    model = dfdiag.VARModel(autoregression(0.8, 100, 0, 2), dist="ged", copula="gaussian")
    names = model.param_names
    fit = model.fit(fixed={names[0]: 10, names[2]: 0})
    assert list(np.flatnonzero(fit.experiment().null_params != fit.params)) == [1, 3, 4, 5]
    assert_allclose(fit.experiment(refit=False).null_params, fit.params, rtol=0)


@pytest.mark.parametrize(("root", "warned"), [(0.5, False), (1, True)])
def test_the_summary_suggests_differences_near_a_unit_root(root, warned):
    text = str(dfdiag.VARModel(autoregression(root, 100, 0, 3)).fit().summary())
    assert ("differences" in text) == warned


def test_only_the_series_that_wanders_is_to_be_differenced():
    level = autoregression(1, 100, 0).ravel()
    y = {"level": level, "growth": np.random.default_rng(1).normal(size=len(level))}
    (note,) = dfdiag.VARModel(y).fit().summary().notes
    assert "differences of 'level'," in note
