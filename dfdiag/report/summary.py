"""The diagnostics' table and misfit as the summary prints them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dfdiag.inputs.labels import column_name, counted
from dfdiag.report.text import format_pvalue, short_names, shortened

_LONGEST_FAMILY, _LONGEST_TEST, _LONGEST_NAME = 12, 28, 15
_SERIES_SHOWN = 4


def printed_table(table: pd.DataFrame, names: Sequence[str], bootstrapped: bool) -> pd.DataFrame:
    """The rows that apply, as text."""
    table = table[table["statistic"].notna()]
    notes, short = list(table["note"]), short_names(names, _LONGEST_NAME)
    for name in sorted(short, key=len, reverse=True):
        notes = [note.replace(name, short[name]) for note in notes]
    families = table["family"].mask(table["family"].duplicated(), "")
    shown = pd.DataFrame(
        {
            "family": [shortened(family, _LONGEST_FAMILY) for family in families],
            "test": [shortened(test, _LONGEST_TEST) for test in table["test"]],
            "stat": [_format_statistic(value) for value in table["statistic"]],
            "asym. p": [format_pvalue(value) for value in table["pvalue_asymptotic"]],
            "p": [format_pvalue(value) for value in table["pvalue"]],
            "adj. p": [format_pvalue(value) for value in table["pvalue_adjusted"]],
            "note": notes,
        }
    )
    unused = ["p", "adj. p"] * (not bootstrapped) + ["asym. p"] * (not _has_asymptotic(table))
    return shown.drop(columns=unused)


def table_key(table: pd.DataFrame, bootstrapped: bool) -> str:
    """What the columns mean, and how many rows were left out."""
    hidden = int(table["statistic"].isna().sum())
    adjusted = bootstrapped and hidden < len(table)
    sentences = {
        "asym. p ignores estimation; for the worst of several series or tests it is Bonferroni's "
        "bound, and can be 1.": _has_asymptotic(table),
        "p is the bootstrap's; adj. p allows for all the rows.": adjusted,
        f"{counted(hidden, 'row')} cannot apply: .table says why.": hidden,
    }
    return " ".join(sentence for sentence, needed in sentences.items() if needed)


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
        text += f"; {'most in ' * (len(by_series) > _SERIES_SHOWN)}{', '.join(parts)}"
    return f"{text}."


def _has_asymptotic(table: pd.DataFrame) -> bool:
    return bool(table["pvalue_asymptotic"].notna().any())


def _rounded(loss: float) -> str:
    if abs(loss) < 9.95:
        return f"{round(loss, 1) + 0.0:.1f}"
    return f"{loss:.0f}" if abs(loss) < 1e6 else f"{loss:.2g}"


def _format_statistic(value: float) -> str:
    return f"{value:.2f}" if 0.01 <= abs(value) < 1e4 else f"{value:.2g}"
