"""What is wrong with probabilities, in what they promised and how often it happened."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.calibration import WORST_UNIT
from dfdiag.diagnostics.families.dynamics import AUTOCORRELATION, BREAK, SEASONALITY
from dfdiag.diagnostics.families.reliability import (
    BIAS,
    CATEGORY,
    CONFIDENCE,
    CURVE,
    SHAPE,
    SURPRISE,
    Cells,
    Timing,
)
from dfdiag.diagnostics.findings.evidence import LEVEL
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.diagnostics.findings.ordering import MOST_FINDINGS
from dfdiag.diagnostics.remedy import Remedy, Symptom
from dfdiag.inputs.labels import counted, row_name
from dfdiag.report.text import printable
from dfdiag.stats.reliability import surprise_scores
from dfdiag.transforms.sample import Sample

RELIABILITY = "reliability"
# The share of the forecasts that a sentence quotes from either end.
END = 0.2
# These rows see any fault, and so name one only where no other row does.
GENERAL = (SHAPE, CURVE)
REMEDIES = {
    "outlier": "checking the outcome, and giving everything that can happen some probability",
    "mean-dynamics": "forecasts that use the latest outcomes; if they overlap, pass horizon=",
}


@dataclass(frozen=True, eq=False)
class Tally:
    """Probabilities beside the cells that occurred. `noun` is what an event is called."""

    cells: Cells
    found: Array
    noun: str = "events"

    def on(self, rows: Array) -> "Tally":
        """Of some rows."""
        cells = Cells(self.cells.masses[rows], self.cells.names, self.cells.ordered)
        return Tally(cells, self.found[rows], self.noun)

    def t(self, scores: Array) -> float:
        """As if the rows were independent."""
        variance = (self.cells.masses * scores**2).sum()
        return float(scores[self.cells.rows, self.found].sum() / np.sqrt(variance + 1e-12))

    def t_of(self, test: str) -> float:
        tests = self.cells.tests
        return self.t(self.cells.scores[tests.index(test)]) if test in tests else 0.0

    def confidence_explains_bias(self) -> bool:
        """Log odds that are too large also bias the probabilities, unless they centre on a half."""
        if self.cells.ordered or CONFIDENCE not in self.cells.tests:
            return False
        whole, net = self.t(surprise_scores(self.cells.masses, net=False)), self.t_of(CONFIDENCE)
        return abs(whole) > abs(self.t_of(BIAS)) and whole * net > 0 and abs(net) > 1

    def bias(self) -> tuple[str, str]:
        """The fault in a phrase, and in numbers."""
        phrase = "too low" if self.t_of(BIAS) > 0 else "too high"
        if self.cells.event:
            return phrase, self._of_events(self.cells.masses[:, 1], self.found == 1, self.noun)
        return phrase, self._of_cells(self._middles() > 0.5, "upper")

    def confidence(self) -> tuple[str, str]:
        over, masses = self.t_of(CONFIDENCE) > 0, self.cells.masses
        phrase = "overconfident" if over else "underconfident"
        if self.cells.ordered:
            width = "too narrow" if over else "too wide"
            central = np.abs(self._middles() - 0.5) < 0.35
            return f"{phrase} ({width})", self._of_cells(central, "central")
        p = masses[:, int(self.cells.event) :].T.ravel()
        happened = self.cells.happened(self.found).ravel()
        ends = {-1: p >= np.quantile(p, 1 - END), 1: p <= np.quantile(p, END)}
        # With a bias too, one end may point the other way.
        shown = [at for way, at in ends.items() if (way * (happened - p)[at].sum() > 0) == over]
        nouns = self.noun if self.cells.event else "categories", "those"
        pairs = zip(shown or ends.values(), nouns, strict=False)
        return phrase, ", and ".join(self._of_events(p[at], happened[at], n) for at, n in pairs)

    def category(self, name: Hashable) -> tuple[str, str]:
        at = list(map(str, self.cells.events)).index(str(name))
        given, seen = self.cells.masses[:, at].mean(), np.mean(self.found == at)
        words = f"it was given {share(given)} on average, and happened {share(seen)} of the time"
        return f"too {'low' if seen > given else 'high'} for {name!r}", words

    def curve(self) -> tuple[str, str]:
        """The tenth of an event's probabilities that is most clearly wrong."""
        found = []
        for (name, p), y in zip(
            self.cells.events.items(), self.cells.happened(self.found), strict=True
        ):
            tenths = np.quantile(p, np.arange(1, 10) / 10).searchsorted(p)
            gaps = np.bincount(tenths, y - p) ** 2 / (np.bincount(tenths, p * (1 - p)) + 1e-9)
            noun = f"outcomes {name}" if self.cells.names is None else f"outcomes {name!r}"
            own = tenths == gaps.argmax()
            words = self._of_events(p[own], y[own], self.noun if self.cells.event else noun)
            found.append((gaps.max(), words))
        return "unreliable", max(found)[1]

    def shape(self) -> tuple[str, str]:
        skew, tails, middles = self.t_of("skew"), self.t_of("tails"), self._middles()
        if abs(tails) > abs(skew):
            phrase = f"too {'thin' if tails > 0 else 'fat'} in the tails"
            return phrase, self._of_cells(np.abs(middles - 0.5) > 0.45, "outermost")
        side, outer = ("highest", middles > 0.9) if skew > 0 else ("lowest", middles < 0.1)
        return "wrongly skewed", self._of_cells(outer, side)

    def of(self, test: str) -> tuple[str, str]:
        """The fault of a row of the table."""
        faults = {
            BIAS: self.bias,
            CONFIDENCE: self.confidence,
            CURVE: self.curve,
            SHAPE: self.shape,
        }
        return faults[test]()

    def _middles(self) -> Array:
        return self.cells.masses.cumsum(axis=1) - self.cells.masses / 2

    def _of_events(self, p: Array, happened: Array, noun: str) -> str:
        return f"{noun} given {share(p.mean())} happened {share(happened.mean())} of the time"

    def _of_cells(self, chosen: Array, which: str) -> str:
        given = (self.cells.masses * chosen).sum(axis=1).mean()
        held = chosen[self.cells.rows, self.found].mean()
        noun = "bins" if self.cells.names is None else "categories"
        return f"the {which} {noun} were given {share(given)}, and held {share(held)} of outcomes"


