import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import dfdiag
from dfdiag.exceptions import OptionError

LEVELS = [0.05, 0.25, 0.75, 0.95]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    dates = pd.date_range("2024-01-06", periods=30, freq="7D")
    keys = pd.MultiIndex.from_product([dates, list("abcd")], names=["date", "location"])
    rows = keys.to_frame(index=False).assign(centre=rng.uniform(0, 100, len(keys)))
    rows["y"] = rows["centre"] + rng.normal(size=len(rows)) + 9 * (rows["centre"] > 70)
    return rows.drop(index=[3, 50, 51]).reset_index(drop=True)


@pytest.fixture(scope="module")
def group(frame):
    quantiles = {str(level): frame["centre"] + stats.norm.ppf(level) for level in LEVELS}
    table = dfdiag.ForecastTable(frame.drop(columns="centre").assign(**quantiles))
    return next(iter(table.diagnostics(reps=0).values()))


@pytest.mark.parametrize(("by", "column"), [("date", "date"), ("unit", "location"), ("level", "")])
def test_the_shares_are_those_counted_by_hand(frame, group, by, column):
    errors, bound = frame["y"] - frame["centre"], stats.norm.ppf(0.95)
    marks = {
        "coverage_90": errors.abs() <= bound,
        "below": errors < -bound,
        "above": errors > bound,
    }
    keys = frame[column] if column else pd.qcut(frame["centre"], 5, labels=False)
    table = group.coverage_by(by)
    np.testing.assert_allclose(
        table[[*marks]], pd.DataFrame(marks).groupby(keys).mean(), atol=1e-12
    )
    assert table["forecasts"].sum() == len(frame)


def test_the_picture_has_each_part(group):
    titles = [ax.get_title("left") for ax in group.plot_coverage(fig=Figure()).axes]
    assert titles == ["By date", "By unit", "By the forecast's median"]
    with pytest.raises(OptionError, match="unit"):
        group.coverage_by("outcome")


def test_units_show_the_coverage_of_an_interval_that_was_given():
    y = np.random.default_rng(0).normal(size=(40, 3))
    forecasts = dfdiag.Quantiles(np.tile([[-1.0], [1.0]], (40, 1, 3)), [0.1, 0.9])
    diag = dfdiag.evaluate(y, forecasts, reps=19, rng=0)
    held = diag.units.sort_values("series")
    assert held["coverage_80"].tolist() == pytest.approx((np.abs(y) <= 1).mean(axis=0))
    assert held["coverage_90"].isna().all() and "80% held" in str(diag.summary())
