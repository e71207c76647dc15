"""The figures of a comparison: when one model gained on another, and whose quantiles hold."""

from collections.abc import Hashable
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from dfdiag.arrays import Array
from dfdiag.report.canvas import GREY, PALETTE, SHADE, label_axes, legend_beside, plain, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Reliability(NamedTuple):
    """Rising forecasts, their isotonic fit, and the range of that fit were they right."""

    forecasts: Array
    fitted: Array
    band: Array | None


def draw_gains(ax: "Axes", gains: pd.DataFrame, score: str, benchmark: Hashable) -> None:
    """Each model's running total of `gains` on the benchmark."""
    _lines(ax, gains.cumsum())
    caption = f"A line rises where that model beats {plain(benchmark)}"
    label_axes(ax, f"Cumulative gain in {score}", caption, ylabel="gain")


def draw_fluctuation(ax: "Axes", paths: pd.DataFrame, critical: float, window: int) -> None:
    """The rolling t of the gains, and the range that holds all of it 95% of the time."""
    ax.axhspan(-critical, critical, color=SHADE, linewidth=0)
    _lines(ax, paths)
    caption = f"Over the last {window} dates; equally good models stay in the band 95% of the time"
    label_axes(ax, "Fluctuation test", caption, ylabel="t")


def draw_reliability(ax: "Axes", name: Hashable, curve: Reliability, what: str) -> None:
    """What the outcomes were at each forecast, against the diagonal."""
    x = curve.forecasts
    if curve.band is not None:
        ax.fill_between(x, *curve.band, color=SHADE, linewidth=0)
    ax.plot(x[[0, -1]], x[[0, -1]], color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(x, curve.fitted, color=PALETTE[0], linewidth=1.6, marker="o" if x[0] == x[-1] else "")
    caption = "Right forecasts follow the diagonal" + ", 90% in the band" * (curve.band is not None)
    label_axes(ax, plain(name), caption, f"forecast {what}", f"{what} of the outcomes")


def _lines(ax: "Axes", frame: pd.DataFrame) -> None:
    x = time_axis(ax, frame.index)
    ax.set_xlim(x[0], x[-1])
    ax.axhline(0, color=GREY, linewidth=0.8)
    styles = cycle((colour, dash) for dash in ("-", "--", ":") for colour in PALETTE)
    for (name, values), (colour, dash) in zip(frame.items(), styles, strict=False):
        ax.plot(x, values, color=colour, linestyle=dash, linewidth=1.3, label=plain(name))
    legend_beside(ax)
