"""A record as HTML: a fragment for a notebook, or a whole page."""

from dfdiag.report import page
from dfdiag.report.record import Record, Table
from dfdiag.report.text import numeric_columns


def as_fragment(record: Record) -> str:
    """The record for a notebook, without figures or details."""
    facts = "".join(
        f'<tr><th style="text-align:left">{page.escape(label)}:</th>'
        f'<td style="text-align:left">{page.escape(text)}</td></tr>'
        for label, text in record.facts.items()
    )
    parts = [
        f'<table class="simpletable"><caption>{page.escape(record.title)}</caption>{facts}</table>'
    ]
    parts += _conclusions(record)
    parts += [_table(table, table.heading) for table in record.evidence()]
    return "\n".join(filter(None, [*parts, page.paragraphs(record.remarks())]))


def as_page(record: Record) -> str:
    """The whole report. In print the summary comes first, and the figures begin a new sheet."""
    details = [
        page.folded(each.heading, _table(each))
        if isinstance(each, Table)
        else page.folded(each.title, as_fragment(each), *_figures(each))
        for each in record.details
    ]
    sections = {
        "What was tested": [page.definitions(record.facts)],
        "Verdict": _conclusions(record),
        **{table.heading: [_table(table)] for table in record.evidence()},
        "Notes": [page.paragraphs(record.remarks())],
        "Figures": _figures(record),
        "Details": details,
        "What the tests mean": [page.definitions(record.glossary)],
        "Seed and versions": [page.definitions(record.provenance)],
    }
    return page.page(record.title, sections)


def _conclusions(record: Record) -> list[str]:
    verdict = record.verdict and page.verdict(record.verdict, record.rejected)
    return [verdict, page.paragraphs(record.lead), page.numbered(record.findings)]


def _figures(record: Record) -> list[str]:
    return [page.figure(*picture) for picture in record.figures]


def _table(table: Table, caption: str = "") -> str:
    rows = table.rows()
    headings = [row.pop(0) if table.grouped else "" for row in rows]
    sides = ["right" if numeric else "left" for numeric in numeric_columns(rows)]

    def line(row: list[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{side}">{page.escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    lines = [f"<caption>{page.escape(caption)}</caption>"] * bool(caption) + [line(rows[0], "th")]
    for row, heading, before in zip(rows[1:], headings[1:], ["", *headings[1:]], strict=False):
        if heading and heading != before:
            span = f'colspan="{len(row)}" style="text-align:left"'
            lines.append(f"<tr><th {span}>{page.escape(heading)}</th></tr>")
        lines.append(line(row, "td"))
    lines = ['<table class="simpletable">', *lines, "</table>", page.paragraphs([table.key])]
    return "\n".join(lines)
