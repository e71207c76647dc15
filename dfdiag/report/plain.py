"""A record as plain text, and as CSV."""

import csv
import io
import re
import textwrap
from collections.abc import Iterable, Mapping

from dfdiag.report.fitting import GAP, Piece, fitted
from dfdiag.report.record import Record
from dfdiag.report.text import NUMBER, printable

MIN_WIDTH = 78
MAX_WIDTH = 88
_WIDEST_GAP = 6


def as_text(record: Record) -> str:
    """The record for a terminal."""
    tables = [
        (table, [_aligned(piece) for piece in fitted(table, MAX_WIDTH)])
        for table in record.evidence()
    ]
    widths = (len(line) for _, pieces in tables for piece in pieces for line in piece)
    width = max([MIN_WIDTH, *widths])
    blocks = [_fact_lines(record.facts, width), _wrapped(record.conclusions(), width)]
    for table, pieces in tables:
        lines = _wrapped([table.heading] * (len(tables) > 1), width)
        for at, (header, *rows) in enumerate(pieces):
            lines += [""] * bool(at) + [header, "-" * width, *rows]
        blocks.append(lines + ["-" * width, *_wrapped([table.key], width)] * bool(table.key))
    blocks.append(_wrapped(record.remarks(), width))
    lines = [line.center(width).rstrip() for line in _wrapped([record.title], width)]
    for block in filter(None, blocks):
        lines += ["=" * width, *block]
    return "\n".join(lines + ["=" * width] * (not blocks[-1]))


def as_csv(record: Record) -> str:
    """The record for a spreadsheet. Text that it would run as a formula is quoted."""
    rows = [[record.title], *([f"{label}:", text] for label, text in record.facts.items())]
    rows += [[text] for text in record.conclusions()]
    for table in record.evidence():
        rows += [[], *table.rows(), *[[table.key]] * bool(table.key)]
    rows += [[], *([note] for note in record.remarks())]
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return output.getvalue()


def _inert(cell: str) -> str:
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(cell)
    return "'" * formula + printable(cell)


def _wrapped(paragraphs: Iterable[str], width: int) -> list[str]:
    lines = []
    for text in map(printable, paragraphs):
        indent = "   " if re.match(r"\d+\. ", text) else ""
        lines += textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)
    return lines


def _aligned(piece: Piece) -> list[str]:
    rows = [piece.header, *(line for line in piece.lines if isinstance(line, list))]
    indent = " " * GAP * (len(rows) <= len(piece.lines))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    spare = MIN_WIDTH - len(indent) - sum(widths)
    gap = " " * min(max(GAP, spare // max(1, len(widths) - 1)), _WIDEST_GAP)

    def laid_out(cells: list[str]) -> str:
        layout = zip(cells, widths, piece.numeric, strict=True)
        padded = (cell.rjust(size) if right else cell.ljust(size) for cell, size, right in layout)
        return (indent + gap.join(padded)).rstrip()

    return [row if isinstance(row, str) else laid_out(row) for row in (piece.header, *piece.lines)]


def _fact_lines(facts: Mapping[str, str], width: int) -> list[str]:
    """Facts two to a line where both fit."""
    pad = max(map(len, facts), default=0) + 2
    half = width // 2
    lines: list[str] = []
    room = False
    for label, value in facts.items():
        text = printable(f"{label}:".ljust(pad) + value)
        short = len(text) < half
        if room and short:
            lines[-1] = lines[-1].ljust(half + 1) + text
        else:
            lines += textwrap.wrap(text, width, subsequent_indent=" " * pad)
        room = short and not room
    return lines
