"""Panels that show a curve against its bootstrap band."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.report.bands import Curve
from dfdiag.report.canvas import BLUE, GREY, SHADE, SKY, VERMILION, label_axes, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_histogram(ax: "Axes", density: Curve, title: str) -> None:
    """Equal bins of the unit interval."""
    draw_density(ax, np.linspace(0, 1, len(density.values) + 1), density, title, "PIT")
    ax.axhline(1, color=GREY, linewidth=0.8, linestyle="--")


def draw_density(ax: "Axes", edges: Array, density: Curve, title: str, xlabel: str) -> None:
    """A bar for each bin between the `edges`."""
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    if density.lower is not None and density.upper is not None:
        floor = np.maximum(density.lower, 0)
        ax.stairs(density.upper, edges, baseline=floor, fill=True, color=SHADE)
    ax.bar(centres, density.values, 0.55 * widths, color=SKY, edgecolor=BLUE, linewidth=0.5)
    _mark_outside(ax, centres, density)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, None))
    label_axes(ax, title, density.label, xlabel, "density")


def draw_qq(ax: "Axes", expected: Array, quantiles: Curve, title: str) -> None:
    """Order statistics against the normal's."""
    _shade(ax, expected, quantiles)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(expected, quantiles.values, "o", color=BLUE, markersize=3)
    _mark_outside(ax, expected, quantiles)
    if np.abs(quantiles.values).max() > 15:
        ax.set_yscale("symlog", linthresh=5, linscale=3)
    label_axes(ax, title, quantiles.label, "normal quantile", "quantile residual")


def draw_by_lag(ax: "Axes", lags: Array, curve: Curve, title: str, ylabel: str) -> None:
    """A stem for each lag."""
    from matplotlib.ticker import MaxNLocator

    if curve.lower is not None and curve.upper is not None:
        sides = np.column_stack([lags - 0.5, lags + 0.5]).ravel()
        ax.fill_between(sides, curve.lower.repeat(2), curve.upper.repeat(2), color=SHADE, lw=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.vlines(lags, 0, curve.values, color=BLUE, linewidth=1.2)
    ax.plot(lags, curve.values, "o", color=BLUE, markersize=3.5)
    _mark_outside(ax, lags, curve)
    ax.set_xlim(lags[0] - 0.5, lags[-1] + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    label_axes(ax, title, curve.label, "lag", ylabel)


def draw_line(
    ax: "Axes", x: Array, curve: Curve, title: str, xlabel: str, ylabel: str, marker: str = ""
) -> None:
    """A line, with zero for reference."""
    _shade(ax, x, curve)
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(x, curve.values, color=BLUE, linewidth=1.3, marker=marker, markersize=3.5)
    _mark_outside(ax, x, curve)
    label_axes(ax, title, curve.label, xlabel, ylabel)


def draw_over_time(
    ax: "Axes",
    index: pd.Index,
    rows: Array,
    curve: Curve,
    title: str,
    ylabel: str,
    start: int | None = None,
) -> None:
    """A line through the positions `rows` of `index`, with the row `start` of a break marked."""
    x = time_axis(ax, index)
    if start is not None:
        ax.axvline(x[start], color=VERMILION, linewidth=0.8, linestyle=":")
    draw_line(ax, x[rows], curve, title, "", ylabel)


def draw_step(
    ax: "Axes",
    index: pd.Index,
    rows: Array,
    path: Array,
    start: int,
    levels: tuple[float, float],
    right: float | None,
    labels: tuple[str, str, str],
) -> None:
    """A moving `path`, and its `levels` before and from the row `start`.

    `right` is its value for right forecasts, and `labels` the title, caption and y label.
    """
    x = time_axis(ax, index)
    if right is not None:
        ax.axhline(right, color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(x[rows], path, color=BLUE, linewidth=1.3)
    ax.plot(x[[0, start, start, -1]], np.repeat(levels, 2), color=VERMILION, linewidth=2)
    ax.axvline(x[start], color=VERMILION, linewidth=0.8, linestyle=":")
    label_axes(ax, labels[0], labels[1], "", labels[2])


def draw_angles(ax: "Axes", degrees: Array, curve: Curve, title: str, labels: Any) -> None:
    """A statistic by the direction of a scan; `labels` name 0, 45, 90, 135 and 180 degrees."""
    draw_line(
        ax, degrees, curve, title, "direction of the scan", "√n · Kolmogorov-Smirnov distance"
    )
    angles = range(0, 181, 45)
    ax.set_xticks(angles, [f"{a}°\n{label}" for a, label in zip(angles, labels, strict=True)])


def _shade(ax: "Axes", x: Array, curve: Curve) -> None:
    if curve.lower is not None and curve.upper is not None:
        ax.fill_between(x, curve.lower, curve.upper, color=SHADE, linewidth=0)


def _mark_outside(ax: "Axes", x: Array, curve: Curve) -> None:
    outside = curve.outside
    ax.plot(x[outside], curve.values[outside], "D", color=VERMILION, markersize=4, zorder=3)
