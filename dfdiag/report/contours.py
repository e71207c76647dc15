"""Panels of points and contours: circles, squares, cubes, heat maps and copulas."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.report.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    SKY,
    VERMILION,
    label_axes,
    legend_beside,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = ((BLACK, "-"), (VERMILION, "--"), (GREEN, "-."), (BLUE, ":"))
_SHELLS = ((VERMILION, "D"), (BLUE, "o"), (GREEN, "^"), (BLACK, "s"))
_LEGEND = "nominal (observed)"
_FURTHEST = 8.0
_ANNOTATED_CELLS = 160


def draw_circles(
    ax: "Axes", earlier: Array, later: Array, levels: Array, lag: int, title: str
) -> None:
    """Pairs of quantile residuals, and the circles that should hold the shares `levels`."""
    distance = earlier**2 + later**2
    radii = np.sqrt(-2 * np.log1p(-np.asarray(levels)))
    extent = np.maximum(np.abs(earlier), np.abs(later))
    limit = 1.08 * max(radii.max(), min(extent.max(), _FURTHEST))
    turn = np.linspace(0, 2 * np.pi, 200)
    for level, radius, style in zip(levels, radii, itertools.cycle(_STYLES), strict=False):
        outline = radius * np.cos(turn), radius * np.sin(turn)
        _contour(ax, outline, style, level, np.mean(distance <= radius**2))
    _scatter_within(ax, np.column_stack([earlier, later]), np.full(2, -limit), np.full(2, limit))
    label_axes(ax, title, "share of pairs inside each circle", f"z(t-{lag})", "z(t)")
    _square_with_legend(ax)


def draw_squares(
    ax: "Axes", x: Array, y: Array, levels: Array, labels: Sequence[str], title: str
) -> None:
    """Pairs of PITs, and the squares at the origin that should hold the shares `levels`."""
    _scatter(ax, x, y)
    for level, style in zip(levels, itertools.cycle(_STYLES), strict=False):
        side = np.sqrt(level)
        outline = [0, side, side], [side, side, 0]
        _contour(ax, outline, style, level, np.mean(np.maximum(x, y) <= side))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    label_axes(ax, title, "share of pairs inside each square", *labels)
    _square_with_legend(ax)


def draw_cube(ax: Any, pits: Array, levels: Array, labels: Sequence[str], title: str) -> None:
    """Triples of PITs, marked by the smallest cube at the origin that holds them."""
    volume = pits.max(axis=1) ** 3
    bounds = [0.0, *levels, 1.0]
    shell = np.searchsorted(levels, volume)
    for k, (colour, marker) in zip(range(len(levels) + 1), itertools.cycle(_SHELLS), strict=False):
        label = f"{100 * bounds[k]:g}-{100 * bounds[k + 1]:g}%: "
        label += f"{100 * (bounds[k + 1] - bounds[k]):.3g}% ({np.mean(shell == k):.1%})"
        points = pits[shell == k].T
        ax.plot(*points, marker, color=colour, markersize=3.5, alpha=0.7, mew=0, label=label)
        for start, end in _cube_edges(bounds[k + 1] ** (1 / 3)):
            ax.plot(*zip(start, end, strict=True), color=colour, linewidth=0.7)
    for axis, label in zip((ax.xaxis, ax.yaxis, ax.zaxis), labels, strict=True):
        axis.set_ticks([0.1, 0.5, 0.9])
        axis.set_label_text(label, fontsize=9.5)
    ax.set(xlim=(0, 1), ylim=(0, 1), zlim=(0, 1))
    ax.tick_params(labelsize=8.5)
    ax.set_box_aspect((1, 1, 1), zoom=0.85)
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", pad=30)
    # Under the title, since layout engines leave too little room beside 3-D axes.
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(0, 1.06),
        borderaxespad=0,
        borderpad=0,
        title=f"between cubes: {_LEGEND}",
        frameon=False,
        fontsize=8.5,
        title_fontsize=8.5,
        alignment="left",
    )


def draw_heatmap(ax: "Axes", t: pd.DataFrame, marked: Array, title: str, caption: str) -> None:
    """Signed statistics by lag (rows) and level (columns), with `marked` cells framed."""
    from matplotlib.patches import Rectangle

    values = t.to_numpy(dtype=float)
    limit = float(np.max(np.abs(values), where=np.isfinite(values), initial=4.0))
    image = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        colour = "white" if abs(value) > 0.6 * limit else BLACK
        if marked[row, column]:
            corner = (column - 0.41, row - 0.41)
            ax.add_patch(Rectangle(corner, 0.82, 0.82, fill=False, color=colour, linewidth=1.1))
        if values.size <= _ANNOTATED_CELLS and values.shape[1] <= 16 and np.isfinite(value):
            text = f"{value:.1f}" if abs(value) < 10 else f"{value:.0f}"
            ax.text(column, row, text, ha="center", va="center", fontsize=7.5, color=colour)
    for axis, labels in ((ax.xaxis, 100 * t.columns), (ax.yaxis, t.index)):
        ticks = range(0, len(labels), 1 + len(labels) // 17)
        axis.set_ticks(ticks, [f"{labels[tick]:g}" for tick in ticks])
    bar = ax.figure.colorbar(image, ax=ax, pad=0.02)
    bar.ax.tick_params(labelsize=8.5)
    bar.set_label("t", fontsize=9.5)
    label_axes(ax, title, caption, "level (%)", "lag")


def draw_copula(
    ax: "Axes",
    edges: Sequence[Array],
    mass: Array,
    points: Array,
    caption: str,
    labels: Sequence[str],
) -> None:
    """Contours round the likeliest of the bins between `edges`, over the observed `points`."""
    ordered = np.sort(mass, axis=None)[::-1]
    held = np.cumsum(ordered) / ordered.sum()
    x, y = ((each[1:] + each[:-1]) / 2 for each in edges)
    for level, (colour, dashes) in zip((0.5, 0.8, 0.95, 0.99), _STYLES, strict=True):
        height = ordered[np.searchsorted(held, level) :][:2].mean()
        ax.contour(x, y, mass, [height], colors=colour, linestyles=dashes, linewidths=1.3)
        ax.plot([], [], color=colour, linestyle=dashes, label=f"{level:.0%}")
    low, high = np.array([each[[0, -1]] for each in edges]).T
    _scatter_within(ax, points, low, high)
    label_axes(ax, "Fitted copula", caption, *labels)
    ax.set_box_aspect(1)
    ax.set_anchor("W")
    legend_beside(ax, "probability inside")


def _scatter(ax: "Axes", x: Array, y: Array) -> None:
    size = float(np.clip(110 / np.sqrt(max(len(x), 1)), 1.2, 4))
    ax.plot(x, y, "o", color=SKY, mec=GREY, mew=0.1, markersize=size, zorder=1, rasterized=True)


def _scatter_within(ax: "Axes", points: Array, low: Array, high: Array) -> None:
    """`points` beyond the corners `low` and `high` become crosses on the edge."""
    shown = np.clip(points, low, high)
    far = (shown != points).any(axis=1)
    _scatter(ax, *shown[~far].T)
    if far.any():
        ax.plot(*shown[far].T, "x", color=VERMILION, clip_on=False, label="off the scale")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _contour(ax: "Axes", outline: Any, style: tuple[str, str], level: float, share: Any) -> None:
    label = f"{100 * level:g}% ({share:.1%})"
    ax.plot(*outline, color=style[0], linestyle=style[1], linewidth=1.3, label=label)


def _square_with_legend(ax: "Axes") -> None:
    ax.set_aspect("equal", anchor="W")
    legend_beside(ax, _LEGEND)


def _cube_edges(side: float) -> list[tuple[Array, Array]]:
    corners = side * np.array(list(itertools.product((0, 1), repeat=3)))
    return [(a, b) for a, b in itertools.combinations(corners, 2) if np.count_nonzero(a - b) == 1]
