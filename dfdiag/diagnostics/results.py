"""The diagnostics: the table, the grids behind it and the verdict."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.battery import forced_zeros
from dfdiag.diagnostics.bootstrap.choice import row_weights
from dfdiag.diagnostics.bootstrap.execution import Run
from dfdiag.diagnostics.bootstrap.options import Tests
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues, pvalues
from dfdiag.diagnostics.families.base import Family, headings_of
from dfdiag.diagnostics.families.curves import Curves
from dfdiag.diagnostics.families.stability import Stability
from dfdiag.diagnostics.findings.episodes import Episode, episode_of, run_without, with_episode
from dfdiag.diagnostics.findings.evidence import DirectedFamily, Evidence
from dfdiag.diagnostics.findings.explanation import Finding, explain
from dfdiag.diagnostics.findings.uncertainty import hidden_fault, run_as_given
from dfdiag.diagnostics.intervals import coverage_table
from dfdiag.diagnostics.misfit import PER_ROWS, Misfit, misfit_of
from dfdiag.diagnostics.plot_data import Grid, PlotData, describe_data
from dfdiag.exceptions import NotApplicable
from dfdiag.moved import LazyMethod
from dfdiag.report import summary
from dfdiag.report.page import provenance
from dfdiag.report.panels import Panels
from dfdiag.report.plots import PlotMethods
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import RecordSummary, Reported
from dfdiag.report.text import list_names
from dfdiag.report.verdict import LEVEL, few_draws_notes, state_verdict


class DiagnosticResults(PlotMethods, Reported):
    """The result of `DensityResults.diagnostics` or `evaluate`.

    ``diag["gacr"]`` gives a family's full grid as a tidy DataFrame, with pointwise p-values.
    ``diag.backtest(0.01)`` backtests the forecasts' VaR and ES.

    Attributes
    ----------
    pvalue : float
        One p-value for the whole table; NaN without bootstrap draws.
    table : DataFrame
        The headline tests. ``pvalue`` is for a row alone, and ``pvalue_adjusted`` allows for
        all the others.
    reps, reps_failed : int
        The draws asked for, and how many of them failed and were left out.
    seed : int
        ``rng=diag.seed`` repeats the run.
    sample : Sample
        The evaluated outcomes and their forecasts.

    Examples
    --------
    >>> import dfdiag
    >>> results = dfdiag.VARModel(dfdiag.datasets.macro()).fit()
    >>> diag = results.diagnostics(reps=99, rng=0)
    >>> diag.pvalue <= 0.05
    True
    >>> list(diag.table.columns[:3])
    ['family', 'test', 'statistic']
    """

    backtest = LazyMethod()

    def __init__(self, run: Run) -> None:
        battery, draws = run.battery, run.draws
        self.sample, self.families = run.sample, list(run.families)
        self.reps, self.seed = run.options.reps, run.seed
        self.reps_failed = self.reps - len(draws)
        self._run, self._battery, self._draws = run, battery, draws
        self._description = run.experiment.description()
        self.in_sample = self._description.in_sample
        self._randomised = run.sample.randomised
        self._forced = forced_zeros(battery, draws, self.in_sample)
        self._statistics = np.where(self._forced, np.nan, battery.observed)
        missing = np.isnan(self._statistics)
        self._asymptotic = np.where(missing, np.nan, battery.asymptotic)
        self.table = self._headlines()
        self.pvalue = float(self.table["pvalue_adjusted"].min())

    def __getitem__(self, family: str) -> pd.DataFrame:
        labels, cells = self._grid(family)
        grid = labels.assign(
            statistic=self._statistics[cells],
            pvalue_asymptotic=self._asymptotic[cells],
            pvalue=self.cell_pvalues(cells),
        )
        source = next(each for each in self._battery.families if each.name == family)
        return source.annotate(grid, self._draws[:, cells])

    def series_pvalues(self) -> pd.DataFrame:
        """The directed tests of each series alone: ``series``, ``family``, ``test``, ``pvalue``."""
        names = [each.name for each in self.families if isinstance(each, DirectedFamily)]
        columns = ["series", "family", "test", "pvalue"]
        grids = [self[name].assign(family=name).reindex(columns=columns) for name in names]
        rows = pd.concat(grids, ignore_index=True) if grids else pd.DataFrame(columns=columns)
        return rows[rows["series"].isin(self.sample.names)]

    def null_draws(self, family: str) -> Array:
        """The bootstrap draws of ``diag[family]``'s statistics, (draws, rows of the grid)."""
        return self._draws[:, self._grid(family)[1]]

    @cached_property
    def quantile_residuals(self) -> pd.DataFrame:
        """The Rosenblatt quantile residuals; the marginal ones if there is no such transform."""
        try:
            return pd.DataFrame(self.sample.labelled_z("rosenblatt"))
        except NotApplicable:
            return pd.DataFrame(self.sample.labelled_z("marginal"))

    @cached_property
    def pits(self) -> pd.DataFrame:
        """The PITs of `quantile_residuals`."""
        return ndtr(self.quantile_residuals)

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """The shares of outcomes inside, below and above the forecasts' central intervals."""
        return coverage_table(self.sample)

    @property
    def misfit(self) -> float:
        """How wrong the forecasts are: the log score that they lose per 1000 rows.

        It is what a recalibration of their location, scale, skew, tails, simple dynamics and
        correlations would gain, less the gain expected by chance. For right forecasts it is 0
        give or take `misfit_se`, so it can be negative. See :doc:`/misfit`.
        """
        return self._misfit.total

    @property
    def misfit_by_series(self) -> pd.Series:
        """Each series' part of `misfit`, given the series before it. They add up to it."""
        return self._misfit.by_series.copy()

    @property
    def misfit_se(self) -> float:
        """The standard error of `misfit`."""
        return self._misfit.se

    @cached_property
    def findings(self) -> list[Finding]:
        """The likeliest causes of a rejection at 5%, likeliest first; otherwise none."""
        if not self.pvalue <= LEVEL:
            return []
        if (episode := self._episode()) is None:
            return self._causes
        if (rest := self._without(episode)) is None or np.isnan(rest.pvalue):
            return with_episode(episode.finding(np.nan), self._causes, first=True)
        finding, others_loss = (
            episode.finding(rest.pvalue),
            rest.misfit * rest.sample.nobs / PER_ROWS,
        )
        if episode.is_a_swing(rest._causes, others_loss):
            return with_episode(finding, self._causes, first=False)
        return with_episode(finding, rest._causes, not others_loss > episode.loss)

    @property
    def facts(self) -> dict[str, str]:
        """The model, the sample, the scheme and the draws, as the summary's header has them."""
        draws = f"{self.reps} {self._description.draws}; {self.reps_failed} failed"
        return {
            **self._description.facts,
            "Bootstrap": f"{draws}; seed {self.seed}" if self.reps else "none (reps=0)",
            "Null": self._description.null,
        }

    @property
    def verdict(self) -> str:
        """The overall result in a sentence or two."""
        if self.reps:
            untested = "none of these tests applies"
        elif self.table["pvalue_asymptotic"].isna().all():
            untested = "with reps=0 there are no p-values. Leave out reps= to get them"
        else:
            untested = (
                "without bootstrap draws there are only asymptotic p-values, which ignore "
                "estimation error"
            )
        return state_verdict(
            self.pvalue,
            self.reps,
            "the forecast distributions are",
            subject="the model",
            untested=untested,
            only_because="the estimates are so uncertain" * bool(self._hidden_by_estimation),
        )

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the data and the run."""
        notes = [*self._description.notes, *self._run.notes]
        notes += few_draws_notes(self.pvalue, self.reps)
        if self._randomised and self.sample.predictive.discrete:
            notes.append(
                "The PITs are randomised. More bootstrap draws do not remove that noise; "
                "another rng gives other PITs."
            )
        elif self._randomised:
            notes.append(
                "Some PITs are randomised ranks among simulated values; more bootstrap draws "
                "do not remove that noise."
            )
        named = {finding.series for finding in self.findings}
        sound = [name for name in self._evidence.portfolios() if name not in named]
        if self.findings and sound:
            notes.append(f"No directed test finds a fault in {list_names(sound)}.")
        return [*notes, self._hidden_by_estimation] if self._hidden_by_estimation else notes

    def model_summary(self) -> RecordSummary | None:
        """The summary of the model behind the forecasts, if there is one."""
        return self._run.experiment.model_summary()

    def rerun(self, tests: Tests, reps: int | None = None) -> "DiagnosticResults":
        """Other tests on the same bootstrap draws, which are simulated again from the seed.

        A family of this run, given by name, keeps its settings.
        """
        return DiagnosticResults(self._run.again(tests, reps))

    def headline_magnitudes(self) -> Array:
        """The table's statistics, large values rejecting: the data's, then each draw's."""
        slots = self._battery.headline_slots([family.name for family in self.families])
        cells = np.array([slot.cells.start for slot in slots], dtype=int)
        return self._battery.magnitudes(np.vstack([self._statistics, self._draws]), cells)

    def cell_pvalues(self, cells: Array, method: Callable[..., Array] = pvalues) -> Array:
        """The p-values at these positions of the battery's vector."""
        if not len(self._draws):
            return np.full(len(cells), np.nan)
        magnitudes = self._battery.magnitudes
        return method(magnitudes(self._statistics, cells), magnitudes(self._draws, cells))

    @cached_property
    def _causes(self) -> list[Finding]:
        """The findings, were there no episodes."""
        if not self.pvalue <= LEVEL:
            return []
        strongest = self.table.loc[self.table["pvalue_adjusted"].idxmin()]
        lead = f"{strongest['family']}, {strongest['test']}"
        return explain(self._evidence, self._description, lead)

    def _episode(self) -> Episode | None:
        return episode_of(self._run)

    def _without(self, episode: Episode) -> "DiagnosticResults | None":
        """The results of the other dates, if they can be had."""
        run = run_without(self._run, episode)
        return None if run is None else DiagnosticResults(run)

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self._run, self._statistics)

    @cached_property
    def _hidden_by_estimation(self) -> str:
        """What estimation error hides from a verdict that does not reject."""
        run = run_as_given(self._run) if self.pvalue > LEVEL else None
        given = None if run is None else DiagnosticResults(run)
        if given is None or not given.pvalue <= min(LEVEL, self.pvalue / 2):
            return ""
        return hidden_fault(given._evidence, given.pvalue)

    @cached_property
    def _misfit(self) -> Misfit:
        periods = [each.period for each in self.families if isinstance(each, Stability)]
        return misfit_of(self.sample, self.in_sample, *periods)

    def _misfit_sentence(self) -> str:
        qualifiers = {
            "beyond what estimation on these rows removed": self.in_sample,
            "in the margins alone": not self._misfit.joint,
        }
        applying = [words for words, applies in qualifiers.items() if applies]
        return summary.misfit_sentence(self._misfit.by_series, self.misfit_se, applying)

    def _record(self) -> Record:
        headings = headings_of(self.families)
        tests = summary.tests_table(self.table, headings, self._names(), bool(self.reps))
        meanings = {headings[f.name]: f.description for f in self.families if f.description}
        return Record(
            title="Density forecast diagnostics",
            facts=self.facts,
            verdict=self.verdict,
            rejected=self.pvalue <= LEVEL,
            lead=[self._misfit_sentence(), "The evidence points to:" * bool(self.findings)],
            findings=[str(finding) for finding in self.findings],
            coverage=self._coverage_table(),
            tables=[tests, *self._extra_tables()],
            notes=self.notes,
            figures=self._figures(),
            details=self._details(),
            glossary={**meanings, **summary.TERMS},
            provenance=provenance(self.seed, self.reps),
        )

    def _coverage_table(self) -> Table | None:
        if not self._description.made_elsewhere:
            return None
        first, *others = self.sample.names
        whose = f"the {self.sample.nseries} series together" if others else first
        return summary.intervals_table(self.coverage, whose)

    def _extra_tables(self) -> list[Table]:
        return []

    def _details(self) -> Iterator[Table | Record]:
        if (estimates := self.model_summary()) is not None:
            yield replace(estimates.record, title=f"Estimates: {estimates.record.title}")
        yield Table("The evaluated rows of each series", self._data_table())
        idle = self.table.loc[self.table["statistic"].isna(), ["family", "test", "note"]]
        if len(idle):
            yield Table("Tests that cannot apply", idle)
        for name, heading in headings_of(self.families).items():
            yield summary.grid_table(heading, self[name])

    def _data_table(self) -> pd.DataFrame:
        losses = [f"{loss:.1f}" for loss in self.misfit_by_series]
        return describe_data(self.sample).assign(misfit=losses)

    def _names(self) -> list[str]:
        return list(self.sample.names)

    @cached_property
    def _panels(self) -> Panels:
        return Panels(PlotData(self))

    def _grid(self, family: str) -> tuple[pd.DataFrame, Array]:
        if family not in (each.name for each in self._battery.families):
            raise KeyError(
                f"{family!r} was not run. Choose from {[f.name for f in self.families]}."
            )
        return self._battery.grid(family)

    def _grid_and_draws(self, family: str | Family) -> Grid:
        if isinstance(family, str):
            return self[family], self.null_draws(family)
        ran = [each.name for each in self._battery.families]
        known = isinstance(family, Curves) and not family.columns and family.name in ran
        source = self if known else DiagnosticResults(self._run.again([family], support=False))
        return source._grid_and_draws(family.name)

    def _headlines(self) -> pd.DataFrame:
        slots = self._battery.headline_slots([family.name for family in self.families])
        cells = np.array([slot.cells.start for slot in slots], dtype=int)
        adjusted = partial(adjusted_pvalues, weights=row_weights(self.families, slots))
        return pd.DataFrame(
            {
                "family": [slot.family for slot in slots],
                "test": [slot.block.test for slot in slots],
                "statistic": self._statistics[cells],
                "pvalue_asymptotic": self._asymptotic[cells],
                "pvalue": self.cell_pvalues(cells),
                "pvalue_adjusted": self.cell_pvalues(cells, adjusted),
                "note": [self._note(slot.cells.start, slot.block.note) for slot in slots],
            }
        )

    def _note(self, cell: int, note: str) -> str:
        if self._forced[cell]:
            cause = "estimation forces it to zero" if self._description.in_sample else "always zero"
            return f"not applicable: {cause}"
        if np.isnan(self._statistics[cell]):
            reason = note or "the statistic is NaN"
            return reason if reason.startswith("not applicable") else f"not applicable: {reason}"
        missing = int(np.isnan(self._draws[:, cell]).sum())
        counted = f"NaN in {missing} draws, counted as large" if missing else ""
        return "; ".join(part for part in (note, counted) if part)
