"""The diagnostics of probabilities, with their reliability diagram."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.options import Tests
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues
from dfdiag.diagnostics.families.reliability import (
    CONFIDENCE,
    CURVE,
    EACH_UNIT,
    Reliability,
    Timing,
    ZeroReliability,
)
from dfdiag.diagnostics.findings.evidence import LEVEL
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.diagnostics.misfit import Misfit
from dfdiag.diagnostics.outside.panels.results import UNITS_SHOWN, PooledResults
from dfdiag.diagnostics.outside.probabilities.findings import Tally, reliability_findings
from dfdiag.diagnostics.remedy import IN_WORDS, Remedy
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.inputs import check_choice
from dfdiag.report.bands import with_band
from dfdiag.report.canvas import Panel, render
from dfdiag.report.overview import draw_overview
from dfdiag.report.panels import Band, Series
from dfdiag.report.plots import Targets
from dfdiag.report.record import Picture, Table
from dfdiag.report.reliability import draw_curve, draw_excess, draw_forecasts
from dfdiag.report.text import format_pvalue, format_statistic
from dfdiag.stats.reliability import centred, lost_log_score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CURVES = 4
READING = (
    "How often outcomes happened at each forecast probability. Right forecasts follow the "
    "diagonal; overconfident ones are flatter."
)


class WithReliability(DiagnosticResults):
    """Diagnostics that have the reliability test."""

    def plot_reliability(
        self,
        category: Hashable = None,
        *,
        band: Band = "pointwise",
        ax: Targets = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot how often each category happened against its probability, with the null's band.

        The curve is the isotonic fit (Dimitriadis, Gneiting and Jordan 2021). Of many categories,
        the four that are furthest off are shown. A histogram's events are outcomes below an edge.
        """
        return render(self._curves(category, band), ax, fig)

    @cached_property
    def _reliability(self) -> Reliability | ZeroReliability:
        return next(f for f in self.families if isinstance(f, Reliability | ZeroReliability))

    def _curves(self, category: Hashable, band: Band) -> list[Panel]:
        check_choice("band", band, ("pointwise", "simultaneous"))
        grid, draws = self[Reliability.name], self.null_draws(Reliability.name)
        cells = self._reliability.cells
        own = {str(name): grid["event"].eq(str(name)).to_numpy() for name in cells.events}
        gaps = grid["statistic"].fillna(0.0).to_numpy()
        worst = sorted(own, key=lambda name: -np.abs(gaps[own[name]]).mean())[:MOST_CURVES]
        names = worst if category is None else [check_choice("category", str(category), own)]
        panels: list[Panel] = []
        for name, rows in own.items():
            if name in names:
                x = grid["forecast"].to_numpy(dtype=float)[rows]
                curve = with_band(x + gaps[rows], x + draws[:, rows], band)
                title = "Reliability" + f": {name}" * (name not in ("1", "True") or len(own) > 1)
                panels.append(partial(draw_curve, x=x, curve=curve, title=title))
        return panels


