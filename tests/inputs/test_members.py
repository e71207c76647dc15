import io

import numpy as np
import pandas as pd
import pytest

import dfdiag
from dfdiag import Ensemble
from dfdiag.exceptions import DataError, DataWarning

DATES = pd.date_range("2020", periods=30)
DRAWS = np.random.default_rng(0).normal(size=(30, 8))


@pytest.mark.parametrize(
    "labelled",
    [
        lambda f: pd.read_csv(io.StringIO(f.to_csv())),
        lambda f: f.reset_index(),
        lambda f: f.assign(date=DATES),
        lambda f: f.assign(anything=np.arange(30) + 5),
        lambda f: f.assign(ts=np.arange(30) * 86400 + 1_600_000_000),
    ],
)
def test_labels_are_not_members(labelled):
    np.testing.assert_allclose(Ensemble(labelled(pd.DataFrame(DRAWS))).draws[:, :, 0], DRAWS)


def test_the_outcome_among_the_members_is_refused():
    with pytest.raises(DataError, match="'observed'"):
        Ensemble(pd.DataFrame(DRAWS).assign(observed=1.0))


def test_xarray_dimensions_go_by_name_and_dates_are_checked():
    xr = pytest.importorskip("xarray")
    chains = xr.DataArray(DRAWS.T.reshape(2, 4, 30), {"time": DATES}, ("chain", "draw", "time"))
    ensemble = Ensemble(chains)
    np.testing.assert_array_equal(ensemble.draws[:, :, 0], DRAWS)
    with pytest.raises(DataError, match="different indexes"):
        dfdiag.evaluate(pd.Series(DRAWS[:, 0], DATES.shift(1)), ensemble)
    backwards = Ensemble(chains.isel(time=slice(None, None, -1)))
    with pytest.warns(DataWarning, match="newest"):
        diag = dfdiag.evaluate(np.arange(30.0)[::-1], backwards, "calibration", reps=0)
    assert diag.pits.index.equals(DATES) and diag.sample.outcomes[0] == 0
    np.testing.assert_array_equal(diag.sample.predictive.draws[:, :, 0], DRAWS)


def test_polars_members():
    pl = pytest.importorskip("polars")
    np.testing.assert_array_equal(Ensemble(pl.DataFrame(DRAWS)).draws[:, :, 0], DRAWS)


def test_posterior_draws_are_recognised_by_their_shape():
    diag = dfdiag.evaluate(DRAWS[:, 0], Ensemble(DRAWS.T.reshape(2, 4, 30)), "calibration", reps=0)
    np.testing.assert_array_equal(diag.sample.predictive.draws[:, :, 0], DRAWS)


def test_sorted_columns_point_to_quantiles():
    with pytest.warns(DataWarning, match="Quantiles"):
        Ensemble(np.sort(DRAWS))


@pytest.mark.parametrize("weights", [np.ones(7), -np.ones(8), np.zeros((30, 8))])
def test_bad_weights(weights):
    with pytest.raises(DataError, match="weights"):
        Ensemble(DRAWS, weights)
