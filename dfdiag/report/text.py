"""Numbers, names and tables as text."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import zip_longest

import pandas as pd

from dfdiag.inputs.labels import counted, row_name

_DIGITS = r"[<>]?[-+]?(\d[\d,]*\.?\d*|\.\d+|inf|nan)(e[-+]\d+)?%?"
# A number, which its standard error may follow; a dash; or nothing.
NUMBER = re.compile(rf"{_DIGITS}( \(({_DIGITS}|-)\))?|-|")

Rows = list[list[str]]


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


def numeric_columns(rows: Rows) -> list[bool]:
    """Which columns hold numbers alone, under their header."""
    return [
        any(column[1:]) and all(NUMBER.fullmatch(cell) for cell in column[1:])
        for column in zip(*rows, strict=True)
    ]


def list_names(names: Sequence[str], most: int = 6) -> str:
    """The names, or the first few and a count."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return separated(names[:most]) + more


def separated(items: Sequence[str]) -> str:
    """A list with commas, or with semicolons if its items hold commas."""
    return ("; " if any(", " in item for item in items) else ", ").join(items)


def span_of_rows(index: pd.Index) -> str:
    """Such as ``1000 rows, 2015-01-12 to 2018-12-31``."""
    return f"{counted(len(index), 'row')}, {row_label(index, 0)} to {row_label(index, -1)}"


def row_label(index: pd.Index, position: int) -> str:
    """A row's date or label alone, as a table or a caption shows it."""
    return row_name(index, position).removeprefix("row ")
