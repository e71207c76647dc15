"""Whether events, categories and bins happen as often as their probabilities say."""

from collections.abc import Hashable, Iterator
from types import MappingProxyType

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.families import rows
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.calibration import (
    DATES_FOR_DETAIL,
    SPANS_A_UNIT,
    WORST_UNIT,
    dates_needed,
    has_verdict,
)
from dfdiag.diagnostics.families.dynamics import AUTOCORRELATION, BREAK, SEASONALITY, Step
from dfdiag.diagnostics.families.stability import read_cycles
from dfdiag.diagnostics.families.zeros import point_mass_at_zero
from dfdiag.stats.breaks import BOUND, TRIM
from dfdiag.stats.legendre import long_run_squares, t_ratios
from dfdiag.stats.moments import standardised
from dfdiag.stats.reliability import ReliabilityCurve, centred, smooth_scores, surprise_scores
from dfdiag.transforms.layout import PanelSample
from dfdiag.transforms.sample import Sample

BIAS, CONFIDENCE, SHAPE, CATEGORY = "bias", "confidence", "shape", "worst category"
CURVE, SURPRISE, EACH_UNIT = "reliability curve", "least likely outcome", "bias or confidence"
BELOW_AN_EDGE = "below an edge"


class Cells:
    """Probabilities, (rows, cells), with the scores and the curves that test them.

    `names` are those of categories; bins have none. Of two categories the second is an event.
    """

    def __init__(self, masses: Array, names: list[Hashable] | None, ordered: bool) -> None:
        self.masses, self.names, self.rows = masses, names, np.arange(len(masses))
        self.event = masses.shape[1] == 2
        self.ordered = ordered and not self.event
        if self.ordered:
            bias, confidence, skew, tails = smooth_scores(masses)
            scores = {BIAS: bias, CONFIDENCE: confidence, "skew": skew, "tails": tails}
        else:
            scores = {BIAS: centred(masses, np.arange(2.0))} if self.event else {}
            scores[CONFIDENCE] = surprise_scores(masses)
        # Forecasts that never vary have no confidence apart from their bias.
        self.tests = [name for name, x in scores.items() if (masses * x**2).sum() > 1e-12]
        self.scores = np.array([scores[name] for name in self.tests]).reshape(-1, *masses.shape)
        self.variances = (masses * self.scores**2).sum(axis=2)
        self._below = masses.cumsum(axis=1)
        self._inner = (self._below > 1e-12) & (self._below < 1 - 1e-12)
        if names is None:
            self.events = {BELOW_AN_EDGE: self._below[self._inner]} if self._inner.any() else {}
        else:
            self.events = dict(list(zip(map(str, names), masses.T, strict=True))[self.event :])
        self.curves = [ReliabilityCurve(x) for x in self.events.values()]

    def happened(self, cells: Array) -> Array:
        """Whether each of `events` did, (events, forecasts)."""
        columns = np.arange(self.masses.shape[1])
        if self.names is None:
            return (cells[:, None] <= columns)[self._inner][None][: len(self.events)]
        return columns[int(self.event) :, None] == cells

    def curve_blocks(self, cells: Array) -> Iterator[Block]:
        """The miscalibration of the Brier score, and each event's curve less the diagonal."""
        fits = [c.fit(y) for c, y in zip(self.curves, self.happened(cells), strict=True)]
        yield Block(CURVE, sum(saved for saved, _ in fits) / len(cells), headline=True)
        for name, curve, (_, gaps) in zip(self.events, self.curves, fits, strict=True):
            axes = {"event": str(name), "forecast": curve.x[curve.shown]}
            yield Block(CURVE, gaps, axes, signed=True)


