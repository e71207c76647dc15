import io

import numpy as np
import pandas as pd
import pytest

import dfdiag
from dfdiag.exceptions import OptionError

GROWTH = dfdiag.datasets.macro()


def test_every_other_setting_is_kept():
    fit = {"holdout": 40, "scheme": "rolling", "refit_every": 20, "cov_type": "robust"}
    settings, fixed = {"lags": [1, 4], "trend": "ct", "seasonal": True}, {"L4.gdp.gdp": 0.0}
    start = dfdiag.VARModel(GROWTH["gdp"], **settings).fit(**fit, fixed=fixed)
    direct = dfdiag.VARModel(GROWTH["gdp"], **settings, dist="t").fit(**fit, fixed=fixed)
    changed = start.respecify(dist="t")
    pd.testing.assert_frame_equal(changed.params_path, direct.params_path)
    pd.testing.assert_series_equal(changed.bse, direct.bse)
    assert len(changed.respecify(scheme="fixed").params_path) == 1


def test_a_var_given_a_volatility_becomes_a_dcc_with_its_lags():
    changed = dfdiag.VARModel(GROWTH, lags=2).fit(holdout="2000Q1").respecify(vol="garch")
    direct = dfdiag.DCCModel(GROWTH, lags=2).fit(holdout="2000Q1")
    pd.testing.assert_series_equal(changed.params, direct.params)
    assert changed.pit().index[0] == pd.Period("2000Q1")


def test_a_held_df_goes_with_its_distribution():
    start = dfdiag.VARModel(GROWTH["gdp"], dist="t", df=5).fit()
    assert start.respecify(lags=2).params["nu"] == 5
    assert start.respecify(df=None).params["nu"] != 5
    assert "nu" not in start.respecify(dist="normal").params


def test_regressors_and_seasons_can_come_and_go():
    start = dfdiag.VARModel(GROWTH["gdp"]).fit(holdout=40)
    oil = pd.Series(np.random.default_rng(0).normal(size=len(GROWTH)), GROWTH.index, name="oil")
    wider = start.respecify(exog=oil).respecify(seasonal=4)
    assert {"oil.gdp", "season4_2.gdp"} <= set(wider.params.index)
    pd.testing.assert_series_equal(wider.respecify(exog=None, seasonal=None).params, start.params)


class Scaled(dfdiag.DensityModel):
    param_names, start_params = ("mean",), (0.0,)

    def __init__(self, endog, variance=1.0):
        super().__init__(endog)
        self.variance = variance

    def predictive(self, params):
        return dfdiag.Normal(params[0], self.variance)


def test_a_model_of_ones_own_takes_its_constructors_keywords():
    start = Scaled(GROWTH["gdp"], 2.0).fit(holdout=40)
    assert start.respecify(variance=3.0).llf == Scaled(GROWTH["gdp"], 3.0).fit(holdout=40).llf
    with pytest.raises(OptionError, match=r"no setting 'lags'\. It can change variance, holdout"):
        start.respecify(lags=2)


def test_the_way_here_is_saved():
    changed, file = dfdiag.VARModel(GROWTH).fit().respecify(dist="t"), io.BytesIO()
    changed.save(file)
    assert [*map(tuple, dfdiag.load(io.BytesIO(file.getvalue())).plan.departed)] == [
        ("dist", '"normal"')
    ]


def test_a_formula_outlives_new_side_columns():
    data = dfdiag.datasets.macro()
    data["x"] = np.random.default_rng(0).gamma(2, size=len(data))
    past, last = data[:-1], data[-1:]
    results = dfdiag.VARModel.from_formula("gdp ~ np.log(x)", past).fit()
    wider = results.respecify(variance_exog=past["x"])
    assert len(wider.append(last, variance_exog=last["x"]).model.endog) == len(data)


COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(5, (150, 2)), columns=["a", "b"])


@pytest.mark.parametrize(
    ("model", "freed", "kept", "changes"),
    [
        (
            lambda: dfdiag.VARModel(GROWTH["gdp"], dist="skewt"),
            {"nu.gdp": 6.0},
            {"L1.gdp.gdp": 0.3},
            {"dist": "ged"},
        ),
        (
            lambda: dfdiag.DCCModel(GROWTH["gdp"], vol="gjr"),
            {"gamma.gdp": 0.1},
            {"beta.gdp": 0.7},
            {"vol": "ngarch"},
        ),
        (
            lambda: dfdiag.CountCopulaModel(COUNTS, feedback=0, link="log", copula="clayton"),
            {"copula.theta": 1.2, "const.a": 1.5},
            {"L1.a.b": 0.0},
            {"copula": "frank", "link": "identity"},
        ),
    ],
)
def test_a_held_value_is_freed_where_it_would_mean_something_else(model, freed, kept, changes):
    start = model().fit(fixed=freed | kept)
    with pytest.warns(UserWarning, match="means something else"):
        assert start.respecify(**changes).plan.fixed == kept
    assert start.respecify(holdout=20).plan.fixed == freed | kept
