"""The panel of a monitor's evidence."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.report.canvas import BLACK, GREY, PALETTE, label_axes, legend_beside, plain, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Evidence can reach 10^100; the axis is linear in its logarithm only this near to 1.
_LINEAR_DECADES = 3
_COLOURS = [colour if colour != BLACK else "#999999" for colour in PALETTE]
_TICKS = (-2, -1, 0, 1, 2, 3, 10, 30, 100, 300, 1000, 10_000)


def draw_evidence(
    ax: "Axes", logs: pd.DataFrame, limit: float, marks: Mapping[str, int], caption: str
) -> None:
    """The log evidence in all and then by cause, the alarm's `limit`, and rows to mark."""
    x, decades = time_axis(ax, logs.index), logs.to_numpy() / np.log(10)
    for name, values, colour in zip(logs.columns[1:], decades.T[1:], cycle(_COLOURS)):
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