class Reliability(Family):
    """Score tests of the probabilities, and their isotonic fit (Dimitriadis et al. 2021).

    A positive bias is outcomes higher, or events commoner, than forecast; a positive confidence
    is more surprises than forecast.
    """

    name = "reliability"
    heading = "Reliability of the probabilities (Dimitriadis et al. 2021)"
    min_rows = 1
    # Too much or too little confidence is the commonest fault, and PITs hardly show it.
    row_weights = MappingProxyType({CONFIDENCE: 8.0, BIAS: 3.0, CATEGORY: 2.0})
    description = (
        "Asks whether outcomes happen as often as their probabilities say: on average, at the "
        "extremes, and along the whole reliability curve. No PIT is randomised. Standard errors "
        "allow for overlap, and for dependence within a date."
    )

    def __init__(self, sample: PanelSample) -> None:
        forecasts = sample.predictive
        names = None if forecasts.categories is None else list(forecasts.categories)
        masses = forecasts.cell_probabilities(sample.outcomes)[0]
        self.cells, self.layout = Cells(masses, names, not forecasts.unordered), sample.by_dates
        self.horizon, self.applies = sample.horizon, has_verdict(sample)
        self.nunits, self.reach = sample.layout.shape[1], sample.group_reach
        clusters = sample.clusters
        self.groups = self.layout.dates if clusters is None else clusters[self.layout.units]
        self.independent = self.horizon == 1 and self.layout.shape[1] == 1

    def occurred(self, sample: Sample) -> Array:
        """Each outcome's cell."""
        forecasts, y = sample.predictive, sample.outcomes
        return sample.remember("cell", lambda _: forecasts.cell_probabilities(y)[1].argmax(axis=1))

    def residuals(self, sample: Sample) -> Array:
        """The scores of the cells that occurred, (tests, rows)."""
        return self.cells.scores[:, self.cells.rows, self.occurred(sample)]

    def t(self, residuals: Array, variances: Array) -> Array:
        """Each row's sum over its standard error, which is at least that under independence."""
        variance = np.maximum(variances.sum(axis=1), 1e-12)
        if not self.independent and len(residuals):
            sums = np.array([np.bincount(self.groups, each) for each in residuals])
            variance = np.maximum(variance, long_run_squares(sums, self.reach))
        return residuals.sum(axis=1) / np.sqrt(variance)

    def by_category(self, sample: Sample) -> Array:
        """The t of each category against the rest."""
        masses = self.cells.masses.T
        return self.t(self.cells.happened(self.occurred(sample)) - masses, masses * (1 - masses))

    def by_unit(self, sample: Sample) -> Array:
        """Each unit's t of the first two tests, (tests, units)."""
        units = self.layout.units if self.nunits > 1 else 0 * self.layout.units
        pairs = zip(self.residuals(sample)[:2], self.cells.variances, strict=False)
        t = [np.bincount(units, x) / np.sqrt(np.bincount(units, v) + 1e-12) for x, v in pairs]
        return np.reshape(t, (-1, self.nunits)) / np.sqrt(self.horizon)

    def blocks(self, sample: Sample) -> Iterator[Block]:
        cells, found = self.cells, self.occurred(sample)
        needs = f"needs {dates_needed(self.horizon)} dates"
        for block in self._blocks(sample, cells, found):
            applies = self.applies or not block.headline
            yield block if applies else rows.not_applicable(block.test, needs)

    def _blocks(self, sample: Sample, cells: Cells, found: Array) -> Iterator[Block]:
        t = dict(zip(cells.tests, self.t(self.residuals(sample), cells.variances), strict=True))
        yield from (
            Block(k, t[k], signed=True, headline=True) for k in (BIAS, CONFIDENCE) if k in t
        )
        if cells.names is None or (cells.ordered and len(cells.names) > 3):
            yield Block(SHAPE, np.hypot(t.get("skew", 0), t.get("tails", 0)), headline=True)
        if cells.names is not None and not cells.event:
            each = self.by_category(sample)
            at = int(np.abs(each).argmax())
            yield Block(CATEGORY, each[at], signed=True, headline=True, note=str(cells.names[at]))
        yield from cells.curve_blocks(found)
        with np.errstate(divide="ignore"):
            yield Block(SURPRISE, -np.log(cells.masses[cells.rows, found].min()), headline=True)
        if self.nunits > 1:
            each = np.abs(self.by_unit(sample)).max(axis=0, initial=0)
            yield Block(EACH_UNIT, each, {"series": list(self.layout.names)})
            if self.layout.ndates >= max(DATES_FOR_DETAIL, SPANS_A_UNIT * self.horizon):
                name = self.layout.names[each.argmax()]
                yield Block(WORST_UNIT, each.max(), headline=True, note=name, series=name)


