"""Pictures of what was learnt about forecasts over time, and of what it gained."""

from typing import TYPE_CHECKING

import pandas as pd

from dfdiag.report.canvas import BLUE, GREY, PALETTE, label_axes, legend_beside, plain, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STRIP_SIZE = (9.2, 2.4)


def draw_gain(ax: "Axes", gains: pd.Series, score: str) -> None:
    """The running total of each date's gain."""
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(time_axis(ax, gains.index), gains.cumsum().to_numpy(), color=BLUE, linewidth=1.4)
    label_axes(ax, "Gain so far", f"in the total {score}; it rises while the new forecasts win")


def draw_paths(
    ax: "Axes", paths: pd.DataFrame, title: str, caption: str, neutral: float | None = None
) -> None:
    """A line for each column; a long one is faint, under its moving average."""
    x, span = time_axis(ax, paths.index), len(paths) // 60
    if neutral is not None:
        ax.axhline(neutral, color=GREY, linewidth=0.8, linestyle="--")
    for number, (name, path) in enumerate(paths.items()):
        colour = PALETTE[number % len(PALETTE)]
        if span > 1:
            ax.plot(x, path.to_numpy(), color=colour, linewidth=0.4, alpha=0.25)
        smooth = path.rolling(max(span, 1), min_periods=1).mean()
        ax.plot(x, smooth.to_numpy(), color=colour, linewidth=1.4, label=plain(name))
    label_axes(ax, title, caption)
    if paths.shape[1] > 1:
        legend_beside(ax)
