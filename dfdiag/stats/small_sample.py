"""Statistics that have both an asymptotic and a small-sample p-value."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array
from dfdiag.inputs import check_choice, check_count, check_integer
from dfdiag.report.text import format_pvalue
from dfdiag.stats.result import StatResult

# With one to four violations, large-sample p-values can be wrong by dozens of orders of magnitude.
FEW_VIOLATIONS = 5
_MANY_VIOLATIONS = 30
# A large-sample p-value must not reject at these levels alone, nor be off by this factor.
_LEVELS, _FACTOR = (0.001, 0.01, 0.05, 0.1), 1.5
_TIE = 1e-9
_BATCH_VALUES = 250_000


@dataclass(frozen=True)
class DualTest:
    """A statistic with its two p-values. `source` says how the small-sample one was found."""

    name: str
    statistic: float
    distribution: str
    pvalue: float
    pvalue_exact: float
    source: str
    null: str

    def misleads(self, reps: float = np.inf) -> bool:
        """Whether the small-sample p-value, from `reps` draws, shows the usual one to be wrong."""
        low, high = sorted((self.pvalue, self.pvalue_exact))
        beyond_chance = high - low > 3 * np.sqrt(min(high, 0.25) / reps)
        if high > max(_FACTOR * low, _LEVELS[0]) and beyond_chance:
            return True
        return any(self.pvalue <= level < self.pvalue_exact for level in _LEVELS)

    def guarded(
        self, violations: int | None = None, reps: float = np.inf, converges: bool = True
    ) -> "DualTest":
        """This test, with the small-sample p-value in place of a usual one that `misleads`.

        Give `violations` for a test whose usual p-value is never trusted with few of them. With
        many it may lie below what the draws can show, if the statistic `converges`.
        """
        few = 0 < (violations or 0) < FEW_VIOLATIONS
        trusted = converges and (violations is None or violations >= _MANY_VIOLATIONS)
        beyond_draws = self.pvalue < self.pvalue_exact < 1.5 / (reps + 1)
        if few or (self.misleads(reps) and not (trusted and beyond_draws)):
            return replace(self, distribution=self.source, pvalue=self.pvalue_exact)
        return self

    def result(
        self, exact: bool, nobs: int, notes: Iterable[str], parts: Iterable["DualTest"] = ()
    ) -> StatResult:
        """The public result, with `parts` above this test in its table."""
        pairs = [(self.pvalue, self.distribution), (self.pvalue_exact, self.source)]
        if check_choice("exact", exact, (False, True)):
            pairs.reverse()
        (pvalue, reference), (other, other_reference) = pairs
        if other_reference != reference:
            notes = [*notes, f"The {other_reference} p-value is {format_pvalue(other)}."]
        note = " ".join(notes)
        table = tabulate([*parts, self])
        return StatResult(
            self.name, self.statistic, pvalue, self.null, reference, nobs, table, note
        )


def chi_square_test(
    name: str, statistic: float, df: int, exact: float, source: str, null: str
) -> DualTest:
    """A test whose usual reference is the chi-square distribution."""
    pvalue = float(special.chdtrc(df, statistic))
    return DualTest(name, float(statistic), f"chi2({df})", pvalue, float(exact), source, null)


def tabulate(tests: Iterable[DualTest]) -> pd.DataFrame:
    """One row a test."""
    return pd.DataFrame(
        [(t.name, t.statistic, t.distribution, t.pvalue, t.pvalue_exact) for t in tests],
        columns=["test", "statistic", "distribution", "pvalue", "pvalue_exact"],
    )


def at_least(values: Array, observed: float | Array) -> Array:
    """Which `values` reach `observed`; statistics of counts tie, up to rounding."""
    return values >= observed - _TIE * (1 + np.abs(observed))


def simulated_pvalues(
    statistics: Callable[[Array], Array],
    observed: Array,
    nobs: int,
    reps: int,
    generator: np.random.Generator,
) -> Array:
    """The rank of `observed` among `statistics` of iid uniform series, (series, rows) each."""
    reps = check_count("reps", check_integer("reps", reps, 1), 8, 10**7)
    batch = max(1, _BATCH_VALUES // nobs)
    reached = np.zeros(np.shape(observed))
    for done in range(0, reps, batch):
        draws = statistics(generator.random((min(batch, reps - done), nobs)))
        reached += at_least(draws, observed).sum(axis=0)
    return (1 + reached) / (reps + 1)
