"""The whole table for each series of a one-step panel alone."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.checkpoint import NOT_STORED
from dfdiag.diagnostics.bootstrap.execution import execute, families_of, observe
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.outside.given import GivenForecasts, one_step, pair_scores
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.inputs import Dataset
from dfdiag.report.verdict import LEVEL
from dfdiag.transforms.layout import PanelSample
from dfdiag.transforms.noise import Noise

PVALUES = ["pvalue_asymptotic", "pvalue", "pvalue_adjusted"]
# Bonferroni's bound needs the far tail, so up to this many series there are reps draws for each.
FEW_SERIES = 5
# Beyond that, these draws a series can name the wrong ones, and these can reject on their own.
TO_NAME, TO_REJECT = 21, 110
# More draws are made only if at most this many are as extreme as the worst series.
IN_DOUBT = 3
# Series with gaps of their own start with so many draws, and get this many times more if in doubt.
FIRST_LOOK, GROWTH = 99, 6
# The least part of the level that goes to the series alone.
LEAST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class SeriesAlone:
    """Each series' results. They get a `share` of the level, split by Bonferroni's bound.

    `again` runs the panel with other options.
    """

    parts: dict[str, DiagnosticResults]
    share: float
    options: RunOptions
    again: Callable[[RunOptions], DiagnosticResults]

    @cached_property
    def worst(self) -> DiagnosticResults:
        """The results of the series with the least p-value."""
        return min(self.parts.values(), key=lambda part: part.pvalue)

    @cached_property
    def pvalues(self) -> pd.Series:
        """Each series' own overall p-value."""
        return pd.Series({name: part.pvalue for name, part in self.parts.items()})

    def named(self) -> set[str]:
        """The wrong series, of which one in twenty may be right (Benjamini and Hochberg 1995)."""
        return _discovered(self.pvalues)

    def grid(self, family: str) -> pd.DataFrame:
        """A family's grids, one series after another."""
        grids = [part[family].assign(series=name) for name, part in self.parts.items()]
        return pd.concat(grids, ignore_index=True)

    def null_draws(self, family: str) -> Array:
        """The draws of `grid`, as many as every series has."""
        draws = [part.null_draws(family) for part in self.parts.values()]
        return np.hstack([each[: min(map(len, draws))] for each in draws])

    def notes(self) -> list[str]:
        """How to read the table."""
        note = (
            "Nothing is assumed of the dependence between series. Each is tested alone, a row "
            f"shows the worst, and its p-values are multiplied by {len(self.parts)} "
            "(Bonferroni); by_series has each one's results."
        )
        if self.share < 1:
            note += (
                f" The rows that pool the series get {1 - self.share:.0%} of the level in adj. p."
            )
        draws = max(part.reps for part in self.parts.values())
        if LEVEL < (least := len(self.parts) / (draws + 1) / self.share) < 1:
            note += f" With these draws the other rows' adj. p cannot fall below {least:.2f}."
        return [*self.worst._run.notes, note]

    def table(self) -> pd.DataFrame:
        """Each row of the table for its worst series."""
        tables = [part.table for part in self.parts.values()]
        size = np.nan_to_num([table["statistic"].abs() for table in tables], nan=-1)
        rank = np.nan_to_num([table["pvalue"] for table in tables], nan=2)
        worst = np.lexsort((-size, rank), axis=0)[0]
        table = pd.DataFrame([tables[at].iloc[row] for row, at in enumerate(worst)])
        for column in PVALUES:
            smallest = np.fmin.reduce([each[column] for each in tables])
            table[column] = np.minimum(smallest * len(tables), 1)
        names = np.array(list(self.parts), dtype=object)[worst]
        named = [
            f"{name}, {note}".rstrip(", ") for name, note in zip(names, table["note"], strict=True)
        ]
        table["note"] = table["note"].where(table["statistic"].isna(), named)
        return at_share(table, self.share)


