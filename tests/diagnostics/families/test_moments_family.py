import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import dfdiag

ROWS = 300
ROOT = np.sqrt(ROWS)


def grid_of(y, forecast, **options):
    return dfdiag.evaluate(y, forecast, "moments", reps=0, rng=0, **options)["moments"]


def persistence(target, driver):
    past = pd.Series([0, *driver[:-1]]).ewm(alpha=0.1, adjust=False).mean()
    return target @ past / np.linalg.norm(past)


def size_of(values):
    return stats.zscore(np.abs(values - values.mean(axis=0)))


def test_statistics_equal_their_textbook_forms():
    z = np.random.default_rng(0).standard_t(6, (ROWS, 3)) * [1.1, 0.8, 1] + 0.1
    ours = grid_of(z, dfdiag.Normal(np.zeros(3), np.eye(3))).groupby("test")["statistic"].last()
    x, sizes = stats.zscore(z), size_of(z)
    last, size, earlier = z[:, 2], sizes[:, 2], stats.zscore(x[:, :2].sum(axis=1))
    product, common = stats.zscore(x[:, 2] * earlier), stats.zscore(sizes.sum(axis=1))
    expected = {
        "location": ROOT * last.mean(),
        "scale": np.sqrt(ROWS / 2) * np.log(last.var()),
        "skewness": np.sqrt(ROWS / 6) * stats.skew(last),
        "tails": np.sqrt(ROWS / 24) * stats.kurtosis(last),
        "autocorrelation": acorr_ljungbox(last, [5])["lb_stat"].item(),
        "volatility clustering": persistence(size, size),
        "short volatility clustering": acorr_ljungbox(size, [1])["lb_stat"].item(),
        "leverage": persistence(size, x[:, 2]),
        "Berkowitz": dfdiag.stats.berkowitz(z=last).statistic,
        "correlation": ROOT * stats.pearsonr(z[:, 1], last)[0],
        "joint tails": ROOT * stats.pearsonr(size, size_of(earlier))[0],
        "asymmetric dependence": ROOT * stats.pearsonr(size, earlier)[0],
        "correlation dynamics": persistence(product, product),
        "shared location": ROOT * z.sum(axis=1).mean() / x.sum(axis=1).std(),
        "shared skewness": stats.skew(z).sum() * np.sqrt(ROWS / 6 / np.sum(np.corrcoef(z.T) ** 3)),
        "shared asymmetry": ROOT * stats.pearsonr(abs(x.T - x.mean(1)).sum(0), x.mean(1))[0],
        "shared autocorrelation": np.sum(x[1:] * x[:-1]) / np.sqrt(3 * ROWS),
        "shared volatility": persistence(common, common),
    }
    assert ours[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("order", [None, [3, 0, 2, 1]])
def test_the_pair_statistic_is_that_of_the_precision_weighted_errors_in_any_order(order):
    rng = np.random.default_rng(1)
    factor = rng.normal(size=(4, 6))
    cov = factor @ factor.T
    y = rng.multivariate_normal(np.ones(4), cov + 0.5, ROWS)
    precision, pairs = np.linalg.inv(cov), np.tril_indices(4, -1)
    forecast = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    fisher = np.arctanh(np.corrcoef((y @ precision).T)[pairs]) - np.arctanh(forecast[pairs])
    grid = grid_of(y, dfdiag.Normal(np.ones(4), cov), order=order)
    np.testing.assert_allclose(grid.query("test == 'pair correlation'")["statistic"], ROOT * fisher)


def test_the_zeros_statistic_is_the_root_of_the_binomial_likelihood_ratio():
    y = np.random.default_rng(2).poisson(1.2, ROWS)
    zeros = int(np.sum(y == 0))
    fitted, forecast = stats.binom.logpmf(zeros, ROWS, [zeros / ROWS, np.exp(-2)])
    grid = grid_of(y, stats.poisson(np.full(ROWS, 2.0)))
    ours = grid.query("test == 'zeros'")["statistic"].item()
    assert ours == pytest.approx(np.sqrt(2 * (fitted - forecast)))


def test_zeros_have_a_cell_for_every_series_and_name_the_one_that_has_them():
    means = np.tile([40.0, 2.0], (ROWS, 1))
    rng = np.random.default_rng(4)
    y = rng.poisson(means) * (rng.random(means.shape) > [0, 0.3])
    diag = dfdiag.evaluate(y, stats.poisson(means), "moments", reps=39, rng=0, randomisations=1)
    assert diag["moments"].query("test == 'zeros'")["statistic"].isna().tolist() == [True, False]
    assert (diag.findings[0].cause, diag.findings[0].series) == ("zeros", "y2")


def test_rounding_alone_is_no_excess_of_zeros():
    samples = np.random.default_rng(3).normal(size=(10, 2000)).round(1)
    grids = [grid_of(y, dfdiag.Normal(0.0, 1.0)) for y in samples]
    found = [grid.query("test == 'zeros'")["statistic"].item() for grid in grids]
    assert abs(np.mean(found)) < 3.3 / np.sqrt(len(found))


def test_asymptotic_pvalues_hold_their_size_on_correlated_normals():
    cov = np.full((3, 3), 0.5) + 0.5 * np.eye(3)
    study = dfdiag.power_study(
        lambda rng: rng.multivariate_normal(np.zeros(3), cov, 1500),
        lambda z: (z, dfdiag.Normal(np.zeros(3), cov)),
        tests=["moments", "stability"],
        replications=300,
        rng=0,
        n_jobs=1,
    )
    by_test = study["moments"].groupby("test")["rejection_asymptotic"].agg(["mean", "size"])
    assert (abs(by_test["mean"] - 0.05) < 3.7 * np.sqrt(0.0475 / 300 / by_test["size"])).all()
    # The rows' p-values are bounds.
    assert study.table["rejection_asymptotic"].max() < 0.05 + 3.3 * np.sqrt(0.0475 / 300)