class ProbabilityResults(WithReliability, PooledResults):
    """The result of `evaluate` for events, categories and histograms.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.special import expit
    >>> import dfdiag
    >>> rng = np.random.default_rng(0)
    >>> odds = rng.normal(0, 1.5, 2000)
    >>> won = rng.random(2000) < expit(odds)
    >>> diag = dfdiag.evaluate(won, dfdiag.Categorical(expit(1.3 * odds)), reps=99, rng=0)
    >>> diag.findings[0].cause, diag.findings[0].phrase
    ('reliability', 'overconfident')
    """

    def __getitem__(self, family: str) -> pd.DataFrame:
        ran = self.sample.horizon > 1 or any(each.name == family for each in self.families)
        return super().__getitem__(family) if ran else self.rerun([family])[family]

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the data and the run."""
        return [*self._description.notes, *self._run.notes]

    def rerun(self, tests: Tests, reps: int | None = None) -> DiagnosticResults:
        """Tests of the randomised PITs on the same draws, if the rows are independent."""
        if not self._family.independent:
            return super().rerun(tests, reps)
        return DiagnosticResults(self._run.again(tests, reps))

    def plot(
        self, series: Series = None, *, band: Band = "pointwise", fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the overview: the p-values, the reliability diagram, and the surprises over time."""
        if series is not None and len(self._names()) > 1:
            return self._unit(series).plot(band=band, fig=fig)
        family, panels = self._family, self._curves(None, band)
        layout, cells = family.layout, family.cells
        panels.append(partial(draw_forecasts, x=np.concatenate([[], *cells.events.values()])))
        residuals = family.residuals(self.sample)
        for test, x, v in list(zip(cells.tests, residuals, cells.variances, strict=True))[:2]:
            sums = pd.Series(np.bincount(layout.dates, x).cumsum() / v.sum() ** 0.5, layout.index)
            rising = "overconfident" if test == CONFIDENCE else "too low"
            panels.append(partial(draw_excess, sums=sums, title=test.capitalize(), rising=rising))
        return draw_overview(fig, self.verdict.split(". ")[0], self.table, panels)

    @property
    def _family(self) -> Reliability:
        return cast(Reliability, self._reliability)

    def _findings(self) -> list[Finding]:
        family, layout = self._family, self.sample.layout
        timing = next((each for each in self.families if isinstance(each, Timing)), None)

        def unit_rows(name: str) -> Array:
            return layout.units == list(layout.names).index(name)

        tally, remedy = Tally(family.cells, family.occurred(self.sample)), self._description.remedy
        return reliability_findings(self.sample, tally, self.table, remedy, timing, unit_rows)

    @cached_property
    def units(self) -> pd.DataFrame:
        """Each unit's t of bias and of confidence, and its verdict; the worst first."""
        family, t = self._family, self._family.by_unit(self.sample)
        table = pd.DataFrame({"series": self._names(), "dates": self.sample.layout.by_unit})
        table = table.assign(**dict(zip(family.cells.tests, t, strict=False)))
        table["pvalue"] = table["pvalue_adjusted"] = self.pvalue
        if family.nunits > 1 and family.applies:
            labels, cells = self._grid(Reliability.name)
            cells = cells[labels["test"] == EACH_UNIT]
            table["pvalue"] = self.cell_pvalues(cells)
            table["pvalue_adjusted"] = self.cell_pvalues(cells, adjusted_pvalues)
        order = np.lexsort((-np.abs(t).max(axis=0, initial=0), table["pvalue"].fillna(2)))
        return table.iloc[order].reset_index(drop=True)

    @cached_property
    def _misfit(self) -> Misfit:
        """What the best tilt along the tests' scores gains, less what it would by chance."""
        family, cells = self._family, self._family.cells
        scores, count = cells.scores, cells.masses.shape[1]
        if cells.names is not None:
            scores = np.concatenate([scores, centred(cells.masses, np.eye(count)[:, None])])
        gain, tilts = lost_log_score(cells.masses, scores, family.occurred(self.sample))
        chance, scale = tilts / 2 * family.horizon, 1000 / self.sample.nobs
        se = scale * np.sqrt(family.horizon * (chance + 2 * max(gain - chance, 0)))
        total = pd.Series(scale * (gain - chance), self.sample.columns, name="misfit")
        return Misfit(total, float(se), joint=True)

    def _coverage_table(self) -> Table | None:
        """Categories have no intervals."""
        return super()._coverage_table() if self._family.cells.names is None else None

    def _extra_tables(self) -> list[Table]:
        worst = self.units.head(UNITS_SHOWN)
        shown = {
            **worst[["series", "dates"]],
            **worst[self._family.cells.tests[:2]].map(format_statistic),
            "p": worst["pvalue"].map(format_pvalue),
            "adj. p": worst["pvalue_adjusted"].map(format_pvalue),
        }
        key = "A positive t means forecasts too low, or overconfident. .units has every series."
        return [Table("The worst series", pd.DataFrame(shown), key)] * (len(self._names()) > 1)

    def _figures(self) -> Iterator[Picture]:
        yield self.plot, f"Overview. {READING} Each sum drifts while the forecasts are wrong."


class PointMassResults(WithReliability):
    """The result of `evaluate` for one-step densities with a point mass at zero."""

    @cached_property
    def findings(self) -> list[Finding]:
        """The likeliest causes of a rejection at 5%, likeliest first; otherwise none."""
        family, own = self._reliability, self.table["family"].eq(Reliability.name)
        if not self.pvalue <= LEVEL:
            return []
        tally = Tally(family.cells, family.occurred(self.sample), "zeros")
        others = [self._of_the_mass(each) for each in super().findings]
        rows = self.table[own & (self.table["test"].ne(CURVE) | (others[0].cause == "unexplained"))]
        found = reliability_findings(self.sample, tally, rows, self._description.remedy)
        others = [each for each in others if each.cause != "unexplained" or not found]
        first = rows["pvalue_adjusted"].min() < self.table["pvalue_adjusted"][~own].min()
        return [*found, *others] if first else [*others, *found]

    def _of_the_mass(self, finding: Finding) -> Finding:
        """These forecasts already give zero a probability of its own."""
        if finding.cause != "zeros":
            return finding
        remedy = Remedy("another probability of zero: plot_reliability() shows where it is off")
        sentence = finding.sentence.replace(IN_WORDS["zeros"], remedy.text)
        return replace(finding, sentence=sentence, remedy=remedy)

    def _figures(self) -> Iterator[Picture]:
        yield from super()._figures()
        yield self.plot_reliability, READING
