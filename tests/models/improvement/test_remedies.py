import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import AutoReg

import dfdiag
from dfdiag.diagnostics.remedy import IN_WORDS, Symptom
from dfdiag.models.improvement.remedies import Adviser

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
    Symptom("seasonality", season=6, aspect="scale"),
    Symptom("zeros", season="trend"),
    Symptom("seasonality", "seasonal autocorrelation", season=6),
]


@pytest.fixture
def anything_gains(monkeypatch):
    monkeypatch.setattr(Adviser, "_gain", lambda self, changes: (5.0, "there"))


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
def test_following_any_remedy_works_and_ends_without_a_step_back(model, anything_gains):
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


def test_a_moving_window_is_not_told_to_move(anything_gains):
    fixed = dfdiag.VARModel(RETURNS).fit(holdout=200)
    assert remedy(fixed, Symptom("location")).changes == {"scheme": "rolling", "refit_every": 5}
    moving = fixed.respecify(scheme="rolling", refit_every=100)
    assert "rolling" not in remedy(moving, Symptom("location")).text
    assert "scheme" not in remedy(dfdiag.VARModel(RETURNS).fit(), Symptom("scale")).changes


def test_more_lags_keep_the_users_own(anything_gains):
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


def test_the_gain_is_that_of_the_estimation_window_and_is_printed():
    y = np.random.default_rng(0).standard_t(3, 1000)
    results = dfdiag.VARModel(y).fit(holdout=400)
    finding = results.diagnostics("moments", reps=99, rng=0).findings[0]
    better = results.respecify(**finding.remedy.changes)
    assert finding.remedy.gain == pytest.approx((results.bic - better.bic) / 2)
    assert f"gained {finding.remedy.gain:.1f} points" in finding.sentence


def test_a_fault_of_the_hold_out_alone_chooses_no_change():
    rng = np.random.default_rng(0)
    results = dfdiag.VARModel(np.r_[rng.normal(size=600), rng.standard_t(2, 400)]).fit(holdout=400)
    found = remedy(results, Symptom("tails", sign=1))
    assert found.changes == {}
    assert found.text.startswith("results.recalibrate()")


def test_a_change_that_gains_nothing_gives_way_to_the_next():
    y = np.random.default_rng(0).normal(0, np.where(np.arange(900) % 6 == 0, 2, 1))
    counts = np.random.default_rng(0).poisson(np.maximum(60 + 8 * y, 0))
    results = dfdiag.CountCopulaModel(counts, lags=0, feedback=0).fit(holdout=100)
    found = remedy(results, Symptom("seasonality", season=6, aspect="scale"))
    assert found.changes == {"dispersion_terms": 6}  # Seasons in the mean come first, and fail.


def test_no_static_copula_answers_a_moving_correlation(anything_gains):
    results = dfdiag.CountCopulaModel(COUNTS).fit(holdout=50)
    assert "copula" not in remedy(results, Symptom("dependence", "correlation dynamics")).changes


def test_remedies_are_fitted_when_asked_for_and_once(monkeypatch):
    fitted, fit = [], dfdiag.DCCModel.fit
    diag = dfdiag.VARModel(RETURNS["sp500"]).fit().diagnostics("moments", reps=19, rng=0)
    monkeypatch.setattr(
        dfdiag.DCCModel, "fit", lambda model, **k: fitted.append(model.title()) or fit(model, **k)
    )
    assert diag.pvalue <= 0.05
    assert not fitted
    assert diag.findings[0].remedy.text in " ".join(str(diag.summary()).split())
    assert len(fitted) == len(set(fitted)) > 0


def test_a_poisson_whose_errors_swing_is_offered_a_dispersion():
    results = dfdiag.CountCopulaModel(COUNTS, family="poisson").fit()
    assert remedy(results, Symptom("volatility-dynamics")).changes == {"family": "negbin"}


def test_estimating_is_no_remedy_for_the_zeros_of_returns():
    model = dfdiag.VARModel(RETURNS)
    assert "estimating" not in remedy(model.filter(model.fit().params), Symptom("zeros")).text
