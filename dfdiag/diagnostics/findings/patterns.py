"""A spread or a share of zeros that follows a season or a trend.

The table's row for seasonality names only its strongest part, and no row looks for a trend. These
tests run once a model is rejected. Their p-values are asymptotic, so their level is strict.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.stability import Cycle, Stability
from dfdiag.diagnostics.families.zeros import find_zeros
from dfdiag.diagnostics.findings.evidence import Evidence
from dfdiag.diagnostics.findings.mimics import FOR_THE_DATE, own_past
from dfdiag.diagnostics.remedy import Symptom
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs.seasonal import TREND
from dfdiag.stats import breaks, moments
from dfdiag.transforms.sample import Sample

STRICT_LEVEL = 0.001
FEWEST_ROWS = 60
# Rare zeros are far from normal. Taking a row's variance as at least this keeps them quiet.
LEAST_VARIANCE = 0.1


@dataclass(frozen=True)
class Pattern:
    """What was found in one series. `refines` has the phrases of findings that it says better."""

    symptom: Symptom
    series: str
    pvalue: float
    words: str
    phrase: str
    refines: tuple[str, ...]


@dataclass(frozen=True)
class _Course:
    """A score that is high on some rows and low on others. Without a `cycle` it has a trend."""

    pvalue: float
    column: int
    score: Array
    cycle: Cycle | None

    @property
    def season(self) -> str | float:
        return TREND if self.cycle is None else self.cycle.season.name

    def words(self, measure: Callable[[Array], str], first_form: str = "{}") -> str:
        """How it moves, with the `measure` of the rows at its two extremes."""
        if self.cycle is None:
            first, _, last = np.array_split(np.arange(len(self.score)), 3)
            way = "up" if self.score @ _line(len(self.score)) > 0 else "down"
            return (
                f"has a trend {way}wards: {first_form.format(measure(first))} in the first third "
                f"of the rows, and {measure(last)} in the last"
            )
        (high, top), (low, bottom) = (_peak(self.cycle, sign * self.score) for sign in (1, -1))
        name = self.season if isinstance(self.season, str) else "season"
        most = first_form.format(measure(top))
        return f"follows the {name}: {most} for {high}, and {measure(bottom)} for {low}"


def find_patterns(evidence: Evidence) -> Iterator[Pattern]:
    """At most one for the spread and one for the zeros, each in the series where it is clearest."""
    sample = evidence.sample
    for family in evidence.run.battery.families:
        if isinstance(family, Stability) and sample.horizon == 1 and sample.nobs >= FEWEST_ROWS:
            cycles = family.cycles(sample)
            yield from _of_spread(sample, cycles)
            yield from _of_zeros(sample, cycles)
            return


def _of_spread(sample: Sample, cycles: Sequence[Cycle]) -> Iterator[Pattern]:
    def errors(column: int, cycle: Cycle | None) -> Array:
        """A bias that follows the same course would pass for spread."""
        z = np.clip(sample.z("marginal")[:, column], -5, 5)
        basis = _line(len(z))[:, None] if cycle is None else cycle.calendar.indicators
        return z - z.mean() - basis @ (basis.T @ (z - z.mean()))

    def sizes(column: int, cycle: Cycle | None) -> Array:
        return moments.standardised(np.abs(errors(column, cycle)))

    if (found := _clearest(range(sample.nseries), cycles, sizes)) is None:
        return
    left, name = errors(found.column, found.cycle), sample.names[found.column]
    course = found.words(
        lambda rows: f"{np.sqrt(np.mean(left[rows] ** 2)):.2f} times",
        "errors had {} the forecast spread",
    )
    words = f"The spread of {name} {course}"
    if found.cycle is None:
        symptom = Symptom("scale", season=TREND, aspect="scale")
        refines = ("a break in spread", "volatility clustering", "too narrow", "too wide")
        yield Pattern(symptom, name, found.pvalue, words, "a trend in spread", refines)
    else:
        symptom = Symptom("seasonality", season=found.season, aspect="scale")
        yield Pattern(symptom, name, found.pvalue, words, "a seasonal spread", ())


def _of_zeros(sample: Sample, cycles: Sequence[Cycle]) -> Iterator[Pattern]:
    try:
        zeros = find_zeros(sample)
    except NotApplicable:
        return
    at_zero = abs(sample.outcomes[:, zeros.columns]) <= zeros.widths
    seen = dict(zip(zeros.columns, at_zero.T, strict=True))
    forecast = dict(zip(zeros.columns, zeros.count(sample)[1], strict=True))

    def surprises(column: int, cycle: Cycle | None) -> Array:
        """Beyond an excess or a lack of zeros that is the same in all rows."""
        p, share = forecast[column], seen[column].mean()
        if share > p.mean():
            p = 1 - (1 - p) * (1 - share) / (1 - p.mean())
        else:
            p = p * share / max(p.mean(), 1e-300)
        score = (seen[column] - p) / np.sqrt(np.maximum(p * (1 - p), LEAST_VARIANCE))
        return score - score.mean()

    def shares(column: int, rows: Array) -> str:
        return f"{seen[column][rows].mean():.0%} (forecast {forecast[column][rows].mean():.0%})"

    if (found := _clearest(list(zeros.columns), cycles, surprises)) is None:
        return
    name, symptom = sample.names[found.column], Symptom("zeros", season=found.season)
    words = f"The share of zeros in {name} {found.words(partial(shares, found.column))}"
    phrase = "a trend in zeros" if found.cycle is None else "seasonal zeros"
    yield Pattern(symptom, name, found.pvalue, words, phrase, ("too many zeros", "too few zeros"))


def _clearest(
    columns: Sequence[int], cycles: Sequence[Cycle], score_of: Callable[[int, Cycle | None], Array]
) -> _Course | None:
    """The course with the least p-value, if Bonferroni's bound over all of them rejects."""
    count, courses = len(columns) * (len(cycles) + 1), []
    for column in columns:
        for cycle in (*cycles, None):
            score = score_of(column, cycle)
            courses.append(_Course(count * _pvalue(score, cycle), column, score, cycle))
    best = min(courses, key=lambda course: course.pvalue)
    return best if best.pvalue < STRICT_LEVEL else None


