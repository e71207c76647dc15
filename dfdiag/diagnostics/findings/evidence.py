"""What the directed tests of a run found, read from its statistics and draws."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.battery import Slot
from dfdiag.diagnostics.bootstrap.execution import Run
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues, pvalues
from dfdiag.diagnostics.families import Moments, Stability, rows
from dfdiag.diagnostics.families.portfolios import Portfolios
from dfdiag.diagnostics.families.residuals import ALL_SERIES, residuals_of
from dfdiag.diagnostics.findings.directed import DIRECTED, Directed
from dfdiag.diagnostics.findings.effects import Effect, Subject
from dfdiag.diagnostics.findings.extent import those_of
from dfdiag.report.verdict import LEVEL
from dfdiag.stats.breaks import step_pvalue
from dfdiag.stats.moments import standardised

DirectedFamily: TypeAlias = Moments | Stability


@dataclass(frozen=True, eq=False)
class Detection:
    """A directed test that rejects, in the series where it is strongest.

    `cell` is its place in the run's statistics, and `column` its series' if it is about one.
    `pvalue` is that of its row of the table.
    """

    test: Directed
    subject: Subject
    cell: int
    column: int | None
    pvalue: float

    @cached_property
    def effect(self) -> Effect:
        """The fault in words and numbers."""
        effect = self._as_tested
        if self.subject.name != ALL_SERIES:
            return effect
        # The subject comes first, before any name of the user's that might hold these words.
        return replace(effect, words=effect.words.replace(ALL_SERIES, self._extent[1], 1))

    @property
    def series(self) -> str:
        """The subject's name; but "all series" only if the fault leans one way in each."""
        return self._extent[0] if self.subject.name == ALL_SERIES else self.subject.name

    @cached_property
    def _as_tested(self) -> Effect:
        return self.test.describe(self.subject)

    @cached_property
    def _extent(self) -> tuple[str, str]:
        effect, subject = self._as_tested, self.subject
        if "dependence" in (self.test.cause, self.test.aspect):
            return ALL_SERIES, "the series as a group"
        signs = effect.by_series
        if self.test.pools:
            z, describe = residuals_of(subject.sample).z, DIRECTED[self.test.pools].describe
            signs = [describe(replace(subject, z=own[None])).sign for own in z]
        return those_of(subject.sample.names, np.array(signs) * effect.sign > 0)


