import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import dfdiag


def test_statistics_equal_their_textbook_forms():
    z = np.random.default_rng(0).standard_t(6, (300, 2)) * [1.1, 0.8] + 0.1
    grid = dfdiag.evaluate(z, dfdiag.Normal([0, 0], np.eye(2)), "moments", reps=0)["moments"]
    ours = grid.groupby("test")["statistic"].first()
    first, root = z[:, 0], np.sqrt(300)
    size = stats.zscore(np.abs(first - first.mean()))
    past = pd.Series([0, *size[:-1]]).ewm(alpha=0.1, adjust=False).mean()
    expected = {
        "location": root * first.mean(),
        "scale": np.sqrt(150) * np.log(first.var()),
        "autocorrelation": acorr_ljungbox(first, [5])["lb_stat"].item(),
        "volatility clustering": size @ past / np.linalg.norm(past),
        "correlation": root * stats.pearsonr(*z.T)[0],
        "joint tails": root * stats.pearsonr(*np.abs(z - z.mean(axis=0)).T)[0],
        "Berkowitz": dfdiag.stats.berkowitz(z=first).statistic,
    }
    assert ours[list(expected)].to_dict() == pytest.approx(expected)
    assert ours["skewness"] ** 2 + ours["tails"] ** 2 == pytest.approx(stats.jarque_bera(first)[0])


def test_asymptotic_pvalues_hold_their_size_on_independent_normals():
    forecast = dfdiag.Normal(np.zeros(3), np.eye(3))
    study = dfdiag.power_study(
        lambda rng: rng.normal(size=(1500, 3)),
        lambda z: (z, forecast),
        tests="moments",
        replications=300,
        rng=0,
        n_jobs=1,
    )
    by_test = study["moments"].groupby("test")["rejection_asymptotic"].agg(["mean", "size"])
    assert (abs(by_test["mean"] - 0.05) < 3.7 * np.sqrt(0.0475 / 300 / by_test["size"])).all()
