import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import AutoReg

import dfdiag
from dfdiag.diagnostics.remedy import IN_WORDS, Symptom

RETURNS = dfdiag.datasets.equity_returns()[-600:]
COUNTS = pd.DataFrame(
    np.random.default_rng(0).negative_binomial(2, 0.4, (200, 2)),
    pd.period_range("2000-01", periods=200, freq="M"),
)
SYMPTOMS = [
    *map(Symptom, IN_WORDS),
    Symptom("tails", sign=-1),
    Symptom("volatility-dynamics", "leverage"),
    Symptom("dependence", "correlation dynamics"),
    Symptom("dependence", "asymmetric dependence", -1, aspect="asymmetry"),
    Symptom("seasonality", "seasonal mean", season=6, aspect="location"),
    Symptom("seasonality", "seasonal autocorrelation", season=6),
]


def remedy(results, symptom):
    return results.experiment().description().remedy(symptom)


@pytest.mark.parametrize(
    "model",
    [
        lambda: dfdiag.VARModel(RETURNS, lags=[1, 5]),
        lambda: dfdiag.DCCModel(RETURNS["sp500"], dist="t", df=6, variance_targeting=True),
        lambda: dfdiag.CountCopulaModel(COUNTS, family="poisson"),
    ],
    ids=["var", "dcc", "counts"],
)
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_following_any_remedy_works_and_ends_without_a_step_back(model):
    start, steps = model().fit(holdout=10), 0
    for symptom in SYMPTOMS:
        results, seen = start, []
        while (found := remedy(results, symptom)).changes:
            assert found.changes not in seen
            seen.append(found.changes)
            call = found.text[found.text.index("results.respecify(") :]
            assert eval(call.replace("results.respecify", "dict")) == found.changes
            results = results.respecify(**found.changes)
        assert len(seen) < 12
        assert found.text
        steps += len(seen)
    assert steps > 15


def test_a_moving_window_is_not_told_to_move():
    fixed = dfdiag.VARModel(RETURNS).fit(holdout=200)
    assert remedy(fixed, Symptom("location")).changes == {"scheme": "rolling", "refit_every": 5}
    moving = fixed.respecify(scheme="rolling", refit_every=100)
    assert "rolling" not in remedy(moving, Symptom("location")).text
    assert "scheme" not in remedy(dfdiag.VARModel(RETURNS).fit(), Symptom("scale")).changes


def test_more_lags_keep_the_users_own():
    results = dfdiag.VARModel(RETURNS, lags=[1, 5]).fit()
    assert remedy(results, Symptom("mean-dynamics")).changes == {"lags": [1, 2, 5]}


def test_an_adapted_model_gets_words():
    results = dfdiag.from_results(AutoReg(RETURNS["sp500"].to_numpy(), 1).fit())
    finding = results.diagnostics("moments", reps=19, rng=0).findings[0]
    assert finding.remedy.changes == {}
    assert finding.remedy.text in finding.sentence


def test_the_first_remedy_for_skew_lowers_the_misfit():
    results = dfdiag.VARModel(np.random.default_rng(0).gamma(4, size=1000)).fit(holdout=500)
    diag = results.diagnostics(reps=19, rng=0)
    better = results.respecify(**diag.findings[0].remedy.changes)
    assert better.model.dist == "skewt"
    assert better.diagnostics(reps=0).misfit < diag.misfit


def test_a_poisson_that_is_too_narrow_needs_another_family_and_not_another_window():
    results = dfdiag.CountCopulaModel(COUNTS, family="poisson").fit(holdout=50)
    assert remedy(results, Symptom("scale", sign=1)).changes == {"family": "negbin"}
