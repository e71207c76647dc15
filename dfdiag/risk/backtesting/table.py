"""A backtest's table: each statistic with its usual, its exact and its adjusted p-value."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs.risk.violations import Violations
from dfdiag.risk.backtesting import battery
from dfdiag.risk.backtesting.battery import Backtest, Backtests, Reference, Settings
from dfdiag.stats.coverage import basel_zone, coverage_t, coverage_tests
from dfdiag.stats.small_sample import DualTest, tabulate


def make_table(family: Backtests, levels: battery.Levels, simulated: Array) -> pd.DataFrame:
    """A row for each test of each level; `simulated` has their p-values from the null's draws."""
    pvalues, settings = iter(simulated.tolist()), family.settings
    rows: list[tuple[float, DualTest, str]] = []
    for data, tests in zip(levels, family.tests, strict=True):
        batch, formulas = data.batch(), {test.name: test for test in _by_formula(data, settings)}
        for test in tests:
            row, note = _row(test, batch, settings, next(pvalues))
            rows.append((data.alpha, formulas.get(test.name, row), note))
    if len(levels) > 1:
        (statistic,) = battery.multinomial([data.batch() for data in levels])
        row = _simulated(battery.MULTINOMIAL, statistic, next(pvalues))
        if settings.horizon == 1:
            usual = battery.multinomial_reference(statistic, levels)
            row = _with_reference(row, usual, min(data.count for data in levels))
        rows.append((np.nan, row, ""))
    alphas, results, notes = zip(*rows, strict=True)
    return tabulate(results).assign(note=notes, alpha=alphas)


def _by_formula(data: Violations, settings: Settings) -> Iterator[DualTest]:
    """The tests whose exact p-values need no draws."""
    if settings.horizon == 1:
        yield from coverage_tests(data.hits, data.alpha)
        yield coverage_t(data.hits, data.alpha)
        light = basel_zone(data, settings.window)
        yield DualTest(light.name, light.statistic, "binomial", light.pvalue, light.pvalue, "", "")


def _row(
    test: Backtest, batch: Violations, settings: Settings, pvalue: float
) -> tuple[DualTest, str]:
    try:
        (statistic,) = test.statistic(batch, settings)
    except NotApplicable as reason:
        return DualTest(test.name, np.nan, "-", np.nan, np.nan, "", ""), str(reason)
    row = _simulated(test.name, statistic, pvalue)
    if test.reference is not None and settings.horizon == 1:
        row = _with_reference(row, test.reference(statistic, batch, settings), batch.count)
    if batch.count >= test.least:
        return row, ""
    if test.least == 1:
        return row, "Without a violation, nothing can be said of their depth."
    return row, "Fewer than two violations say nothing about their timing."


def _simulated(name: str, statistic: float, pvalue: float) -> DualTest:
    return DualTest(name, float(statistic), "simulated", pvalue, pvalue, "simulated", "")


def _with_reference(row: DualTest, usual: Reference, violations: int) -> DualTest:
    return replace(row, distribution=usual.name, pvalue=usual.pvalue).guarded(violations)
