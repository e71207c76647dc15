"""The arrays behind the plots, from the diagnostics' grids and draws."""

from collections.abc import Hashable, Sequence
from copy import copy
from typing import Any, Protocol

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.overlap import SERIAL
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues
from dfdiag.diagnostics.families.angles import DEGREES, Angles
from dfdiag.diagnostics.families.autocontour import Autocontour
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.families.curves import POOLED, Curves, layout
from dfdiag.diagnostics.families.gacr import GACR
from dfdiag.diagnostics.families.revision import Revision
from dfdiag.diagnostics.families.revision_curves import EDGES, HISTOGRAMS, RevisionCurves
from dfdiag.diagnostics.families.rows import shares
from dfdiag.diagnostics.families.stability import ROWS_FOR_A_BREAK, Stability
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.diagnostics.findings.steps import find_step
from dfdiag.diagnostics.intervals import fan_panel
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs import check_choice, check_integer
from dfdiag.report.canvas import Panel
from dfdiag.report.panels import Break, Points, Revisions, Series
from dfdiag.report.selection import series_position, series_positions
from dfdiag.report.text import row_label
from dfdiag.stats.autocontours import exact_covariance
from dfdiag.stats.breaks import step_pvalue
from dfdiag.stats.grids import AGGREGATE, JOINT, series_labels
from dfdiag.transforms.sample import Sample

CONTOUR_FAMILIES = {"autocontour": Autocontour, "gacr": GACR}
Grid = tuple[pd.DataFrame, Array]


class Grids(Protocol):
    """The diagnostics, as far as the plots need them."""

    sample: Sample
    families: list[Family]

    @property
    def findings(self) -> list[Finding]:
        """The likeliest causes."""

    def _grid_and_draws(self, family: str | Family) -> Grid:
        """Those of a family that was run, by name; or of another one, on the same draws."""


