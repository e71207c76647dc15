"""The diagnostics: the table, the grids behind it and the verdict."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.iolib.summary import Summary

from dfdiag.arrays import Array
from dfdiag.diagnostics.battery import Battery, forced_zeros
from dfdiag.diagnostics.choice import listed_tests
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.findings import Finding, explain
from dfdiag.diagnostics.plotting import PlotMethods
from dfdiag.diagnostics.pvalues import adjusted_pvalues, pvalues
from dfdiag.exceptions import NotApplicable
from dfdiag.report.text import format_pvalue, make_summary
from dfdiag.transforms.sample import Sample

LEVEL = 0.05


class DiagnosticResults(PlotMethods):
    """The result of `DensityResults.diagnostics` or `evaluate`.

    ``diag["gacr"]`` gives a family's full grid as a tidy DataFrame, with pointwise p-values.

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

    def __init__(
        self,
        experiment: Experiment,
        sample: Sample,
        families: Sequence[Family],
        battery: Battery,
        draws: Array,
        reps: int,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self.sample, self.families = sample, list(families)
        self.reps, self.reps_failed, self.seed = reps, reps - len(draws), seed
        self._experiment, self._battery, self._draws = experiment, battery, draws
        self._n_jobs = n_jobs
        self._description = experiment.description()
        self.in_sample = self._description.in_sample
        self._randomised = sample.randomised
        self._forced = forced_zeros(battery, draws, self._description.in_sample)
        self._statistics = np.where(self._forced, np.nan, battery.observed)
        missing = np.isnan(self._statistics)
        self._asymptotic = np.where(missing, np.nan, battery.asymptotic)
        self._grids = {family.name: battery.grid(family.name) for family in battery.families}
        self.table = self._headlines()
        self.pvalue = float(self.table["pvalue_adjusted"].min())

    def __getitem__(self, family: str) -> pd.DataFrame:
        if family not in self._grids:
            raise KeyError(
                f"{family!r} was not run. Choose from {[f.name for f in self.families]}."
            )
        labels, cells = self._grids[family]
        grid = labels.assign(
            statistic=self._statistics[cells],
            pvalue_asymptotic=self._asymptotic[cells],
            pvalue=self.cell_pvalues(cells),
        )
        source = next(each for each in self._battery.families if each.name == family)
        return source.annotate(grid, self._draws[:, cells])

    def null_draws(self, family: str) -> Array:
        """The bootstrap draws of ``diag[family]``'s statistics, (draws, rows of the grid)."""
        return self._draws[:, self._grids[family][1]]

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
    def findings(self) -> list[Finding]:
        """The likeliest causes of a rejection at 5%, likeliest first; otherwise none."""
        if not self.pvalue <= LEVEL:
            return []
        labels, cells = self._grids["moments"]
        observed = self._battery.magnitudes(self._statistics, cells)
        draws = self._battery.magnitudes(self._draws, cells)
        strongest = self.table.loc[self.table["pvalue_adjusted"].idxmin()]
        lead = f"{strongest['family']}, {strongest['test']}"
        return explain(self.sample, labels, observed, draws, self._description.advice, lead)

    @property
    def facts(self) -> dict[str, str]:
        """The model, the sample, the scheme and the draws, as the summary's header has them."""
        draws = f"{self.reps} {self._description.draws}; {self.reps_failed} failed"
        return {
            **self._description.facts,
            "Bootstrap": f"{draws}; seed {self.seed}" if self.reps else "none (reps=0)",
            "Null": "the one-step forecast distributions are right",
        }

    @property
    def verdict(self) -> str:
        """The overall result in a sentence or two."""
        if not self.reps:
            return (
                "No verdict: without bootstrap draws there are only asymptotic p-values, which "
                "ignore estimation error."
            )
        if np.isnan(self.pvalue):
            return "No verdict: none of these tests applies."
        stated = f"Overall p-value {self.pvalue:.3g}"
        if self.pvalue <= LEVEL:
            return f"{stated}: the forecast distributions are rejected at 5%."
        return f"{stated}: not rejected at 5%. This does not prove the model right."

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the data and the run."""
        notes = list(self._description.notes)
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
        return notes

    def summary(self) -> Summary:
        """The table, the verdict and the findings, as a statsmodels summary."""
        table = self.table
        shown = pd.DataFrame(
            {
                "family": table["family"].mask(table["family"].duplicated(), ""),
                "test": table["test"],
                "stat": [_format_statistic(value) for value in table["statistic"]],
                "asym. p": table["pvalue_asymptotic"].map(format_pvalue),
                "p": table["pvalue"].map(format_pvalue),
                "adj. p": table["pvalue_adjusted"].map(format_pvalue),
                "note": table["note"].str.replace("not applicable", "n/a"),
            }
        )
        shown = shown if self.reps else shown.drop(columns=["p", "adj. p"])
        found = [f"{number}. {finding}" for number, finding in enumerate(self.findings, 1)]
        lead = " The evidence points to:" if found else ""
        notes = [*self.notes, self.verdict + lead, *found]
        return make_summary("Density forecast diagnostics", self.facts, [shown], notes)

    def model_summary(self) -> Summary | None:
        """The summary of the model behind the forecasts, if there is one."""
        return self._experiment.model_summary()

    def rerun(self, tests: Any, reps: int | None = None) -> "DiagnosticResults":
        """Other tests on the same bootstrap draws, which are simulated again from the seed.

        A family of this run, given by name, keeps its settings.
        """
        from dfdiag.diagnostics.run import diagnose

        reps = self.reps if reps is None else reps
        own = {family.name: family for family in self.families}
        if tests is not None:
            tests = [own.get(t, t) if isinstance(t, str) else t for t in listed_tests(tests)]
        return diagnose(self._experiment, tests, reps=reps, rng=self.seed, n_jobs=self._n_jobs)

    def on(
        self, experiment: Experiment, sample: Sample, families: Sequence[Family], battery: Battery
    ) -> "DiagnosticResults":
        """The results of another sample that has the same null distribution and statistics."""
        run = self.reps, self.seed, self._n_jobs
        return DiagnosticResults(experiment, sample, families, battery, self._draws, *run)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def cell_pvalues(self, cells: Array, method: Any = pvalues) -> Array:
        """The p-values at these positions of the battery's vector."""
        if not len(self._draws):
            return np.full(len(cells), np.nan)
        magnitudes = self._battery.magnitudes
        return method(magnitudes(self._statistics, cells), magnitudes(self._draws, cells))

    def _headlines(self) -> pd.DataFrame:
        slots = self._battery.headline_slots([family.name for family in self.families])
        cells = np.array([slot.cells.start for slot in slots], dtype=int)
        return pd.DataFrame(
            {
                "family": [slot.family for slot in slots],
                "test": [slot.block.test for slot in slots],
                "statistic": self._statistics[cells],
                "pvalue_asymptotic": self._asymptotic[cells],
                "pvalue": self.cell_pvalues(cells),
                "pvalue_adjusted": self.cell_pvalues(cells, adjusted_pvalues),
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


def _format_statistic(value: float) -> str:
    return (
        "-" if np.isnan(value) else f"{value:.2f}" if 0.01 <= abs(value) < 1e5 else f"{value:.2g}"
    )
