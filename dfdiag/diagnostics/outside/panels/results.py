"""The diagnostics of forecasts that overlap, or of a panel: one verdict for all its PITs."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial, wraps
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.choice import listed_tests
from dfdiag.diagnostics.bootstrap.execution import Run
from dfdiag.diagnostics.bootstrap.options import RunOptions, Tests
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.families.calibration import (
    EACH_UNIT,
    FEWEST_DATES,
    ROW_OF_ORDER,
    WORST_UNIT,
    Calibration,
    dates_needed,
    has_verdict,
    unit_statistics,
)
from dfdiag.diagnostics.families.curves import Curves
from dfdiag.diagnostics.families.dynamics import Dynamics
from dfdiag.diagnostics.families.quantile_calibration import QuantileCalibration
from dfdiag.diagnostics.findings.episodes import Episode, find_episode
from dfdiag.diagnostics.findings.explanation import Finding, with_remedy
from dfdiag.diagnostics.findings.extent import named
from dfdiag.diagnostics.intervals import fan_panel, misses
from dfdiag.diagnostics.misfit import Misfit, lost_log_score
from dfdiag.diagnostics.outside.panels.breakdown import coverage_by, coverage_panels, main_coverage
from dfdiag.diagnostics.outside.panels.by_series import SeriesAlone, at_share
from dfdiag.diagnostics.outside.panels.dynamic_findings import dynamic_findings, with_dynamics
from dfdiag.diagnostics.outside.panels.findings import (
    MOST_FINDINGS,
    grouped,
    overlap_finding,
    shared_findings,
    unit_finding,
)
from dfdiag.diagnostics.outside.panels.quantile_findings import broken_promises, unit_promise
from dfdiag.diagnostics.plot_data import Grid
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs.labels import counted
from dfdiag.report.canvas import WIDE_SIZE, Panel, render
from dfdiag.report.horizon import draw_coverage
from dfdiag.report.overview import draw_overview
from dfdiag.report.panels import Band, Series
from dfdiag.report.plots import Targets
from dfdiag.report.record import Picture, Table
from dfdiag.report.selection import series_position
from dfdiag.report.text import format_pvalue, format_share, format_statistic
from dfdiag.report.verdict import LEVEL
from dfdiag.transforms.layout import PanelSample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Explanation: TypeAlias = Callable[["PooledResults"], list[Finding]]
UNITS_SHOWN = 5
# In horizons. With fewer dates, a bias of half a standard deviation is usually missed.
SPANS_FOR_POWER = 25


def has_little_power(sample: PanelSample) -> bool:
    """Whether the standard errors rest on so few dates that a moderate fault is usually missed."""
    return sample.clusters is None and sample.by_dates.ndates < SPANS_FOR_POWER * sample.horizon


def offer_of_independence(samples: Sequence[PanelSample]) -> str:
    """For samples without a verdict: the keyword that would give some of them one, if any."""
    counts = (each.layout.distinct_units or each.layout.shape[1] for each in samples)
    offer = " If the series share no shocks, independent_units=True gives a verdict."
    return offer * any(count >= FEWEST_DATES for count in counts)


class OnDemand(Mapping[str, DiagnosticResults]):
    """Each unit's own results, which are computed when they are first asked for."""

    def __init__(self, names: Sequence[str], compute: Callable[[int], DiagnosticResults]) -> None:
        self._positions = {name: at for at, name in enumerate(names)}
        self._compute, self._done = compute, dict[str, DiagnosticResults]()

    def __getitem__(self, name: str) -> DiagnosticResults:
        if name not in self._done:
            self._done[name] = self._compute(self._positions[name])
        return self._done[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


def _by_unit(plot: Callable[..., "Figure"], together: bool) -> Callable[..., "Figure"]:
    """Hand a plot to the unit that `series` names; without one, pool them or take the worst."""

    @wraps(plot)
    def of_unit(self: "PooledResults", *args: object, **kwargs: object) -> "Figure":
        call = inspect.signature(plot).bind(self, *args, **kwargs)
        series = call.arguments.get("series")
        if len(self._names()) == 1 or (series is None and together):
            return plot(self, *args, **kwargs)
        call.arguments["series"] = None
        return plot(self._unit(series), *call.args[1:], **call.kwargs)

    return of_unit


class PooledResults(DiagnosticResults):
    """The result of `evaluate` for forecasts that overlap, and for panels.

    `sample` has the forecasts as one series, date after date. A plot with ``series=`` is that
    unit's own; one that cannot pool the units shows the worst.

    Attributes
    ----------
    by_series : mapping
        Each unit's own diagnostics, by name.

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> walk = np.random.default_rng(0).normal(size=300).cumsum()
    >>> diag = dfdiag.evaluate(walk[4:], dfdiag.Normal(walk[:-4], 4.0), horizon=4, reps=99, rng=0)
    >>> list(diag.coverage.columns)
    ['nominal', 'observed', 'below', 'above']
    """

    sample: PanelSample

    def __init__(
        self,
        run: Run,
        by_series: Mapping[str, DiagnosticResults],
        inapplicable: pd.DataFrame | None = None,
        *,
        alone: SeriesAlone | None = None,
        last_resort: Explanation | None = None,
        without: Callable[[Array], "PooledResults"] | None = None,
    ) -> None:
        """`alone` shares the verdict. `last_resort` explains what the margins do not.

        `without` runs the same tests without the dates that it is given a mask of.
        """
        super().__init__(run)
        self._without_dates = without
        self.by_series, self._alone, self._last_resort = by_series, alone, last_resort
        tables = [self.table]
        if alone is not None:
            together = alone.share < 1
            tables = [at_share(self.table, 1 - alone.share)] if together else []
            tables.append(alone.table())
            self.families = [*self.families * together, *alone.worst.families]
            self.reps, self.reps_failed = alone.options.reps, alone.worst.reps_failed
        if inapplicable is not None and len(inapplicable):
            tables.append(inapplicable)
        self.table = pd.concat(tables, ignore_index=True)
        self.pvalue = float(self.table["pvalue_adjusted"].min())

    def __getitem__(self, family: str) -> pd.DataFrame:
        alone = self._tested_alone(family)
        return super().__getitem__(family) if alone is None else alone.grid(family)

    def series_pvalues(self) -> pd.DataFrame:
        """Each unit's overall p-value."""
        return self.units[["series", "pvalue"]].assign(family="overall", test="overall")

    def null_draws(self, family: str) -> Array:
        """The bootstrap draws of ``diag[family]``'s statistics, (draws, rows of the grid)."""
        alone = self._tested_alone(family)
        return super().null_draws(family) if alone is None else alone.null_draws(family)

    @cached_property
    def pooled(self) -> "PooledResults":
        """The tests of all the series together, without those of each alone."""
        return self if self._alone is None else PooledResults(self._run, self.by_series)

    @property
    def facts(self) -> dict[str, str]:
        """The summary's header."""
        if self._alone is None or not self.reps:
            return super().facts
        draws = f"{len(self._draws)} pooled and {self._alone.worst.reps} for the series alone"
        return {**super().facts, "Bootstrap": f"{draws}; seed {self.seed}"}

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the data and the run."""
        return [*super().notes, *(self._alone.notes() if self._alone else ())]

    @cached_property
    def quantile_residuals(self) -> pd.DataFrame:
        """The marginal quantile residuals, by date and unit; NaN in the gaps."""
        layout = self.sample.layout
        wide = layout.wide(self.sample.z("marginal")[:, 0].copy(), np.nan)
        return pd.DataFrame(wide, layout.index, layout.columns)

    @cached_property
    def units(self) -> pd.DataFrame:
        """Each unit's residuals and verdict, the worst first.

        ``pvalue_adjusted`` allows for all the other units.
        """
        table = self._unit_table()
        size = np.abs(unit_statistics(self.sample)).max(axis=0)
        return table.iloc[np.lexsort((-size, table["pvalue"].fillna(2)))].reset_index(drop=True)

    @cached_property
    def _causes(self) -> list[Finding]:
        found = self._findings() if self.pvalue <= LEVEL else []
        return [with_remedy(finding, self._description.remedy) for finding in found]

    @property
    def verdict(self) -> str:
        """The overall result in a sentence or two."""
        dates, horizon = self.sample.by_dates.ndates, self.sample.horizon
        held = counted(dates, "date") + f" at horizon {horizon}" * (horizon > 1)
        if not has_verdict(self.sample):
            return (
                f"No verdict: too few dates. There {'is' if dates == 1 else 'are'} {held}, and a "
                f"test needs {dates_needed(horizon)}. The coverage and the plots still hold."
            ) + offer_of_independence([self.sample])
        if self.pvalue > LEVEL and has_little_power(self.sample):
            units = f", however many {self.sample.layout.noun} there are" * (len(self._names()) > 1)
            return (
                f"{super().verdict} With so few dates ({held}) the tests have little power{units}."
            )
        return super().verdict

    def rerun(self, tests: Tests, reps: int | None = None) -> DiagnosticResults:
        """Other tests on the same draws, if each series was tested alone."""
        if self._alone is None:
            raise NotApplicable(
                "Only the calibration tests hold for forecasts that overlap, or that are pooled. "
                "For one-step forecasts, use by_series[name].rerun(tests)."
            )
        own, options = {each.name: each for each in self._alone.worst.families}, self._alone.options
        if tests is not None:
            tests = [own.get(t, t) if isinstance(t, str) else t for t in listed_tests(tests)]
        reps = self.reps if reps is None else reps
        kept = RunOptions(tests, reps, options.lags, rng=self.seed, n_jobs=options.n_jobs)
        return self._alone.again(kept)

    def plot(
        self, series: Series = None, *, band: Band = "simultaneous", fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the overview: the p-values, the PITs' shape, the coverage and the timing."""
        if series is not None and len(self._names()) > 1:
            return self._unit(series).plot(band=band, fig=fig)
        panels = self._panels
        shown: list[Panel] = [
            partial(draw_coverage, coverage=self.coverage, title="Coverage"),
            self._fan(None),
        ]
        banded: list[Callable[[Series, Band, int], Panel]] = []
        if self.sample.nobs >= Curves.min_rows and not self.sample.tied:
            banded += [panels.histogram, panels.qq]
        if self.sample.layout.ndates >= Curves.min_rows and not self.sample.tied:
            banded += [partial(panels.evidence, of) for of in ("location", "scale")]
        # The verdict allows for all its rows, so the bands under it allow for all the panels.
        shown += [panel(series, band, len(banded)) for panel in banded]
        title = self.verdict.split(". ")[0]
        return draw_overview(fig, title, self.table, shown)

    def coverage_by(self, by: Literal["date", "unit", "level"]) -> pd.DataFrame:
        """Where the forecasts fail: how often the central intervals held in each part.

        Parameters
        ----------
        by : {"date", "unit", "level"}
            "level" makes five equal groups by the forecasts' median, which was known in advance.
            Groups by the outcome would make right forecasts look wrong.

        Returns
        -------
        DataFrame
            The number of ``forecasts``; ``coverage_50``, ``coverage_90`` and so on; and the shares
            ``below`` and ``above`` the interval that is nearest to 90%.

        Examples
        --------
        >>> import numpy as np
        >>> import dfdiag
        >>> z = np.zeros((30, 3)) + [0, 0, 3]
        >>> dfdiag.evaluate(z=z, kind="marginal", reps=0).coverage_by("unit")["above"].tolist()
        [0.0, 0.0, 1.0]
        """
        return coverage_by(self.sample, by)

    def plot_coverage(self, *, ax: Targets = None, fig: "Figure | None" = None) -> "Figure":
        """Plot the misses of `coverage_by`: by date, by unit and by the forecast's level."""
        return render(coverage_panels(self.sample), ax, fig, (9.2, 2.8), stacked=True)

    def plot_fan(
        self, series: Series = None, *, ax: Targets = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot a unit's central intervals and outcomes; by default the worst unit's."""
        return render([self._fan(series)], ax, fig, WIDE_SIZE)

    plot_histogram = _by_unit(DiagnosticResults.plot_histogram, together=True)
    plot_qq = _by_unit(DiagnosticResults.plot_qq, together=True)
    plot_evidence = _by_unit(DiagnosticResults.plot_evidence, together=True)
    plot_correlogram = _by_unit(DiagnosticResults.plot_correlogram, together=False)
    plot_autocontours = _by_unit(DiagnosticResults.plot_autocontours, together=False)
    plot_autocontourgram = _by_unit(DiagnosticResults.plot_autocontourgram, together=False)
    plot_gacr = _by_unit(DiagnosticResults.plot_gacr, together=False)
    plot_heatmap = _by_unit(DiagnosticResults.plot_heatmap, together=False)

    def _episode(self) -> Episode | None:
        layout, z = self.sample.layout, self.quantile_residuals.to_numpy()
        # Where no row of the table tests for a break, a run that has not ended is an episode.
        to_the_end = not self.table["test"][self.table["statistic"].notna()].eq("break").any()
        found = find_episode(z, layout.index, layout.names, self.sample.reach, to_the_end)
        if found is None or found.looks_like_an_echo():
            return None
        if layout.targets is None:
            return found
        at, targets = pd.factorize(layout.targets, sort=True)
        own, positions = at[found.dates[layout.dates]], np.arange(len(targets))
        return replace(
            found, targets=(targets, (positions >= own.min()) & (positions <= own.max()))
        )

    def _without(self, episode: Episode) -> "PooledResults | None":
        return None if self._without_dates is None else self._without_dates(episode.dates)

    def _tested_alone(self, family: str) -> SeriesAlone | None:
        together = (each.name for each in self._run.families)
        return None if family in together else self._alone

    def _findings(self) -> list[Finding]:
        sample, (calibration, *others) = self.sample, self._run.families
        if isinstance(calibration, QuantileCalibration):
            found = broken_promises(sample, calibration, self._rows_of(calibration))
            own = [[unit_promise(sample, calibration, *unit)] for unit in self._wrong_units()]
            said = [finding.phrase for finding in found]
            further = (each for each in grouped(own, sample.layout) if each.phrase not in said)
            return [*found, *further][:MOST_FINDINGS]
        if self._alone is not None:
            wrong = self._alone.named()
            names = [name for name in self.units["series"] if name in wrong]
            own, found = [self.by_series[name]._causes for name in names], []
        else:
            units = self._wrong_units()
            names = [self._names()[unit] for unit, _ in units]
            own = [[unit_finding(sample, *unit)] for unit in units]
            found = overlap_finding(sample, self._description)
        found += self._with_shared(grouped(own, sample.layout), names)
        for family in (each for each in others if isinstance(each, Dynamics)):
            dynamic = dynamic_findings(sample, family, self._rows_of(family))
            found = with_dynamics(found, dynamic, float(sample.z("marginal").mean()))
        return found if found or self._last_resort is None else self._last_resort(self)

    def _rows_of(self, family: Family) -> pd.DataFrame:
        return self.table[self.table["family"].eq(family.name)]

    def _wrong_units(self) -> list[tuple[int, float]]:
        """The position and the p-value of each unit that the row of the worst one rejects."""
        if not self.table["test"].eq(WORST_UNIT).any():
            return []
        wrong = self.units[self.units["pvalue_adjusted"] <= LEVEL]
        return list(
            zip(map(self._position, wrong["series"]), wrong["pvalue_adjusted"], strict=True)
        )

    def _with_shared(self, own: list[Finding], named: Sequence[str]) -> list[Finding]:
        """The findings of the `named` units, after any fault that the others show when pooled."""
        rows = self.table[self.table["family"].eq(Calibration.name)]
        if not (rows["test"].ne(WORST_UNIT) & rows["pvalue_adjusted"].le(LEVEL)).any():
            return own
        pvalues = rows.set_index("test")["pvalue"][list(ROW_OF_ORDER)].fillna(1.0).to_numpy()
        found = shared_findings(self.sample, pvalues, ~np.isin(self._names(), named))
        shared = [self._with_count(each) for each in found]
        first, second = (own, shared) if 2 * len(named) >= len(self._names()) else (shared, own)
        return [*first, *(each for each in second if each.cause not in [f.cause for f in first])]

    def _with_count(self, finding: Finding) -> Finding:
        """Say in how many units a pooled fault of location or scale points the same way."""
        if len(self._names()) == 1 or finding.cause not in ("location", "scale"):
            return finding
        z, wide = self.sample.z("marginal"), self.quantile_residuals
        if finding.cause == "location":
            alike = np.sign(wide.mean()) == np.sign(z.mean())
        else:
            alike = np.sign(wide.std() - 1) == np.sign(z.std() - 1)
        others = "" if alike.all() else f" (not {named(self._names(), ~alike.to_numpy())})"
        noun = self.sample.layout.noun
        count = f"The errors lean that way in {alike.sum()} of {len(alike)} {noun}{others}."
        return replace(finding, sentence=f"{finding.sentence} {count}")

    def _unit_table(self) -> pd.DataFrame:
        z = self.quantile_residuals
        labels, cells = self._grid(Calibration.name)
        cells = cells[labels["test"] == EACH_UNIT]
        nominal = main_coverage(self.sample)
        missed = np.any(misses(self.sample, nominal), axis=0)[:, 0]
        inside = 1 - np.bincount(self.sample.layout.units, missed) / z.count()
        columns = {"dates": z.count(), "mean": z.mean(), "sd": z.std()}
        columns |= {"coverage_90": inside * np.nan, f"coverage_{100 * nominal:g}": inside}
        pvalue = adjusted = np.full(len(self._names()), np.nan)
        if self._alone is not None:
            pvalue = self._alone.pvalues.reindex(self._names()).to_numpy()
            adjusted = np.minimum(pvalue * len(self._alone.parts), 1)
        elif len(cells):
            pvalue, adjusted = self.cell_pvalues(cells), self.cell_pvalues(cells, adjusted_pvalues)
        return pd.DataFrame(
            {
                "series": self._names(),
                **{name: column.to_numpy() for name, column in columns.items()},
                "pvalue": pvalue,
                "pvalue_adjusted": adjusted,
            }
        )

    def _position(self, series: Series) -> int:
        return series_position(self.units["series"][0] if series is None else series, self._names())

    def _unit(self, series: Series) -> DiagnosticResults:
        return self.by_series[self._names()[self._position(series)]]

    def _fan(self, series: Series) -> Panel:
        return fan_panel(self.sample.of_unit(self._position(series)))

    def _names(self) -> list[str]:
        return list(self.sample.layout.names)

    @cached_property
    def _misfit(self) -> Misfit:
        """Per forecast, among the series that are long enough. Ties leave nothing to measure."""
        z = self.quantile_residuals
        parts = np.full((2, z.shape[1]), np.nan)
        for at in () if self.sample.tied else range(z.shape[1]):
            own = z.iloc[:, [at]].dropna().to_numpy()
            loss, se = lost_log_score(own, False, False, self.sample.horizon)
            parts[:, at] = loss[0], se
        if (measured := ~np.isnan(parts[0])).any():
            rows = self.sample.layout.by_unit * measured
            parts = np.where(measured, parts, 0) * rows / rows.sum()
        losses = pd.Series(parts[0], z.columns, name="misfit")
        return Misfit(losses, float(np.linalg.norm(parts[1])), joint=z.shape[1] == 1)

    def _misfit_sentence(self) -> str:
        return "" if np.isnan(self.misfit) else super()._misfit_sentence()

    def _grid_and_draws(self, family: str | Family) -> Grid:
        grid, draws = super()._grid_and_draws(family)
        # The PITs of ties are guesses, which right forecasts' bands do not hold.
        return grid, draws[:0] if self.sample.tied else draws

    def _extra_tables(self) -> list[Table]:
        if len(self._names()) == 1:
            return []
        worst, percent = self.units.head(UNITS_SHOWN), 100 * main_coverage(self.sample)
        shown = {
            **worst[["series", "dates"]],
            "mean z": worst["mean"].map(format_statistic),
            "sd z": worst["sd"].map(format_statistic),
            f"{percent:g}% held": worst[f"coverage_{percent:g}"].map(format_share),
            "p": worst["pvalue"].map(format_pvalue),
            "adj. p": worst["pvalue_adjusted"].map(format_pvalue),
        }
        key = "z is the quantile residual: mean 0 and sd 1 if right. .units has them all."
        key += " .plot_coverage() shows the misses by date, unit and level."
        return [Table(f"The worst {self.sample.layout.noun}", pd.DataFrame(shown), key)]

    def _data_table(self) -> pd.DataFrame:
        return self.units.rename(columns={"mean": "mean of z", "sd": "sd of z"})

    def _figures(self) -> Iterator[Picture]:
        yield (
            self.plot,
            "Overview. The bands allow for the overlap, and for dependence between series. A "
            "U-shaped histogram means forecasts that are too narrow, and a hump ones that are too "
            "wide. Each sum drifts while the forecasts are wrong.",
        )
        if len(self._names()) > 1:
            yield self.plot_coverage, "Where the intervals miss."
        yield self.plot_fan, "Each outcome in the intervals that were forecast for it."
