"""Tests of calibration that hold when forecasts overlap or units are dependent."""

from collections.abc import Iterator
from types import MappingProxyType

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.bets import Bets
from dfdiag.stats.legendre import ORDERS, legendre_scores, studentised
from dfdiag.transforms.layout import PanelSample

FEWEST_DATES = 8
# In horizons: the dates that any verdict needs, and that a test of each unit needs.
FEWEST_SPANS, SPANS_A_UNIT = 3, 10
# With fewer dates, further rows only take power from location and scale.
DATES_FOR_DETAIL = 20
WORST_UNIT, SHAPE, EACH_UNIT = "worst unit", "shape", "location or scale"
ROW_OF_ORDER = (*ORDERS[:2], SHAPE, SHAPE)


def dates_needed(horizon: int) -> int:
    """The fewest dates on which the tests hold their size."""
    return max(FEWEST_DATES, FEWEST_SPANS * horizon)


def has_verdict(sample: PanelSample) -> bool:
    """Whether there are dates enough, or else independent units."""
    return sample.clusters is not None or sample.by_dates.ndates >= dates_needed(sample.horizon)


class Calibration(Family):
    """Studentised means of the PITs' Legendre scores, averaged over the units of each date.

    With `by_unit`, the grid has each unit's larger statistic of location and scale; with
    `worst_unit`, the largest of those is a row of the table too. `bets` adds their row.
    """

    name = "calibration"
    heading = "Calibration of all the forecasts together"
    min_rows = 1
    # A bias is the commonest fault, and the one that overlap hides most.
    row_weights = MappingProxyType({"location": 2.0})
    description = (
        "Smooth tests of the PITs' uniformity. Each date's units are averaged, and the standard "
        "error allows for the overlap, so neither kind of dependence is taken for a fault. Sees a "
        "wrong centre, width, skew or tail that lasts through the sample. The bets see a large "
        "fault, even a brief one."
    )

    def __init__(
        self, by_unit: bool = False, worst_unit: bool = False, bets: Bets | None = None
    ) -> None:
        self.by_unit, self.worst_unit, self.bets = by_unit, worst_unit, bets

    def blocks(self, sample: PanelSample) -> Iterator[Block]:  # type: ignore[override]
        layout, needed = sample.layout, dates_needed(sample.horizon)
        if not has_verdict(sample):
            for test in (*ORDERS[:2], SHAPE):
                yield Block(test, np.nan, headline=True, note=f"needs {needed} dates")
            return
        yield from self._together(sample)
        if layout.ndates < needed:
            return
        if self.bets is not None:
            yield self.bets.block(sample)
        if self.by_unit:
            each = self._each_unit(sample)
            yield Block(EACH_UNIT, each, {"series": list(layout.names)})
            if self.worst_unit:
                name = layout.names[int(each.argmax())]
                yield Block(WORST_UNIT, each.max(), headline=True, note=name, series=name)

    def _together(self, sample: PanelSample) -> Iterator[Block]:
        means = sample.group_means(wide_scores(sample))
        t = studentised(means, sample.ngroups, sample.group_reach, sample.shared_variance)
        yield Block(ORDERS[0], t[0], signed=True, headline=True)
        yield Block(ORDERS[1], t[1], signed=True, headline=True)
        if sample.ngroups >= DATES_FOR_DETAIL:
            yield Block(SHAPE, np.hypot(t[2], t[3]), headline=True)
        else:
            groups = "dates" if sample.clusters is None else "independent units"
            yield Block(SHAPE, np.nan, headline=True, note=f"needs {DATES_FOR_DETAIL} {groups}")
        yield Block("pooled", t, {"score": ORDERS}, signed=True)

    def _each_unit(self, sample: PanelSample) -> Array:
        return np.abs(unit_statistics(sample)).max(axis=0)


def wide_scores(sample: PanelSample) -> Array:
    """The PITs' Legendre scores, (orders, dates, units), with zeros in the gaps."""
    return sample.remember(
        "Legendre scores",
        lambda _: sample.layout.wide(legendre_scores(ndtr(sample.z("marginal")[:, 0]))),
    )


def unit_statistics(sample: PanelSample) -> Array:
    """Each unit's statistics of location and of scale, (2, units)."""
    return studentised(wide_scores(sample)[:2], sample.layout.by_unit, sample.horizon)