class Evidence:
    """The detections of a run. `statistics` are the data's, NaN where they do not apply."""

    def __init__(self, run: Run, statistics: Array) -> None:
        self.run, self.statistics, self.sample = run, statistics, run.sample

    def detections(self) -> list[Detection]:
        """Those of the rows that reject, each in the series and the part where it is strongest."""
        found = []
        for family in self._directed():
            slots = [slot for slot in self.run.battery.slots if slot.family == family.name]
            for row in (slot for slot in slots if slot.block.headline):
                pvalue = self._pvalues([row.cells.start])[0]
                if pvalue <= LEVEL:
                    parts = [slot for slot in slots if _row_of(slot) == row.block.test]
                    found += self._detections_of_row(family, row, parts, pvalue)
        return found

    def portfolios(self) -> list[str]:
        """The names of the portfolios that have directed tests."""
        return [name for each in self._portfolios() for name in each.residuals(self.sample)]

    def portfolio_detections(self) -> Iterator[list[Detection]]:
        """For each portfolio, the tests that reject after allowing for its other tests."""
        for family in self._portfolios():
            slots = [slot for slot in self.run.battery.slots if slot.family == family.name]
            for at, (name, z) in enumerate(family.residuals(self.sample).items()):
                cells = [slot.cells.start + at for slot in slots]
                adjusted = self._pvalues(cells, adjusted_pvalues)
                subject = Subject(name, z[None], at, family.lags, self.sample)
                yield [
                    Detection(DIRECTED[slot.block.test], subject, cell, 0, float(pvalue))
                    for slot, cell, pvalue in zip(slots, cells, adjusted, strict=True)
                    if adjusted.min() <= LEVEL and self._pvalues([cell])[0] <= LEVEL
                ]

    def strength(self, detection: Detection, statistics: Array) -> float:
        """How many standard errors strong `detection` is in `statistics`, judged by the draws."""
        values = np.abs(np.append(statistics[detection.cell], self.run.draws[:, detection.cell]))
        values = np.nan_to_num(values) ** (1 if self.run.battery.signed[detection.cell] else 0.5)
        score = (values[0] - values[1:].mean()) / max(values[1:].std(), 1e-300)
        return float(0.8 + 0.6 * score)  # The mean and spread of an absolute normal statistic.

    def agrees(self, detection: Detection) -> bool:
        """Whether the sentence points the way of the statistic."""
        signed = self.run.battery.signed[detection.cell]
        return not signed or detection.effect.sign * self.statistics[detection.cell] > 0

    def _directed(self) -> list[DirectedFamily]:
        return [each for each in self.run.battery.families if isinstance(each, DirectedFamily)]

    def _portfolios(self) -> list[Portfolios]:
        return [each for each in self.run.battery.families if isinstance(each, Portfolios)]

    def _pvalues(self, cells: Sequence[int], method: Callable[..., Array] = pvalues) -> Array:
        both = (self.statistics, self.run.draws)
        return method(*(self.run.battery.magnitudes(each, np.array(cells)) for each in both))

    def _detections_of_row(
        self, family: DirectedFamily, row: Slot, parts: list[Slot], pvalue: float
    ) -> list[Detection]:
        if isinstance(family, Stability) and row.block.test != "outlier":
            _, part, at = min(map(self._best_bound, parts), key=lambda found: found[0])
            places = [(self._mean_or_spread(family, part, at, parts), at)]
        else:
            labels = (list(part.block.axes["series"]) for part in parts)
            places = [
                (part, names.index(row.block.series) if row.block.series in names else 0)
                for part, names in zip(parts, labels, strict=True)
            ]
        return [
            self._detection(family, part, at, float(pvalue))
            for part, at in places
            if len(places) == 1 or self._pvalues([part.cells.start + at])[0] <= LEVEL
        ]

    def _best_bound(self, part: Slot) -> tuple[float, Slot, int]:
        """As the row chose it, so that the finding is about what the row's note names."""
        values = np.ravel(part.block.values)
        bounds = part_pvalue(DIRECTED[part.block.test], values)
        bounds = bounds / rows.shares(len(values), len(values) > 1)
        return bounds.min(), part, int(bounds.argmin())

    def _mean_or_spread(self, family: Stability, part: Slot, at: int, parts: list[Slot]) -> Slot:
        """A season's large bias makes its errors large too, though their spread is right."""
        if part.block.test != "seasonal spread":
            return part
        subject = self._detection(family, part, at, np.nan).subject
        calendar, z = subject.setting.calendar, subject.z
        sizes = np.abs(z - z @ calendar.indicators @ calendar.indicators.T).mean(axis=0)
        spread = calendar.pvalue(standardised(sizes)[None])[0]
        wanted = "seasonal mean", subject.setting.name
        mean = next(s for s in parts if (s.block.test, s.block.axes["season"]) == wanted)
        return mean if rows.from_evidence(np.ravel(mean.block.values))[at] < spread else part

    def _detection(self, family: DirectedFamily, part: Slot, at: int, pvalue: float) -> Detection:
        test, name, sample = DIRECTED[part.block.test], part.block.axes["series"][at], self.sample
        names, residuals = list(sample.names), residuals_of(sample)
        of_pairs = test.cause == "dependence" or test.aspect == "dependence"
        column = names.index(name) if name in names and not (of_pairs or test.pools) else None
        z = residuals.z if column is None else residuals.z[[column]]
        # These are pooled over the Rosenblatt residuals, so their numbers must be too.
        if name == ALL_SERIES and test.pools and test.cause.endswith("dynamics"):
            z = z if residuals.why_not_joint else residuals.rosenblatt
        setting = None if test.pools else family.setting(part.block, sample)
        subject = Subject(name, z, at, setting, sample)
        return Detection(test, subject, part.cells.start + at, column, pvalue)


def part_pvalue(test: Directed, values: Array) -> Array:
    """The asymptotic p-values of a part of the rows for breaks and seasons."""
    if test.cause == "break":
        return step_pvalue(values)
    return rows.from_evidence(values) if test.aspect else rows.two_sided(values)


def _row_of(slot: Slot) -> str | None:
    test = DIRECTED.get(slot.block.test)
    return None if slot.block.headline or test is None else test.row
