"""What backtests and the monitor show. `rows` has ``outcome``, ``var``, maybe ``es``."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.inputs.labels import column_name, is_dated
from dfdiag.report.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    SKY,
    VERMILION,
    Panel,
    label_axes,
    legend_beside,
    plain,
    render,
    time_axis,
)
from dfdiag.report.record import Picture, Table
from dfdiag.report.series import tick_amounts
from dfdiag.report.text import format_pvalue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STRIP_SIZE = (9.2, 2.9)
ZONE_COLOURS = {"green": GREEN, "yellow": "#F0E442", "red": VERMILION}
_LEVEL_COLOURS = (BLUE, GREEN, PURPLE, ORANGE, SKY)
_NAMED_DESKS = 12
# Evidence can reach 10^100; the axis is linear in its logarithm only this near to 1.
_LINEAR_DECADES = 3
_CAUSE_COLOURS = [colour if colour != BLACK else "#999999" for colour in PALETTE]
_TICKS = (-2, -1, 0, 1, 2, 3, 10, 30, 100, 300, 1000, 10_000)


def format_amount(value: float, like: float | None = None) -> str:
    """An outcome or a forecast without an exponent, with the decimals that `like` needs."""
    if np.isnan(value):
        return "-"
    size = abs(value if like is None else like) or 1.0
    return f"{value:,.{int(np.clip(3 - np.floor(np.log10(size)), 0, 12))}f}"


def draw_forecasts(
    ax: "Axes", levels: Mapping[str, pd.DataFrame], hits: Array, measure: str
) -> None:
    """The outcomes, the forecasts of each named level, and the first level's violations."""
    first = next(iter(levels.values()))
    x, y = time_axis(ax, first.index), first["outcome"].to_numpy()
    ax.plot(x, y, ".", color="#999999", markersize=2.5, label="outcome", rasterized=True)
    for number, (level, rows) in enumerate(levels.items()):
        colour = _LEVEL_COLOURS[number % len(_LEVEL_COLOURS)]
        ax.plot(x, rows["var"].to_numpy(), color=colour, lw=1.1, label=f"{level} {measure}")
        if "es" in rows:
            ax.plot(x, rows["es"].to_numpy(), color=colour, lw=0.8, alpha=0.5, label=f"{level} ES")
    ax.plot(x[hits], y[hits], "D", color=VERMILION, markersize=3, label="violation")
    caption = f"{hits.sum()} violations of the {next(iter(levels))} {measure} in {len(hits)} rows"
    label_axes(ax, "Outcomes and forecasts", caption, ylabel="outcome")
    tick_amounts(ax)
    legend_beside(ax)


def draw_depths(ax: "Axes", rows: pd.DataFrame, hits: Array, sign: float, name: str) -> None:
    """How far each violation went beyond the VaR, beside how far the ES said it would."""
    x = time_axis(ax, rows.index)
    beyond = sign * rows.rsub(rows["var"], axis=0)[hits]
    ax.plot(x[[0, -1]], [0, 0], color=GREY, linewidth=0.6)
    ax.vlines(x[hits], 0, beyond["outcome"], color=VERMILION, linewidth=0.9)
    ax.plot(x[hits], beyond["outcome"].to_numpy(), "D", color=VERMILION, ms=3, label="violation")
    caption = f"how far each outcome went beyond the {name}"
    if "es" in rows:
        ax.plot(x[hits], beyond["es"].to_numpy(), "_", color=BLUE, markersize=7, label="ES")
        caption += ", and how far the ES forecast"
    ax.set_ylim(bottom=0)
    label_axes(ax, "Violations", caption if hits.any() else "there were none", ylabel="depth")
    tick_amounts(ax)
    legend_beside(ax)


def draw_zones(ax: "Axes", counts: pd.Series, zones: Array, name: str) -> None:
    """The rolling `counts` of violations, over the `zones` of 0, 1, 2, ... of them."""
    from matplotlib.ticker import MaxNLocator

    x, values = time_axis(ax, counts.index), counts.to_numpy(dtype=float)
    top = 1.1 * max(np.nanmax(values), np.sum(zones != "red")) + 1
    for zone, colour in reversed(ZONE_COLOURS.items()):
        if len(own := np.flatnonzero(zones == zone)):
            label = f"{zone}: {own[0]}" + ("+" if zone == "red" else f" to {own[-1]}")
            edges = own[0] - 0.5, min(own[-1] + 0.5, top)
            ax.fill_between(x[[0, -1]], *edges, color=colour, alpha=0.3, lw=0, label=label)
    ax.plot(x, values, color=BLACK, linewidth=1.1, drawstyle="steps-post")
    ax.plot(x[-1:], values[-1:], "o", color=BLACK, markersize=4)
    ax.set_ylim(-0.5, top)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    caption = f"violations of the {name} in the {len(zones) - 1} rows up to each date"
    label_axes(ax, "Traffic light", caption, ylabel="violations")
    legend_beside(ax)


