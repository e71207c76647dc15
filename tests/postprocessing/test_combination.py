"""Pools: no look-ahead, no harm and proper forecasts; and members that come and go."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import ndtr

import dfdiag
from dfdiag import Categorical, Censored, Ensemble, Histogram, Normal, Quantiles, combine
from dfdiag.distributions import as_distribution
from dfdiag.exceptions import DataError, DataWarning, OptionError

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
ROWS = 40
DATES = pd.date_range("2020-01-01", periods=ROWS)
KINDS = ["density", "joint", "panel", "counts", "censored", "quantiles", "ensemble", "bins"]
quickly = settings(max_examples=3, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)


def made(kind, rng, unit=1.0):
    """Outcomes and three members, of which the last comes late."""
    width = 2 if kind in ("joint", "panel", "quantiles") else 1
    y, members = rng.normal(size=(ROWS, width)), {}
    for name, shift in zip("abc", (-0.7, 0.5, 0.0), strict=True):
        mean = shift + 0.3 * rng.normal(size=y.shape)
        mean[: 8 * (name == "c")] = np.nan
        members[name] = as_distribution(_member(kind, mean, unit, rng))
    if kind in ("panel", "quantiles"):
        y[1, 0] = np.nan
    y = np.exp(1 + y / 2).round() if kind == "counts" else unit * y
    return y.clip(0) if kind == "censored" else y, members


def _member(kind, mean, unit, rng):
    if kind == "counts":
        return stats.poisson(np.exp(1 + mean))
    if kind == "quantiles":
        return Quantiles(unit * (mean[:, None] + stats.norm.ppf(LEVELS)[:, None]), LEVELS)
    if kind == "ensemble":
        return Ensemble(unit * (mean + rng.normal(size=(ROWS, 15))))
    if kind == "bins":
        edges = np.array([-np.inf, -1, 0, 1, np.inf])
        return Histogram(np.diff(ndtr(edges - mean)), unit * edges)
    normal = Normal(unit * mean, unit**2 * np.eye(mean.shape[1]))
    return Censored(normal, 0) if kind == "censored" else normal


def part(members, rows):
    return {name: each[rows] for name, each in members.items()}


def fingerprint(forecasts):
    """Numbers that tell each row's forecast, (rows, any)."""
    if forecasts.given_members() is not None:
        return forecasts.means()
    if isinstance(forecasts, Quantiles):
        return forecasts.values.reshape(len(forecasts), -1)
    return forecasts.logpdf(np.ones((len(forecasts), forecasts.nseries)))[:, None]


def reloaded(pool):
    pool.save(file := io.BytesIO())
    return dfdiag.load(io.BytesIO(file.getvalue()))


def hub(rng, form="quantile"):
    """Three models of three places at two horizons; one skips a place and one joins late."""
    keys = pd.MultiIndex.from_product(
        [list("abc"), DATES[:20], list("uvw"), [1, 3]], names=["model", "date", "unit", "horizon"]
    ).to_frame(index=False)
    truth = rng.normal(size=(20, 3))
    keys["observed"] = np.tile(truth.repeat(2), 3)
    mean = keys["model"].map({"a": -0.8, "b": 0.1, "c": 1.5}) + 0.2 * rng.normal(size=len(keys))
    keys = keys.assign(mean=mean).query("(model != 'a' or unit != 'w')")
    keys = keys[(keys["model"] != "c") | (keys["date"] > DATES[5])]
    if form == "normal":
        return keys.assign(sd=1.0)
    within = {"quantile_level": LEVELS} if form == "quantile" else {"sample_id": range(8)}
    frame = keys.merge(pd.DataFrame(within), how="cross")
    noise = rng.normal(size=len(frame))
    noise = stats.norm.ppf(frame["quantile_level"]) if form == "quantile" else noise
    return frame.assign(predicted=frame["mean"] + noise).drop(columns="mean")


@pytest.mark.parametrize("kind", KINDS)
@quickly
@given(seed=seeds, row=st.integers(10, ROWS - 6), horizon=st.sampled_from([1, 3]))
def test_an_outcome_changes_no_forecast_made_before_it_was_known(kind, seed, row, horizon):
    y, members = made(kind, np.random.default_rng(seed))
    other = y.copy()
    other[row] = np.where(y[row] < 1, 7, 0)
    first, second = (fingerprint(combine(members, x, horizon).forecasts) for x in (y, other))
    np.testing.assert_array_equal(first[: row + horizon], second[: row + horizon])
    assert (first[row + horizon] != second[row + horizon]).any()


