import numpy as np
import pandas as pd
import pytest

from dfdiag import ForecastTable
from dfdiag.exceptions import DataError, DataWarning, OptionError


def applied(frame, function):
    return frame.assign(value=function(frame["value"]), observed=function(frame["observed"]))


@pytest.fixture(scope="module")
def frame(hub):
    return applied(hub(origins=20), np.exp)


@pytest.mark.parametrize("draws", [False, True])
@pytest.mark.parametrize(
    ("scale", "function"), [("log", np.log1p), ("sqrt", np.sqrt), (np.cbrt, np.cbrt)]
)
def test_a_transform_is_that_of_the_columns(frame, scale, function, draws):
    frame = frame.assign(output_type="sample") if draws else frame
    table = ForecastTable(frame)
    before, new = table.scores(), table.transform(scale)
    pd.testing.assert_frame_equal(new.to_frame(), applied(frame, function))
    pd.testing.assert_frame_equal(new.scores(), ForecastTable(applied(frame, function)).scores())
    pd.testing.assert_frame_equal(table.scores(), before)
    assert "transformed by" in str(new)


def test_scaled_divides_each_series_by_its_mean_change(frame):
    y = frame.groupby(["target_end_date", "location"])["observed"].first().unstack()
    scale = frame["location"].map(y.diff().abs().mean())
    frame = frame.sample(frac=1, random_state=0)
    found = ForecastTable(frame).transform("scaled").to_frame()
    pd.testing.assert_frame_equal(found, applied(frame, lambda x: x / scale))


def test_scaled_takes_densities_and_their_corrections():
    y = np.random.default_rng(0).normal(size=60)
    table = ForecastTable(pd.DataFrame({"date": range(60), "y": y, "mean": 0.5, "sd": 2.0}))
    for each in (table, table.recalibrate().forecasts):
        expected = each.scores()["crps"][0] / np.abs(np.diff(y)).mean()
        assert each.transform("scaled").scores()["crps"][0] == pytest.approx(expected)
    with pytest.raises(OptionError, match="needs quantiles or draws"):
        table.transform("log")


def test_a_series_that_never_changes_is_left_out_aloud(frame):
    frame = frame.assign(observed=frame["observed"].mask(frame["location"] == "02", 0))
    with pytest.warns(DataWarning, match="no change in their outcomes to scale by: '02'"):
        table = ForecastTable(frame).transform("scaled")
    assert set(table.to_frame()["location"]) == {"01", "US"}


def test_a_transform_that_is_undefined_or_falls_is_refused(frame):
    table = ForecastTable(applied(frame, lambda x: x - 3))
    with pytest.raises(DataError, match=r"(?s)not finite.*location.*np\.maximum"):
        table.transform("log")
    assert len(table.transform(lambda x: np.log1p(np.maximum(x, 0)))) == len(table)
    for scale, message in ((np.square, "falls"), (np.zeros_like, "constant"), ("exp", "takes")):
        with pytest.raises(OptionError, match=message):
            table.transform(scale)


def test_point_forecasts_do_not_stay_behind_in_their_old_units():
    days = pd.date_range("2024-01-01", periods=3)
    wide = {"y": 16.0, "ETS": 9.0, "ETS-lo-80": 4.0, "ETS-hi-80": 25.0}
    cv = pd.DataFrame({"unique_id": "a", "ds": days[1:], "cutoff": days[:-1], **wide})
    rooted = ForecastTable(cv).transform("sqrt")
    assert rooted.to_frame().iloc[0, 3:].to_dict() == {"y": 4, "ETS-lo-80": 2, "ETS-hi-80": 5}
    assert "not transformed: 'ETS'" in " ".join(str(rooted).split())
    assert ForecastTable(cv).to_frame().equals(cv)