def draw_tests(
    ax: "Axes", pvalues: pd.Series, verdict: str, level: float, title: str = "Tests"
) -> None:
    """A bar for each named p-value, longer for smaller ones."""
    places, values = np.arange(len(pvalues)), pvalues.to_numpy()
    colours = np.where(values <= level, VERMILION, BLUE)
    ax.set(xlim=(1, min(values.min(), 0.01) / 1.3), ylim=(len(places) - 0.4, -0.6), yticks=[])
    ax.set_xscale("log")
    ax.hlines(places, 1, values, colors=colours.tolist(), linewidth=6)
    ax.axvline(level, color=GREY, linestyle="--", linewidth=0.8)
    ticks = [tick for tick in (1, level, 0.01, 0.001) if tick >= min(values.min(), 0.01)]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    # Names on the right leave the left edge in line with the panels above.
    for place, name, value in zip(places.tolist(), pvalues.index, values, strict=True):
        text = f"{format_pvalue(value):>6}  {plain(name, 36)}"
        ax.text(1.01, place, text, transform=ax.get_yaxis_transform(), va="center", fontsize=8)
    label_axes(ax, title, plain(verdict, 120), "adjusted p-value")


def draw_desk_rates(ax: "Axes", ratios: Array, rejected: Array) -> None:
    """Each desk's violations as a multiple of the number expected, largest first."""
    order = np.argsort(-ratios, kind="stable")
    ranks, ratios, rejected = np.arange(1, len(order) + 1), ratios[order], rejected[order]
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.plot(ranks[~rejected], ratios[~rejected], ".", color=BLUE, label="not rejected")
    ax.plot(ranks[rejected], ratios[rejected], "D", color=VERMILION, ms=4, label="rejected")
    ax.set_xticks(np.unique(np.linspace(1, len(ranks), 6).round()))
    caption = "as a multiple of the number expected"
    label_axes(ax, "Violations by desk", caption, "desks, most violations first")
    legend_beside(ax)


def draw_desk_days(ax: "Axes", counts: pd.Series, expected: pd.Series) -> None:
    """How many desks were violated on each row."""
    x = time_axis(ax, counts.index)
    ax.vlines(x, 0, counts.to_numpy(), color=VERMILION, linewidth=0.8, label="violated")
    ax.plot(x, expected.to_numpy(), color=BLUE, linewidth=1.1, label="expected")
    ax.set_ylim(bottom=0)
    label_axes(ax, "Violations by date", "tall bars are losses that desks shared", ylabel="desks")
    legend_beside(ax)


def draw_desk_tests(ax: "Axes", pvalues: pd.Series, verdict: str, level: float) -> None:
    """The smallest of the desks' adjusted p-values."""
    worst = pvalues.nsmallest(_NAMED_DESKS)
    title = "Desks" if len(worst) == len(pvalues) else f"The {len(worst)} worst desks"
    draw_tests(ax, worst, verdict, level, title)


def draw_evidence(
    ax: "Axes", logs: pd.DataFrame, limit: float, marks: Mapping[str, int], caption: str
) -> None:
    """The log evidence in all and then by cause, the alarm's `limit`, and rows to mark."""
    x, decades = time_axis(ax, logs.index), logs.to_numpy() / np.log(10)
    for name, values, colour in zip(logs.columns[1:], decades.T[1:], cycle(_CAUSE_COLOURS)):
        ax.plot(x, values, color=colour, linewidth=0.8, label=name)
    ax.plot(x, decades[:, 0], color=BLACK, linewidth=1.6, label="in all")
    ax.axhline(
        np.log10(limit), color=GREY, linestyle="--", linewidth=0.9, label=f"limit, {limit:g}"
    )
    for (name, row), style in zip(marks.items(), ("-", ":"), strict=False):
        ax.axvline(x[row], color=GREY, linestyle=style, linewidth=1.1, label=name)
    top = 1.2 * max(decades.max(), np.log10(limit) + 0.3)
    ax.set_yscale("symlog", linthresh=_LINEAR_DECADES, linscale=2)
    ticks = [tick for tick in _TICKS if tick <= top]
    ax.set_yticks(ticks, [f"{10.0**t:g}" if t <= _LINEAR_DECADES else f"1e{t}" for t in ticks])
    ax.minorticks_off()
    ax.set_ylim(min(-2.0, decades[:, 0].min() - 0.2), top)
    label_axes(ax, "Evidence against the forecasts", plain(caption, 150), ylabel="evidence")
    legend_beside(ax)


def strips(panels: Callable[[], Mapping[str, Panel]]) -> Iterator[Picture]:
    """A page's picture of each panel, made only once the page asks for them."""
    for caption, panel in panels().items():
        yield partial(render, [panel], None, size=STRIP_SIZE), caption


def gather_notes(notes: Mapping[Hashable, Iterable[str]]) -> list[str]:
    """Each of the desks' notes once, after the names of its desks unless all have it."""
    names: dict[str, list[str]] = {}
    for desk, own in notes.items():
        for note in dict.fromkeys(own):
            names.setdefault(note, []).append(column_name(desk))
    return [
        note if len(desks) == len(notes) else f"{', '.join(desks)}: {note}"
        for note, desks in names.items()
    ]


def list_violations(rows: pd.DataFrame, hits: Array, level: str) -> Table:
    """The violations in time order."""
    violated = rows[hits].assign(depth=(rows["outcome"] - rows["var"]).abs()[hits].to_numpy())
    shown = violated.rename(columns={"var": "VaR", "es": "ES"})
    shown = shown.map(format_amount, like=rows["var"].abs().mean()).reset_index(drop=True)
    labels = violated.index.to_flat_index().astype(str)
    shown.insert(0, "date" if is_dated(rows.index) else "row", labels)
    return Table(f"Violations at {level}", shown)
