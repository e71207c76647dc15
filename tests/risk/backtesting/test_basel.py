import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfdiag.exceptions import DataError, DataWarning
from dfdiag.risk import basel

DAYS = pd.bdate_range("2023-01-02", periods=300)


def losses(count, size=-3.0):
    pnl = pd.Series(np.sin(np.arange(300)), DAYS)
    pnl.iloc[50 : 50 + count] = size
    return pnl


def test_the_zones_and_multipliers_are_mar32s():
    table = basel(pd.DataFrame({f"d{k}": losses(k) for k in range(12)}), -2.33).table
    assert table["zone"].tolist() == ["green"] * 5 + ["amber"] * 5 + ["red"] * 2
    assert table["multiplier"].tolist() == [1.5] * 5 + [1.7, 1.76, 1.83, 1.88, 1.92, 2, 2]
    assert table["exceptions_975"].isna().all()


def test_a_desk_is_eligible_up_to_12_and_30():
    pnl = pd.DataFrame({"a": losses(12), "b": losses(13), "c": losses(30, -2), "d": losses(31, -2)})
    result = basel(pnl, -2.33, -1.96)
    assert result.table["eligible"].tolist() == [True, False, True, False]
    assert "(b, d) are not eligible" in result.verdict and "red" not in str(result).split()
    assert "needs var_975" in basel(pnl["a"], -2.33).verdict


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    kinds=st.dictionaries(
        st.integers(1, 299),
        st.sampled_from(["deep", "shallow", "tie", "no pnl", "no var", "hypothetical"]),
        max_size=40,
    ),
    as_loss=st.booleans(),
    newest_first=st.booleans(),
)
def test_planted_exceptions_are_counted_and_listed(kinds, as_loss, newest_first):
    pnl = pd.DataFrame({"fx": losses(0), "rates": losses(0)})
    hypothetical, var = pnl.copy(), 0 * pnl - 2.5
    changes = {
        **{"deep": (pnl, -3), "shallow": (pnl, -2.25), "tie": (pnl, -2.5)},
        **{"no pnl": (pnl, np.nan), "no var": (var, np.nan), "hypothetical": (hypothetical, -3)},
    }
    for row, kind in kinds.items():
        changes[kind][0].iloc[row, 1] = changes[kind][1]
    sign = -1 if as_loss else 1
    data = pnl, sign * var[["rates", "fx"]], sign * 0.8 * var, hypothetical
    if newest_first:
        with pytest.warns(DataWarning, match="newest"):
            result = basel(*(frame[::-1] for frame in data), as_loss)
    else:
        result = basel(*data, as_loss)

    def count(*among):
        return sum(kind in among for row, kind in kinds.items() if row >= 50)

    other, deep = count("hypothetical", "no var"), count("deep", "no pnl", "no var")
    expected = [[0, 0], [max(deep, other), max(deep + count("shallow", "tie"), other)]]
    assert result.table[["exceptions_99", "exceptions_975"]].to_numpy().tolist() == expected
    dates = {DAYS[row] for row in kinds if row >= 50}
    assert set(result.exceptions["date"]) == dates
    for page in (str(result), result.to_html()):
        assert all(str(date.date()) in page for date in dates)


def test_a_desk_counts_from_its_first_value_and_its_name_stays_text():
    pnl = pd.DataFrame({"<b>&": losses(3), "new": losses(0)[200:]})
    result = pickle.loads(pickle.dumps(basel(pnl, 0 * pnl - 2.33)))
    assert result.table[["exceptions_99", "days"]].to_numpy().tolist() == [[3, 250], [0, 100]]
    assert "new: Only 100 days" in str(result) and "<b>&" not in result.to_html()


def test_data_that_cannot_be_meant_are_named():
    pnl = pd.DataFrame({"fx": losses(2), "rates": losses(3)})
    var = 0 * pnl - 2.33
    with pytest.raises(DataError, match="every trading day"):
        basel(pnl[:-5], var)
    with pytest.raises(DataError, match="rename 'fx'"):
        basel(pnl, var[["rates"]])
    with pytest.raises(DataError, match="swapped"):
        basel(pnl, 0.8 * var, var)
    with pytest.raises(DataError, match=r"Desk 'fx'.*infinite at 2023-03-13"):
        basel(pnl.replace(-3, -np.inf), var)
    with pytest.warns(DataWarning, match=r"basel\(\.\.\., as_loss=True"):
        basel(pnl, -var)


def test_each_desks_empty_weekends_are_no_exceptions():
    gulf = losses(3).set_axis(DAYS - pd.Timedelta(days=1))
    pnl = pd.DataFrame({"london": losses(2).asfreq("D"), "gulf": gulf.asfreq("D")})
    pnl.loc[DAYS[-3], "london"] = np.nan
    result = basel(pnl, 0 * pnl - 2.33)
    assert result.table["exceptions_99"].tolist() == [3, 3]
    assert "empty rows on days of the week" in " ".join(result.notes)