def _pvalue(score: Array, cycle: Cycle | None) -> float:
    """Slow dynamics mimic a season or a trend, and so does a break: the best account wins."""
    left, explained, count = own_past(score, 1, 1)
    if cycle is None:
        trend, step = (score @ _line(len(score))) ** 2, breaks.largest_steps(score[None])[0][0] ** 2
        beaten = trend - 1 < max(explained - count, step - FOR_THE_DATE)
        return 1.0 if beaten else float(chdtrc(1, trend))
    plain, net = cycle.calendar.pvalue(np.array([score, left * score.std()]))
    return float(plain if plain <= max(chdtrc(count, explained), 1e-300) else net)


def _line(nobs: int) -> Array:
    """A straight line of mean 0 and length 1."""
    line = np.arange(nobs) - (nobs - 1) / 2
    return line / np.linalg.norm(line)


def _peak(cycle: Cycle, score: Array) -> tuple[str, Array]:
    """The label and the rows of the run of phases whose score stands highest above the rest."""
    groups, count = cycle.calendar.groups, cycle.calendar.count
    sums, sizes = (np.cumsum([0, *np.tile(np.bincount(groups, w), 2)]) for w in (score, None))
    starts = np.arange(count)[:, None]
    ends = starts + np.arange(1, count)
    rows = sizes[ends] - sizes[starts]
    t = (sums[ends] - sums[starts]) / np.sqrt(rows)
    start, further = np.unravel_index(t.argmax(), t.shape)
    phases, labels = cycle.season.phases, cycle.season.labels
    first = labels[phases[groups == start].min()]
    last = labels[phases[groups == (start + further) % count].max()]
    return first if first == last else f"{first} to {last}", (groups - start) % count <= further