class Timing(Family):
    """The scores of one-step probabilities against their own past, and against time."""

    name = "timing"
    heading = "Dynamics, breaks and seasons of the surprises"
    min_rows = 1
    description = (
        "Asks whether the surprises follow their own past, and whether the bias or the confidence "
        "breaks or follows the calendar."
    )

    def __init__(self, reliability: Reliability, period: float | None) -> None:
        self.source, self.layout = reliability, reliability.layout
        self.dates = np.flatnonzero(self.layout.by_date)
        self.cycles = read_cycles(self.layout.index[self.dates], period, 1)
        self.variances = self._by_date(reliability.cells.variances[:2])

    def blocks(self, sample: Sample) -> Iterator[Block]:
        yield Block(AUTOCORRELATION, self.autocorrelation(sample), signed=True, headline=True)
        step = self.step(sample)
        yield Block(BREAK, step.t, signed=True, headline=True, note=step.aspect)
        if self.cycles:
            x = self._sums(sample) / np.sqrt(self.variances + self.variances.mean(1, keepdims=True))
            x = standardised(standardised(x).clip(-BOUND, BOUND))
            least, name = min((c.calendar.pvalue(x).min(), str(c.name)) for c in self.cycles)
            evidence = float(rows.evidence(least * len(x) * len(self.cycles)))
            yield Block(SEASONALITY, evidence, headline=True, note=f"by {name}")

    def autocorrelation(self, sample: Sample) -> float:
        """The t of the first score on its recent values: each unit's own, or else the dates'."""
        x = self._sums(sample)[0][:, None]
        if self.source.nunits > 1:
            own = self.source.residuals(sample)[0]
            x = self.layout.wide(own - own.mean())
        products = np.einsum("tu,tu->t", x[2:], x[1:-1] + x[:-2] / 2)
        return float(t_ratios(products[None], 1)[0])

    def step(self, sample: Sample) -> Step:
        """The largest step within the middle 80% of the information (Andrews 1993)."""
        sums, totals = self._sums(sample), self.variances.sum(axis=1, keepdims=True)
        shares = (self.variances.cumsum(axis=1) / totals)[:, :-1]
        if not self.source.independent:
            totals = np.maximum(totals, np.square(sums).sum(axis=1, keepdims=True))
        spread = np.sqrt(totals * np.maximum(shares * (1 - shares), TRIM * (1 - TRIM)))
        t = -sums.cumsum(axis=1)[:, :-1] / spread
        aspect, at = divmod(int(np.abs(t).argmax()), t.shape[1])
        return Step(float(t[aspect, at]), self.source.cells.tests[aspect], int(self.dates[at + 1]))

    def _sums(self, sample: Sample) -> Array:
        """Each date's total scores, less their part of the whole sample's."""
        sums = self._by_date(self.source.residuals(sample)[:2])
        return sums - self.variances * (sums.sum(axis=1) / self.variances.sum(axis=1))[:, None]

    def _by_date(self, values: Array) -> Array:
        return np.array([np.bincount(self.layout.dates, each)[self.dates] for each in values])


class ZeroReliability(Family):
    """The reliability of the probability of zero, in one series' forecasts with a point mass."""

    name = Reliability.name
    row_weights = MappingProxyType({CONFIDENCE: 3.0})
    description = "Asks whether zeros come as often as forecast, whether they were likely or not."

    def __init__(self, sample: Sample) -> None:
        p = point_mass_at_zero(sample, np.zeros(1, dtype=int))[:, 0]
        self.cells = Cells(np.column_stack([1 - p, p]), ["other", "zero"], ordered=False)

    def occurred(self, sample: Sample) -> Array:
        """1 for each zero."""
        return (sample.outcomes[:, 0] == 0).astype(int)

    def blocks(self, sample: Sample) -> Iterator[Block]:
        cells, found = self.cells, self.occurred(sample)
        if CONFIDENCE in cells.tests:
            t = cells.scores[-1, cells.rows, found].sum() / np.sqrt(cells.variances[-1].sum())
            yield Block(CONFIDENCE, t, signed=True, headline=True, note="of zero")
        yield from cells.curve_blocks(found)
