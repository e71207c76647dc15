"""The panels of the diagnostics' plots: which arrays each draws, and under which words."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.inputs import check_choice, check_probability, read_levels
from dfdiag.inputs.labels import row_name
from dfdiag.report import contours, curves
from dfdiag.report.bands import SIZE, Curve, with_band
from dfdiag.report.canvas import TITLE_LENGTH, Panel, plain, titled
from dfdiag.report.selection import series_positions
from dfdiag.report.series import draw_revised
from dfdiag.report.text import short_names

Series: TypeAlias = Hashable | Sequence[Hashable]
Band: TypeAlias = Literal["simultaneous", "pointwise"]

TAIL_SHARE = 0.02
EVIDENCE = {
    "location": ("sum of z", "Location"),
    "scale": ("sum of z² - 1", "Scale"),
    "tails": (f"excess rows in outer {TAIL_SHARE:.0%}", "Tails"),
}
# For each kind of break, the path's label and its value for right forecasts.
BREAKS = {
    "location": ("moving mean of z", 0.0),
    "scale": ("moving sd of z", 1.0),
    "correlation": ("moving correlation of z", None),
}


@dataclass(frozen=True, eq=False)
class Points:
    """A curve of the data, the same in each bootstrap draw, and the series that it is of."""

    x: Array
    values: Array
    draws: Array
    name: str = ""

    def banded(self, band: Band, upper_only: bool = False, among: int = 1) -> Curve:
        """The values with their band."""
        check_choice("band", band, ("simultaneous", "pointwise"))
        return with_band(self.values, self.draws, band, upper_only, among)


@dataclass(frozen=True, eq=False)
class Break:
    """A score's likeliest break: its first row, its levels, and its moving `path` at `rows`."""

    aspect: str
    name: str
    start: int
    levels: tuple[float, float]
    rows: Array
    path: Array
    pvalue: float


@dataclass(frozen=True, eq=False)
class Revisions:
    """The revision test's histograms, and the `forecasts` of `measure` made 1 and 2 rows ahead."""

    errors: Points
    last: Points
    measure: str
    outcomes: Array
    forecasts: Array


class Source(Protocol):
    """Where the arrays come from; see `dfdiag.diagnostics.plot_data.PlotData`."""

    names: Sequence[str]
    index: pd.Index

    def curve(self, test: str, series: Series) -> Points: ...
    def angles(self, pair: Sequence[int]) -> Points: ...
    def coverage(self, series: Series, lag: int) -> Points: ...
    def autocontourgram(self, series: Series, level: float, lags: int | None) -> list[Points]: ...
    def heatmap(self, family: str, series: Series) -> tuple[pd.DataFrame, Array | None, str]: ...
    def revisions(self, series: Series) -> Revisions: ...
    def conditional(self, position: int) -> tuple[Array, str]: ...
    def single(self, series: Series) -> tuple[Array, str]: ...
    def read_lag(self, lag: int) -> int: ...
    def step(self, aspect: str | None, series: Series) -> Break: ...
    def fan(self, series: Series) -> Panel: ...
    def found_break(self) -> Break | None: ...


