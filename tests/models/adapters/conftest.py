from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def data():
    """260 months of series for every kind of model, and two regressors."""
    rng = np.random.default_rng(0)
    index = pd.date_range("2000-01-01", periods=260, freq="MS")
    x = pd.DataFrame(rng.normal(size=(260, 2)), index, ["x", "w"])
    noise = lfilter([1, 0.4], [1, -0.6], rng.normal(size=(260, 2)), axis=0)
    noise[:, 1] += 0.5 * noise[:, 0]
    pair = pd.DataFrame(1 + noise + x[["x"]].to_numpy(), index, ["a", "b"])
    regime = np.cumsum(rng.random(260) < 0.08) % 2
    mean = np.exp(1 + 0.4 * x["x"])
    return SimpleNamespace(
        x=x,
        pair=pair,
        y=pair["a"],
        level=500 + pair["a"].cumsum(),
        switching=(3 * regime + (1 + regime) * rng.normal(size=260) + x["x"]).rename("s"),
        counts=pd.Series(rng.poisson(mean * rng.gamma(4, 1 / 4, 260)), index, name="visits"),
        amounts=pd.Series(mean * rng.gamma(4, 1 / 4, 260), index, name="amount"),
    )


@pytest.fixture(scope="session")
def agrees():
    """Asserts what every adapter owes its library, and returns the adapted results."""
    import dfdiag

    def check(fitted, llf, holdout=None, exog=None, refit_tolerance=0.01):
        results = dfdiag.from_results(fitted, holdout, exog)
        model = results.model
        inside = dfdiag.from_results(fitted)
        if len(inside.model.endog) == inside.model.nobs_fit:
            outcomes = inside.model.endog[model.burn :]
            assert inside.predictive.logpdf(outcomes).sum() == pytest.approx(llf, abs=1e-3)
        assert results.llf == pytest.approx(llf, abs=1e-3)
        refit = model.fit(len(model.endog) - model.nobs_fit, fixed=results.plan.fixed)
        assert refit.llf == pytest.approx(llf, abs=refit_tolerance)
        return results

    return check
