"""How directed statistics become a grid, and the worst of them a row of the table."""

import math
from collections.abc import Iterable, Sequence
from functools import cache, partial

import numpy as np
from scipy.special import chdtrc, ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block

# The part of a test's level that goes to the statistic that pools all series.
POOLED_SHARE = 1 / 3


def grid(test: str, names: Sequence[str], values: Array, df: int = 0) -> Block:
    """A statistic for each name: chi2(`df`), or normal if `df` is 0."""
    return Block(test, values, {"series": names}, _bonferroni(df, 1), not df)


def headline(test: str, names: Sequence[str], values: Array, df: int = 0) -> Block:
    """The worst of those."""
    worst = int(abs(values).argmax())
    note = names[worst] if len(names) > 1 else ""
    pvalue = _bonferroni(df, len(names))
    return Block(test, float(values[worst]), {}, pvalue, not df, True, note, names[worst])


def row(test: str, names: Sequence[str], values: Array, df: int = 0) -> tuple[Block, Block]:
    """Both."""
    return grid(test, names, values, df), headline(test, names, values, df)


def not_applicable(test: str, reason: str) -> Block:
    """A row that says why it has no statistic."""
    return Block(test, np.nan, headline=True, note=reason)


def union(test: str, bounds: Iterable[tuple[float, str]]) -> Block:
    """One row for tests of several kinds, from each one's p-value over its share of the level.

    The statistic is minus the log of the p-value of the smallest, and the note is that test's.
    """
    bound, note = min(bounds)
    return Block(test, float(evidence(bound)), {}, from_evidence, headline=True, note=note)


def evidence(bound: Array | float) -> Array:
    """Minus the log of Bonferroni's `bound`, bent so that bounds above 1 do not tie."""
    return -np.log(-np.expm1(-np.maximum(bound, 1e-300)))


def from_evidence(values: Array) -> Array:
    """The p-value of `evidence`."""
    return np.exp(-values)


@cache
def shares(count: int, pooled: bool) -> Array:
    """How `count` statistics divide their level, if the last is `pooled` over the others."""
    if not pooled:
        return np.full(count, 1 / count)
    return np.append(np.full(count - 1, (1 - POOLED_SHARE) / (count - 1)), POOLED_SHARE)


def two_sided(values: Array) -> Array:
    """The p-values of standard normal statistics."""
    return 2 * ndtr(-abs(values))


def normal_pvalue(value: float) -> float:
    """Two-sided, for one number."""
    return math.erfc(abs(value) / math.sqrt(2))


@cache
def _bonferroni(df: int, count: int) -> partial[Array]:
    return partial(_pvalue, df, count)


def _pvalue(df: int, count: int, values: Array) -> Array:
    single = chdtrc(df, np.maximum(values, 0)) if df else two_sided(values)
    return np.minimum(count * single, 1)
