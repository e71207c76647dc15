"""What goes into the HTML report."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from dfdiag.report import page
from dfdiag.report.record import Picture, Record, Table
from dfdiag.report.text import format_pvalue, numeric_columns

_GRID_ROWS = 15
_HEADERS = {
    "pvalue_asymptotic": "asymptotic p",
    "pvalue": "p",
    "pvalue_adjusted": "adjusted p",
    "statistic_bootcov": "statistic, bootstrap covariance",
    "pvalue_bootcov": "its p",
}
_TERMS = {
    "PIT": "The forecast probability of an outcome no larger than the one observed. If the "
    "forecasts are right, PITs are uniform and independent over time.",
    "z": "The quantile residual: the PIT on the scale of a standard normal variable.",
    "misfit": "How much higher the log score of 1000 rows would be if the forecasts' location, "
    "scale, skew, tails, simple dynamics and correlations were mended. About 0 for right "
    "forecasts; a bias of 0.2 standard deviations costs 20.",
    "asymptotic p": "From the test's large-sample distribution. It ignores estimation error. "
    "Where a row is the worst of several series or tests, it is Bonferroni's bound.",
    "p": "The share of bootstrap draws, counting the data as one, with a statistic as large.",
    "adjusted p": "The same, allowing for every other row of the table. The smallest is the "
    "overall p-value.",
}


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What the report shows. `tables` get a section each, and `meanings` explain the families."""

    verdict: str
    rejected: bool
    misfit: str
    findings: Sequence[str]
    facts: Mapping[str, str]
    notes: Sequence[str]
    estimates: str
    data: pd.DataFrame
    table: pd.DataFrame
    grids: Mapping[str, pd.DataFrame]
    tables: Mapping[str, pd.DataFrame]
    figures: Iterable[Picture]
    meanings: Mapping[str, str]
    provenance: Mapping[str, str]


def document(shown: Contents) -> str:
    """The whole report."""
    lead = "The evidence points to these causes, likeliest first. It is not proof."
    return page.page(
        "Density forecast diagnostics",
        {
            "Verdict": [
                page.verdict(shown.verdict, shown.rejected),
                page.paragraphs([shown.misfit]),
            ],
            "Findings": [
                page.paragraphs([lead] if shown.findings else []),
                page.numbered(shown.findings),
            ],
            "Model": [
                page.definitions(shown.facts),
                page.paragraphs(shown.notes),
                shown.estimates and page.preformatted("Estimates", shown.estimates),
            ],
            "Data": [page.paragraphs(["The evaluated rows."]), page.table(shown.data)],
            "Tests": [page.table(_readable(shown.table)), *_grids(shown.grids)],
            **{heading: [page.table(table)] for heading, table in shown.tables.items()},
            "Figures": [page.figure(*picture) for picture in shown.figures],
            "What the tests mean": [page.definitions(shown.meanings), page.definitions(_TERMS)],
            "Seed and versions": [page.definitions(shown.provenance)],
        },
    )


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.dropna(axis=1, how="all").copy()
    for name in shown.columns:
        if name.startswith("pvalue"):
            shown[name] = shown[name].map(format_pvalue)
        elif name in ("lag", "level"):
            shown[name] = ["-" if pd.isna(value) else f"{value:g}" for value in shown[name]]
    return shown.rename(columns=_HEADERS)


def _grids(grids: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for name, grid in grids.items():
        heading = f"{name}: all {len(grid)} statistics"
        if len(grid) > 2 * _GRID_ROWS:
            heading = f"{name}: the {_GRID_ROWS} smallest of {len(grid)} p-values"
            grid = grid.sort_values(["pvalue", "pvalue_asymptotic"]).head(_GRID_ROWS)
        yield page.folded(f"{heading}, not adjusted", page.table(_readable(grid)))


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
