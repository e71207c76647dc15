"""The one shape of every result, from which its text, LaTeX and HTML are made."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from dfdiag.report.text import Rows, as_rows, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A function that draws on ``fig=``, and its caption.
Picture: TypeAlias = tuple[Callable[..., "Figure"], str]


@dataclass(frozen=True, eq=False)
class Table:
    """A table of evidence.

    Attributes
    ----------
    heading : str
    frame : DataFrame
        Its index is not shown. Floats get four decimals; format other cells with
        `format_pvalue`, `format_statistic` or `format_share`. Give names in full: text and LaTeX
        shorten them, wrap the last column and split a table that is still too wide.
    key : str
        What the columns mean.
    grouped : bool
        Whether the first column holds headings, each shown once above its run of rows.
    symbols : sequence of str
        The columns whose cells are our own, such as ``chi2(3)``, which LaTeX sets as maths.
    most : int, optional
        How many rows `summary` shows. `to_html` and `to_latex` show them all.
    """

    heading: str
    frame: pd.DataFrame
    key: str = ""
    grouped: bool = False
    symbols: Sequence[str] = ()
    most: int | None = None

    def rows(self) -> Rows:
        """The cells as text, header first."""
        return [list(map(printable, row)) for row in as_rows(self.frame)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """What a result shows, in the order shown. Whatever is empty is left out.

    Every string is plain text, which each rendering escapes. See `Reported` for an example.

    Attributes
    ----------
    title : str
    facts : mapping
        What was tested.
    verdict : str
        The conclusion; that of a test comes from `state_verdict`.
    rejected : bool
    lead : sequence of str
        Sentences that follow the verdict, such as the misfit or the zone.
    findings : sequence of str
    coverage : Table, optional
    tables : sequence of Table
    notes : sequence of str
        Few, and each says which rows it concerns.
    figures, details : iterable
        For the HTML page alone, which reads them once: a generator costs a summary nothing.
        The details, tables or other results' records, are folded.
    glossary, provenance : mapping
        For the page too: what each term means, and `page.provenance` of a run with draws.
    """

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    verdict: str = ""
    rejected: bool = False
    lead: Sequence[str] = ()
    findings: Sequence[str] = ()
    coverage: Table | None = None
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    figures: Iterable[Picture] = ()
    details: Iterable["Table | Record"] = ()
    glossary: Mapping[str, str] = field(default_factory=dict)
    provenance: Mapping[str, str] = field(default_factory=dict)

    def conclusions(self) -> list[str]:
        """The verdict, the sentences that follow it, and the numbered findings."""
        found = [f"{number}. {text}" for number, text in enumerate(self.findings, 1)]
        return [printable(text) for text in (self.verdict, *self.lead, *found) if text]

    def evidence(self) -> list[Table]:
        """The coverage and the other tables, unless they have no rows."""
        return [table for table in (self.coverage, *self.tables) if table and len(table.frame)]

    def remarks(self) -> list[str]:
        """The notes, each once."""
        return [printable(note) for note in dict.fromkeys(self.notes) if note]
