"""From the diagnostics' grids and draws to the panels of their plots."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.angles import DEGREES, Angles
from dfdiag.diagnostics.families.autocontour import Autocontour
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.families.curves import (
    POOLED,
    TAIL_SHARE,
    Curves,
    Layout,
    layout,
)
from dfdiag.diagnostics.families.gacr import GACR
from dfdiag.diagnostics.pvalues import adjusted_pvalues
from dfdiag.diagnostics.selection import series_position, series_positions
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs import check_choice, check_integer, check_probability, read_levels
from dfdiag.report import contours, curves
from dfdiag.report.bands import SIZE, Curve, with_band
from dfdiag.report.canvas import Panel, plain
from dfdiag.stats.autocontours import exact_covariance
from dfdiag.stats.grids import AGGREGATE, JOINT, series_labels

if TYPE_CHECKING:
    from dfdiag.diagnostics.results import DiagnosticResults

BANDS = ("simultaneous", "pointwise")
EVIDENCE = {
    "location": ("sum of z", "Location"),
    "scale": ("sum of z² - 1", "Scale"),
    "tails": (f"excess rows in outer {TAIL_SHARE:.0%}", "Tails"),
}
CONTOUR_FAMILIES = {"autocontour": Autocontour, "gacr": GACR}
_TITLE_NAME = 18


class Panels:
    """Builds panels. What the diagnostics did not run is run once, on the same draws."""

    def __init__(self, diag: "DiagnosticResults") -> None:
        self.diag, self.sample = diag, diag.sample
        self._grids: dict[Hashable, tuple[pd.DataFrame, Array]] = {}

    def histogram(self, series: Any, band: str) -> Panel:
        density = self._curve("histogram", series, band)
        title = self._title("PIT histogram", series)
        return partial(curves.draw_histogram, density=density, title=title)

    def qq(self, series: Any, band: str) -> Panel:
        expected, quantiles = self._layout(series).quantiles, self._curve("quantiles", series, band)
        title = self._title("QQ plot", series)
        return partial(curves.draw_qq, expected=expected, quantiles=quantiles, title=title)

    def correlograms(self, series: Any, band: str) -> list[Panel]:
        return [
            partial(
                curves.draw_by_lag,
                lags=self._layout(series).lags,
                curve=self._curve(test, series, band),
                title=self._title(f"Correlogram of {of}", series),
                ylabel="autocorrelation",
            )
            for test, of in (("autocorrelation", "z"), ("squared autocorrelation", "z²"))
        ]

    def evidence(self, of: str, series: Any, band: str) -> Panel:
        ylabel, title = EVIDENCE[check_choice("of", of, EVIDENCE)]
        return partial(
            curves.draw_over_time,
            index=self.sample.index,
            rows=self._layout(series).rows,
            curve=self._curve(of, series, band),
            title=self._title(f"{title} over time", series),
            ylabel=ylabel,
        )

    def angles(self, series: Any, band: str) -> Panel:
        pair = series_positions(series, self.sample.names, [2])
        grid, draws = self._rerun(("angles", *pair), Angles(pair))
        # A scan and its negative are the same test, so the curve ends where it began.
        closed = [*range(len(DEGREES)), 0]
        curve = _banded(grid["statistic"].to_numpy()[closed], draws[:, closed], band, True)
        first, second = (plain(self.sample.names[j], 14) for j in pair)
        return partial(
            curves.draw_angles,
            degrees=np.append(DEGREES, 180),
            curve=curve,
            title="Linear scans by angle",
            labels=[first, "sum", second, "difference", first],
        )

    def circles(self, series: Any, lag: int, levels: Any) -> Panel:
        z, name = self._single(series)
        lag = self._read_lag(lag)
        return partial(
            contours.draw_circles,
            earlier=z[:-lag],
            later=z[lag:],
            levels=read_levels(levels),
            lag=lag,
            title=self._named("Autocontours", name),
        )

    def coverage(self, series: Any, lag: int, band: str) -> Panel:
        grid, draws = self._contour_grid("autocontour", lag, exact=True)
        label, name = self._group(grid, series, AGGREGATE)
        rows = _select(grid, test="t", series=label, lag=lag)
        levels = grid["level"].to_numpy()[rows]
        # t standardises the nominal share less the observed one.
        variances = np.diag(exact_covariance(1, tuple(levels)))
        points = -100 * np.sqrt(variances / (self.sample.nobs - lag))
        excess = 100 * (grid["observed"].to_numpy()[rows] - levels)
        return partial(
            curves.draw_line,
            x=100 * levels,
            curve=_banded(excess, points * draws[:, rows], band),
            title=self._named("Coverage", name),
            xlabel="nominal coverage (%)",
            ylabel="observed less nominal (points)",
            marker="o",
        )

    def autocontourgram(self, series: Any, level: float, lags: Any, band: str) -> list[Panel]:
        level = check_probability("level", level)
        grid, draws = self._contour_grid("autocontour", 1 if lags is None else lags, level)
        label, name = self._group(grid, series, JOINT)
        shown = (grid["lag"] <= (lags or np.inf)).to_numpy()
        t = shown & _select(grid, test="t", series=label, level=level)
        j = shown & _select(grid, test="J", series=label)
        return [
            partial(
                curves.draw_by_lag,
                lags=grid["lag"].to_numpy(dtype=int)[rows],
                curve=_banded(grid["statistic"].to_numpy()[rows], draws[:, rows], band, upper_only),
                title=self._named(title, name),
                ylabel=ylabel,
            )
            for rows, upper_only, title, ylabel in (
                (t, False, f"t at {100 * level:g}%", "t (positive: too many outside)"),
                (j, True, "J over all levels", "J"),
            )
        ]

    def heatmap(self, family: str, series: Any) -> Panel:
        grid, draws = self._contour_grid(check_choice("family", family, CONTOUR_FAMILIES), 1)
        label, name = self._group(grid, series, JOINT)
        rows = _select(grid, test="t", series=label)
        t = grid[rows].astype({"lag": int}).pivot(index="lag", columns="level", values="statistic")
        side, title = ("outside", "Autocontour") if family == "autocontour" else ("inside", "G-ACR")
        caption, marked = f"red: too many pairs {side}", np.zeros(t.shape, dtype=bool)
        if len(draws):
            adjusted = adjusted_pvalues(np.abs(t.to_numpy().ravel()), np.abs(draws[:, rows]))
            marked = adjusted.reshape(t.shape) <= SIZE
            caption += "; framed: rejects at 5%, simultaneous over all cells"
        title = self._named(f"{title} t by lag and level", name)
        return partial(contours.draw_heatmap, t=t, marked=marked, title=title, caption=caption)

    def gacr(self, series: Any, lag: int, levels: Any) -> tuple[Panel, bool]:
        """The panel, and whether it needs three-dimensional axes."""
        default = 3 if self.sample.nseries == 3 else 1
        chosen = series_positions(series, self.sample.names, [default, 1, 2, 3])
        columns, names = zip(*map(self._conditional, chosen), strict=True)
        u, labels = ndtr(np.column_stack(columns)), [plain(name, 24) for name in names]
        lag, cube = self._read_lag(lag), len(chosen) == 3
        if levels is None:
            levels = (0.1, 0.8) if cube else (0.1, 0.5, 0.9)
        shared: dict[str, Any] = {"levels": read_levels(levels), "labels": labels}
        if cube:
            return partial(contours.draw_cube, pits=u, title="G-ACR cubes", **shared), True
        x, y, title = u[:, 0], u[:, -1], "G-ACR squares, same row"
        if len(chosen) == 1:
            x, y, title = x[:-lag], y[lag:], self._named("G-ACR squares", names[0])
            shared["labels"] = [f"PIT(t-{lag})", "PIT(t)"]
        return partial(contours.draw_squares, x=x, y=y, title=title, **shared), False

    def _curve(self, test: str, series: Any, band: str) -> Curve:
        column = self._column(series)
        grid, draws = self._own("curves")
        if not (grid["column"] == column).any():
            grid, draws = self._rerun(("curves", column), Curves([column]))
        rows = _select(grid, test=test, column=column)
        # The grid shows NaN for what is zero in the data and in every draw.
        values = grid["statistic"].fillna(0.0).to_numpy()[rows]
        return _banded(values, draws[:, rows], band)

    def _column(self, series: Any) -> int:
        column = POOLED if series is None else series_position(series, self.sample.names)
        return POOLED if self.sample.nseries == 1 else column

    def _layout(self, series: Any) -> Layout:
        return layout(self.sample.nobs, self.sample.nseries if series is None else 1)

    def _title(self, title: str, series: Any) -> str:
        column = self._column(series)
        return self._named(title, "all series" if column == POOLED else self.sample.names[column])

    def _named(self, title: str, name: str) -> str:
        shown = name if self.sample.nseries > 1 else self.sample.names[0]
        return f"{title}: {plain(shown, _TITLE_NAME)}"

    def _conditional(self, position: int) -> tuple[Array, str]:
        """A series' residuals as the contour tests use them, and what they are conditional on."""
        name = self.sample.names[position]
        try:
            z, at = self.sample.z("rosenblatt"), self.sample.ordered_names.index(name)
        except NotApplicable:
            return self.sample.z("marginal")[:, position], name
        given = self.sample.ordered_names[0] if at == 1 else "earlier"
        return z[:, at], f"{name} | {given}" if at else name

    def _single(self, series: Any) -> tuple[Array, str]:
        """One series' residuals; by default the aggregate, or else the first series."""
        if series is None and self.sample.nseries > 1:
            try:
                return self.sample.z("aggregated"), AGGREGATE
            except NotApplicable:
                pass
        return self._conditional(
            0 if series is None else series_position(series, self.sample.names)
        )

    def _group(self, grid: pd.DataFrame, series: Any, default: str) -> tuple[str, str]:
        """The label of a contour grid's rows for `series`, and its name in a title."""
        labels, names = list(grid["series"].unique()), self.sample.names
        wanted = default if series is None else series
        groups = [label for label in (JOINT, AGGREGATE) if label in labels]
        if wanted in groups and (series is None or wanted not in names):
            return wanted, wanted
        position = 0 if series is None else series_position(series, names)
        label = series_labels(names)[position] if len(names) > 1 else labels[0]
        return label, self._conditional(position)[1]

    def _read_lag(self, lag: int) -> int:
        if check_integer("lag", lag, 1) > self.sample.nobs - 3:
            raise OptionError(f"lag={lag} is more than the {self.sample.nobs} rows allow.")
        return lag

    def _contour_grid(
        self, name: str, lags: int, level: float | None = None, exact: bool = False
    ) -> tuple[pd.DataFrame, Array]:
        """A contour family's grid that reaches `lags` and holds `level`."""
        run: Any = next((family for family in self.diag.families if family.name == name), None)
        current = run or CONTOUR_FAMILIES[name]()
        levels = tuple(sorted({*current.levels, level or current.levels[0]}))
        lags = max(self._read_lag(lags), current.lags)
        options = {} if exact or name == "gacr" else {"cov": current.cov}
        wanted = CONTOUR_FAMILIES[name](lags, levels, **options)
        settings = [(f.lags, f.levels, getattr(f, "cov", "")) for f in (current, wanted)]
        if run is not None and settings[0] == settings[1]:
            return self._own(name)
        return self._rerun((name, *settings[1]), wanted)

    def _own(self, name: str) -> tuple[pd.DataFrame, Array]:
        if name not in self._grids:
            self._grids[name] = self.diag[name], self.diag.null_draws(name)
        return self._grids[name]

    def _rerun(self, key: Hashable, family: Family) -> tuple[pd.DataFrame, Array]:
        if key not in self._grids:
            again = self.diag.rerun([family])
            self._grids[key] = again[family.name], again.null_draws(family.name)
        return self._grids[key]


def _select(grid: pd.DataFrame, **labels: Any) -> Array:
    return np.all([(grid[name] == label).to_numpy(dtype=bool) for name, label in labels.items()], 0)


def _banded(values: Array, draws: Array, band: str, upper_only: bool = False) -> Curve:
    return with_band(values, draws, check_choice("band", band, BANDS), upper_only)
