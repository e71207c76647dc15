"""Rejection rates of a power study, with their Monte Carlo errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.battery import ROUNDING_NOISE, Battery
from dfdiag.diagnostics.bootstrap.choice import row_weights
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues, just_below
from dfdiag.diagnostics.families.base import headings_of
from dfdiag.inputs.labels import counted
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import Reported
from dfdiag.report.text import format_share


@dataclass(frozen=True, eq=False)
class Replication:
    """One sample's statistics and first draw; in a double loop, its own p-values too."""

    observed: Array
    asymptotic: Array
    draw: Array
    pvalues: Array | None = None
    overall: float = np.nan
    cause: str = ""


class StudyResults(Reported):
    """The result of `power_study`. ``study["gacr"]`` gives the rates of a family's full grid.

    Attributes
    ----------
    rejection, error : float
        How often the overall p-value rejected, and the Monte Carlo standard error of that.
    table : DataFrame
        The same for each row of the diagnostics table (``rejection``, ``error``), with the rate
        of the asymptotic test and the number of ``replications`` in which the row applied.
    pvalues : ndarray
        Each replication's overall p-value.
    causes : Series
        In a double loop, how often each cause was the first finding.
    replications, failed : int
        The replications in the rates, and those that failed and were left out.
    seed : int

    Examples
    --------
    >>> import dfdiag
    >>> truth = dfdiag.VARModel(dfdiag.datasets.macro()).fit()
    >>> study = dfdiag.power_study(truth, truth.model, replications=20, tests="gacr", rng=0)
    >>> list(study.table.columns)
    ['family', 'test', 'rejection', 'error', 'rejection_asymptotic', 'replications']
    """

    def __init__(
        self,
        layout: Battery,
        runs: Sequence[Replication],
        failed: int,
        method: str,
        alpha: float,
        seed: int,
    ) -> None:
        self.replications, self.failed = len(runs), failed
        self.method, self.alpha, self.seed = method, alpha, seed
        self._layout = layout
        self._observed = np.array([run.observed for run in runs])
        self._draws = np.array([run.draw for run in runs])
        forced = ~(np.abs(np.vstack([self._observed, self._draws])) >= ROUNDING_NOISE).any(axis=0)
        self._observed[:, forced] = np.nan
        self._asymptotic = np.where(forced, np.nan, [run.asymptotic for run in runs])
        slots = layout.headline_slots([family.name for family in layout.families])
        cells = np.array([slot.cells.start for slot in slots])
        if method == "warp":
            observed, draws = layout.magnitudes(self._observed), layout.magnitudes(self._draws)
            self._pvalues = _pooled_pvalues(observed, draws)
            pool, weights = draws[:, cells], row_weights(layout.families, slots)
            self.pvalues = np.array(
                [np.fmin.reduce(adjusted_pvalues(row, pool, weights)) for row in observed[:, cells]]
            )
        else:
            self._pvalues = np.array([run.pvalues for run in runs])
            self.pvalues = np.array([run.overall for run in runs])
        self.causes = pd.Series([run.cause for run in runs if run.cause], dtype=str).value_counts()
        self.rejection, self.error = (float(x[0]) for x in self._rates(self.pvalues[:, None]))
        labels = {"family": [s.family for s in slots], "test": [s.block.test for s in slots]}
        self.table = self._with_rates(pd.DataFrame(labels), cells)

    def __getitem__(self, family: str) -> pd.DataFrame:
        return self._with_rates(*self._grid(family))

    def statistics(self, family: str) -> Array:
        """The statistics of ``study[family]`` in each replication, (replications, rows)."""
        return self._observed[:, self._grid(family)[1]]

    def null_draws(self, family: str) -> Array:
        """One bootstrap draw of those statistics from each replication."""
        return self._draws[:, self._grid(family)[1]]

    def _record(self) -> Record:
        facts = {
            "Method": "warp speed" if self.method == "warp" else "double loop",
            "Level": f"{self.alpha:g}",
            "Replications": f"{self.replications} ({self.failed} more failed)",
            "Seed": str(self.seed),
        }
        overall = f"The overall p-value rejects in {self.rejection:.1%} (error {self.error:.1%})."
        headings = headings_of(self._layout.families)
        table = self.table[self.table["replications"] > 0]
        shown = table.rename(columns={"rejection_asymptotic": "asymptotic"})
        rates = shown[["rejection", "error", "asymptotic"]].map(format_share)
        shown = shown.assign(family=shown["family"].map(headings), **rates)
        key = "error is the Monte Carlo standard error; asymptotic is that test's rejection rate."
        if hidden := len(self.table) - len(table):
            key += f" {counted(hidden, 'row')} never applied."
        tests = Table("Tests", shown, key, grouped=True, symbols=["test"])
        return Record(title="Rejection rates", facts=facts, verdict=overall, tables=[tests])

    def _grid(self, family: str) -> tuple[pd.DataFrame, Array]:
        names = [each.name for each in self._layout.families]
        if family not in names:
            raise KeyError(f"{family!r} was not run. Choose from {names}.")
        return self._layout.grid(family)

    def _with_rates(self, labels: pd.DataFrame, cells: Array) -> pd.DataFrame:
        rejection, error = self._rates(self._pvalues[:, cells])
        return labels.assign(
            rejection=rejection,
            error=error,
            rejection_asymptotic=_share(self._asymptotic[:, cells], self.alpha),
            replications=(~np.isnan(self._pvalues[:, cells])).sum(axis=0),
        )

    def _rates(self, pvalues: Array) -> tuple[Array, Array]:
        alpha, rate = self.alpha, _share(pvalues, self.alpha)
        variance = rate * (1 - rate) / np.maximum((~np.isnan(pvalues)).sum(axis=0), 1)
        if self.method == "warp":
            # The pooled critical value is itself an estimate.
            slope = (_share(pvalues, 1.5 * alpha) - _share(pvalues, 0.5 * alpha)) / alpha
            variance += slope**2 * alpha * (1 - alpha) / self.replications
        return rate, np.sqrt(variance)


def _share(pvalues: Array, alpha: float) -> Array:
    """The share of each column's p-values that reject; NaN if it has none."""
    count = (~np.isnan(pvalues)).sum(axis=0)
    return np.where(count, (pvalues <= alpha).sum(axis=0) / np.maximum(count, 1), np.nan)


def _pooled_pvalues(observed: Array, draws: Array) -> Array:
    """Each replication's p-values against the draws of all of them."""
    ordered = np.sort(np.where(np.isnan(draws), np.inf, draws), axis=0)
    pairs = zip(ordered.T, just_below(observed).T, strict=True)
    below = np.column_stack([np.searchsorted(column, values) for column, values in pairs])
    return np.where(np.isnan(observed), np.nan, (len(draws) + 1 - below) / (len(draws) + 1))
