"""What goes into the HTML report."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from dfdiag.report import page
from dfdiag.report.text import format_pvalue

# A function that draws on ``fig=``, and its caption.
Picture: TypeAlias = tuple[Callable[..., Any], str]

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