def at_share(table: pd.DataFrame, share: float) -> pd.DataFrame:
    """The table of tests that get this part of the level."""
    return table.assign(pvalue_adjusted=np.minimum(table["pvalue_adjusted"] / share, 1))


def each_alone(
    panel: GivenForecasts[PanelSample],
    options: RunOptions,
    seed: int,
    together: float | None,
    most_share: float,
) -> tuple[dict[str, DiagnosticResults], float]:
    """The results of each series that is long enough, and their share of the level.

    `together` is the p-value of the tests of the whole panel, if they share the verdict. Series
    on the same dates share their draws.
    """
    groups = _by_dates(panel.observed(Noise(seed)), panel.title, options)
    count, reps = sum(map(len, groups)), options.reps
    most = first = reps * count
    if count > FEW_SERIES and panel.revision > 1:
        most = min(most, max(2 * reps, TO_REJECT * count))
        first = min(most, max(2 * reps, TO_NAME * count))
    # The series get at least so much of the level that their draws can reach it.
    wanted = max(count**-0.5, 1.001 * count / (most + 1) / LEVEL)
    share = 1.0 if together is None else float(np.clip(wanted, LEAST_SHARE, most_share))

    def run(at: int, draws: int) -> list[DiagnosticResults]:
        own = replace(options, reps=draws, checkpoint=None if at else options.checkpoint)
        return _on_shared_draws(groups[at], own, seed)

    results = [
        run(at, min(first, max(FIRST_LOOK, first * len(group) // count)))
        for at, group in enumerate(groups)
    ]
    while True:
        parts = {part.sample.names[0]: part for group in results for part in group}
        pvalues = pd.Series({name: part.pvalue for name, part in parts.items()})
        rejected = pvalues.min() * count / share <= LEVEL
        rejected |= together is not None and together / (1 - share) <= LEVEL
        # Once the verdict stands, draws are needed only to name the series.
        named, enough = (_discovered(pvalues), first) if rejected else (set(), most)
        doubtful = [
            (part.pvalue, at, part.reps)
            for at, group in enumerate(results)
            for part in group
            if part.pvalue * (part.reps + 1) < IN_DOUBT + 1.5
            and part.reps < enough
            and part.sample.names[0] not in named
        ]
        if not doubtful:
            return {name: parts[name] for name in panel.sample.layout.names if name in parts}, share
        _, at, draws = min(doubtful)
        results[at] = run(at, min(enough, GROWTH * draws))


def _discovered(pvalues: pd.Series) -> set[str]:
    return set(pvalues.index[false_discovery_control(pvalues.fillna(1)) <= LEVEL])


def _on_shared_draws(
    series: list[Experiment], options: RunOptions, seed: int
) -> list[DiagnosticResults]:
    """Each series' statistics against the draws of the first."""
    runs = [execute(series[0], replace(options, rng=seed))]
    for given in series[1:]:
        sample, families, battery = observe(given, families_of(options), seed, True)
        battery.withdraw(runs[0].battery.withdrawn, NOT_STORED)
        runs.append(
            replace(runs[0], experiment=given, sample=sample, families=families, battery=battery)
        )
    return [DiagnosticResults(run) for run in runs]


def _by_dates(sample: PanelSample, title: str, options: RunOptions) -> list[list[Experiment]]:
    """Each series' residuals without its gaps, grouped by their dates; the largest group first."""
    layout, groups = sample.layout, defaultdict[bytes, list[Experiment]](list)
    needed = max(max(family.min_rows, family.lags + 3) for family in families_of(options))
    for unit, z in enumerate(layout.wide(sample.z("marginal")[:, 0], np.nan).T):
        # If even the longest is too short, its test says so.
        if (present := ~np.isnan(z)).sum() >= min(needed, layout.by_unit.max()):
            index = layout.index if present.all() else layout.index[present]
            data = Dataset(
                z[present, None], None, index, layout.columns[[unit]], (layout.names[unit],)
            )
            groups[present.tobytes()].append(one_step(pair_scores(data, f"{title}, as PITs")))
    return sorted(groups.values(), key=len, reverse=True)
