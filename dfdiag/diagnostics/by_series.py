"""Diagnostics of marginal PITs: each series alone, joined by Bonferroni's bound."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.findings import Finding
from dfdiag.diagnostics.results import LEVEL, DiagnosticResults
from dfdiag.report.text import list_names

PVALUES = ["pvalue_asymptotic", "pvalue", "pvalue_adjusted"]


class ResultsBySeries(DiagnosticResults):
    """Each row of the table is its worst series; `by_series` has every series' own results.

    The plots are those of the series with the smallest overall p-value.
    """

    def __init__(self, parts: Sequence[DiagnosticResults]) -> None:
        self.by_series = {part.sample.names[0]: part for part in parts}
        self._worst = min(parts, key=lambda part: part.pvalue)
        vars(self).update(vars(self._worst))
        self.reps = self._worst.reps // len(parts)
        self._panels = self._worst._panels
        self.table = self._worst_rows()
        self.pvalue = float(self.table["pvalue_adjusted"].min())

    def __getitem__(self, family: str) -> pd.DataFrame:
        grids = [part[family].assign(series=name) for name, part in self.by_series.items()]
        return pd.concat(grids, ignore_index=True)

    def null_draws(self, family: str) -> Array:
        """The bootstrap draws, which the series share."""
        return np.tile(self._worst.null_draws(family), len(self.by_series))

    @cached_property
    def quantile_residuals(self) -> pd.DataFrame:
        """The normal scores of the given PITs."""
        return pd.concat([part.quantile_residuals for part in self.by_series.values()], axis=1)

    @cached_property
    def findings(self) -> list[Finding]:
        """The findings of the series that are rejected after Bonferroni's correction."""
        parts = sorted(self.by_series.values(), key=lambda part: part.pvalue)
        return [f for part in parts if part.pvalue * len(parts) <= LEVEL for f in part.findings]

    @property
    def facts(self) -> dict[str, str]:
        """The summary's header."""
        series = list_names(list(self.by_series))
        return {**self._worst.facts, "Model": "given marginal PITs", "Series": series}

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the data and the run."""
        return [
            *self._worst.notes,
            "Marginal PITs say nothing of the dependence between series. Each series is tested "
            "alone, a row shows the worst, and its p-values are multiplied by "
            f"{len(self.by_series)} (Bonferroni); so is reps, so that they can still be small. "
            f"Plots show {self._worst.sample.names[0]}; by_series has each series' results.",
        ]

    def rerun(self, tests: Any, reps: int | None = None) -> DiagnosticResults:
        """Other tests on the same draws."""
        total = None if reps is None else reps * len(self.by_series)
        return ResultsBySeries([part.rerun(tests, total) for part in self.by_series.values()])

    def _worst_rows(self) -> pd.DataFrame:
        tables = [part.table for part in self.by_series.values()]
        size = np.nan_to_num([table["statistic"].abs() for table in tables], nan=-1)
        rank = np.nan_to_num([table["pvalue"] for table in tables], nan=2)
        worst = np.lexsort((-size, rank), axis=0)[0]
        table = pd.DataFrame([tables[at].iloc[row] for row, at in enumerate(worst)])
        for column in PVALUES:
            smallest = np.fmin.reduce([each[column] for each in tables])
            table[column] = np.minimum(smallest * len(tables), 1)
        names = np.array(list(self.by_series), dtype=object)[worst]
        named = [
            f"{name}, {note}".rstrip(", ") for name, note in zip(names, table["note"], strict=True)
        ]
        table["note"] = table["note"].where(table["statistic"].isna(), named)
        return table
