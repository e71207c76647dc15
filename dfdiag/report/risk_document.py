"""The record of a backtest or a monitor, and its summary and HTML page."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag.report import page
from dfdiag.report.text import make_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture: TypeAlias = tuple[Callable[..., "Figure"], str]
LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Table:
    """`key` explains the columns, and a summary shows `most` rows.

    If `grouped`, the first column holds headings, each shown once.
    """

    heading: str
    frame: pd.DataFrame
    key: str = ""
    grouped: bool = False
    symbols: Sequence[str] = ()
    most: int | None = None

    def shown(self) -> pd.DataFrame:
        """The cells to print."""
        first = self.frame.iloc[:, 0]
        return self.frame.assign(**{first.name: first.mask(first.duplicated() & self.grouped, "")})


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """What a result shows. The fields from `figures` on are for the page alone."""

    title: str
    facts: Mapping[str, str]
    verdict: str
    rejected: bool
    lead: Sequence[str] = ()
    findings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    figures: Iterable[Picture] = ()
    details: Iterable["Table | Record"] = ()
    glossary: Mapping[str, str] = field(default_factory=dict)
    provenance: Mapping[str, str] = field(default_factory=dict)


class Reported:
    """A result that writes `_record`, and inherits the ways of showing it."""

    def _record(self) -> Record:
        raise NotImplementedError

    def summary(self) -> Summary:
        """The evidence, the verdict and the findings, as a statsmodels summary."""
        record = self._record()
        tables = [table for table in record.tables if len(table.frame)]
        cut = [
            f"{t.most} of {len(t.frame)} rows." for t in tables if len(t.frame) > (t.most or np.inf)
        ]
        found = [f"{number}. {text}" for number, text in enumerate(record.findings, 1)]
        keys = [table.key for table in tables]
        notes = [*cut, record.verdict, *record.lead, *found, *keys, *record.notes]
        return make_summary(
            record.title, record.facts, [t.shown()[: t.most] for t in tables], notes
        )

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write a page that loads nothing and prints well, or without a path return its text."""
        record = self._record()
        sections = {
            "Verdict": [
                page.verdict(record.verdict, record.rejected),
                page.paragraphs(record.lead),
                page.numbered(record.findings),
            ],
            "What was tested": [page.definitions(record.facts)],
            **{t.heading: [page.table(t.shown()), page.paragraphs([t.key])] for t in record.tables},
            "Notes": [page.paragraphs(record.notes)],
            "Figures": [page.figure(*picture) for picture in record.figures],
            "Details": [
                page.folded(each.heading, page.table(each.shown()))
                if isinstance(each, Table)
                else page.folded(each.title, *(page.table(t.shown()) for t in each.tables))
                for each in record.details
            ],
            "What the tests mean": [page.definitions(record.glossary)] * bool(record.glossary),
            "Seed and versions": [page.definitions(record.provenance)] * bool(record.provenance),
        }
        return page.deliver(page.page(record.title, sections), path)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def state_verdict(pvalue: float, reps: int, faulty: str, sound: str = "not") -> str:
    """The overall result. `faulty` or `sound` stands before "rejected at 5%"."""
    if np.isnan(pvalue):
        return "No verdict: there were no draws."
    stated = f"Overall p-value {pvalue:.3g}"
    if pvalue <= LEVEL:
        return f"{stated}: {faulty} rejected at 5%."
    if reps < 19:
        return f"{stated}. No verdict: with reps={reps} no p-value can reach 0.05; that takes 19."
    return f"{stated}: {sound} rejected at 5%. This does not prove the forecasts right."


def format_statistic(value: float) -> str:
    """Two decimals, or a dash."""
    return "-" if np.isnan(value) else f"{value:.2f}"
