"""Tests of calibration that hold when forecasts overlap or units are dependent."""

from collections.abc import Iterator
from types import MappingProxyType

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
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


class Calibration(Family):
    """Studentised means of the PITs' Legendre scores, averaged over the units of each date.

    With `by_unit`, the grid has each unit's larger statistic of location and scale; with
    `worst_unit`, the largest of those is a row of the table too.
    """

    name = "calibration"
    min_rows = 1
    # A bias is the commonest fault, and the one that overlap hides most.
    row_weights = MappingProxyType({"location": 2.0, SHAPE: 0.5, WORST_UNIT: 0.5})
    description = (
        "Smooth tests of the PITs' uniformity. Each date's units are averaged, and the standard "
        "error allows for the overlap, so neither kind of dependence is taken for a fault. Sees a "
        "wrong centre, width, skew or tail that lasts through the sample."
    )

    def __init__(self, by_unit: bool = False, worst_unit: bool = False) -> None:
        self.by_unit, self.worst_unit = by_unit, worst_unit

    def blocks(self, sample: PanelSample) -> Iterator[Block]:  # type: ignore[override]
        layout, horizon = sample.layout, sample.horizon
        if layout.ndates < (needed := dates_needed(horizon)):
            for test in (*ORDERS[:2], SHAPE):
                yield Block(test, np.nan, headline=True, note=f"needs {needed} dates")
            return
        scores = legendre_scores(ndtr(sample.z("marginal")[:, 0]))
        scores = layout.wide(scores - np.reshape(sample.shared_bias, (-1, 1)))
        t = studentised(layout.date_means(scores), layout.ndates, horizon, sample.shared_variance)
        yield Block(ORDERS[0], t[0], signed=True, headline=True)
        yield Block(ORDERS[1], t[1], signed=True, headline=True)
        if layout.ndates >= DATES_FOR_DETAIL:
            yield Block(SHAPE, np.hypot(t[2], t[3]), headline=True)
        else:
            yield Block(SHAPE, np.nan, headline=True, note=f"needs {DATES_FOR_DETAIL} dates")
        yield Block("pooled", t, {"score": ORDERS}, signed=True)
        if self.by_unit:
            each = np.abs(studentised(scores[:2], layout.by_unit, horizon)).max(axis=0)
            yield Block(EACH_UNIT, each, {"series": list(layout.names)})
            if self.worst_unit:
                yield Block(WORST_UNIT, each.max(), headline=True, note=layout.names[each.argmax()])


def unit_statistics(sample: PanelSample) -> Array:
    """Each unit's statistics of location and of scale, (2, units)."""
    scores = legendre_scores(ndtr(sample.z("marginal")[:, 0]))[:2]
    return studentised(sample.layout.wide(scores), sample.layout.by_unit, sample.horizon)