class PlotData:
    """What the diagnostics did not run is run when it is first plotted, on the same draws."""

    def __init__(self, diag: Grids) -> None:
        self._diag, self._sample = diag, diag.sample
        self.names, self.index = diag.sample.names, diag.sample.index
        self._grids: dict[Hashable, Grid] = {}
        self._revision = next((f for f in diag.families if isinstance(f, Revision)), None)

    def curve(self, test: str, series: Series) -> Points:
        """One of `Curves`, for a series or for all of them pooled."""
        column = POOLED if series is None else series_position(series, self.names)
        column = POOLED if len(self.names) == 1 else column
        usual = Curves() if self._revision is None else RevisionCurves(self._revision)
        family = usual if column in usual.columns_of(self._sample) else Curves([column])
        grid, draws = self._grid(("curves", *(family.columns or ())), family)
        rows = _select(grid, test=test, column=column)
        at = layout(self._sample.nobs, len(self.names) if series is None else 1)
        # The grid shows NaN for what is zero in the data and in every draw.
        values = grid["statistic"].fillna(0.0).to_numpy()[rows]
        name = "all series" if column == POOLED else self.names[column]
        return Points(at.positions(test, self._sample), values, draws[:, rows], name)

    def angles(self, pair: Sequence[int]) -> Points:
        """The Kolmogorov-Smirnov statistic of a linear scan, from 0 to 180 degrees."""
        grid, draws = self._grid(("angles", *pair), Angles(pair))
        # A scan and its negative are the same test, so the curve ends where it began.
        closed = [*range(len(DEGREES)), 0]
        values = grid["statistic"].to_numpy()[closed]
        return Points(np.append(DEGREES, 180), values, draws[:, closed])

    def coverage(self, series: Series, lag: int) -> Points:
        """The autocontours' observed less nominal coverage, in percent."""
        grid, draws = self._contour_grid("autocontour", lag, exact=True)
        label, name = self._group(grid, series, AGGREGATE)
        rows = _select(grid, test="t", series=label, lag=lag)
        levels = grid["level"].to_numpy()[rows]
        # t standardises the nominal share less the observed one.
        variances = np.diag(exact_covariance(1, tuple(levels)))
        points = -100 * np.sqrt(variances / (self._sample.nobs - lag))
        excess = 100 * (grid["observed"].to_numpy()[rows] - levels)
        return Points(100 * levels, excess, points * draws[:, rows], name)

    def autocontourgram(self, series: Series, level: float, lags: int | None) -> list[Points]:
        """The autocontour t at `level`, and J, by lag."""
        grid, draws = self._contour_grid("autocontour", 1 if lags is None else lags, level)
        label, name = self._group(grid, series, JOINT)
        shown = (grid["lag"] <= (lags or np.inf)).to_numpy()
        t = shown & _select(grid, test="t", series=label, level=level)
        j = shown & _select(grid, test="J", series=label)
        values = grid["statistic"].to_numpy()
        return [
            Points(grid["lag"].to_numpy(dtype=int)[rows], values[rows], draws[:, rows], name)
            for rows in (t, j)
        ]

    def heatmap(self, family: str, series: Series) -> tuple[pd.DataFrame, Array | None, str]:
        """t by lag and level, its p-values adjusted over all the cells, and whose they are."""
        grid, draws = self._contour_grid(check_choice("family", family, CONTOUR_FAMILIES), 1)
        label, name = self._group(grid, series, JOINT)
        rows = _select(grid, test="t", series=label)
        t = grid[rows].astype({"lag": int}).pivot(index="lag", columns="level", values="statistic")
        if not len(draws):
            return t, None, name
        adjusted = adjusted_pvalues(np.abs(t.to_numpy().ravel()), np.abs(draws[:, rows]))
        return t, adjusted.reshape(t.shape), name

    def revisions(self, series: Series) -> Revisions:
        """The revision test's histograms and forecasts, for its portfolio or for one series."""
        sample, family = self._sample, copy(self._revision or Revision())
        position = None if series is None else series_position(series, self.names)
        if position is not None:
            family.weights = np.eye(len(self.names))[position]
        try:
            if sample.horizon > 1:
                raise NotApplicable(SERIAL)
            found = family.regress(sample)
        except NotApplicable as reason:
            raise NotApplicable(f"The revision test does not apply: {reason}.") from None
        usual = self._revision is not None and position is None
        key = ("curves",) if usual else ("revisions", position)
        grid, draws = self._grid(key, RevisionCurves(family))
        values = grid["statistic"].fillna(0.0).to_numpy()
        name = "portfolio" if position is None else self.names[position]
        selected = (_select(grid, test=test) for test in HISTOGRAMS)
        errors, last = (Points(EDGES, values[rows], draws[:, rows], name) for rows in selected)
        outcomes = sample.outcomes @ found.weights
        return Revisions(errors, last, found.measure, outcomes, found.forecasts[:2])

    def step(self, aspect: str | None, series: Series) -> Break:
        """The likeliest break in `aspect` and `series`, or in any."""
        if self._sample.nobs < ROWS_FOR_A_BREAK:
            raise NotApplicable(f"A break needs {ROWS_FOR_A_BREAK} rows.")
        ran = any(family.name == "stability" for family in self._diag.families)
        grid, _ = self._grid("stability", "stability" if ran else Stability())
        grid = grid[grid["test"].str.startswith("break in")]
        parts = grid.groupby("test", sort=False)
        sizes = parts.size()
        share = np.concatenate([shares(size, size > 1) for size in sizes])
        statistics = grid["statistic"].fillna(0).to_numpy()
        grid = grid.assign(at=parts.cumcount(), bound=step_pvalue(statistics) / share)
        if aspect is not None:
            grid = grid[grid["test"] == f"break in {aspect}"]
        if series is not None:
            chosen = sorted(series_positions(series, self.names, [1, 2]))
            grid = grid[grid["series"] == " and ".join(self.names[j] for j in chosen)]
        if grid.empty:
            raise OptionError(
                "A break in correlation needs a pair of series, and the others a single one."
            )
        best = grid.loc[grid["bound"].idxmin()]
        step = find_step(self._sample, best["test"].removeprefix("break in "), best["at"])
        return Break(step.aspect, step.name, step.start, step.levels, *step.path(), best["pvalue"])

    def found_break(self) -> Break | None:
        """The break among the findings, if there is one."""
        found = any(finding.cause == "break" for finding in self._diag.findings)
        return self.step(None, None) if found else None

    def fan(self, series: Series) -> Panel:
        """The forecasts' intervals and the outcomes."""
        return fan_panel(self._sample, 0 if series is None else series_position(series, self.names))

    def conditional(self, position: int) -> tuple[Array, str]:
        """A series' residuals as the contour tests use them, and what they are conditional on."""
        sample, name = self._sample, self.names[position]
        try:
            z, at = sample.z("rosenblatt"), sample.ordered_names.index(name)
        except NotApplicable:
            return sample.z("marginal")[:, position], name
        given = sample.ordered_names[0] if at == 1 else "earlier"
        return z[:, at], f"{name} | {given}" if at else name

    def single(self, series: Series) -> tuple[Array, str]:
        """One series' residuals; by default the aggregate, or else the first series."""
        if series is None and len(self.names) > 1:
            try:
                return self._sample.z("aggregated"), AGGREGATE
            except NotApplicable:
                pass
        return self.conditional(0 if series is None else series_position(series, self.names))

    def read_lag(self, lag: int) -> int:
        """Return `lag` if the rows allow it."""
        if check_integer("lag", lag, 1) > self._sample.nobs - 3:
            raise OptionError(f"lag={lag} is more than the {self._sample.nobs} rows allow.")
        return lag

    def _group(self, grid: pd.DataFrame, series: Series, default: str) -> tuple[str, str]:
        """The label of a contour grid's rows for `series`, and its name in a title."""
        labels, names = list(grid["series"].unique()), self.names
        wanted = default if series is None else series
        groups = [label for label in (JOINT, AGGREGATE) if label in labels]
        if wanted in groups and (series is None or wanted not in names):
            return wanted, wanted
        position = 0 if series is None else series_position(series, names)
        label = series_labels(names)[position] if len(names) > 1 else labels[0]
        return label, self.conditional(position)[1]

    def _contour_grid(
        self, name: str, lags: int, level: float | None = None, exact: bool = False
    ) -> Grid:
        """A contour family's grid that reaches `lags` and holds `level`."""
        run: Any = next((family for family in self._diag.families if family.name == name), None)
        current = run or CONTOUR_FAMILIES[name]()
        levels = tuple(sorted({*current.levels, level or current.levels[0]}))
        lags = max(self.read_lag(lags), current.lags)
        options = {} if exact or name == "gacr" else {"cov": current.cov}
        wanted = CONTOUR_FAMILIES[name](lags, levels, **options)
        settings = [(f.lags, f.levels, name == "gacr" or f.cov) for f in (current, wanted)]
        known = run is not None and settings[0] == settings[1]
        return self._grid((name, *settings[1]), name if known else wanted)

    def _grid(self, key: Hashable, family: str | Family) -> Grid:
        if key not in self._grids:
            self._grids[key] = self._diag._grid_and_draws(family)
        return self._grids[key]


def describe_data(sample: Sample) -> pd.DataFrame:
    """Each series' outcomes and quantile residuals in a few numbers."""
    y, z = sample.outcomes, sample.z("marginal")
    columns = {"mean": y.mean(0), "sd": y.std(0, ddof=1), "least": y.min(0), "most": y.max(0)}
    residuals = {"mean of z": z.mean(0).round(4) + 0.0, "sd of z": z.std(0, ddof=1)}
    worst = [row_label(sample.index, row) for row in np.abs(z).argmax(axis=0)]
    return pd.DataFrame({"series": sample.names, **columns, **residuals, "largest |z| at": worst})


def _select(grid: pd.DataFrame, **labels: object) -> Array:
    return np.all([(grid[name] == label).to_numpy(dtype=bool) for name, label in labels.items()], 0)
