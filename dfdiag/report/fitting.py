"""Fitting a table to a page of so many characters, for text and LaTeX."""

import textwrap
from dataclasses import dataclass

from dfdiag.report.record import Table
from dfdiag.report.text import Rows, numeric_columns, short_names

GAP = 2
_SHORTEST_NAME = 14
_NARROWEST_NOTE = 16


@dataclass(frozen=True)
class Piece:
    """Some of a table's columns. A line is a row's cells, or the heading of the rows below."""

    header: list[str]
    numeric: list[bool]
    lines: list[list[str] | str]


def fitted(table: Table, width: int) -> list[Piece]:
    """The table with names shortened, a closing note wrapped, and columns split if need be."""
    rows = table.rows()
    headings = [row.pop(0) if table.grouped else "" for row in rows][1:]
    width -= GAP * table.grouped
    numeric = numeric_columns(rows)
    has_note = len(numeric) > 1 and not numeric[-1]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if has_note:
        widths[-1] = max(len(rows[0][-1]), min(widths[-1], _NARROWEST_NOTE))
    names = [
        at
        for at in range(len(widths) - has_note)
        if not numeric[at] and rows[0][at] not in table.symbols
    ]
    _shorten(rows, widths, names, width)
    pieces = []
    for columns in _split(widths, width):
        part = [[row[at] for at in columns] for row in rows]
        wraps = has_note and columns[-1] == len(widths) - 1
        room = max(width - sum(widths[at] + GAP for at in columns[:-1]), widths[-1])
        lines = _lines(part[1:], headings, room if wraps else None)
        pieces.append(Piece(part[0], [numeric[at] for at in columns], lines))
    return pieces


def _shorten(rows: Rows, widths: list[int], names: list[int], width: int) -> None:
    """Narrow the widest of the columns `names`, in place, until the table fits."""
    for _ in range(sum(widths) + GAP * (len(widths) - 1) - width):
        widest = max(names, key=widths.__getitem__, default=None)
        if widest is None or widths[widest] <= _SHORTEST_NAME:
            break
        widths[widest] -= 1
    for at in names:
        short = short_names(list({row[at] for row in rows}), widths[at])
        for row in rows:
            row[at] = short[row[at]]


def _split(widths: list[int], width: int) -> list[list[int]]:
    """The columns of each piece; every piece repeats the first."""
    pieces = [[0]]
    for at in range(1, len(widths)):
        used = sum(widths[each] + GAP for each in pieces[-1])
        if len(pieces[-1]) > 1 and used + widths[at] > width:
            pieces.append([0])
        pieces[-1].append(at)
    return pieces


def _lines(rows: Rows, headings: list[str], room: int | None) -> list[list[str] | str]:
    lines: list[list[str] | str] = []
    for (*cells, last), heading, before in zip(rows, headings, ["", *headings], strict=False):
        if heading and heading != before:
            lines.append(heading)
        first, *rest = (room and textwrap.wrap(last, room, break_on_hyphens=False)) or [last]
        lines += [[*cells, first], *([*[""] * len(cells), line] for line in rest)]
    return lines