@pytest.mark.parametrize("form", ["quantile", "sample", "normal"])
@settings(quickly, max_examples=2)
@given(seed=seeds, day=st.integers(7, 14))
def test_a_table_does_not_look_ahead(form, seed, day):
    frame = hub(np.random.default_rng(seed), form)
    other = frame.assign(observed=frame["observed"] + 5 * (frame["date"] == DATES[day]))
    first, second = (dfdiag.ForecastTable(each).combine().weights for each in (frame, other))
    for horizon in (1, 3):
        changed = (first != second).any(axis=1).xs(horizon, level="horizon")
        assert changed.idxmax() == DATES[day + horizon]


@settings(quickly, max_examples=25)
@given(
    stretches=st.lists(
        st.tuples(st.integers(1, 40), st.floats(-1e3, 1e3), st.floats(0, 30)),
        min_size=1,
        max_size=5,
    ),
    count=st.integers(2, 5),
    seed=seeds,
)
def test_no_member_is_ever_ahead_by_more_than_the_bound(stretches, count, seed):
    rng = np.random.default_rng(seed)
    y = np.concatenate([rng.normal(level, sd, size) for size, level, sd in stretches])
    means = rng.normal(size=(count, len(y)))
    means[1:][rng.random((count - 1, len(y))) < 0.2] = np.nan
    sds = np.exp(2 * rng.normal(size=count))
    members = {k: stats.norm(means[k], sds[k]) for k in range(count)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        logs = combine(members, y).forecasts.logpdf(y[:, None])
    behind = np.nansum([each.logpdf(y) - logs for each in members.values()], axis=1)
    assert behind.max() <= np.log(2 * count) - len(y) * np.log(0.999) + 1e-12 * np.abs(logs).sum()


@pytest.mark.parametrize("method", ["adaptive", "median"])
@pytest.mark.parametrize("kind", ["density", "counts"])
@quickly
@given(seed=seeds, row=st.integers(0, ROWS - 1))
def test_density_quantiles_draws_and_pits_agree(kind, method, seed, row):
    rng = np.random.default_rng(seed)
    y, members = made(kind, rng)
    one = combine(members, y, method=method).forecasts[[row]]
    x = np.arange(60.0) if kind == "counts" else np.linspace(-9, 9, 3601)
    many = one[np.zeros(len(x), int)]
    mass = np.exp(many.logpdf(x[:, None]))
    below = mass.cumsum() if one.discrete else integrate.cumulative_trapezoid(mass, x, initial=0)
    np.testing.assert_allclose(many.marginal_cdf(x, 0), below, atol=1e-3)
    assert below[-1] == pytest.approx(1, abs=1e-3)
    quantile = one.quantile(0.3, np.ones((1, 1))).item()
    assert quantile == pytest.approx(x[below.searchsorted(0.3)], abs=0.01)
    draws = one.sample(2000, rng)
    share = one.marginal_cdf(np.array([quantile]), 0).item()
    assert (draws <= quantile).mean() == pytest.approx(share, abs=4 * np.sqrt(0.25 / 2000))
    assert (draws % 1 == 0).all() == one.discrete


@pytest.mark.parametrize("kind", [each for each in KINDS if each != "counts"])
@settings(quickly, max_examples=2)
@given(seed=seeds, unit=st.sampled_from([1e-6, 1e7]))
def test_weights_add_to_one_and_have_no_units(kind, seed, unit):
    first, second = (
        combine(*made(kind, np.random.default_rng(seed), each)[::-1]).weights for each in (1, unit)
    )
    np.testing.assert_allclose(first, second, atol=1e-8)
    np.testing.assert_allclose(first.sum(axis=1), 1)
    assert (first["c"][:8] == 0).all()
    assert (first["c"][8:] > 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_batches_files_and_apply_give_what_one_run_gives(kind):
    y, members = made(kind, np.random.default_rng(1))
    whole = combine(members, y, 2)
    pool = reloaded(combine(part(members, slice(25)), y[:25], 2))
    ahead = pool.apply(part(members, slice(25, 26)))
    np.testing.assert_allclose(fingerprint(ahead), fingerprint(whole.forecasts)[25:26])
    pool.update(y[25:], part(members, slice(25, None)))
    np.testing.assert_allclose(pool.weights, whole.weights, atol=1e-12)
    assert pool.summary().as_text() == whole.summary().as_text()
    assert len(whole.recalibrate().forecasts) == ROWS


@pytest.mark.parametrize("kind", ["density", "quantiles", "ensemble"])
def test_a_member_may_join_in_an_update(kind):
    y, members = made(kind, np.random.default_rng(2))
    pool = combine({name: members[name][:20] for name in "ab"}, y[:20])
    weights = pool.update(y[20:], part(members, slice(20, None))).weights
    assert (weights["c"] > 0).tolist() == [False] * 20 + [True] * 20
    assert list(pool.compare(reps=99).table.index) == ["a", "b", "c", "combined"]
    with pytest.warns(DataWarning, match="Check the names"):
        pool.apply({"a": members["a"][:1], "B": members["b"][:1]})


def test_a_file_of_format_1_resumes():
    y, members = made("density", np.random.default_rng(0))
    pool = dfdiag.load(Path(__file__).parents[1] / "stored" / "combination_1.npz")
    pool.update(y[25:], part(members, slice(25, None)))
    np.testing.assert_allclose(pool.weights, combine(members, y, 2).weights)


def test_a_mixture_is_found_and_beats_every_member():
    rng = np.random.default_rng(3)
    y = rng.normal(rng.choice([-1.5, 1.5], 1000, p=[0.2, 0.8]))
    members = {"a": stats.norm(-1.5), "b": stats.norm(1.5), "c": stats.norm(6)}
    pool, each = combine(members, y), np.array([own.pdf(y) for own in members.values()])
    logs = np.log((pool.weights.to_numpy().T * each).sum(axis=0))
    np.testing.assert_allclose(pool.forecasts.logpdf(y[:, None]), logs)
    assert pool.gain == pytest.approx(logs.sum() - np.log(each[1]).sum())
    # Learning two free weights costs about log(1000).
    assert logs.sum() > np.log([0.2, 0.8, 0] @ each).sum() - 2 * np.log(1000)
    assert "improved on the log score of the best member, b" in pool.summary().as_text()
    assert len(pool.plot().axes) == 2


def test_quantiles_go_level_by_level_and_never_cross():
    y, members = made("quantiles", np.random.default_rng(4))
    values = [each.values for each in members.values()]
    for method, plain in (("median", np.nanmedian), ("equal", np.nanmean)):
        found = combine(members, y, method=method).forecasts
        np.testing.assert_allclose(found.values, plain(values, axis=0))
    members["far"] = Quantiles(np.tile([[90.0], [91.0]], (ROWS, 1, 2)), [0.1, 0.5])
    found = combine(members, y).forecasts
    assert len(found.levels) == 6
    assert (np.diff(found.values, axis=1) >= 0).all()


def test_categories_dates_and_series_go_by_their_labels():
    a, b = Categorical([[0.2, 0.8]], ["no", "yes"]), Categorical([[0.6, 0.4]], ["yes", "no"])
    pool = combine({"a": a, "b": b}, ["yes", "no", "yes"], method="equal")
    np.testing.assert_allclose(pool.forecasts.probabilities, [[0.3, 0.7]] * 3)
    with pytest.raises(DataError, match="the same ones"):
        pool.update(["no"], {"b": Categorical([[0.6, 0.4]], ["maybe", "no"])})
    y = pd.DataFrame(np.random.default_rng(5).normal(size=(ROWS, 3)), DATES, list("uvw"))
    members = {
        "all": Normal(0 * y, np.eye(3)),
        "some": Normal(0 * y[["w", "v"]][10:] + [6, 4], np.eye(2)),
    }
    means = combine(members, y, method="equal").forecasts.means()
    np.testing.assert_allclose(means, np.outer(np.arange(ROWS) >= 10, [0, 2, 3]))


def test_a_member_may_rule_out_an_outcome_that_another_allows():
    y = np.r_[np.linspace(0.1, 0.9, 20), 3.0]
    pool = combine({"narrow": stats.uniform(), "wide": stats.norm()}, y)
    assert np.isfinite(pool.forecasts.logpdf(y[:, None])).all()
    with pytest.raises(DataError, match="outside the forecast's support"):
        combine({"narrow": stats.uniform(), "wider": stats.uniform(0, 2)}, y)


@pytest.mark.parametrize("horizon", [1, 2])
def test_fitted_models_apply_to_their_next_forecasts_and_go_on(horizon):
    data = dfdiag.datasets.macro()
    early = data.iloc[:-horizon]
    fits = {
        "short": dfdiag.VARModel(early, lags=1).fit(holdout=40),
        "long": dfdiag.VARModel(early[early.columns[::-1]], lags=3).fit(holdout=30),
    }
    pool = combine(fits, horizon=horizon)
    assert pool.weights.index.equals(early.index[-len(pool.weights) :])
    ahead = pool.apply({name: each.forecast(horizon, rng=0) for name, each in fits.items()})
    pool.update({name: each.append(data.iloc[-horizon:]) for name, each in fits.items()})
    assert ahead.index.equals(data.index[-1:])
    np.testing.assert_allclose(ahead.means(), pool.forecasts.means()[-1:])


@pytest.mark.parametrize("kind", ["density", "panel", "quantiles"])
def test_diagnostics_are_pooled_as_their_forecasts_are(kind):
    y, members = made(kind, np.random.default_rng(6))
    run = {"reps": 0, "missing": "drop", "kind": "marginal" if y.shape[1] > 1 else None}
    tested = {name: dfdiag.evaluate(y, each, **run) for name, each in members.items()}
    assert combine(tested).gain == pytest.approx(combine(members, y).gain)
    with pytest.raises(DataError, match="different outcomes"):
        combine({**tested, "other": dfdiag.evaluate(y + 1, members["a"], **run)})
    with pytest.raises(OptionError, match="outcomes="):
        combine(members)


@pytest.mark.filterwarnings("ignore:The new forecasts have shapes")
@pytest.mark.parametrize("form", ["quantile", "sample", "normal"])
def test_a_table_is_pooled_written_resumed_and_recalibrated(form):
    frame = hub(np.random.default_rng(7), form)
    whole = dfdiag.ForecastTable(frame).combine()
    written = whole.forecasts.to_frame()
    assert list(written) == list(frame)
    assert set(written["model"]) == {"combined"}
    assert len(whole.forecasts) == 20 * 3 * 2
    assert whole.weights.iloc[-1].idxmax() == "b"
    assert "combined" in whole.compare(reps=99).table.index
    assert len(whole.recalibrate().forecasts.to_frame())
    unknown = frame.assign(observed=frame["observed"].where(frame["date"] < DATES[12]))
    pool = reloaded(dfdiag.ForecastTable(unknown).combine()).update(dfdiag.ForecastTable(frame))
    np.testing.assert_allclose(pool.weights, whole.weights)
    assert pool.gain == pytest.approx(whole.gain)


def test_a_table_of_normals_is_written_by_its_moments_and_can_be_scaled():
    frame = hub(np.random.default_rng(8), "normal").query("unit == 'u' and horizon == 1")
    new = dfdiag.ForecastTable(frame).combine("equal").forecasts
    with pytest.warns(DataWarning, match="means and spreads"):
        means, written = frame.groupby("date")["mean"], new.to_frame().sort_values("date")
    np.testing.assert_allclose(written["mean"], means.mean())
    np.testing.assert_allclose(written["sd"] ** 2, 1 + means.var(ddof=0))
    shift = np.log(written["observed"].diff().abs().mean())
    before, after = (each.scores()["log_score"].item() for each in (new, new.transform("scaled")))
    assert after == pytest.approx(before + shift)


def test_a_pool_of_densities_counts_the_outcomes_in_its_central_intervals():
    y = np.random.default_rng(0).normal(size=ROWS)
    found = combine({"a": Normal(0, 1), "b": Normal(0, 1)}, y).coverage
    for nominal, edge in ((0.5, 0.6744898), (0.9, 1.6448536)):
        np.testing.assert_allclose(found.loc[nominal], np.mean(np.abs(y) < edge))


def test_a_pool_of_events_shows_no_intervals():
    pool = combine({"a": Categorical([0.3] * 20), "b": Categorical([0.6] * 20)}, [0, 1] * 10)
    assert pool.coverage.empty
    assert "Coverage" not in str(pool.summary())


@pytest.mark.parametrize("factor", [1.0, -2.0])
def test_a_pool_has_the_quantiles_of_its_mixture(factor):
    members = {"a": Normal(-3, 1), "b": Normal(4, 0.01)}
    pool = combine(members, np.zeros(5), method="equal").forecasts
    for level in (0.001, 0.3, 0.9):
        x = pool.quantile(level, np.full((5, 1), factor)) / factor
        below = (ndtr(x + 3) + ndtr((x - 4) / 0.1)) / 2
        np.testing.assert_allclose(below if factor > 0 else 1 - below, level, rtol=1e-8)


def test_the_crps_of_recalibrated_pools_of_rain_is_the_integral():
    y = np.maximum(np.random.default_rng(0).normal(size=30), 0)
    members = {variance: Censored(Normal(0.5, variance), lower=0) for variance in (0.3, 2.0)}
    new = combine(members, y).recalibrate().forecasts[-1]
    x = (np.arange(4000)[:, None] + 0.5) / 200
    below = ndtr(new[np.zeros(len(x), int)].marginal(x, np.ones(x.shape)))
    for outcome in (0.0, 1.5):
        expected = np.sum((below - (outcome <= x)) ** 2) / 200
        assert new.marginal_crps(np.array([[outcome]])) == pytest.approx(expected, abs=0.003)
