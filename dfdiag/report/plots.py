"""The plots of the diagnostics."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.exceptions import OptionError
from dfdiag.report.canvas import WIDE_SIZE, render
from dfdiag.report.overview import draw_overview
from dfdiag.report.panels import EVIDENCE, Band, Panels, Series
from dfdiag.report.record import Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Targets: TypeAlias = "Axes | Sequence[Axes] | None"
_CIRCLES = (0.5, 0.9, 0.99)


class PlotMethods:
    """Each plot returns its figure and never shows it.

    ``fig`` is a figure or subfigure to fill. ``ax`` is an axes for each panel; a single one gets
    the first panel. ``series`` is a column's label or position. ``band`` is "simultaneous", which
    a right model's whole curve stays within 95% of the time, or "pointwise". A plot of something
    that the diagnostics did not compute repeats the bootstrap for it, once.
    """

    table: pd.DataFrame
    families: list[Any]

    @property
    def verdict(self) -> str:
        """The overall result in a sentence or two."""
        raise NotImplementedError

    @property
    def _panels(self) -> Panels:
        raise NotImplementedError

    def plot(
        self, series: Series = None, *, band: Band = "simultaneous", fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the overview: every p-value, and the shape, dynamics and timing of the misfit.

        Parameters
        ----------
        series : label or int, optional
            By default the Rosenblatt residuals of all series are pooled.
        band : {"simultaneous", "pointwise"}
        fig : matplotlib.figure.Figure, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import dfdiag
        >>> from matplotlib.figure import Figure
        >>> diag = dfdiag.VARModel(dfdiag.datasets.macro()).fit().diagnostics(reps=19, rng=0)
        >>> len(diag.plot(fig=Figure(figsize=(13.5, 9.4))).axes)
        7
        """
        panels = self._panels
        broken = series is None and panels.source.found_break() is not None
        shown = [
            panels.histogram(series, band),
            panels.qq(series, band),
            *panels.correlograms(series, band),
            panels.circles(series, 1, _CIRCLES),
            panels.step(None, None) if broken else panels.evidence("scale", series, band),
        ]
        return draw_overview(fig, self.verdict, self.table, shown)

    def plot_histogram(
        self,
        series: Series = None,
        *,
        band: Band = "simultaneous",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the PITs' histogram: all Rosenblatt PITs, or the marginal ones of `series`."""
        return render([self._panels.histogram(series, band)], ax, fig)

    def plot_qq(
        self,
        series: Series = None,
        *,
        band: Band = "simultaneous",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the quantile residuals' order statistics against the standard normal's."""
        return render([self._panels.qq(series, band)], ax, fig)

    def plot_correlogram(
        self,
        series: Series = None,
        *,
        band: Band = "simultaneous",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the autocorrelations of the quantile residuals, and of their squares."""
        return render(self._panels.correlograms(series, band), ax, fig)

    def plot_evidence(
        self,
        series: Series = None,
        of: Literal["location", "scale", "tails"] | None = None,
        *,
        band: Band = "simultaneous",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot cumulative sums that drift from the date on which the forecasts go wrong.

        `of` picks one of the panels: "location" sums the quantile residuals, "scale" their
        squares less one, and "tails" the outcomes in the outer 2% less their expected number.
        """
        panels = [self._panels.evidence(each, series, band) for each in ([of] if of else EVIDENCE)]
        return render(panels, ax, fig, WIDE_SIZE if of else (WIDE_SIZE[0], 2.6), stacked=True)

    def plot_break(
        self,
        series: Series = None,
        of: Literal["location", "scale", "correlation"] | None = None,
        *,
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the likeliest break: the residuals' moving level, its date, and the two levels.

        By default it is the one in the table's row. For a correlation `series` is a pair. There is
        always a likeliest date; the caption's p-value says whether it is more than chance.
        """
        return render([self._panels.step(of, series)], ax, fig, WIDE_SIZE)

    def plot_fan(
        self, series: Series = None, *, ax: Targets = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the forecasts' central intervals, each at the date it is for, and the outcomes."""
        return render([self._panels.source.fan(series)], ax, fig, WIDE_SIZE)

    def plot_angles(
        self,
        series: Series = None,
        *,
        band: Band = "simultaneous",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the Kolmogorov-Smirnov statistic of a linear scan by its angle (Ishida 2005).

        `series` is a pair, by default the first two. The first call repeats the bootstrap.
        """
        return render([self._panels.angles(series, band)], ax, fig, (7.0, 4.0))

    def plot_autocontours(
        self,
        series: Series = None,
        lag: int = 1,
        levels: ArrayLike = _CIRCLES,
        *,
        band: Band = "simultaneous",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot lagged quantile residuals in their circles, and every circle's coverage.

        By default they are the aggregated residuals, as in Gonzalez-Rivera and Yoldas (2011).
        """
        circles = self._panels.circles(series, lag, levels)
        return render([circles, self._panels.coverage(series, lag, band)], ax, fig, (5.3, 4.2))

    def plot_autocontourgram(
        self,
        series: Series = None,
        level: float = 0.95,
        lags: int | None = None,
        *,
        band: Band = "simultaneous",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the autocontour t at `level`, and J over all levels, by lag.

        `series` may also be "joint", the default, or "aggregate".
        """
        return render(self._panels.autocontourgram(series, level, lags, band), ax, fig)

    def plot_gacr(
        self,
        series: Series = None,
        lag: int = 1,
        levels: ArrayLike | None = None,
        *,
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot PITs in the squares or cubes of Gonzalez-Rivera and Sun (2014).

        One series is plotted against its own `lag`; two or three against each other on the same
        row. The default is the cube for three series, and otherwise the first series.
        """
        panel, cube = self._panels.gacr(series, lag, levels)
        if cube and ax is not None and getattr(ax, "name", "3d") != "3d":
            raise OptionError('The cube needs axes with projection="3d"; or choose one series=.')
        size = (6.0, 6.2) if cube else (6.0, 4.8)
        return render([panel], ax, fig, size, projection="3d" if cube else None)

    def plot_heatmap(
        self,
        family: Literal["gacr", "autocontour"] = "gacr",
        series: Series = None,
        *,
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the t-statistics of "gacr" or "autocontour" by lag and level.

        Rows that are alike point to the distribution's shape, rows that differ to its dynamics.
        """
        return render([self._panels.heatmap(family, series)], ax, fig, WIDE_SIZE)

    def plot_revision(
        self,
        series: Series = None,
        *,
        band: Band = "simultaneous",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the revision test as in Figure 1 of Hoogerheide, Ravazzolo and van Dijk (2011).

        The panels are histograms of the regression's errors and of the last revisions, and the
        outcomes with their forecasts from one and two rows before. They are of the test's
        portfolio, or of one `series`. The outer bins hold all that lies beyond them.
        """
        panels = self._panels.revisions(series, band)
        return render(panels, ax, fig, (WIDE_SIZE[0], 2.6), stacked=True)

    def _figures(self) -> Iterator[Picture]:
        """The report's figures and their captions."""
        yield (
            self.plot,
            "Overview. Diamonds mark what a right model would seldom show. A U-shaped histogram "
            "means forecasts that are too narrow, and a hump ones that are too wide. "
            "Autocorrelation of z points to the mean, and of z² to the variance.",
        )
        yield (
            self.plot_evidence,
            "When the forecasts failed. Each sum wanders around zero while they are right, and "
            "drifts while they are wrong.",
        )
        if self._panels.source.found_break() is not None:
            yield self.plot_break, "The break, and the residuals' level before and after it."
        run = {family.name: family for family in self.families}
        reading = "Rows that are alike point to the shape of the forecasts, others to dynamics."
        if getattr(run.get("autocontour"), "cov", None) == "exact":
            yield (
                self.plot_autocontours,
                "Each quantile residual against the one before, and the share inside each circle.",
            )
        if "autocontour" in run:
            yield partial(self.plot_heatmap, "autocontour"), f"The autocontour tests. {reading}"
        if "gacr" in run:
            yield self.plot_gacr, "Right forecasts spread their PITs evenly."
            yield self.plot_heatmap, f"The G-ACR tests. {reading}"
        if self.table.loc[self.table["family"] == "revision", "statistic"].notna().any():
            yield (
                self.plot_revision,
                "The revision test. Where earlier forecasts predict little of the last revision, "
                "the two histograms are alike. Their bands show the shape under a right model.",
            )
