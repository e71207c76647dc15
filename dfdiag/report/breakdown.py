"""The picture of where an interval misses."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.report.canvas import BLUE, GREY, VERMILION, label_axes, legend_beside, plain, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_misses(ax: "Axes", table: pd.DataFrame, nominal: float, title: str, dated: bool) -> None:
    """The shares ``above`` the interval upwards, and those ``below`` it downwards."""
    x = time_axis(ax, table.index) if dated else np.arange(len(table))
    for side, sign, colour in (("above", 1, VERMILION), ("below", -1, BLUE)):
        heights = sign * 100 * table[side].to_numpy()
        if dated:
            width = min(8, max(350 / len(x), 0.5))
            ax.vlines(x, 0, heights, color=colour, linewidth=width, label=side)
        else:
            ax.bar(x, heights, color=colour, label=side)
        ax.axhline(sign * 50 * (1 - nominal), color=GREY, linewidth=0.8, linestyle="--")
    ax.yaxis.set_major_formatter(lambda share, _: f"{abs(share):g}")
    caption = f"outcomes outside the {100 * nominal:g}% interval; dashed: what a right one misses"
    label_axes(ax, title, caption, ylabel="outcomes (%)")
    if not dated:
        ax.set_xticks(x, [*map(_label, table.index)], rotation=90 * (len(x) > 8))
        ax.margins(x=0.01)
    legend_beside(ax)


def _label(label: object) -> str:
    if not isinstance(label, pd.Interval):
        return plain(label, 14)
    ends = (f"{end:,.0f}" if abs(end) >= 100 else f"{end:.3g}" for end in (label.left, label.right))
    return " to ".join(dict.fromkeys(ends))
