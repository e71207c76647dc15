"""The diagnostics of many groups of forecasts, with one verdict."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues, too_few_draws
from dfdiag.diagnostics.outside.panels.results import PooledResults, has_little_power
from dfdiag.diagnostics.results import LEVEL
from dfdiag.inputs.labels import column_name, counted, listed
from dfdiag.inputs.long.keys import spelling
from dfdiag.report import page
from dfdiag.report.canvas import render
from dfdiag.report.plots import Targets
from dfdiag.report.table_plots import draw_group_coverage, draw_group_pvalues
from dfdiag.report.text import format_pvalue, make_summary, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GROUPS_SHOWN = 40
GROUPS_EXPLAINED = 3
GROUPS_IN_DETAIL = 8
TITLE = "Calibration of a table of forecasts"
KEY = (
    "Forecasts fewer than 'overlap' dates apart may be dependent, and so may the series of one "
    "date."
)
PVALUE_KEY = " p is for a group alone; adj. p allows for all the groups."


class GroupedResults(Mapping[Hashable, PooledResults]):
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
    ) -> None:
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
        if reason := too_few_draws(self.reps):
            return f"Overall p-value {self.pvalue:.3g}. {reason}"
        rejected = int((tested["pvalue_adjusted"] <= LEVEL).sum())
        text = f"Overall p-value {self.pvalue:.3g}: "
        if rejected:
            text += f"{rejected} of {counted(len(tested), 'group')} rejected at 5%."
        else:
            text += "no group is rejected at 5%. This does not prove the forecasts right."
        if untested := len(table) - len(tested):
            text += f" Too few dates for a verdict in {counted(untested, 'group')}."
        weak = np.array([has_little_power(self._groups[at].sample) for at in tested.index])
        if weak := int((weak & (tested["pvalue_adjusted"] > LEVEL)).sum()):
            text += (
                f" With so few dates, the tests of {counted(weak, 'group')} not rejected have "
                "little power, however many series there are."
            )
        return text

    def summary(self) -> Summary:
        """The groups, the verdict and the worst groups' findings, as a statsmodels summary."""
        notes = [self._key(), *self.notes]
        if len(self) > GROUPS_SHOWN:
            notes.append(f"These are the {GROUPS_SHOWN} worst of {len(self)} groups; see .table.")
        found = [f"{n}. {text}" for n, text in enumerate(self._findings(GROUPS_EXPLAINED), 1)]
        shown = self._shown(np.sort(self._worst(GROUPS_SHOWN)), wide=False)
        return make_summary(TITLE, self._header(), [shown], [*notes, self.verdict, *found])

    def plot(self, *, ax: Targets = None, fig: "Figure | None" = None) -> "Figure":
        """Plot each group's coverage and adjusted p-value; of many groups, the worst."""
        rows = np.sort(self._worst(GROUPS_SHOWN))
        table, names = self._columns.iloc[rows], [self._names[at] for at in rows]
        panels = [
            partial(draw_group_coverage, names=names, coverage=self._coverage().iloc[rows]),
            partial(draw_group_pvalues, pvalues=table["pvalue_adjusted"].to_numpy(), level=LEVEL),
        ]
        return render(panels, ax, fig, (5.2, 2.0 + 0.2 * len(rows)))

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write one page for all the groups, or without a path return its text."""
        details = [
            page.folded(
                self._names[at],
                page.preformatted("Summary", self._groups[at].summary().as_text()),
                page.figure(self._groups[at].plot_fan, "The worst series: intervals and outcomes."),
            )
            for at in self._worst(GROUPS_IN_DETAIL)
        ]
        caption = "Coverage against its nominal level, and the verdicts."
        if len(self) > GROUPS_SHOWN:
            caption += f" These are the {GROUPS_SHOWN} worst of {len(self)} groups."
        sections = {
            "Verdict": [
                page.verdict(self.verdict, self.pvalue <= LEVEL),
                page.numbered(self._findings(GROUPS_SHOWN)),
            ],
            "The forecasts": [page.definitions(self._header()), page.paragraphs(self.notes)],
            "Groups": [
                page.figure(self.plot, caption),
                page.table(self._shown(np.arange(len(self)), wide=True)),
                page.paragraphs([self._key()]),
            ],
            "The worst groups": details,
            "Provenance": [page.definitions(page.provenance(self.seed, self.reps))],
        }
        return page.deliver(page.page(TITLE, sections), path)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _key(self) -> str:
        return KEY + PVALUE_KEY * bool(self.reps)

    def _header(self) -> dict[str, str]:
        draws = f"{self.reps} draws a group; seed {self.seed}" if self.reps else "none (reps=0)"
        return {**self._facts, "Bootstrap": draws}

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

    def _findings(self, count: int) -> list[str]:
        rows = [at for at in self._worst(count) if self._columns["cause"][at]]
        return [f"{self._names[at]}: {self._groups[at].findings[0].sentence}" for at in rows]

    def _shown(self, rows: Array, wide: bool) -> pd.DataFrame:
        table, labels = self._columns.iloc[rows], self._labels.iloc[rows].map(column_name)
        room = max(8, 32 - 7 * (labels.shape[1] - 1))
        shown = {
            **table[["dates", "series", "overlap"] if wide else ["dates", "overlap"]],
            **{
                f"{nominal:g}%": [f"{x:.0%}" if x == x else "-" for x in shares]
                for nominal, shares in self._coverage().iloc[rows].items()
            },
            "p": table["pvalue"].map(format_pvalue),
            "adj. p": table["pvalue_adjusted"].map(format_pvalue),
            "cause": table["cause"],
        }
        labels = labels if wide else labels.map(partial(shortened, length=room))
        unused = [] if self.reps else ["p", "adj. p", "cause"]
        return pd.concat([labels, pd.DataFrame(shown).drop(columns=unused)], axis=1)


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
