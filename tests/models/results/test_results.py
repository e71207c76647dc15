import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import dfdiag


class Autoregression(dfdiag.DensityModel):
    """A custom model with the four members and one setting."""

    param_names = ("const", "slope", "variance")
    bounds = ((None, None), (-0.99, 0.99), (1e-12, None))

    def __init__(self, endog, lag=1):
        super().__init__(endog)
        self.burn = lag

    @property
    def start_params(self):
        return [0, 0, self.endog[: self.nobs_fit].var()]

    def predictive(self, params):
        return dfdiag.Normal(params[0] + params[1] * np.roll(self.endog, self.burn, 0), params[2])

    def simulate(self, params, nobs, rng, start):
        rows = list(self.endog[start - self.burn : start, 0])
        for shock in rng.normal(params[0], np.sqrt(params[2]), nobs):
            rows.append(shock + params[1] * rows[-self.burn])
        return np.array(rows[self.burn :])


@pytest.mark.parametrize("cov_type", ["hessian", "robust", "opg"])
@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_a_custom_model_gets_the_analytic_estimates_and_errors(var_data, unit, cov_type):
    y = var_data["b"] * unit
    custom = Autoregression(y, 2).fit(holdout=50, cov_type=cov_type)
    built_in = dfdiag.VARModel(y, lags=[2]).fit(holdout=50, cov_type=cov_type)
    assert custom.converged
    assert (np.abs(custom.params.to_numpy() - built_in.params) < 0.02 * built_in.bse).all()
    np.testing.assert_allclose(custom.bse, built_in.bse, rtol=5e-3)


def test_a_custom_model_gets_the_same_diagnostics(var_data, monkeypatch):
    monkeypatch.setattr(dfdiag.VARModel, "null_params", dfdiag.DensityModel.null_params)
    options = {"tests": ["autocontour", "moments", "revision"], "reps": 19, "rng": 0}
    custom = Autoregression(var_data["a"], lag=2).fit(holdout=100).diagnostics(**options)
    built_in = dfdiag.VARModel(var_data["a"], lags=[2]).fit(holdout=100).diagnostics(**options)
    np.testing.assert_allclose(
        custom.null_draws("moments"), built_in.null_draws("moments"), 0.02, 0.05
    )
    assert "multistep_moments" in custom.table["note"].iloc[-1]


def test_an_estimate_on_a_bound_is_an_ordinary_fit():
    results = Autoregression(
        1.02 ** np.arange(200) + np.random.default_rng(0).normal(0, 0.1, 200)
    ).fit()
    assert results.converged
    assert results.params["slope"] == 0.99
    assert np.isnan(results.bse["slope"])
    assert results.bse["const"] > 0


def test_a_fit_that_does_not_converge_says_so(var_data):
    class Stubborn(Autoregression):
        def estimate(self, start, fixed, method):
            return dfdiag.Estimate(np.array(self.start_params), converged=False)

    with pytest.warns(ConvergenceWarning):
        results = Stubborn(var_data["a"]).fit()
    assert not results.converged
    assert "did not converge" in results.summary().as_text()


def test_statsmodels_tools_work(var_data):
    results = dfdiag.VARModel(var_data).fit()
    assert results.t_test("L1.a.b = 0").tvalue.item() == pytest.approx(results.tvalues["L1.a.b"])
    assert results.wald_test("L1.a.a = 0, L1.b.a = 0", scalar=True).pvalue < 1e-6
    assert list(results.conf_int().index) == list(results.params.index)
    assert "cov.a.b" in str(summary_col([results, results]))
    assert results.aic == pytest.approx(-2 * results.llf + 18)


@pytest.mark.parametrize("through_a_file", [False, True])
def test_remove_data_keeps_the_estimates(var_data, through_a_file, tmp_path):
    results, twin = (dfdiag.VARModel(var_data).fit() for _ in range(2))
    if through_a_file:
        results.save(tmp_path / "small", remove_data=True)
        results = dfdiag.load(tmp_path / "small")
    results.remove_data()
    assert (results.aic, results.nobs) == (twin.aic, twin.nobs)
    assert results.model.endog is None
    pd.testing.assert_series_equal(results.bse, twin.bse)
    assert results.summary().as_text() == twin.summary().as_text()
    with pytest.raises(ValueError, match="remove_data"):
        results.diagnostics()


def test_predict_gives_the_means_of_the_evaluation_rows(var_data):
    results = dfdiag.VARModel(var_data).fit(holdout=50)
    pd.testing.assert_frame_equal(results.predict(), results.apply(var_data).fittedvalues[-50:])


def test_a_regressor_cannot_take_a_parameters_name(var_data):
    with pytest.raises(ValueError, match=r"'const\.a'"):
        dfdiag.VARModel(var_data["a"], var_data["b"].rename("const")).fit()


