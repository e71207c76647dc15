"""What the three built-in models share: seasons, side columns, and cheap draws."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

import dfdiag
from dfdiag.diagnostics.bootstrap.draws import Draw
from dfdiag.diagnostics.bootstrap.execution import families_of, observe
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.transforms.noise import Noise

DAYS = pd.bdate_range("2020-01-01", periods=320).delete([7, 100])
RNG = np.random.default_rng(0)
COUNTS = pd.DataFrame(RNG.poisson(RNG.gamma(5, 2, (len(DAYS), 2))), DAYS, ["a", "b"])
MODELS = {
    "var": dfdiag.VARModel,
    "dcc": dfdiag.DCCModel,
    "counts": lambda *data, **options: dfdiag.CountCopulaModel(*data, link="log", **options),
}


@pytest.fixture(params=MODELS, scope="module")
def kind(request):
    return MODELS[request.param]


def test_seasonal_terms_equal_hand_built_dummies_everywhere(kind):
    def dummies(days):
        return pd.get_dummies(days.day_of_week, dtype=float).set_axis(days).loc[:, 1:]

    future = pd.bdate_range(DAYS[-1], periods=6)[1:]
    ours = kind(COUNTS[:-10], seasonal=True).fit(holdout=40).append(COUNTS[-10:])
    theirs = kind(COUNTS[:-10], dummies(DAYS[:-10])).fit(holdout=40)
    theirs = theirs.append(COUNTS[-10:], exog=dummies(DAYS[-10:]))
    file = io.BytesIO()
    ours.save(file)
    for results in (ours, dfdiag.load(io.BytesIO(file.getvalue()))):
        pd.testing.assert_frame_equal(results.pit(rng=0), theirs.pit(rng=0), check_freq=False)
        expected = theirs.forecast(5, exog=dummies(future), rng=0).mean
        pd.testing.assert_frame_equal(results.forecast(5, rng=0).mean, expected, check_freq=False)


def test_a_batch_gives_the_single_draws_and_loses_only_those_that_fail(kind):
    class Picky:
        name = "picky"

        def statistics(self, sample):
            if sample.noise == Noise(0).child("draw", 1):
                raise ValueError("not this one")
            return {"mean": sample.z().mean()}

    experiment = kind(COUNTS).fit(holdout=40).experiment()
    for tests, failed in ((None, []), (["q", Picky()], [1])):
        battery = observe(experiment, families_of(RunOptions(tests)), 0, True)[2]
        draw = Draw(experiment, battery, Noise(0))
        found = draw.batch(range(4))
        np.testing.assert_equal(found, [draw(number) for number in range(4)])
        assert [at for at, each in enumerate(found) if isinstance(each, str)] == failed


def test_a_draw_never_calls_pandas(kind):
    results = kind(COUNTS, seasonal=True).fit(holdout=40, scheme="rolling", refit_every=20)
    experiment, called = results.experiment(), set()
    draw = Draw(experiment, observe(experiment, families_of(RunOptions()), 0, True)[2], Noise(0))
    draw(0)

    def record(frame, event, argument):
        if frame.f_globals.get("__name__", "").startswith("pandas"):
            while (
                not frame.f_globals["__name__"].startswith("dfdiag")
                or "lazy" in frame.f_code.co_filename
            ):
                frame = frame.f_back
            called.add(f"{frame.f_globals['__name__']}:{frame.f_lineno}")

    sys.setprofile(record)
    try:
        statistics = draw(1)
    finally:
        sys.setprofile(None)
    assert np.isfinite(statistics).any()
    assert called == set()


def test_side_columns_are_trimmed_sorted_and_required_like_exog():
    size = pd.Series(np.random.default_rng(1).uniform(1, 2, len(DAYS)), DAYS, name="size")
    size.iloc[:3] = np.nan
    with pytest.warns(dfdiag.exceptions.DataWarning, match="newest date first"):
        results = dfdiag.CountCopulaModel(COUNTS["a"][::-1], exposure=size[::-1]).fit()
    np.testing.assert_array_equal(results.model.side("exposure").values[:, 0], size[3:])
    np.testing.assert_array_equal(results.model.endog[:, 0], COUNTS["a"][3:])
    assert "Left out 3 rows without exposure" in results.summary().as_text()
    with pytest.raises(ValueError, match="pass exposure="):
        results.forecast(2)
    with pytest.raises(ValueError, match="built without it"):
        results.forecast(1, exposure=[1.0], dispersion_exog=[1.0])


@pytest.mark.parametrize("seasonal", [None, "weekday"])
def test_a_forecast_takes_its_dates_from_the_side_columns(seasonal):
    returns = dfdiag.datasets.equity_returns()["sp500"][-300:]  # It ends across a holiday.
    x = pd.Series(np.random.default_rng(0).gamma(2, size=300), returns.index, name="x")
    model = dfdiag.DCCModel(returns[:-6], lags=1, variance_exog=x[:-6], seasonal=seasonal)
    results = model.fit(holdout=1)
    forecast = results.forecast(6, variance_exog=x[-6:], paths=2)
    after = results.append(returns[-6:], variance_exog=x[-6:]).predictive[1:]
    assert forecast.mean.index.equals(returns.index[-6:])
    np.testing.assert_allclose(forecast.mean.iloc[0], after.means()[0])
    np.testing.assert_allclose(forecast.variance.iloc[0], after.variances()[0])

    both = results.respecify(exog=np.sqrt(x[:-6]).rename("w"))
    with pytest.raises(dfdiag.exceptions.DataError, match="different future rows"):
        both.forecast(2, exog=x[-6:-4].rename("w"), variance_exog=x[-2:])


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(5, 65), pd.period_range("2000-01", periods=60, freq="M")]
)
def test_series_without_labels_meet_side_columns_by_position(index):
    rng = np.random.default_rng(0)
    counts, sizes = rng.poisson(9, 60), pd.Series(rng.uniform(1, 2, 60), index)
    model = dfdiag.CountCopulaModel(counts[:50], exposure=sizes.iloc[:50])
    assert model.dataset.index.equals(index[:50])
    np.testing.assert_array_equal(model.endog[:, 0], counts[:50])
    results = model.fit()
    assert len(results.append(counts[50:], exposure=sizes.iloc[50:]).model.endog) == 60
    with pytest.raises(dfdiag.exceptions.DataError, match="same index as exposure"):
        results.append(counts[51:], exposure=sizes.iloc[51:])


def test_a_year_and_week_index_has_a_season_that_forecasts_continue():
    weeks = pd.MultiIndex.from_product([range(2001, 2005), range(1, 53)], names=["year", "week"])
    wave = np.cos(2 * np.pi * np.arange(len(weeks) + 30) / 52)
    y = pd.Series(wave[: len(weeks)] + np.random.default_rng(0).normal(0, 0.01, len(weeks)), weeks)
    mean = dfdiag.VARModel(y, lags=0, seasonal=True).fit().forecast(30, rng=0).mean
    assert mean.index[0] == (2005, 1)
    np.testing.assert_allclose(mean.iloc[:, 0], wave[-30:], atol=0.03)
