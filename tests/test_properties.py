"""What must hold for any data, on cases that hypothesis generates."""

import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import dfdiag

CONTINUOUS = [
    (dfdiag.VARModel, {}),
    (dfdiag.VARModel, {"lags": 2, "trend": "ct", "dist": "t"}),
    (dfdiag.DCCModel, {}),
    (dfdiag.DCCModel, {"lags": 1, "vol": "gjr", "correlation": "adcc", "dist": "t"}),
]
COUNTS = [
    (dfdiag.CountCopulaModel, {}),
    (dfdiag.CountCopulaModel, {"link": "log", "family": "poisson", "copula": "clayton"}),
]
HOLDOUT = 40
seeded = settings(max_examples=12, derandomize=True, database=None, deadline=None)


@st.composite
def cases(draw, models=(*CONTINUOUS, *COUNTS)):
    """A function that fits a model, and clustered, fat-tailed, correlated data for it."""
    model, options = draw(st.sampled_from(models))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    nobs, nseries = draw(st.integers(200, 400)), draw(st.integers(1, 3))
    shocks = rng.standard_t(draw(st.floats(4, 30)), (nobs, nseries + 1))
    volatility = np.exp(0.7 * np.sin(np.arange(nobs) / 12))[:, None]
    values = (shocks[:, 1:] + draw(st.floats(0, 1.5)) * shocks[:, :1]) * volatility
    if model is dfdiag.CountCopulaModel:
        values = rng.poisson(draw(st.sampled_from([1, 10, 1000])) * np.exp(np.tanh(values / 4)))
    data = pd.DataFrame(values, index=pd.bdate_range("2020", periods=nobs)).add_prefix("s")
    return lambda rows: model(rows, **options).fit(holdout=HOLDOUT), data


@seeded
@given(cases(), st.integers(0, 25))
def test_pits_and_pvalues_are_in_range_even_after_a_wild_day(case, sigmas):
    fit, data = case
    data.iloc[-9, 0] += round(sigmas * data["s0"].std())
    diag = fit(data).diagnostics(reps=19, rng=0, n_jobs=1)
    assert np.isfinite(diag.quantile_residuals).all(axis=None)
    assert diag.pits.stack().between(0, 1).all()
    applies = diag.table.dropna(subset="statistic")
    assert np.isfinite(applies["statistic"]).all()
    assert applies[["pvalue", "pvalue_adjusted"]].stack().between(0.05, 1).all()
    assert len(applies) >= 15


@seeded
@given(
    cases(CONTINUOUS), st.lists(st.sampled_from([1e-4, 0.01, 1, 100, 1e4]), min_size=3, max_size=3)
)
def test_units_change_neither_the_pits_nor_the_table(case, units):
    fit, data = case
    plain, scaled = (
        fit(rows).diagnostics(reps=19, rng=0, n_jobs=1)
        for rows in (data, data * units[: data.shape[1]])
    )
    pd.testing.assert_frame_equal(scaled.pits, plain.pits, atol=1e-6)
    pd.testing.assert_frame_equal(scaled.table, plain.table, atol=1e-4, rtol=1e-4)


@seeded
@given(cases(), st.integers(1, HOLDOUT))
def test_a_held_out_row_reaches_no_parameter_and_no_earlier_pit(case, back):
    fit, data = case
    changed = data.copy()
    changed.iloc[-back] += 7
    before, after = fit(data), fit(changed)
    pd.testing.assert_series_equal(after.params, before.params, check_exact=True)
    pits = before.pit(rng=0), after.pit(rng=0)
    pd.testing.assert_frame_equal(pits[0][:-back], pits[1][:-back], check_exact=True)
    scores = (each.quantile_residuals("marginal", rng=0).iloc[-back] for each in (after, before))
    assert (next(scores) > next(scores)).all()


@seeded
@given(cases())
def test_saving_and_loading_changes_no_number(case):
    fit, data = case
    results, file = fit(data), io.BytesIO()
    results.save(file)
    assert "pickled_model" not in np.load(io.BytesIO(file.getvalue()))
    loaded = dfdiag.load(io.BytesIO(file.getvalue()))
    pd.testing.assert_series_equal(loaded.params, results.params, check_exact=True)
    diag, twin = (each.diagnostics("gacr", reps=19, rng=0, n_jobs=1) for each in (results, loaded))
    pd.testing.assert_frame_equal(twin["gacr"], diag["gacr"], check_exact=True)
    pd.testing.assert_frame_equal(loaded.pit(rng=diag.seed), diag.pits, check_exact=True)
