"""The result of a comparison."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag.comparison.rules import RULES
from dfdiag.inputs.labels import column_name, row_span
from dfdiag.report.text import format_pvalue, make_summary, shortened

PAIRS_SHOWN = 30
SCORES_A_TABLE = 2
NAME_LENGTH = 21


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The scores of several forecasts of the same outcomes.

    Attributes
    ----------
    table : DataFrame
        By model: each mean score, such as ``log_score`` (higher is better) and ``crps`` (lower is
        better, as for all the others); the model confidence set's p-values, ``mcs_log_score`` and
        so on; the overall ``pvalue`` of its diagnostics or backtest, if given; and its ``misfit``
        with the standard error ``misfit_se``.
    differences : DataFrame
        For each ``score`` and pair: the mean ``difference`` of ``model`` less ``against``, its
        HAC t ``statistic`` and the two-sided ``pvalue``.
    log_scores, crps : DataFrame
        Each date's score by model; the CRPS is the mean over the series.
    crps_by_series : DataFrame
        The mean CRPS by model and series.
    size : float
    notes : tuple of str
    scores : dict of DataFrame
        Each date's score by model, for every score.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    log_scores: pd.DataFrame
    crps: pd.DataFrame
    crps_by_series: pd.DataFrame
    size: float
    notes: tuple[str, ...]
    scores: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)

    @property
    def confidence_set(self) -> list[Hashable]:
        """The models not eliminated at `size`, by the first score that tests them all."""
        return list(self.table.index[~(self.table[f"mcs_{self._basis}"] <= self.size)])

    @property
    def _names(self) -> list[str]:
        return [name for name in self.table.columns if name in RULES]

    @property
    def _basis(self) -> str:
        return max(self._names, key=lambda name: self.table[f"mcs_{name}"].count())

    def summary(self) -> Summary:
        """The comparison as a statsmodels summary."""
        table = self.table
        facts = {"Dates": row_span(self.crps.index), **getattr(self, "facts", {})}
        notes = ["Higher log scores are better, and lower values of any other score."]
        notes = notes if self.log_scores.notna().any(axis=None) else ["Lower scores are better."]
        tables, pairs = self._model_tables(), self.differences.dropna(subset="pvalue")
        if table[f"mcs_{self._basis}"].notna().any():
            kept = ", ".join(map(column_name, self.confidence_set))
            facts[f"{1 - self.size:.0%} set"] = f"{kept} (by {RULES[self._basis].label})"
            notes[0] += (
                " A small MCS P eliminates a model from the model confidence set. The t-tests "
                "allow for serial dependence and few dates, but not for the number of pairs. If "
                "one model nests another, they need rolling estimation."
            )
        if table["pvalue"].notna().any():
            notes.append("A small Diagnostics P rejects a model, even the best of these.")
        if "misfit" in table and table["misfit"].notna().any():
            notes.append("Misfit is the log score lost per 1000 rows; about 0 for a right model.")
        if len(pairs) > PAIRS_SHOWN:
            notes.append(f"All {len(pairs)} tests of pairs are in .differences.")
        elif len(pairs):
            tests = {
                "Score": [RULES[name].label for name in pairs["score"]],
                "Model": list(map(_short, pairs["model"])),
                "Against": list(map(_short, pairs["against"])),
                "Difference": pairs["difference"],
                "t": pairs["statistic"].map("{:.2f}".format),
                "P": pairs["pvalue"].map(format_pvalue),
            }
            tables.append(pd.DataFrame(tests))
        return make_summary("Comparison of density forecasts", facts, tables, [*notes, *self.notes])

    def _model_tables(self) -> list[pd.DataFrame]:
        """The models' scores, a few to a table; the first also has their diagnostics."""
        table = self.table
        names = [name for name in self._names if table[name].notna().any()]
        tables = []
        for start in range(0, len(names), SCORES_A_TABLE):
            columns = [("Model", list(map(_short, table.index)))]
            for name in names[start : start + SCORES_A_TABLE]:
                label = RULES[name].label
                columns.append((label[0].upper() + label[1:], table[name].tolist()))
                columns.append(("MCS P", list(map(format_pvalue, table[f"mcs_{name}"]))))
            if not start and table["pvalue"].notna().any():
                columns.append(("Diagnostics P", list(map(format_pvalue, table["pvalue"]))))
            if not start and "misfit" in table and table["misfit"].notna().any():
                pairs = zip(table["misfit"], table["misfit_se"], strict=True)
                columns.append(("Misfit (se)", [_with_error(*pair) for pair in pairs]))
            headers, cells = zip(*columns, strict=True)
            tables.append(pd.DataFrame(zip(*cells, strict=True), columns=list(headers)))
        return tables

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _with_error(value: float, se: float) -> str:
    return "-" if value != value else f"{value:.0f}" + f" ({se:.0f})" * (se == se)


def _short(name: Hashable) -> str:
    return shortened(column_name(name), NAME_LENGTH)
