"""Panels of forecasts on the date axis."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.report.canvas import (
    BLUE,
    GREY,
    PALETTE,
    VERMILION,
    label_axes,
    legend_beside,
    plain,
    time_axis,
)
from dfdiag.report.text import short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":")
_NAMED_LINES = 12


def draw_threshold(
    ax: "Axes", outcomes: Array, threshold: pd.Series, hits: Array, alpha: float, ylabel: str
) -> None:
    """Outcomes, the forecast threshold under its name, and the violations."""
    x = time_axis(ax, threshold.index)
    name = str(threshold.name)
    _dots(ax, x, outcomes)
    ax.plot(x, threshold.to_numpy(), color=BLUE, linewidth=1.1, label=name)
    ax.plot(x[hits], outcomes[hits], "D", color=VERMILION, markersize=4, label="violation")
    caption = f"{hits.sum()} violations in {len(hits)} rows; {alpha * len(hits):.1f} expected"
    label_axes(ax, f"{100 * alpha:g}% {name}", caption, ylabel=ylabel)
    tick_amounts(ax)
    legend_beside(ax)


def draw_revised(
    ax: "Axes", index: pd.Index, outcomes: Array, forecasts: Array, title: str
) -> None:
    """Outcomes, and the `forecasts` for them that were made one and two rows before."""
    x = time_axis(ax, index)
    _dots(ax, x, outcomes)
    ax.plot(x, forecasts[0], color=BLUE, linewidth=1.1, label="1 row ahead")
    ax.plot(x, forecasts[1], "--", color=VERMILION, linewidth=0.8, label="2 rows ahead")
    label_axes(ax, title, "the gap between the lines is the last revision")
    tick_amounts(ax)
    legend_beside(ax)


def _dots(ax: "Axes", x: Array, outcomes: Array) -> None:
    ax.plot(x, outcomes, ".", color="#999999", markersize=2.5, label="outcome", rasterized=True)


def tick_amounts(ax: "Axes") -> None:
    """Ticks in full, since a factor such as 1e6 would be printed over the caption."""

    def amount(value: float, _: float) -> str:
        # The tick at zero may be off by a rounding error.
        value *= abs(value) > 1e-9 * np.ptp(ax.get_ylim())
        return f"{value + 0.0:,.13g}".replace("-", "\N{MINUS SIGN}")

    ax.yaxis.set_major_formatter(amount)


def draw_paths(ax: "Axes", paths: pd.DataFrame, title: str, caption: str, ylabel: str) -> None:
    """A named line for each column or, if there are too many to tell apart, their spread."""
    x = time_axis(ax, paths.index)
    values = paths.to_numpy()
    if values.shape[1] <= _NAMED_LINES:
        short = short_names(list(paths.columns), 36, "…")
        for j, name in enumerate(paths.columns):
            turn, colour = divmod(j, len(PALETTE))
            label = plain(short[name], 36)
            ax.plot(x, values[:, j], _DASHES[turn], color=PALETTE[colour], lw=1.0, label=label)
    else:
        least, low, middle, high, most = np.quantile(values, [0, 0.25, 0.5, 0.75, 1], axis=1)
        ax.plot(x, middle, color=BLUE, linewidth=1.1, label=f"median of {values.shape[1]}")
        ax.fill_between(x, low, high, color=BLUE, alpha=0.3, linewidth=0, label="middle half")
        ax.fill_between(x, least, most, color=GREY, alpha=0.15, linewidth=0, label="range")
    label_axes(ax, title, caption, ylabel=ylabel)
    legend_beside(ax)
