"""What all figures share: colours, labels, date axes, and laying panels out."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.report.text import printable, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK = "#CC79A7", "#56B4E9", "#000000"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
GREY, SHADE = "#555555", "#DCE3EA"
PANEL_SIZE = (4.6, 3.7)
WIDE_SIZE = (9.2, 3.7)
TITLE_LENGTH = 38
_LABEL_LENGTH = 28
_LONGEST_BESIDE = 30

Panel = Callable[["Axes"], None]


def plain(label: object, length: int = _LABEL_LENGTH) -> str:
    """A user's label, shortened, in a form that matplotlib prints as it is."""
    text = shortened(printable(str(label)), length, "…")
    # Legends skip labels that start with an underscore.
    guard = "\N{ZERO WIDTH SPACE}" if text.startswith("_") else ""
    return guard + text.replace("$", r"\$")


def titled(title: str, name: str) -> str:
    """A panel's title with the name of its subject, on a second line if one is too short."""
    gap = " " if len(f"{title}: {name}") <= TITLE_LENGTH else "\n"
    return f"{title}:{gap}{plain(name, TITLE_LENGTH)}"


def new_figure(fig: "Figure | None", size: tuple[float, float]) -> "Figure":
    """`fig`, or else a pyplot figure. A figure from `detached_figure` takes on `size`."""
    if fig is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout=_layout_engine())
    if fig.get_label() == __name__:
        fig.set_size_inches(size)
    elif fig is fig.figure and fig.get_layout_engine() is None and not fig.axes:
        fig.set_layout_engine(_layout_engine())
    return fig


def detached_figure() -> "Figure":
    """A figure that pyplot does not know, so that it neither shows it nor keeps it alive."""
    from matplotlib.figure import Figure

    fig = Figure(layout=_layout_engine())
    fig.set_label(__name__)
    return fig


def render(
    panels: Sequence[Panel],
    ax: Any,
    fig: "Figure | None",
    size: tuple[float, float] = PANEL_SIZE,
    stacked: bool = False,
    projection: str | None = None,
) -> "Figure":
    """Draw `panels`, each of `size`, in a row or a stack; or as many as `ax` has axes for."""
    if ax is None:
        rows, columns = (len(panels), 1) if stacked else (1, len(panels))
        fig = new_figure(fig, (columns * size[0], rows * size[1]))
        axes = fig.subplots(rows, columns, squeeze=False, subplot_kw={"projection": projection})
    elif fig is not None:
        raise OptionError("Give ax or fig, not both.")
    else:
        axes = np.asarray(ax, dtype=object)
    if not 1 <= axes.size <= len(panels):
        raise OptionError(f"This plot has {len(panels)} panel(s), but ax holds {axes.size} axes.")
    for panel, target in zip(panels, axes.flat, strict=False):
        panel(target)
    return axes.flat[0].figure.figure


def label_axes(ax: "Axes", title: str, caption: str, xlabel: str = "", ylabel: str = "") -> None:
    """A title with a caption under it, both clear of the data, and a quiet frame."""
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", pad=18)
    ax.annotate(
        caption,
        (0, 1),
        (0, 5),
        xycoords="axes fraction",
        textcoords="offset points",
        fontsize=8.5,
        color=GREY,
    )
    ax.set_xlabel(xlabel, fontsize=9.5)
    ax.set_ylabel(ylabel, fontsize=9.5)
    ax.tick_params(labelsize=8.5)
    ax.spines[["top", "right"]].set_visible(False)


def legend_beside(ax: "Axes", title: str | None = None) -> None:
    """A legend where it covers nothing: to the right of the axes, or below if it is wide."""
    wide = max(map(len, ax.get_legend_handles_labels()[1]), default=0) > _LONGEST_BESIDE
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(0, -0.16) if wide else (1.01, 1),
        ncols=3 if wide else 1,
        borderaxespad=0,
        frameon=False,
        fontsize=8.5,
        title=title,
        title_fontsize=8.5,
        alignment="left",
    )


def time_axis(ax: "Axes", index: pd.Index) -> Array:
    """Set the x axis up for the rows of `index`, and return their positions on it."""
    from matplotlib import dates, ticker

    ax.margins(x=0.01)
    if isinstance(index, pd.PeriodIndex):
        with suppress(pd.errors.OutOfBoundsDatetime):
            index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    if pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing:
        return index.to_numpy()
    labels = [plain(label, 16) for label in index]
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    ax.xaxis.set_major_formatter(lambda x, _: labels[int(x)] if 0 <= x < len(labels) else "")
    return np.arange(len(index))


def _layout_engine() -> Any:
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    return ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.1)
