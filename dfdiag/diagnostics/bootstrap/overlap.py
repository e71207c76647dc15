"""What the table can still test when forecasts look several rows ahead."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block

SERIAL = "overlapping forecasts are dependent from row to row even when right"
# Families whose every headline asks for independent rows, and such rows of the others.
SERIAL_FAMILIES = {"autocontour", "gacr", "scanning", "revision", "hong_li"}
SERIAL_TESTS = {
    "autocorrelation",
    "Berkowitz",
    "volatility clustering",
    "short volatility clustering",
    "leverage",
    "lead-lag",
    "nonlinear mean",
    "predictable mean",
    "correlation dynamics",
}
LONGEST_HORIZON = 60


def under_overlap(family: str, blocks: Iterable[Block]) -> Iterator[Block]:
    """A family's blocks for a model's h-step forecasts, whose bootstrap carries the overlap.

    No asymptotic p-value holds, and tests of serial dependence do not apply.
    """
    for block in blocks:
        if block.test in SERIAL_TESTS or (block.headline and family in SERIAL_FAMILIES):
            absent = np.full(np.shape(block.values), np.nan)[()]
            yield replace(block, values=absent, asymptotic=None, note=SERIAL)
        else:
            yield block if block.asymptotic is None else replace(block, asymptotic=None)


def horizon_question(z: Array, horizon: int = 1, from_table: bool = False) -> str:
    """What to try if the residuals of one series overlap further than `horizon`; else nothing.

    Errors of h-step forecasts are positively correlated up to lag h - 1, and not beyond. A table
    takes its horizons from its dates, and can only be told of a delay.
    """
    x = np.clip(z - z.mean(), -4 * z.std(), 4 * z.std())
    lags = range(1, min(LONGEST_HORIZON, len(x) // 3) + 1)
    acf = np.array([x[lag:] @ x[:-lag] for lag in lags]) / max(x @ x, 1e-300)
    # Bartlett's standard errors, were the correlations zero from each lag on.
    errors = np.sqrt((1 + 2 * (np.cumsum(acf**2) - acf**2)) / len(x))
    if len(acf) < horizon or acf[horizon - 1] < max(0.2, 2.5 * errors[horizon - 1]):
        return ""
    # Beyond the overlap only noise is left, which is small or has stopped falling.
    level = (np.append(np.diff(acf), -1) > -acf[0] / 50) & (acf < acf[0] / 2)
    faded = np.flatnonzero(((acf < errors) | level)[horizon:])
    if from_table:
        by = f" (by about {1 + faded[0]})" if len(faded) else ""
        return f"a longer delay= in ForecastTable{by}, if the forecasters' data ended that early"
    if not len(faded):
        return "horizon=, if these forecasts look further ahead than was stated"
    return (
        f"horizon={horizon + 1 + faded[0]} or so, if these forecasts look that far ahead: errors "
        "that overlap are correlated like this even when the forecasts are right"
    )