def test_a_setting_changed_after_construction_is_not_lost_silently(var_data):
    model = Autoregression(var_data["a"])
    model.bounds = [(None, None), (0, 0.1), (1e-6, None)]
    with pytest.raises(ValueError, match="another bounds"):
        model.fit()


def test_fitting_leaves_the_model_as_it_was(var_data):
    model = dfdiag.VARModel(var_data)
    short, whole = model.fit(holdout="2021-01-04"), model.fit()
    assert short.pit().index[0] == pd.Timestamp("2021-01-04")
    assert short.llf == dfdiag.VARModel(var_data[:"2021-01-01"]).fit().llf
    assert whole.nobs == 399


def test_filter_and_apply_estimate_nothing(var_data):
    fitted = dfdiag.VARModel(var_data).fit(holdout=100)
    given = dfdiag.VARModel(var_data).filter(fitted.params[::-1], holdout=100)
    pd.testing.assert_frame_equal(given.pit(), fitted.pit())
    pd.testing.assert_frame_equal(fitted.apply(var_data[-101:]).pit(), fitted.pit())
    options = {"tests": "gacr", "reps": 19, "rng": 0}
    strict = fitted.diagnostics(refit=False, **options)
    np.testing.assert_array_equal(
        given.diagnostics(**options).null_draws("gacr"), strict.null_draws("gacr")
    )
    assert (fitted.diagnostics(**options).null_draws("gacr") != strict.null_draws("gacr")).any()


def test_fixed_parameters_are_held_in_the_draws(var_data):
    class Nu:
        name = "nu"

        def statistics(self, sample):
            return {"nu": sample.predictive.df}

    results = dfdiag.VARModel(var_data, dist="t").fit(fixed={"nu": 5})
    assert (results.diagnostics([Nu()], reps=19, rng=0).null_draws("nu") == 5).all()


def test_a_formula_gives_the_regressors_for_new_rows(var_data):
    data = var_data.assign(day=var_data.index.day_of_week)
    results = dfdiag.VARModel.from_formula("a + b ~ C(day)", data[:-10]).fit(holdout=50)
    dummies = pd.get_dummies(data["day"], drop_first=True, dtype=float)
    plain = dfdiag.VARModel(var_data, dummies).fit(holdout=60)
    np.testing.assert_allclose(results.append(data[-10:]).pit(), plain.pit())
    assert results.forecast(3, exog=data[-10:-7], rng=0).mean.index.equals(data.index[-10:-7])
    assert "strictly exogenous" in results.diagnostics(reps=0).summary().as_text()


def test_forecasts_of_a_custom_model_come_from_its_paths(var_data):
    forecast = Autoregression(var_data["a"]).filter([0.5, 0.8, 1.0]).forecast(2, paths=4000, rng=0)
    exact = stats.norm(0.9 + 0.64 * var_data["a"].iloc[-1], np.sqrt(1.64))
    assert forecast.mean.iloc[1, 0] == pytest.approx(exact.mean(), abs=4.5 * exact.std() / 63)
    assert forecast.cov[1, 0, 0] == pytest.approx(1.64, rel=4.5 * np.sqrt(2 / 4000))


def test_a_custom_model_loads_only_if_pickles_are_allowed(var_data, tmp_path):
    results = Autoregression(var_data["a"], lag=2).fit(holdout=20)
    results.save(tmp_path / "custom")
    with pytest.raises(ValueError, match="allow_pickle"):
        dfdiag.load(tmp_path / "custom")
    pd.testing.assert_frame_equal(
        dfdiag.load(tmp_path / "custom", allow_pickle=True).pit(), results.pit()
    )


def test_unknown_keywords_list_the_choices(var_data):
    model = dfdiag.VARModel(var_data)
    calls = {
        "lags": lambda: dfdiag.VARModel(var_data, lag=2),
        "holdout": lambda: model.fit(hold_out=2),
        "reps": lambda: model.fit().diagnostics(draws=9),
        "pits": lambda: dfdiag.evaluate(pit=[0.5]),
    }
    for choice, call in calls.items():
        with pytest.raises(TypeError, match=f"It takes .*{choice}"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "moving"}, "'rolling'"),
        ({"scheme": "rolling"}, "holdout"),
        ({"refit_every": 5}, "scheme"),
        ({"cov_type": "hac"}, "'robust'"),
        ({"fixed": {"mu": 0}}, "'const.a'"),
        ({"start_params": [1, 2]}, "2 parameters"),
        ({"holdout": 399}, "Too few rows"),
    ],
)
def test_bad_arguments_of_fit_are_refused(var_data, options, message):
    with pytest.raises(ValueError, match=message):
        dfdiag.VARModel(var_data).fit(**options)
