"""The diagnostics' tables, misfit and terms, as they are shown."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dfdiag.inputs.labels import column_name, counted
from dfdiag.report.record import Table
from dfdiag.report.text import format_pvalue, format_share, format_statistic, separated, short_names

_LONGEST_NAME = 20
_SERIES_SHOWN = 4
_GRID_ROWS = 15
_HEADERS = {
    "pvalue_asymptotic": "asym. p",
    "pvalue": "p",
    "statistic_bootcov": "statistic, bootstrap covariance",
    "pvalue_bootcov": "its p",
}
TERMS = {
    "PIT": "The forecast probability of an outcome no larger than the one observed. If the "
    "forecasts are right, PITs are uniform and independent over time.",
    "z": "The quantile residual: the PIT on the scale of a standard normal variable.",
    "misfit": "How much higher the log score of 1000 rows would be if the forecasts' location, "
    "scale, skew, tails, simple dynamics and correlations were mended. About 0 for right "
    "forecasts; a bias of 0.2 standard deviations costs 20.",
    "asym. p": "From the test's large-sample distribution. It ignores estimation error. "
    "Where a row is the worst of several series or tests, it is Bonferroni's bound.",
    "p": "The share of bootstrap draws, counting the data as one, with a statistic as large.",
    "adj. p": "The same, allowing for every other row of the table. The smallest is the "
    "overall p-value.",
}


def tests_table(
    table: pd.DataFrame, headings: Mapping[str, str], names: Sequence[str], bootstrapped: bool
) -> Table:
    """The rows that apply, under their families' headings. `names` are shortened in the notes."""
    hidden, table = int(table["statistic"].isna().sum()), table[table["statistic"].notna()]
    notes, short = list(table["note"]), short_names(names, _LONGEST_NAME)
    for name in sorted(short, key=len, reverse=True):
        notes = [note.replace(name, short[name]) for note in notes]
    shown = {
        "family": [headings.get(family, family) for family in table["family"]],
        "test": list(table["test"]),
        "stat": list(map(format_statistic, table["statistic"])),
        "asym. p": list(map(format_pvalue, table["pvalue_asymptotic"])),
        "p": list(map(format_pvalue, table["pvalue"])),
        "adj. p": list(map(format_pvalue, table["pvalue_adjusted"])),
        "note": notes,
    }
    asymptotic = bool(table["pvalue_asymptotic"].notna().any())
    unused = ["p", "adj. p"] * (not bootstrapped) + ["asym. p"] * (not asymptotic)
    key = {
        "asym. p ignores estimation; for the worst of several series or tests it is Bonferroni's "
        "bound, and can be 1.": asymptotic,
        "p is the bootstrap's; adj. p allows for all the rows.": bootstrapped,
        f"{counted(hidden, 'row')} cannot apply: .table says why.": hidden,
    }
    return Table(
        "Tests",
        pd.DataFrame(shown).drop(columns=unused + ["note"] * (not any(notes))),
        " ".join(sentence for sentence, needed in key.items() if needed),
        grouped=True,
        symbols=["test"],
    )


def intervals_table(coverage: pd.DataFrame, whose: str) -> Table:
    """How often the central intervals held."""
    shown = coverage.map(format_share).rename(columns={"nominal": "interval", "observed": "held"})
    return Table(f"Coverage of {whose}", shown)


def grid_table(heading: str, grid: pd.DataFrame) -> Table:
    """A family's statistics; of many, those with the smallest p-values."""
    count = f"all {len(grid)} statistics"
    if len(grid) > 2 * _GRID_ROWS:
        count = f"the {_GRID_ROWS} smallest of {len(grid)} p-values"
        grid = grid.sort_values(["pvalue", "pvalue_asymptotic"]).head(_GRID_ROWS)
    shown = grid.dropna(axis=1, how="all").copy()
    for name in shown.columns:
        if name.startswith("pvalue"):
            shown[name] = shown[name].map(format_pvalue)
        elif name in ("lag", "level"):
            shown[name] = ["-" if pd.isna(value) else f"{value:g}" for value in shown[name]]
    return Table(f"{heading}: {count}, not adjusted", shown.rename(columns=_HEADERS))


def misfit_sentence(by_series: pd.Series, se: float, qualifiers: Sequence[str]) -> str:
    """The misfit, its noise, the series with most of it, and what it is a misfit of."""
    total = by_series.sum(skipna=False)
    if np.isnan(total):
        return "Misfit: too few rows to measure it."
    noise = "" if np.isnan(se) else f" (standard error {_rounded(se)})"
    text = ", ".join(
        [f"Misfit {_rounded(total)}{noise}: log score lost per 1000 rows", *qualifiers]
    )
    if len(by_series) > 1:
        largest = by_series.sort_values(ascending=False, kind="stable").head(_SERIES_SHOWN)
        names = [column_name(label) for label in largest.index]
        short = short_names(names, 24)
        parts = [
            f"{short[name]} {_rounded(loss)}" for name, loss in zip(names, largest, strict=True)
        ]
        text += f"; {'most in ' * (len(by_series) > _SERIES_SHOWN)}{separated(parts)}"
    return f"{text}."


def _rounded(loss: float) -> str:
    if abs(loss) < 9.95:
        return f"{round(loss, 1) + 0.0:.1f}"
    return f"{loss:.0f}" if abs(loss) < 1e6 else f"{loss:.2g}"
