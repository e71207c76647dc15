"""Coverage, calibration by horizon, and fan charts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.report.bands import SIZE
from dfdiag.report.canvas import (
    BLACK,
    BLUE,
    GREY,
    PALETTE,
    VERMILION,
    label_axes,
    legend_beside,
    time_axis,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_fan(
    ax: "Axes",
    index: pd.Index,
    outcomes: Array,
    intervals: Mapping[float, tuple[Array, Array]],
    median: Array | None,
    title: str,
) -> None:
    """Central intervals by their coverage, at the date that each is for, and the outcomes."""
    x, outside = time_axis(ax, index), np.zeros(len(outcomes), dtype=bool)
    for depth, (coverage, (lower, upper)) in enumerate(sorted(intervals.items(), reverse=True)):
        shade = 0.15 + 0.08 * depth
        ax.fill_between(x, lower, upper, color=BLUE, alpha=shade, lw=0, label=f"{coverage:.0%}")
        if len(x) == 1:
            ax.vlines(x, lower, upper, color=BLUE, alpha=shade, linewidth=20)
        if depth == 0:
            outside = (outcomes < lower) | (outcomes > upper)
    if median is not None:
        ax.plot(x, median, color=BLUE, linewidth=1, label="median")
    size = 4 if len(x) <= 150 else 1.5
    ax.plot(x[~outside], outcomes[~outside], "o", color=BLACK, markersize=size, label="outcome")
    ax.plot(x[outside], outcomes[outside], "D", color=VERMILION, markersize=size + 0.5)
    caption = (
        f"◆ outside the {max(intervals):.0%} interval: {outside.mean():.1%}" if intervals else ""
    )
    label_axes(ax, title, caption)
    legend_beside(ax)


def draw_forecast(
    ax: "Axes",
    index: pd.Index,
    history: Array,
    intervals: Mapping[float, tuple[Array, Array]],
    median: Array,
    title: str,
) -> None:
    """The last outcomes, and a fan that opens from them. `index` labels both."""
    x, known = time_axis(ax, index), len(history)
    for depth, (coverage, ends) in enumerate(sorted(intervals.items(), reverse=True)):
        lower, upper = (np.append(history[-1], end) for end in ends)
        alpha, label = 0.15 + 0.08 * depth, f"{coverage:.0%}"
        ax.fill_between(x[known - 1 :], lower, upper, color=BLUE, alpha=alpha, lw=0, label=label)
    ax.plot(x[known - 1 :], np.append(history[-1], median), color=BLUE, lw=1.2, label="median")
    ax.plot(x[:known], history, color=BLACK, linewidth=1, label="outcome")
    label_axes(ax, title, "central intervals of each row, given the data")
    legend_beside(ax)


def draw_coverage(ax: "Axes", coverage: pd.DataFrame, title: str) -> None:
    """The share of outcomes in each central interval against its nominal coverage."""
    ax.plot([0, 100], [0, 100], color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(100 * coverage["nominal"], 100 * coverage["observed"], "o-", color=BLUE, markersize=4)
    label_axes(
        ax, title, "below the line: too narrow, or off centre", "nominal (%)", "observed (%)"
    )


def draw_coverage_by_horizon(ax: "Axes", horizons: Sequence[float], coverage: pd.DataFrame) -> None:
    """`coverage` has a row for each horizon and a column for each nominal coverage."""
    for colour, nominal in zip(PALETTE, coverage.columns, strict=False):
        ax.axhline(100 * nominal, color=colour, linewidth=0.8, linestyle="--")
        ax.plot(horizons, 100 * coverage[nominal], "o-", color=colour, label=f"{nominal:.0%}")
    ax.set_ylim(0, 102)
    ax.locator_params(axis="x", integer=True)
    label_axes(ax, "Coverage by horizon", "dashed: nominal", "horizon", "outcomes inside (%)")
    legend_beside(ax, "interval")


def draw_errors_by_horizon(
    ax: "Axes", horizons: Sequence[float], means: Array, spreads: Array, pvalues: Array
) -> None:
    """The quantile residuals' mean and standard deviation, marked where the verdict rejects."""
    x, rejected = np.asarray(horizons), pvalues <= SIZE
    curves = ((means, 0, BLUE, "mean"), (spreads, 1, BLACK, "spread"))
    for values, ideal, colour, label in curves:
        ax.axhline(ideal, color=colour, linewidth=0.8, linestyle="--")
        ax.plot(x, values, "o-", color=colour, label=label)
        ax.plot(x[rejected], values[rejected], "D", color=VERMILION, markersize=7)
    ax.locator_params(axis="x", integer=True)
    caption = "dashed: right forecasts; ◆ rejected at 5%"
    label_axes(ax, "Errors by horizon", caption, "horizon", "quantile residual z")
    legend_beside(ax)