class Panels:
    """Builds each panel as a function of its axes."""

    def __init__(self, source: Source) -> None:
        self.source, self.names = source, source.names

    def histogram(self, series: Series, band: Band, among: int = 1) -> Panel:
        points = self.source.curve("histogram", series)
        title = self._titled("PIT histogram", points.name)
        return partial(curves.draw_histogram, density=points.banded(band, among=among), title=title)

    def qq(self, series: Series, band: Band, among: int = 1) -> Panel:
        points = self.source.curve("quantiles", series)
        title, quantiles = self._titled("QQ plot", points.name), points.banded(band, among=among)
        return partial(curves.draw_qq, expected=points.x, quantiles=quantiles, title=title)

    def correlograms(self, series: Series, band: Band) -> list[Panel]:
        return [
            self._by_lag(self.source.curve(test, series), band, title, "autocorrelation")
            for test, title in (
                ("autocorrelation", "Correlogram of z"),
                ("squared autocorrelation", "Correlogram of z²"),
            )
        ]

    def evidence(self, of: str, series: Series, band: Band, among: int = 1) -> Panel:
        ylabel, title = EVIDENCE[check_choice("of", of, EVIDENCE)]
        points, found = self.source.curve(of, series), self.source.found_break()
        return partial(
            curves.draw_over_time,
            index=self.source.index,
            rows=points.x,
            curve=points.banded(band, among=among),
            title=self._titled(f"{title} over time", points.name),
            ylabel=ylabel,
            start=found.start if found is not None and found.aspect == of else None,
        )

    def step(self, of: str | None, series: Series) -> Panel:
        found = self.source.step(of and check_choice("of", of, BREAKS), series)
        (ylabel, right), (before, after) = BREAKS[found.aspect], found.levels
        date = plain(row_name(self.source.index, found.start), 25)
        caption = f"{before:.2f} before {date}, then {after:.2f}"
        if not np.isnan(found.pvalue):
            caption += f"; p = {found.pvalue:.3g}"
        return partial(
            curves.draw_step,
            index=self.source.index,
            rows=found.rows,
            path=found.path,
            start=found.start,
            levels=found.levels,
            right=right,
            labels=(self._titled(f"Break in {found.aspect}", found.name), caption, ylabel),
        )

    def angles(self, series: Series, band: Band) -> Panel:
        pair = series_positions(series, self.names, [2])
        points = self.source.angles(pair)
        first, second = (plain(self.names[j], 14) for j in pair)
        return partial(
            curves.draw_angles,
            degrees=points.x,
            curve=points.banded(band, upper_only=True),
            title="Linear scans by angle",
            labels=[first, "sum", second, "difference", first],
        )

    def circles(self, series: Series, lag: int, levels: ArrayLike) -> Panel:
        z, name = self.source.single(series)
        lag = self.source.read_lag(lag)
        return partial(
            contours.draw_circles,
            earlier=z[:-lag],
            later=z[lag:],
            levels=read_levels(levels),
            lag=lag,
            title=self._titled("Autocontours", name),
        )

    def coverage(self, series: Series, lag: int, band: Band) -> Panel:
        points = self.source.coverage(series, lag)
        return partial(
            curves.draw_line,
            x=points.x,
            curve=points.banded(band),
            title=self._titled("Coverage", points.name),
            xlabel="nominal coverage (%)",
            ylabel="observed less nominal (points)",
            marker="o",
        )

    def autocontourgram(
        self, series: Series, level: float, lags: int | None, band: Band
    ) -> list[Panel]:
        level = check_probability("level", level)
        t, j = self.source.autocontourgram(series, level, lags)
        return [
            self._by_lag(t, band, f"t at {100 * level:g}%", "t (positive: too many outside)"),
            self._by_lag(j, band, "J over all levels", "J", upper_only=True),
        ]

    def heatmap(self, family: str, series: Series) -> Panel:
        t, pvalues, name = self.source.heatmap(family, series)
        side, title = ("outside", "Autocontour") if family == "autocontour" else ("inside", "G-ACR")
        caption, marked = f"red: too many pairs {side}", np.zeros(t.shape, dtype=bool)
        if pvalues is not None:
            marked = pvalues <= SIZE
            caption += "; framed: rejects at 5%, simultaneous over all cells"
        title = self._titled(f"{title} t by lag and level", name)
        return partial(contours.draw_heatmap, t=t, marked=marked, title=title, caption=caption)

    def gacr(self, series: Series, lag: int, levels: ArrayLike | None) -> tuple[Panel, bool]:
        """The panel, and whether it needs three-dimensional axes."""
        default = 3 if len(self.names) == 3 else 1
        chosen = series_positions(series, self.names, [default, 1, 2, 3])
        columns, names = zip(*map(self.source.conditional, chosen), strict=True)
        u, labels = ndtr(np.column_stack(columns)), [plain(name, 24) for name in names]
        lag, cube = self.source.read_lag(lag), len(chosen) == 3
        if levels is None:
            levels = (0.1, 0.8) if cube else (0.1, 0.5, 0.9)
        shared: dict[str, Any] = {"levels": read_levels(levels), "labels": labels}
        if cube:
            return partial(contours.draw_cube, pits=u, title="G-ACR cubes", **shared), True
        x, y, title = u[:, 0], u[:, -1], "G-ACR squares, same row"
        if len(chosen) == 1:
            x, y, title = x[:-lag], y[lag:], self._titled("G-ACR squares", names[0])
            shared["labels"] = [f"PIT(t-{lag})", "PIT(t)"]
        return partial(contours.draw_squares, x=x, y=y, title=title, **shared), False

    def revisions(self, series: Series, band: Band) -> list[Panel]:
        found = self.source.revisions(series)
        histograms = [
            partial(
                curves.draw_density,
                edges=points.x,
                density=points.banded(band),
                title=self._titled(title, points.name),
                xlabel="standard deviations",
            )
            for points, title in (
                (found.errors, "Regression errors"),
                (found.last, f"Last revisions of the {found.measure}"),
            )
        ]
        over_time = partial(
            draw_revised,
            index=self.source.index,
            outcomes=found.outcomes,
            forecasts=found.forecasts,
            title=self._titled(f"Forecasts of the {found.measure}", found.last.name),
        )
        return [*histograms, over_time]

    def _by_lag(
        self, points: Points, band: Band, title: str, ylabel: str, upper_only: bool = False
    ) -> Panel:
        curve, title = points.banded(band, upper_only), self._titled(title, points.name)
        return partial(curves.draw_by_lag, lags=points.x, curve=curve, title=title, ylabel=ylabel)

    def _titled(self, title: str, name: str) -> str:
        name = name if len(self.names) > 1 else self.names[0]
        short = short_names(self.names, TITLE_LENGTH, "…").get(name, name)
        return titled(title, short)
