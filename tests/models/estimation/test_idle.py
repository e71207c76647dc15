"""A rolling window of a given length, and regressors that a window has not seen vary."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dfdiag
from dfdiag.exceptions import DataError, OptionError

MONTHS = pd.period_range("2000-01", periods=200, freq="M")
LAW = pd.DataFrame({"law": 1.0 * (np.arange(200) >= 130)}, MONTHS)
_rng = np.random.default_rng(0)
COUNTS = pd.Series(_rng.negative_binomial(20, 20 / (60 - 20 * LAW["law"])), MONTHS, name="y")
X = LAW.assign(x=_rng.normal(size=200))
MODELS = {
    "var": lambda y, x: dfdiag.VARModel(y, x, dist="t"),
    "garch": lambda y, x: dfdiag.DCCModel(y, x, lags=1, vol="arch"),
    "variance": lambda y, x: dfdiag.DCCModel(y, lags=1, vol="constant", variance_exog=x),
    "counts": lambda y, x: dfdiag.CountCopulaModel(y, x, feedback=0, link="log"),
    "dispersion": lambda y, x: dfdiag.CountCopulaModel(y, feedback=0, dispersion_exog=x),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_each_window_is_a_fit_without_the_regressors_that_it_has_not_seen_vary(model):
    results = model(COUNTS, X).fit(holdout=90, scheme="rolling", window=50, refit_every=40)
    assert results.failed_windows.empty
    for at, (stop, columns) in enumerate([(110, ["x"]), (150, ["law", "x"]), (190, ["x"])]):
        alone = model(COUNTS[stop - 50 : stop], X[columns][stop - 50 : stop]).fit()
        path = results.params_path.iloc[at]
        assert_allclose(path, alone.params.reindex(path.index, fill_value=0), 1e-2, 1e-3)
        if at == 0:
            assert_allclose(results.bse, alone.bse.reindex(path.index), 1e-6)
            assert_allclose([results.llf, results.bic], [alone.llf, alone.bic])
            pd.testing.assert_frame_equal(results.resid, alone.resid)
    for summary in (results.summary(), results.diagnostics("q", reps=19, rng=0).summary()):
        text = " ".join(str(summary).split())
        assert "'law' is held at zero in 2 of 3 windows" in text
        assert "first estimated for 2012-07" in text


def test_a_fixed_window_names_the_scheme_that_would_do():
    with pytest.raises(DataError, match='scheme="recursive"'):
        dfdiag.VARModel(COUNTS, LAW).fit(holdout=90)
    with pytest.raises(DataError, match=r"Drop it\.$"):
        dfdiag.VARModel(COUNTS, 0 * LAW).fit(holdout=90, scheme="recursive")


def test_a_window_alone_holds_out_the_rest():
    results = dfdiag.VARModel(COUNTS, lags=0).fit(scheme="rolling", window=120)
    assert_allclose(results.predict()["y"], COUNTS.rolling(120).mean().shift()[120:])


def test_the_window_is_kept_until_it_is_changed():
    def fit(y, holdout):
        return dfdiag.VARModel(y).fit(holdout, scheme="rolling", window=40, refit_every=5)

    whole, file = fit(COUNTS, 30), io.BytesIO()
    fit(COUNTS[:-10], 20).save(file)
    assert_allclose(
        dfdiag.load(io.BytesIO(file.getvalue())).append(COUNTS[-10:]).pit(), whole.pit()
    )
    changes = [{"lags": 0}, {"window": 101}, {"scheme": "recursive"}]
    assert [whole.respecify(**each).nobs for each in changes] == [40, 100, 169]


@pytest.mark.parametrize(
    "options",
    [{"scheme": "recursive"}, {"window": 200}, {"holdout": 160}, {"window": 2}, {"window": 9.5}],
)
def test_a_window_that_does_not_fit_is_refused(options):
    with pytest.raises(OptionError, match="window"):
        dfdiag.VARModel(COUNTS, lags=2).fit(**{"scheme": "rolling", "window": 50, **options})


def test_the_search_and_the_remedies_keep_the_window_and_its_late_regressor():
    start = dfdiag.VARModel(COUNTS, X).fit(holdout=90, scheme="rolling", window=60, refit_every=30)
    found = start.improve(candidates={"lags": [0]}, hold=["vol", "dist", "seasonal"])
    assert found.steps["gain"].notna().any()
    assert found.results.plan.window == 60
    assert found.results.params_path["law.y"].iloc[1] < 0
    assert start.diagnostics("moments", reps=19, rng=0).findings[0].remedy.text


def test_a_window_that_is_too_short_is_named_as_the_cause():
    with pytest.raises(DataError, match="or a longer window"):
        dfdiag.VARModel(COUNTS, seasonal=True).fit(scheme="rolling", window=10)


def test_the_search_names_the_scheme_of_its_start_too():
    start = dfdiag.VARModel(COUNTS).fit(scheme="rolling", window=150, refit_every=50)
    assert str(start.improve(hold="vol")).count("rolling window\n") == 2
