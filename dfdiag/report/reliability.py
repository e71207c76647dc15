"""The pictures of probabilities: their reliability, their spread, and their errors over time."""

from typing import TYPE_CHECKING

import pandas as pd

from dfdiag.arrays import Array
from dfdiag.report.bands import Curve
from dfdiag.report.canvas import BLUE, GREY, SHADE, VERMILION, label_axes, plain, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_curve(ax: "Axes", x: Array, curve: Curve, title: str) -> None:
    """How often events happened at each probability `x`, against the diagonal."""
    if curve.lower is not None and curve.upper is not None:
        lower, upper = curve.lower.clip(0, 1), curve.upper.clip(0, 1)
        ax.fill_between(x, lower, upper, color=SHADE, linewidth=0)
        ax.vlines(x[: len(x) == 1], lower[0], upper[0], color=SHADE, linewidth=12)
    ends = [0, min(1.0, 1.1 * max(x[-1], curve.values[-1]))]
    ax.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(x, curve.values, color=BLUE, linewidth=1.6, marker="o" if len(x) < 15 else "")
    ax.plot(x[curve.outside], curve.values[curve.outside], "D", color=VERMILION, markersize=3.5)
    label_axes(ax, plain(title, 36), curve.label, "forecast probability", "share that happened")


def draw_forecasts(ax: "Axes", x: Array) -> None:
    """How many forecasts lie behind each part of the diagram."""
    ax.hist(x, 20, range=(0, min(1.0, 1.1 * x.max(initial=0.01))), color=BLUE, rwidth=0.9)
    caption = "sharper forecasts lie nearer 0 and 1"
    label_axes(ax, "The probabilities given", caption, "forecast probability", "forecasts")


def draw_excess(ax: "Axes", sums: pd.Series, title: str, rising: str) -> None:
    """A running total of scores."""
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(time_axis(ax, sums.index), sums.to_numpy(), color=BLUE, linewidth=1.2)
    caption = f"rises while the forecasts are {rising}"
    label_axes(ax, f"{title} over time", caption, ylabel="running total")