def share(p: float) -> str:
    """A percentage, with a decimal near either end."""
    return f"{p:.1%}" if 0 < min(p, 1 - p) < 0.095 else f"{p:.0%}"


def reliability_findings(
    sample: Sample,
    tally: Tally,
    table: pd.DataFrame,
    remedy: Callable[[Symptom], Remedy],
    timing: Timing | None = None,
    unit_rows: Callable[[str], Array] | None = None,
) -> list[Finding]:
    """Those of the rows of `table` that reject, the clearest first."""
    rows = table.set_index("test").dropna(subset="pvalue")
    clear = (rows["pvalue_adjusted"] <= LEVEL) | (rows["pvalue"] <= LEVEL / 5)
    size = rows["statistic"].abs().where(rows.index.isin([BIAS, CONFIDENCE, CATEGORY, BREAK]), 0)
    size[(rows.index == SURPRISE) & np.isinf(rows["statistic"])] = np.inf
    ranked = rows.assign(size=-size)[clear].sort_values(["pvalue_adjusted", "size"], kind="stable")
    tests = [test for test in ranked.index if test not in GENERAL] or list(ranked.index[:1])
    if BIAS in tests and tally.confidence_explains_bias():
        tests = list(dict.fromkeys(CONFIDENCE if test == BIAS else test for test in tests))
    # Forecasts that are wrong throughout have a worst unit and unlikely outcomes too.
    if {BIAS, CONFIDENCE} & set(tests[:1]):
        tests = [t for t in tests if t != SURPRISE or np.isinf(rows["statistic"][t])]
        tests = [t for t in tests if t != CATEGORY or not tally.cells.ordered]

    def finding(test: str) -> Finding:
        note, name = rows["note"][test], sample.names[0]
        if test == SURPRISE:
            return _surprise(sample, tally)
        if timing is not None and test in (AUTOCORRELATION, BREAK, SEASONALITY):
            return _in_time(test, sample, tally, timing, rows.loc[test])
        if unit_rows is not None and test == WORST_UNIT:
            own, name = tally.on(unit_rows(note)), note
            phrase, words = own.of(max((BIAS, CONFIDENCE), key=lambda each: abs(own.t_of(each))))
        elif test == CATEGORY:
            phrase, words = tally.category(note)
        else:
            phrase, words = tally.of(test)
        subject = "probabilities of zero in" if tally.noun == "zeros" else "forecasts of"
        return Finding(
            RELIABILITY, f"The {subject} {name} look {phrase}: {words}", name, phrase=phrase
        )

    found = []
    for test in tests[:MOST_FINDINGS]:
        each = finding(test)
        own = REMEDIES.get(each.cause)
        advice = remedy(Symptom(RELIABILITY)) if own is None else Remedy(own)
        sentence = printable(f"{each.sentence}; try {advice}.")
        pvalue = float(rows["pvalue"][test])
        found.append(replace(each, sentence=sentence, pvalue=pvalue, remedy=advice, test=test))
    return found


def _surprise(sample: Sample, tally: Tally) -> Finding:
    given = tally.cells.masses[tally.cells.rows, tally.found]
    at, count = int(given.argmin()), int((given == 0).sum())
    words = f"The outcome at {row_name(sample.index, at)} was given probability {given[at]:.2g}"
    words += f", as {'was' if count == 2 else 'were'} {counted(count - 1, 'other')}" * (count > 1)
    phrase = "an outcome ruled out" if count else "an unlikely outcome"
    return Finding("outlier", words, sample.names[0], phrase=phrase, date=sample.index[at])


def _in_time(test: str, sample: Sample, tally: Tally, timing: Timing, row: pd.Series) -> Finding:
    name = sample.names[0]
    if test == AUTOCORRELATION:
        way = "repeat" if row["statistic"] > 0 else "reverse"
        words = f"Surprises in {name} tend to {way} on the next dates"
        return Finding("mean-dynamics", words, name, phrase=f"surprises that {way}")
    if test == SEASONALITY:
        words = f"The reliability of the forecasts of {name} varies {row['note']}"
        return Finding("seasonality", words, name, phrase=f"varies {row['note']}")
    step, layout = timing.step(sample), timing.layout
    later = layout.dates >= step.start
    before, after = (tally.on(rows).of(step.aspect)[1] for rows in (~later, later))
    date = row_name(layout.index, step.start)
    words = f"The {step.aspect} of the forecasts of {name} changed at {date}. Before, {before}"
    phrase, at = f"a break in {step.aspect}", layout.index[step.start]
    return Finding("break", f"{words}; since then, {after}", name, phrase=phrase, date=at)
