"""A panel of one-step forecasts: the pooled tests, and the whole table for each series alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.battery import Battery
from dfdiag.diagnostics.bootstrap.checkpoint import NOT_STORED, read_run
from dfdiag.diagnostics.bootstrap.choice import listed_tests
from dfdiag.diagnostics.bootstrap.execution import Run, execute, families_of, observe
from dfdiag.diagnostics.bootstrap.options import RunOptions, Tests
from dfdiag.diagnostics.experiment import REVISION, Experiment
from dfdiag.diagnostics.families.calibration import Calibration
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.diagnostics.outside.given import one_step, pair_scores
from dfdiag.diagnostics.outside.panels.findings import grouped
from dfdiag.diagnostics.outside.panels.results import PooledResults
from dfdiag.diagnostics.outside.panels.run import Panel, pooled_run
from dfdiag.diagnostics.results import LEVEL, DiagnosticResults
from dfdiag.inputs import Dataset
from dfdiag.transforms.layout import PanelSample
from dfdiag.transforms.noise import Noise, read_seed

PVALUES = ["pvalue_asymptotic", "pvalue", "pvalue_adjusted"]
# Bonferroni's bound needs the far tail, so up to this many series there are reps draws for each.
FEW_SERIES = 5
# Beyond that, these draws a series can name the wrong ones, and these can reject on their own.
TO_NAME, TO_REJECT = 21, 110
# More draws are made only if at most this many are as extreme as the worst series.
IN_DOUBT = 3
FEWEST_POOLED = 199
# The least and the greatest part of the level that goes to the series alone.
SHARES = (0.2, 0.8)


def diagnose_by_series(panel: Panel, options: RunOptions) -> "ResultsBySeries":
    """Test a panel without gaps, whose series' exact PITs share one null distribution."""
    stored, count = read_run(options.checkpoint), panel.sample.layout.shape[1]
    reps = inputs.check_integer("reps", options.reps)
    seed = stored.seed if stored is not None and options.rng is None else read_seed(options.rng)
    released = stored is not None and stored.revision < REVISION
    tests = None if options.tests is None else listed_tests(options.tests)
    pools = not released and (tests is None or Calibration.name in tests)
    tests = tests and [test for test in tests if test != Calibration.name]
    together = max(reps, FEWEST_POOLED) if reps and pools else 0
    run = pooled_run(panel, replace(options, reps=together, rng=seed, checkpoint=None), units=False)

    def with_draws(draws: int) -> ResultsBySeries:
        alone = replace(options, tests=tests, reps=draws, rng=seed)
        return ResultsBySeries(panel, run, _each_series(panel, seed, alone), options, share)

    most = first = reps * count
    if count > FEW_SERIES and not released:
        most = min(most, max(2 * reps, TO_REJECT * count))
        first = min(most, max(2 * reps, TO_NAME * count))
    # The series get at least so much of the level that their draws can reach it.
    reachable = 1.001 * count / (most + 1) / LEVEL
    share = float(np.clip(max(count**-0.5, reachable), *SHARES)) if pools else 1.0
    results = with_draws(first)
    in_doubt = results.units["pvalue"].min() * (first + 1) < IN_DOUBT + 1.5
    return with_draws(most) if first < most and in_doubt and results.pvalue > LEVEL else results


def _each_series(panel: Panel, seed: int, options: RunOptions) -> list[DiagnosticResults]:
    """Each series' statistics against the draws of the first."""
    first, *others = _scores_by_unit(panel.observed(Noise(seed)), panel.title)
    runs = [execute(first, options)]
    for given in others:
        sample, families, battery = observe(given, families_of(options), seed, True)
        _withdraw_like(battery, runs[0].battery)
        runs.append(
            replace(runs[0], experiment=given, sample=sample, families=families, battery=battery)
        )
    return [DiagnosticResults(run) for run in runs]


def _scores_by_unit(sample: PanelSample, title: str) -> Iterator[Experiment]:
    layout = sample.layout
    for unit, z in enumerate(layout.wide(sample.z("marginal")[:, 0]).T):
        labels = layout.index, layout.columns[[unit]], (layout.names[unit],)
        yield one_step(pair_scores(Dataset(z[:, None].copy(), None, *labels), f"{title}, as PITs"))


def _withdraw_like(battery: Battery, first: Battery) -> None:
    """Leave out the statistics of which an earlier release's checkpoint has no draws."""
    for slot in first.slots:
        if slot.block.note == NOT_STORED:
            battery.withdraw([slot.cells], NOT_STORED)


