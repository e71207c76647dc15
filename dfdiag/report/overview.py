"""The overview page: the table's p-values beside the main panels."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.report.bands import SIZE
from dfdiag.report.canvas import (
    BLUE,
    GREY,
    SHADE,
    VERMILION,
    Panel,
    label_axes,
    new_figure,
    plain,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SMALLEST = 1e-4
# So many tests and families fit a panel of the usual size.
_SHORT_TABLE = 14


def draw_overview(
    fig: "Figure | None", title: str, table: pd.DataFrame, panels: Sequence[Panel]
) -> "Figure":
    """The p-values down the left and `panels` two to a row; a short table is one more panel."""
    table = table[table["statistic"].notna()]  # As in the summary, only the rows that apply.
    short = len(table) + table["family"].nunique() <= _SHORT_TABLE
    if short and len(table):
        panels = [partial(draw_pvalues, table=table), *panels]
    rows = -(-len(panels) // (3 if short else 2))
    fig = new_figure(fig, (13.5, 3.0 * rows + 0.4))
    fig.suptitle(title, fontsize=13, fontweight="bold")
    if short:
        strips = fig.subfigures(rows, 1, squeeze=False).flat
        for strip, own in zip(strips, np.array_split(range(len(panels)), rows), strict=True):
            for ax, at in zip(strip.subplots(1, len(own), squeeze=False).flat, own, strict=True):
                panels[at](ax)
        return fig.figure
    # Grids of their own, so that the long test names do not set the panels' margins.
    left, right = fig.subfigures(1, 2, squeeze=False, width_ratios=(1, 1.9)).flat
    draw_pvalues(left.subplots(), table)
    grid = right.add_gridspec(rows, 2, hspace=0.02, wspace=0.02)
    for position, panel in enumerate(panels):
        panel(right.add_subplot(grid[divmod(position, 2)]))
    return fig.figure


def draw_pvalues(ax: "Axes", table: pd.DataFrame) -> None:
    """Each test's p-value on a log scale, by family; asymptotic ones if there are no others."""
    bootstrapped = table["pvalue"].notna().any()
    pvalues = table["pvalue" if bootstrapped else "pvalue_asymptotic"].to_numpy(dtype=float)
    starts = (table["family"] != table["family"].shift()).to_numpy()
    rows = np.arange(len(table)) + np.cumsum(starts)
    shown = np.maximum(pvalues, _SMALLEST)
    rejects = (table["pvalue_adjusted"] <= SIZE).to_numpy()
    ax.hlines(rows, shown, 1, color=SHADE, linewidth=2)
    ax.axvline(SIZE, color=GREY, linewidth=0.8, linestyle="--")
    (dots,) = ax.plot(shown[~rejects], rows[~rejects], "o", color=BLUE, markersize=5, clip_on=False)
    dots.set_in_layout(False)  # With every row rejected, their empty box would collapse the layout.
    ax.plot(shown[rejects], rows[rejects], "D", color=VERMILION, markersize=5)
    for row in rows[np.isnan(pvalues)]:
        ax.text(0.9, row, "n/a", ha="right", va="center", fontsize=8, color=GREY)
    ticks = [10.0**power for power in range(-4, 1)]
    ax.set_xscale("log")
    ax.set_xticks(ticks, ["≤.0001", ".001", ".01", ".1", "1"])
    ax.minorticks_off()
    ax.set_xlim(0.6 * np.nanmin([*shown, 0.001]), 1)
    ax.set_ylim(rows.max() + 0.7, -0.7)
    names = [*table["test"], *table["family"][starts]]
    ax.set_yticks([*rows, *(rows[starts] - 1)], [plain(name, 36) for name in names])
    ax.tick_params(axis="y", length=0)
    caption = "◆ rejects at 5%, adjusted" if bootstrapped else "ignoring estimation error"
    label_axes(ax, "P-values", caption, "bootstrap" if bootstrapped else "asymptotic")
    for heading in ax.get_yticklabels()[len(table) :]:
        heading.set_fontweight("bold")
