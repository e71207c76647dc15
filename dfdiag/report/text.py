"""Summaries as text, LaTeX, HTML and CSV, in which users' labels stay text."""

import csv
import html
import io
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from dfdiag.inputs.labels import counted, row_name

MIN_WIDTH = 78
MAX_WIDTH = 88
_NARROWEST_NOTE = 10
_DIGITS = r"[<>]?[-+]?(\d[\d,]*\.?\d*|\.\d+|inf|nan)(e[-+]\d+)?%?"
# A number, which its standard error may follow; a dash; or nothing.
NUMBER = re.compile(rf"{_DIGITS}( \(({_DIGITS}|-)\))?|-|")
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}

Rows = list[list[str]]


class TextSummary(Summary):
    """A title, facts, tables and notes, with statsmodels' ``as_*`` methods.

    statsmodels' own renderers pass markup in labels through, so these are written here.
    """

    def __init__(
        self, title: str, facts: Mapping[str, str], bodies: Sequence[Rows], notes: Sequence[str]
    ) -> None:
        super().__init__()
        self.title = printable(title)
        self.facts = [[printable(f"{label}:"), printable(text)] for label, text in facts.items()]
        self.bodies = [[list(map(printable, row)) for row in rows] for rows in bodies]
        self.tables = [SimpleTable(self.facts, title=self.title)]
        self.tables += [SimpleTable(rows[1:], headers=rows[0]) for rows in self.bodies if rows[1:]]
        self.notes: list[str] = []
        self.add_extra_txt(notes)

    def add_extra_txt(self, etext: Iterable[str]) -> None:
        """Add lines under the tables."""
        self.notes += map(printable, etext)
        self.extra_txt = "\n".join(self.notes)

    def as_text(self) -> str:
        """The summary as plain text."""
        bodies = [_aligned(rows) for rows in self.bodies]
        width = max([MIN_WIDTH, *(len(line) for body in bodies for line in body)])
        prose = min(width, MAX_WIDTH)
        lines = [self.title.center(prose).rstrip(), "=" * width, *_fact_lines(self.facts, prose)]
        for header, *rows in bodies:
            lines += ["=" * width, header, "-" * width, *rows]
        lines.append("=" * width)
        for note in self.notes:
            indent = "   " if re.match(r"\d+\. ", note) else ""
            lines += textwrap.wrap(note, prose, subsequent_indent=indent, break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        """The summary as an HTML fragment."""
        facts = "".join(
            f'<tr><th style="text-align:left">{html.escape(label)}</th>'
            f'<td style="text-align:left">{html.escape(value)}</td></tr>'
            for label, value in self.facts
        )
        caption = f"<caption>{html.escape(self.title)}</caption>"
        parts = [f'<table class="simpletable">{caption}{facts}</table>']
        parts += [html_table(rows) for rows in self.bodies]
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "\n".join(parts)

    def as_latex(self) -> str:
        """The summary as LaTeX; it needs the booktabs package."""
        lines = [r"\begin{center}", rf"\textbf{{{_latex(self.title)}}}", ""]
        lines += _tabular(self.facts, "ll", header=False)
        for rows in self.bodies:
            alignment = "".join("r" if numeric else "l" for numeric in numeric_columns(rows))
            lines += _tabular(rows, alignment, header=True)
        lines.append(r"\end{center}")
        return "\n".join(lines + [f"\n{_latex(note)}" for note in self.notes])

    def as_csv(self) -> str:
        """The summary as CSV. Text that a spreadsheet would run as a formula is quoted."""
        rows = [[self.title], *self.facts]
        for body in self.bodies:
            rows += [[], *body]
        rows += [[], *([note] for note in self.notes)]
        output = io.StringIO()
        csv.writer(output, lineterminator="\n").writerows(map(_inert, row) for row in rows)
        return output.getvalue()

    def __repr__(self) -> str:
        return self.as_text()


def make_summary(
    title: str, facts: Mapping[str, str], tables: Iterable[pd.DataFrame], notes: Iterable[str]
) -> TextSummary:
    """Build a summary. The tables' indexes are not shown, and empty notes are left out."""
    return TextSummary(title, facts, [as_rows(table) for table in tables], [n for n in notes if n])


def printable(text: str) -> str:
    """`text` with a space for each control character, which a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def shortened(text: str, length: int, gap: str = "..") -> str:
    """`text` without its middle if it is longer than `length`; names often differ at the end."""
    end = min(8, length // 3)
    return text if len(text) <= length else text[: length - end - len(gap)] + gap + text[-end:]


def short_names(names: Sequence[str], length: int, gap: str = "..") -> dict[str, str]:
    """Each name `shortened`; those that would then be alike keep the part where they differ."""
    alike = defaultdict(list)
    for name in names:
        alike[shortened(name, length, gap)].append(name)
    short = {}
    for text, group in alike.items():
        differing = (at for at, each in enumerate(zip_longest(*group)) if len(set(each)) > 1)
        start = max(next(differing, 0) - length // 2, 0)
        for name in group:
            part = gap + name[start:]
            part = part if len(part) <= length else part[: length - len(gap)] + gap
            short[name] = text if len(group) == 1 else part
    return short


def as_rows(table: pd.DataFrame) -> Rows:
    """A table as strings, header first."""
    cells = [[format_cell(cell) for cell in row] for row in table.itertuples(index=False)]
    return [[str(column) for column in table.columns], *cells]


def format_cell(cell: object) -> str:
    """A number to four decimals, or four digits if it is very small or large; NaN as a dash."""
    if not isinstance(cell, float):
        return "-" if cell is None or cell is pd.NA else str(cell)
    if cell != cell:
        return "-"
    return f"{cell:.4f}" if cell == 0 or 1e-3 <= abs(cell) < 1e6 else f"{cell:.3e}"


def format_pvalue(pvalue: float) -> str:
    """A p-value to three decimals, never shown as zero."""
    if pvalue != pvalue:
        return "-"
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def format_statistic(value: float) -> str:
    """A statistic to two decimals, or to three digits if it is huge."""
    if value != value:
        return "-"
    return f"{round(value, 2) + 0.0:.2f}" if abs(value) < 1e6 else f"{value:.2e}"


def format_share(share: float) -> str:
    """A share as a percentage."""
    return "-" if share != share else f"{share:.1%}"


def html_table(rows: Rows) -> str:
    """Rows of strings, header first, as an HTML table."""
    sides = ["right" if numeric else "left" for numeric in numeric_columns(rows)]

    def line(row: list[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{side}">{html.escape(printable(cell))}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(line(row, "td") for row in rows[1:])
    return f'<table class="simpletable">\n{line(rows[0], "th")}\n{body}\n</table>'


def numeric_columns(rows: Rows) -> list[bool]:
    """Which columns hold numbers alone, under their header."""
    return [
        any(column[1:]) and all(NUMBER.fullmatch(cell) for cell in column[1:])
        for column in zip(*rows, strict=True)
    ]


def _with_last_column_wrapped(rows: Rows) -> Rows:
    """The rows with a closing column of text continued below itself, if that makes them fit."""
    room = MAX_WIDTH - sum(max(map(len, column)) + 2 for column in [*zip(*rows, strict=True)][:-1])
    if room < max(_NARROWEST_NOTE, len(rows[0][-1])) or numeric_columns(rows)[-1]:
        return rows
    wrapped = []
    for *cells, note in rows:
        first, *rest = textwrap.wrap(note, room, break_on_hyphens=False) or [""]
        wrapped += [[*cells, first], *([*[""] * len(cells), line] for line in rest)]
    return wrapped


def _aligned(rows: Rows) -> list[str]:
    rows = _with_last_column_wrapped(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = list(zip(widths, numeric_columns(rows), strict=True))
    spare = MIN_WIDTH - sum(widths)
    gap = " " * min(max(2, spare // max(1, len(widths) - 1)), 6)
    return [
        gap.join(
            cell.rjust(width) if numeric else cell.ljust(width)
            for cell, (width, numeric) in zip(row, layout, strict=True)
        ).rstrip()
        for row in rows
    ]


def _fact_lines(facts: Rows, width: int) -> list[str]:
    """Facts two to a line where both fit."""
    pad = max((len(label) for label, _ in facts), default=0) + 1
    half = width // 2
    lines: list[str] = []
    room = False
    for label, value in facts:
        text = label.ljust(pad) + value
        short = len(text) < half
        if room and short:
            lines[-1] = lines[-1].ljust(half + 1) + text
        else:
            lines += textwrap.wrap(text, width, subsequent_indent=" " * pad)
        room = short and not room
    return lines


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _tabular(rows: Rows, alignment: str, header: bool) -> list[str]:
    lines = [" & ".join(map(_latex, row)) + r" \\" for row in rows]
    if header:
        lines.insert(1, r"\midrule")
    opening = rf"\begin{{tabular}}{{{alignment}}}"
    return [opening, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}", ""]


def _inert(cell: str) -> str:
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(cell)
    return "'" + cell if formula else cell


def list_names(names: Sequence[str], most: int = 6) -> str:
    """The names, or the first few and a count."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def span_of_rows(index: pd.Index) -> str:
    """Such as ``1000 rows, 2015-01-12 to 2018-12-31``."""
    return f"{counted(len(index), 'row')}, {row_label(index, 0)} to {row_label(index, -1)}"


def row_label(index: pd.Index, position: int) -> str:
    """A row's date or label alone, as a table or a caption shows it."""
    return row_name(index, position).removeprefix("row ")
