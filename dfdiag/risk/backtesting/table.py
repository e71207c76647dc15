"""A backtest's table: each statistic with its usual, its exact and its adjusted p-value."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import NotApplicable
from dfdiag.risk.backtesting.battery import Backtests, Levels, Row, Settings
from dfdiag.stats.small_sample import DualTest, tabulate


def make_table(family: Backtests, levels: Levels, simulated: Array, reps: int) -> pd.DataFrame:
    """The family's rows; `simulated` has their p-values from `reps` draws of the null."""
    rows = zip(family.rows, simulated.tolist(), strict=True)
    tests, notes = zip(
        *(_tested(row, levels, family.settings, pvalue, reps) for row, pvalue in rows), strict=True
    )
    alphas = [np.nan if row.level is None else levels[row.level].alpha for row in family.rows]
    return tabulate(tests).assign(note=notes, alpha=alphas)


def _tested(
    row: Row, levels: Levels, settings: Settings, pvalue: float, reps: int
) -> tuple[DualTest, str]:
    """A row's result and its note. A usual p-value that misleads gives way to the exact one."""
    test, batch = row.test, row.batch([data.batch() for data in levels])
    try:
        (statistic,) = test.statistic(batch, settings)
    except NotApplicable as reason:
        return DualTest(test.name, np.nan, "-", np.nan, np.nan, "", ""), str(reason)
    own = levels if row.level is None else [levels[row.level]]
    count = min(data.count for data in own)
    result = DualTest(test.name, float(statistic), "simulated", pvalue, pvalue, "simulated", "")
    if settings.horizon == 1 and test.formula is not None:
        result = test.formula(own[0], settings).guarded()
    elif settings.horizon == 1 and test.reference is not None:
        usual = test.reference(statistic, batch, settings)
        result = replace(result, distribution=usual.name, pvalue=usual.pvalue)
        result = result.guarded(count, reps, test.converges)
    if count >= test.least:
        return result, ""
    if test.least == 1:
        return result, "Without a violation, nothing can be said of their depth."
    return result, "Fewer than two violations say nothing about their timing."