class ResultsBySeries(PooledResults):
    """The pooled rows, and each other row of the table for its worst series.

    The level is split between the two by Bonferroni's bound, as it is among the series.

    Attributes
    ----------
    pooled : PooledResults
        The pooled tests alone.
    by_series : dict
        Each series' own diagnostics, by name.
    """

    def __init__(
        self,
        panel: Panel,
        run: Run,
        parts: list[DiagnosticResults],
        options: RunOptions,
        share: float,
    ) -> None:
        by_series = {part.sample.names[0]: part for part in parts}
        super().__init__(run, by_series)
        self.pooled, self._options = PooledResults(run, by_series), options
        self._panel = panel
        self._worst = min(parts, key=lambda part: part.pvalue)
        self.reps, self.reps_failed = options.reps, self._worst.reps_failed
        self._share, pools = share, share < 1
        self.families = [*self.families * pools, *self._worst.families]
        tables = [_at_share(self.pooled.table, 1 - share)] if pools else []
        tables.append(_at_share(self._worst_rows(), self._share))
        self.table = pd.concat(tables, ignore_index=True)
        self.pvalue = float(self.table["pvalue_adjusted"].min())

    def __getitem__(self, family: str) -> pd.DataFrame:
        if family == Calibration.name:
            return self.pooled[family]
        grids = [part[family].assign(series=name) for name, part in self.by_series.items()]
        return pd.concat(grids, ignore_index=True)

    def null_draws(self, family: str) -> Array:
        """The bootstrap draws, which the series share."""
        if family == Calibration.name:
            return self.pooled.null_draws(family)
        return np.tile(self._worst.null_draws(family), len(self.by_series))

    @property
    def facts(self) -> dict[str, str]:
        """The summary's header."""
        draws = f"{len(self._draws)} pooled and {self._worst.reps} for the series alone"
        facts = super().facts
        return {**facts, "Bootstrap": f"{draws}; seed {self.seed}"} if self.reps else facts

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the data and the run."""
        alone = (
            "Nothing is assumed of the dependence between series. Each is tested alone, a row "
            f"shows the worst, and its p-values are multiplied by {len(self.by_series)} "
            "(Bonferroni); by_series has each one's results."
        )
        if self._share < 1:
            alone += (
                f" The calibration rows pool the series, and get {1 - self._share:.0%} of the "
                "level in adj. p."
            )
        if (least := len(self.by_series) / (self._worst.reps + 1) / self._share) > LEVEL:
            alone += f" With these draws the other rows' adj. p cannot fall below {least:.2f}." * (
                least < 1
            )
        return [*super().notes, *self._worst._run.notes, alone]

    def rerun(self, tests: Tests, reps: int | None = None) -> DiagnosticResults:
        """Other tests on the same draws."""
        own = {family.name: family for family in self._worst.families}
        if tests is not None:
            tests = [own.get(t, t) if isinstance(t, str) else t for t in listed_tests(tests)]
        reps = self.reps if reps is None else reps
        kept = RunOptions(tests, reps, self._options.lags, n_jobs=self._options.n_jobs)
        return diagnose_by_series(self._panel, replace(kept, rng=self.seed))

    def _findings(self) -> list[Finding]:
        parts = [self.by_series[name] for name in self.units["series"]]
        # Among the series that are named, one in twenty may be right (Benjamini and Hochberg).
        rates = false_discovery_control(np.nan_to_num([part.pvalue for part in parts], nan=1))
        named = [part for part, rate in zip(parts, rates, strict=True) if rate <= LEVEL]
        own = grouped([part.findings for part in named], len(parts))
        return self._with_pooled(own, [part.sample.names[0] for part in named])

    def _unit_table(self) -> pd.DataFrame:
        pvalues = np.array([part.pvalue for part in self.by_series.values()])
        adjusted = np.minimum(pvalues * len(pvalues), 1)
        return super()._unit_table().assign(pvalue=pvalues, pvalue_adjusted=adjusted)

    def _worst_rows(self) -> pd.DataFrame:
        tables = [part.table for part in self.by_series.values()]
        size = np.nan_to_num([table["statistic"].abs() for table in tables], nan=-1)
        rank = np.nan_to_num([table["pvalue"] for table in tables], nan=2)
        worst = np.lexsort((-size, rank), axis=0)[0]
        table = pd.DataFrame([tables[at].iloc[row] for row, at in enumerate(worst)])
        for column in PVALUES:
            smallest = np.fmin.reduce([each[column] for each in tables])
            table[column] = np.minimum(smallest * len(tables), 1)
        names = np.array(list(self.by_series), dtype=object)[worst]
        named = [
            f"{name}, {note}".rstrip(", ") for name, note in zip(names, table["note"], strict=True)
        ]
        table["note"] = table["note"].where(table["statistic"].isna(), named)
        return table


def _at_share(table: pd.DataFrame, share: float) -> pd.DataFrame:
    return table.assign(pvalue_adjusted=np.minimum(table["pvalue_adjusted"] / share, 1))
