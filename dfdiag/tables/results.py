"""The diagnostics of many groups of forecasts, with one verdict."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues
from dfdiag.diagnostics.outside.panels.results import (
    PooledResults,
    has_little_power,
    offer_of_independence,
)
from dfdiag.diagnostics.outside.probabilities.results import ProbabilityResults
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import column_name, counted, listed
from dfdiag.inputs.long.keys import spelling
from dfdiag.report.canvas import render
from dfdiag.report.document import as_page
from dfdiag.report.leaderboard import Standings
from dfdiag.report.page import deliver, provenance
from dfdiag.report.plots import Targets
from dfdiag.report.record import Picture, Record, Table
from dfdiag.report.reported import Reported
from dfdiag.report.table_plots import draw_group_coverage, draw_group_pvalues
from dfdiag.report.text import format_pvalue, format_share
from dfdiag.report.verdict import FEWEST_DRAWS, LEVEL, few_draws_notes, state_verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GROUPS_SHOWN = 40
GROUPS_EXPLAINED = 3
GROUPS_IN_DETAIL = 8
TITLE = "Calibration of a table of forecasts"
KEY = "The worst come first."
COVERAGE_KEY = " A column such as 90% says how often that interval held."
OVERLAP_KEY = " Forecasts fewer than 'overlap' dates apart may be dependent."
PVALUE_KEY = " p is for a group alone; adj. p allows for all the groups."


class GroupedResults(Mapping[Hashable, PooledResults], Reported):
    """The result of `ForecastTable.diagnostics`. ``diag[key]`` is one group's own diagnostics.

    Attributes
    ----------
    table : DataFrame
        A row for each group: its labels; its numbers of ``dates``, ``series`` and ``forecasts``;
        its ``overlap``; its intervals' coverage; its ``pvalue``, NaN with too few dates; the
        ``pvalue_adjusted`` for all the groups; and the likeliest ``cause`` if that rejects.
    pvalue : float
        One p-value for the null that every group is right.
    reps, seed : int

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from dfdiag import ForecastTable
    >>> rows = {"date": range(200), "y": np.random.default_rng(0).normal(size=200), "mean": 0}
    >>> frame = pd.concat([pd.DataFrame({**rows, "model": sd, "sd": sd}) for sd in (0.5, 1.0)])
    >>> diag = ForecastTable(frame).diagnostics(by="model", reps=99, rng=0)
    >>> diag[0.5].findings[0].cause
    'scale'
    """

    def __init__(
        self,
        labels: pd.DataFrame,
        groups: Sequence[PooledResults],
        coverage: pd.DataFrame,
        facts: Mapping[str, str],
        notes: Sequence[str],
        seed: int,
        standings: Callable[[Hashable], Standings] | None = None,
    ) -> None:
        self._standings = standings
        self.reps, self.seed, self.notes = groups[0].reps, seed, list(notes)
        self._labels, self._facts, self._groups = labels, facts, list(groups)
        rows = [tuple(row) for row in labels.itertuples(index=False)] or [()]
        self._positions = {row[0] if len(row) == 1 else row: at for at, row in enumerate(rows)}
        self._names = [_name(labels.columns, row) for row in rows]
        adjusted = _across_groups(groups)
        self._columns = pd.DataFrame(
            {
                "dates": [each.sample.layout.ndates for each in groups],
                "series": [each.sample.layout.shape[1] for each in groups],
                "forecasts": [each.sample.nobs for each in groups],
                "overlap": [each.sample.horizon for each in groups],
                **coverage.dropna(axis=1, how="all"),
                "pvalue": [each.pvalue for each in groups],
                "pvalue_adjusted": adjusted,
                "cause": [
                    each.findings[0].cause if p <= LEVEL and each.findings else ""
                    for each, p in zip(groups, adjusted, strict=True)
                ],
            }
        )
        clashes = {name: f"n_{name}" for name in labels.columns}
        self.table = pd.concat([labels, self._columns.rename(columns=clashes)], axis=1)
        self.pvalue = float(self._columns["pvalue_adjusted"].min())
        self.notes += few_draws_notes(self._columns["pvalue_adjusted"].max(), self.reps)

    def __getitem__(self, key: Any) -> PooledResults:
        key = key[0] if isinstance(key, tuple) and len(key) == 1 else key
        if key in self._positions:
            return self._groups[self._positions[key]]
        alike = [at for own, at in self._positions.items() if _spelt(own) == _spelt(key)]
        if len(alike) != 1:
            raise KeyError(f"There is no group {key!r}. The keys are {listed(self._positions, 4)}.")
        return self._groups[alike[0]]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._groups)

    @property
    def verdict(self) -> str:
        """The overall result in a sentence or two."""
        table = self._columns
        tested = table[table["pvalue"].notna()]
        if tested.empty:
            return self._groups[int(table["dates"].argmax())].verdict
        rejected = int((tested["pvalue_adjusted"] <= LEVEL).sum())
        faulty = f"{rejected} of {counted(len(tested), 'group')}"
        text = state_verdict(self.pvalue, self.reps, faulty, sound="no group is")
        if self.reps < FEWEST_DRAWS:
            return text
        if untested := len(table) - len(tested):
            text += f" Too few dates for a verdict in {counted(untested, 'group')}."
            text += offer_of_independence([g.sample for g in self._groups if np.isnan(g.pvalue)])
        short = np.array([has_little_power(self._groups[at].sample) for at in tested.index])
        if weak := int((short & (tested["pvalue_adjusted"] > LEVEL)).sum()):
            text += (
                f" With so few dates, the tests of {counted(weak, 'group')} not rejected have "
                "little power"
            )
            text += ", however many series there are." if table["series"].gt(1).any() else "."
        return text

    def plot(self, *, ax: Targets = None, fig: "Figure | None" = None) -> "Figure":
        """Plot each group's coverage and adjusted p-value, the worst first; at most 40."""
        rows = self._worst(GROUPS_SHOWN)
        table, names = self._columns.iloc[rows], [self._names[at] for at in rows]
        coverage, pvalues = self._coverage().iloc[rows], table["pvalue_adjusted"].to_numpy()
        alone = coverage.empty
        panels = [
            partial(draw_group_coverage, names=names, coverage=coverage),
            partial(draw_group_pvalues, pvalues=pvalues, level=LEVEL, names=names * alone),
        ][alone:]
        return render(panels, ax, fig, (5.2, 1.5 + 0.2 * len(rows)))

    def to_html(
        self, path: str | PathLike[str] | None = None, *, baseline: Hashable = None
    ) -> str | None:
        """Write one page to `path`, or without one return it as text.

        The leaderboard heads it, against `baseline` if one is named. Then come the verdicts, and
        how each model is off in its worst group.
        """
        record = self._record()
        if "model" in self._labels and self._labels["model"].nunique() > 1:
            worst = self._labels["model"].iloc[self._worst(len(self))].drop_duplicates().index
            details = map(self._detail, worst[:GROUPS_SHOWN])
            record = replace(record, findings=self._findings(worst), details=details)
        try:
            standings = self._standings and self._standings(baseline)
        except DataError as error:
            standings = None
            record = replace(record, notes=[*record.notes, f"There is no leaderboard. {error}"])
        if standings and len(standings.frame) > 1:
            record = standings.heading(record)
        return deliver(as_page(record), path)

    def _record(self) -> Record:
        draws = f"{self.reps} draws a group; seed {self.seed}" if self.reps else "none (reps=0)"
        caption = "Coverage against its nominal level, and the verdicts."
        caption = "The verdicts." if self._coverage().empty else caption
        if len(self) > GROUPS_SHOWN:
            caption += f" These are the {GROUPS_SHOWN} worst of {len(self)} groups."
        return Record(
            title=TITLE,
            facts={**self._facts, "Bootstrap": draws},
            verdict=self.verdict,
            rejected=self.pvalue <= LEVEL,
            findings=self._findings(self._worst(GROUPS_EXPLAINED)),
            tables=[self._shown()],
            notes=self.notes,
            figures=[(self.plot, caption)],
            details=map(self._detail, self._worst(GROUPS_IN_DETAIL)),
            provenance=provenance(self.seed, self.reps),
        )

    def _detail(self, at: int) -> Record:
        group = self._groups[at]
        figures: list[Picture] = [
            (group.plot_coverage, "Where the intervals miss."),
            (group.plot_fan, "Intervals and outcomes, where they are worst."),
        ]
        if isinstance(group, ProbabilityResults):
            figures = [(group.plot_reliability, "How often the outcomes happened, by probability.")]
        return replace(group._record(), title=self._names[at], figures=figures)

    def _coverage(self) -> pd.DataFrame:
        """The 50% and 90% intervals; without them, the narrowest and the widest."""
        found = self._columns.filter(like="coverage_")
        found = found.set_axis([float(name.split("_")[1]) for name in found], axis=1)
        usual = [50.0, 90.0] if {50.0, 90.0} <= set(found) else [*found][:1] + [*found][1:][-1:]
        return found[usual]

    def _worst(self, count: int) -> Array:
        coverage = self._coverage()
        gap = (100 * coverage - coverage.columns).abs().sum(axis=1).to_numpy(float)
        return np.lexsort((-gap, self._columns["pvalue_adjusted"].fillna(2)))[:count]

    def _findings(self, groups: Iterable[int]) -> list[str]:
        rows = [at for at in groups if self._columns["cause"][at]]
        return [f"{self._names[at]}: {self._groups[at].findings[0].sentence}" for at in rows]

    def _shown(self) -> Table:
        table = self._columns
        shown = {
            **table[["dates", "overlap"]],
            **{f"{nominal:g}%": x.map(format_share) for nominal, x in self._coverage().items()},
            "p": table["pvalue"].map(format_pvalue),
            "adj. p": table["pvalue_adjusted"].map(format_pvalue),
            "cause": table["cause"],
        }
        overlaps = bool(table["overlap"].gt(1).any())
        unused = ["p", "adj. p"] * (not self.reps) + ["overlap"] * (not overlaps)
        unused += ["cause"] * table["cause"].eq("").all().item()
        parts = [self._labels.map(column_name), pd.DataFrame(shown).drop(columns=unused)]
        key = KEY + COVERAGE_KEY * (not self._coverage().empty)
        key += OVERLAP_KEY * overlaps + PVALUE_KEY * bool(self.reps)
        frame = pd.concat(parts, axis=1).iloc[self._worst(len(self))]
        return Table("Groups", frame, key, most=GROUPS_SHOWN)


def _across_groups(groups: Sequence[PooledResults]) -> Array:
    """One step-down over the rows of all the groups' tables, whose draws are independent.

    Holm's bound could not reject at all once the groups were a twentieth of the draws.
    """
    own = np.array([each.pvalue for each in groups])
    if np.count_nonzero(~np.isnan(own)) < 2:
        return own
    tables = [each.headline_magnitudes() for each in groups]
    pooled = np.hstack([table[: min(map(len, tables))] for table in tables])
    starts = np.cumsum([0, *(table.shape[1] for table in tables[:-1])])
    return np.maximum(np.fmin.reduceat(adjusted_pvalues(pooled[0], pooled[1:]), starts), own)


def _spelt(key: Any) -> list[str]:
    """A key as in the user's file, whose 01, NA and dates ``read_csv`` may have converted."""
    return [spelling(part) for part in (key if isinstance(key, tuple) else [key])]


def _name(columns: pd.Index, labels: tuple[Any, ...]) -> str:
    parts = zip(columns, map(column_name, labels), strict=True)
    named = [f"{column} {text}" if text.lstrip("-").isdigit() else text for column, text in parts]
    return ", ".join(named) or "all forecasts"
