"""The HTML page of a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike

import pandas as pd

from dfdiag.report import page
from dfdiag.report.canvas import Panel, render
from dfdiag.report.risk import STRIP_SIZE


@dataclass(frozen=True)
class RiskReport:
    """What the page shows. `lead` follows the verdict, and `panels` are under their captions."""

    title: str
    verdict: str
    rejected: bool
    findings: Sequence[str]
    facts: Mapping[str, str]
    lead: Sequence[str]
    panels: Mapping[str, Panel]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str]
    meanings: Mapping[str, str]
    seed: int
    reps: int


def write(report: RiskReport, path: str | PathLike[str] | None) -> str | None:
    """Write the page to `path`, or without one return it."""
    figures = [
        page.figure(partial(render, [panel], None, size=STRIP_SIZE), caption)
        for caption, panel in report.panels.items()
    ]
    sections = {
        "Verdict": [
            page.verdict(report.verdict, report.rejected),
            page.numbered(report.findings),
            page.paragraphs(report.lead),
        ],
        "What was tested": [page.definitions(report.facts)],
        "Figures": figures,
        **{heading: [page.table(table)] for heading, table in report.tables.items() if len(table)},
        "Notes": [page.paragraphs(report.notes)],
        "What the tests mean": [page.definitions(report.meanings)],
        "Seed and versions": [page.definitions(page.provenance(report.seed, report.reps))],
    }
    return page.deliver(page.page(report.title, sections), path)
