"""Panels for a table of forecasts: coverage, scores and verdicts by group."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.report.canvas import BLUE, GREY, PALETTE, VERMILION, label_axes, legend_beside, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES: list[dict[str, Any]] = [
    {"marker": m, "color": c, "markersize": 4} for m, c in product("os^", PALETTE)
]
_IDEAL: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--"}
_MOST_IN_A_LEGEND = 12


def draw_calibration(ax: "Axes", coverage: pd.DataFrame, names: Sequence[str]) -> None:
    """`coverage` has a row for each name, and a column for each nominal percentage."""
    ax.plot([0, 100], [0, 100], **_IDEAL)
    for name, (_, row), style in zip(names, coverage.iterrows(), cycle(_STYLES), strict=False):
        ax.plot(100 * row.dropna(), label=plain(name, 24), **style)
    label_axes(
        ax, "Coverage", "below the line: too narrow, or off centre", "nominal (%)", "observed (%)"
    )
    if 1 < len(names) <= _MOST_IN_A_LEGEND:
        ax.legend(frameon=False, fontsize=8, loc="upper left")


def draw_lines(
    ax: "Axes", values: pd.DataFrame, title: str, caption: str, ideal: float | None, legend: bool
) -> None:
    """`values` has a row for each horizon and a column for each group."""
    numeric = pd.api.types.is_numeric_dtype(values.index)
    x = values.index if numeric else [plain(label) for label in values.index]
    if ideal is not None:
        ax.axhline(ideal, **_IDEAL)
    for (name, column), style in zip(values.items(), cycle(_STYLES), strict=False):
        ax.plot(x, column.to_numpy(), label=plain(name, 24), **style)
    if legend and 1 < values.shape[1] <= _MOST_IN_A_LEGEND:
        ax.legend(frameon=False, fontsize=8)
    if numeric:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    label_axes(ax, title, caption, "horizon")


def draw_group_coverage(ax: "Axes", names: Sequence[str], coverage: pd.DataFrame) -> None:
    """A row of dots for each group, against the nominal percentages that label the columns."""
    rows = np.arange(len(names))
    for (nominal, shares), style in zip(coverage.items(), _STYLES[::2], strict=False):
        ax.axvline(nominal, **{**_IDEAL, "color": style["color"]})
        ax.hlines(rows, nominal, 100 * shares, color=style["color"], linewidth=0.8)
        ax.plot(100 * shares, rows, linestyle="", label=f"{nominal:g}%", **style)
    ax.set_yticks(rows, [plain(name, 36) for name in names])
    ax.set(xlim=(-2, 102), ylim=(len(names) - 0.5, -0.5))
    label_axes(ax, "Coverage", "dashed: what right intervals hold", "outcomes inside (%)")
    if coverage.shape[1]:
        legend_beside(ax, "interval")


def draw_group_pvalues(ax: "Axes", pvalues: Array, level: float, names: Sequence[str]) -> None:
    """A dot for each group that has a verdict, in the rows of `draw_group_coverage` or `names`."""
    rows = np.arange(len(pvalues))
    ax.set(xscale="log", xlim=(np.nanmin([*pvalues, 0.01]) / 1.5, 1.3))
    ax.set_yticks(rows[: len(names)], [plain(name, 36) for name in names])
    ax.set_ylim(len(pvalues) - 0.5, -0.5)
    ax.axvline(level, **_IDEAL)
    ax.hlines(rows, pvalues, 1, color=GREY, linewidth=0.4)
    ax.scatter(pvalues, rows, 18, np.where(pvalues <= level, VERMILION, BLUE).tolist())
    for row in rows[np.isnan(pvalues)]:
        ax.text(1, row, "no verdict", ha="right", va="center", fontsize=8.5, color=GREY)
    ax.xaxis.set_major_formatter("{x:g}")
    label_axes(ax, "Verdicts", f"left of the line: rejected at {level:.0%}", "adjusted p-value")
