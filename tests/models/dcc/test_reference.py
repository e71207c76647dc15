"""Published estimates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.moment_helpers import cov2corr

from dfdiag import DCCModel, datasets


@pytest.mark.parametrize("method", ["two-step", "joint"])
@pytest.mark.parametrize(
    ("cov_type", "key"), [("hessian", "se_hessian"), ("opg", "se_opg"), ("robust", "se_qmle")]
)
def test_fiorentini_calzolari_panattoni(read_csv, reference, method, cov_type, key):
    results = DCCModel(read_csv("dmbp.csv")["ret"]).fit(method=method, cov_type=cov_type)
    assert list(results.params.index) == ["const.ret", "omega.ret", "alpha.ret", "beta.ret"]
    assert_allclose(results.params, reference["fcp_garch11"]["coef"], rtol=5e-5)
    assert_allclose(results.bse, reference["fcp_garch11"][key], rtol=5e-4)


def test_rmgarch_at_its_margins(dow, reference):
    theirs, returns = reference["rmgarch_dcc_norm"], dow.iloc[:1000, :5]
    terms = {"const": "mu", "omega": "omega", "alpha": "alpha1", "beta": "beta1"}
    margins = {
        f"{ours}.{name}": theirs["marginal_coefs"][f"[{name}].{term}"]
        for name in returns
        for ours, term in terms.items()
    }
    results = DCCModel(returns).fit(fixed=margins)
    assert results.llf == pytest.approx(theirs["loglik"], abs=0.1)
    assert_allclose(results.params[["dcc.a", "dcc.b"]], list(theirs["stage2"].values()), rtol=2e-3)

    # Its Qbar is centred. Given that too, only the start-up differs, and that has died out.
    qbar, params = np.array(theirs["Qbar"]), results.params.copy()
    params[["dcc.a", "dcc.b"]] = list(theirs["stage2"].values())
    params["corr.AA.AXP":] = [*cov2corr(qbar)[np.triu_indices(5, 1)], *np.diag(qbar)]
    forecast = DCCModel(returns).filter(params).forecast(1, paths=2)
    assert_allclose(forecast.cov[0], theirs["H1_forecast"], rtol=1e-9)


@pytest.mark.parametrize("correlation", ["dcc", "adcc"])
def test_rmgarch_fitted_freely(dow, reference, correlation):
    results = DCCModel(dow.iloc[:1000, :5], correlation=correlation).fit()
    assert results.converged
    assert results.llf == pytest.approx(reference[f"rmgarch_{correlation}_norm"]["loglik"], abs=3)


def test_boeing_s_higher_maximum_is_found_even_from_the_lower(dow):
    model = DCCModel(dow["BA"].iloc[:1000])
    for start in (None, [0.129, 0.0326, 0.0164, 0.9747]):  # rmgarch stops there, at -2019.75
        assert model.fit(start_params=start).llf == pytest.approx(-1994.52, abs=0.02)


def test_ishida_s_table_1(read_csv, reference):
    rates = read_csv("fx_jpy_gbp.csv", index_col=0, parse_dates=True)
    returns = 100 * np.log(rates[["usd_per_gbp", "jpy_per_usd"]]).diff().dropna() * [1, -1]
    returns.columns = ["gbp", "jpy"]
    model = DCCModel(returns - returns.mean(), trend="n", dist="t", variance_targeting=True)
    params = model.fit(method="joint").params
    names = ["alpha.gbp", "beta.gbp", "alpha.jpy", "beta.jpy", "dcc.a", "dcc.b"]
    table = reference["ishida_table1"]
    distance = (np.append(params[names], 1 / params["nu"]) - table["t"]) / table["t_se"]
    assert np.abs(distance).max() < 2


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_one_series_agrees_with_arch(dist):
    from arch import arch_model

    returns = datasets.equity_returns().iloc[:, 1]
    ours = DCCModel(returns, vol="gjr", dist=dist).fit(method="joint")
    backcast = float(np.mean(ours.resid.to_numpy() ** 2))
    theirs = arch_model(returns, o=1, dist=dist).fit(disp="off", backcast=backcast)
    assert ours.llf == pytest.approx(theirs.loglikelihood, abs=1e-3)
    assert np.abs((ours.params.to_numpy() - theirs.params) / theirs.std_err).max() < 0.02
    assert_allclose(ours.bse, theirs.std_err, rtol=0.01)


def test_laurent_s_aparch(read_csv, reference):
    results = DCCModel(read_csv("nikkei.csv")["ret"], vol="aparch").fit(cov_type="hessian")
    assert_allclose(results.params, reference["laurent_aparch"]["coef"], rtol=2e-4)
    assert_allclose(results.bse, reference["laurent_aparch"]["se_hessian"], rtol=0.01)


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning:arch")
@pytest.mark.parametrize("dist", ["normal", "skewt", "ged"])
def test_egarch_agrees_with_arch(dist):
    from arch import arch_model

    returns = datasets.equity_returns().iloc[:2500, 1]
    ours = DCCModel(returns, vol="egarch", dist=dist, trend="n").fit()
    model = arch_model(returns, mean="zero", vol="egarch", o=1, dist=dist)
    theirs = model.fit(disp="off", backcast=float(np.mean(returns**2)))
    # arch takes one step from its start-up value before the first row.
    assert ours.llf == pytest.approx(theirs.loglikelihood, abs=0.1)
    assert np.abs((ours.params.to_numpy() - theirs.params) / theirs.std_err).max() < 0.05
    assert_allclose(ours.bse, theirs.std_err, rtol=0.05)


@pytest.mark.parametrize(("copula", "correlation"), [("t", "dcc"), ("normal", "dcc"), ("t", "ccc")])
def test_copulas_agree_with_multiarch(read_csv, copula, correlation):
    multiarch = pytest.importorskip("multiarch")
    returns = read_csv("dji30ret_pct.csv", index_col=0, parse_dates=True).iloc[-4000:, :5]
    shared, names = {"vol": "gjr", "dist": "t"}, {"normal": "gaussian", "ccc": "constant"}
    theirs = multiarch.DCC(returns, correlation, copula=copula, convention="tsmarch", **shared)
    copula, correlation = (names.get(name, name) for name in (copula, correlation))
    ours = DCCModel(returns, copula=copula, correlation=correlation, **shared).fit()
    assert ours.llf == pytest.approx(theirs.fit(se=None).loglik, abs=0.02)


def test_a_kink_at_many_zero_returns_does_not_stop_the_search(read_csv):
    returns = read_csv("dji30ret_pct.csv", index_col=0, parse_dates=True)["MSFT"]
    results = DCCModel(returns, vol="constant", dist="ged").fit()
    assert results.converged and results.llf == pytest.approx(-12098.177, abs=0.01)  # arch's
