"""What gives a result its summary, its page and its LaTeX."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from dfdiag.report import document, latex, page, plain
from dfdiag.report.record import Record, Table
from dfdiag.report.text import printable


class Reported:
    """The base of every result: it writes `_record`, and inherits the ways of showing it.

    A dataclass needs ``repr=False``.

    Examples
    --------
    >>> import pandas as pd
    >>> from dfdiag.report.text import format_pvalue
    >>> from dfdiag.report.verdict import state_verdict
    >>> class Desks(Reported):
    ...     def _record(self):
    ...         shown = pd.DataFrame({"desk": ["fx"], "p": [format_pvalue(0.01)]})
    ...         return Record(
    ...             title="Backtests",
    ...             facts={"Desks": "1"},
    ...             verdict=state_verdict(0.01, 99, "1 desk is"),
    ...             rejected=True,
    ...             tables=[Table("Desks", shown, key="p is for a desk alone.", most=20)],
    ...         )
    >>> str(Desks()).splitlines()[4]
    'Overall p-value 0.01: 1 desk is rejected at 5%.'
    """

    def _record(self) -> Record:
        raise NotImplementedError

    def summary(self) -> Summary:
        """What was tested, the verdict, the findings and the evidence, as a statsmodels summary."""
        return RecordSummary(self._record())

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write a report to `path`, or without one return it as text.

        It is one file that loads nothing: the summary with its tables in full, then the figures
        and the details. A file that is already there is replaced only once the new one is complete.
        """
        return page.deliver(document.as_page(self._record()), path)

    def to_latex(
        self,
        path: str | PathLike[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
    ) -> str | None:
        """Write the summary as LaTeX to `path`, or without one return it as text.

        It needs the booktabs package alone. Each table is a float, and the main one gets
        `caption`, which is plain text, and `label`.
        """
        return page.deliver(latex.as_latex(self._record(), caption, label), path)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class RecordSummary(Summary):
    """A record as a statsmodels summary, whose own renderers would let markup through."""

    def __init__(self, record: Record) -> None:
        super().__init__()
        tables = [_first_rows(table) for table in record.tables]
        self.record = replace(record, tables=tables, figures=(), details=())
        facts = [[printable(f"{name}:"), printable(text)] for name, text in record.facts.items()]
        self.tables = [SimpleTable(facts or [[""]], title=printable(record.title))]
        # Programs find the main table at position 1.
        for table in (*tables[:1], record.coverage, *tables[1:]):
            if table is not None and len(table.frame):
                header, *rows = table.rows()
                self.tables.append(SimpleTable(rows, headers=header))
        self.add_extra_txt([])

    def add_extra_txt(self, etext: Iterable[str]) -> None:
        """Add lines under the tables."""
        self.record = replace(self.record, notes=[*self.record.notes, *etext])
        self.notes = [*self.record.remarks(), *self.record.conclusions()]
        self.extra_txt = "\n".join(self.notes)

    def as_text(self) -> str:
        """The summary as plain text."""
        return plain.as_text(self.record)

    def as_html(self) -> str:
        """The summary as an HTML fragment."""
        return document.as_fragment(self.record)

    def as_latex(self) -> str:
        """The summary as LaTeX; it needs the booktabs package."""
        return latex.as_latex(self.record)

    def as_csv(self) -> str:
        """The summary as CSV."""
        return plain.as_csv(self.record)

    def __repr__(self) -> str:
        return self.as_text()


def _first_rows(table: Table) -> Table:
    if table.most is None or len(table.frame) <= table.most:
        return table
    cut = f"These are the first {table.most} of {len(table.frame)} rows; .table has them all."
    return replace(table, frame=table.frame[: table.most], key=f"{table.key} {cut}".strip())
