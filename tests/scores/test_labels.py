"""However labelled arguments are laid out, a score is that of the plain arrays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from dfdiag import Ensemble, Mixture, Normal, Quantiles, StudentT, TwoPieceNormal, scores
from dfdiag.distributions import ClaytonCopula, CopulaJoint, CountMargins, as_distribution
from dfdiag.exceptions import DataError, DataWarning

# Every dimension is as long as every other, so that no shape gives a mistake away.
SIZE = 4
LEVELS = [0.1, 0.4, 0.6, 0.9]
COORDS = {
    "time": pd.date_range("2020", periods=SIZE),
    "site": list("nesw"),
    "level": [500, 700, 850, 1000],
    "quantile": LEVELS,
    "member": list("abcd"),
}
planted = settings(max_examples=12, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)


def cube(rng, *dims):
    return xr.DataArray(rng.uniform(0.5, 2, [SIZE] * len(dims)), {d: COORDS[d] for d in dims}, dims)


def jumbled(rng, array, rows_first=False):
    """The same data with every axis shuffled, as an xarray or in pandas."""
    array = array.isel({dim: rng.permutation(SIZE) for dim in array.dims})
    turned = array.transpose(*rng.permutation(array.dims).tolist())
    if array.ndim > 2 or rng.random() < 0.5:
        return turned
    table = (array if rows_first else turned).to_pandas()
    if rng.random() < 0.5:
        table = table.rename_axis(None)
        table = table.rename_axis(columns=None) if table.ndim == 2 else table
    return table


@planted
@given(seeds, st.booleans())
def test_elementwise_scores(seed, by_date):
    rng = np.random.default_rng(seed)
    y, a, b = (cube(rng, "time", "site") for _ in range(3))
    c = cube(rng, "time" if by_date else "site")
    for score, arguments in [
        (scores.crps_normal, (a, c)),
        (scores.crps_t, (c + 1, a, b)),
        (scores.crps_two_piece, (a, b, c)),
        (scores.interval_coverage, (a, a + c)),
        (scores.pinball, (a, c / 3)),
        (lambda *x: scores.fissler_ziegel(*x, 0.1, "upper"), (a, a + c)),
    ]:
        plain = [each.broadcast_like(y).transpose(*y.dims).values for each in arguments]
        outcomes = y if rng.random() < 0.5 else y.to_pandas()
        found = score(outcomes, *(jumbled(rng, each) for each in arguments))
        assert_allclose(found, score(y.values, *plain))


@planted
@given(seeds, st.sampled_from(["site", "level"]), st.sampled_from(["member", "number", "sim"]))
def test_scores_of_members_and_ensembles(seed, series, name):
    rng = np.random.default_rng(seed)
    y, draws = cube(rng, "time", series), cube(rng, "time", "member", series)
    weights = cube(rng, *["time", "member"][rng.integers(2) :])
    draws, weights = draws.rename(member=name), weights.rename(member=name)
    one, members = y.isel({series: 0}, drop=True), draws.isel({series: 0}, drop=True)
    for score, outcomes, forecasts in [
        (scores.energy_score, y.transpose(*rng.permutation(y.dims).tolist()), draws),
        (scores.variogram_score, y.to_pandas(), draws),
        (scores.crps_ensemble, one, members),
        (scores.ensemble_bias, one.to_pandas(), members),
    ]:
        found = score(outcomes, jumbled(rng, forecasts, True), weights=jumbled(rng, weights, True))
        plain = (y if forecasts is draws else one).values, forecasts.values
        assert_allclose(found, score(*plain, weights=weights.values), atol=1e-12)
    ensemble = Ensemble(jumbled(rng, draws), jumbled(rng, weights, True))[1:]
    means = draws.weighted(weights).mean(name).to_pandas()
    assert_allclose(ensemble.means(), means.loc[ensemble.index, ensemble.columns])


@planted
@given(seeds)
def test_scores_of_quantiles(seed):
    rng = np.random.default_rng(seed)
    y, values = 3 * cube(rng, "time"), cube(rng, "time", "quantile")
    values = values.copy(data=values.values.cumsum(axis=1))
    for score in (scores.weighted_interval_score, scores.quantile_bias, scores.pinball):
        found = score(y, jumbled(rng, values, True), LEVELS)
        assert_allclose(found, score(y.values, values.values, LEVELS))
    read = Quantiles(jumbled(rng, values, True), LEVELS if seed % 2 else None)
    assert_allclose(read.values[:, :, 0], values.sel(time=read.index.values))
    y, values = cube(rng, "time", "level"), cube(rng, "time", "level", "quantile")
    moved = jumbled(rng, values)
    found = moved.copy(data=scores.pinball(y.reindex_like(moved), moved, LEVELS))
    expected = scores.pinball(y.values[:, :, None], values.values, np.reshape(LEVELS, (1, 1, -1)))
    assert_allclose(found.reindex_like(values).transpose(*values.dims), expected)
    read = Quantiles(jumbled(rng, values.copy(data=values.values.cumsum(axis=2))))
    assert set(read.columns) == set(COORDS["level"])


@planted
@given(seeds)
def test_every_kind_keeps_its_labels_for_the_log_score(seed):
    rng = np.random.default_rng(seed)
    y, a, b = (cube(rng, "time", "site") for _ in range(3))
    y, by_site, by_date = y.round(), cube(rng, "site"), cube(rng, "time")
    cov = pd.DataFrame(np.diag(by_site) + 0.3, COORDS["site"], COORDS["site"])

    def kinds(a, b, by_site, by_date, cov):
        a, b, by_site, by_date, cov = a(), b(), by_site(), by_date(), cov()
        yield Normal(a, cov)
        yield StudentT(a, cov, by_date + 2)
        yield Mixture([Normal(a, cov), stats.logistic(b, by_site)], [0.3, 0.7])
        yield TwoPieceNormal.from_bank_of_england(a, b, by_site / 9)
        yield stats.gamma(a, scale=b)
        yield CopulaJoint(CountMargins(a, by_site), ClaytonCopula(1.0, nseries=SIZE))

    given = a, b, by_site, by_date
    plain = kinds(*(each.to_numpy for each in (*given, cov)))
    shuffled = cov.iloc[rng.permutation(SIZE), rng.permutation(SIZE)]
    moved = kinds(*(lambda x=x: jumbled(rng, x, True) for x in given), lambda: shuffled)
    for ours, theirs in zip(moved, plain, strict=True):
        assert_allclose(scores.log_score(y.T, ours), scores.log_score(y.values, theirs))
    variances = Normal(jumbled(rng, a, True), jumbled(rng, b, True))
    assert_allclose(variances.variances(), b.to_pandas().loc[variances.index, variances.columns])


Y = pd.DataFrame([[0.0, 1], [2, 3]], pd.date_range("2020", periods=2), ["a", "b"])
X = xr.DataArray(Y, dims=("time", "site"))


@pytest.mark.parametrize(
    "call",
    [
        lambda: scores.crps_normal(Y, Y.shift(1, freq="D"), 1),
        lambda: scores.crps_normal(Y, Y.set_axis(["b", "c"], axis=1), 1),
        lambda: scores.crps_normal(X, X.assign_coords(site=["c", "d"]), 1),
        lambda: scores.crps_normal(X, X.assign_coords(time=Y.index.shift(1)), 1),
        lambda: scores.crps_normal(pd.Series([1, 2], [1, 0]), pd.Series([1, 2]), 1),
        lambda: scores.crps_normal(pd.DataFrame(np.eye(2)), 0, pd.Series([1, 2])),
        lambda: scores.crps_ensemble(Y["a"], X.rename(site="member").shift(time=1)[::-1][:1]),
        lambda: scores.crps_ensemble(Y["a"], Y.shift(1, freq="D")),
        lambda: scores.log_score(Y["a"], stats.norm(Y["a"].shift(1, freq="D"))),
        lambda: Ensemble(xr.DataArray(np.zeros((3, 2, 2)), dims=("time", "p", "q"))),
    ],
)
def test_labels_that_disagree_or_leave_a_choice_are_refused(call):
    with pytest.raises(DataError):
        call()


def test_tables_that_only_look_different_are_scored():
    expected = scores.crps_normal(Y.values, Y.values + 1, 1)
    for mean in (
        Y.add_prefix("mean of "),
        Y.reset_index(drop=True),
        Y.set_axis(Y.index.astype(str))[::-1],
    ):
        assert_allclose(scores.crps_normal(Y, mean + 1, 1), expected)
    assert_allclose(scores.crps_normal(Y, (Y + 1)[::-1].reset_index(), 1), expected)
    assert as_distribution(stats.norm(Y))[1:].columns.equals(Y.columns)
    assert as_distribution(stats.norm(Y.iloc[0, ::-1], Y + 1)).columns.equals(Y.columns)
    with pytest.warns(DataWarning, match="Left out 'Unnamed: 0'"):
        found = scores.crps_ensemble(Y["a"], Y.assign(**{"Unnamed: 0": [0, 1]}))
    assert_allclose(found, scores.crps_ensemble(Y["a"].values, Y.values))
