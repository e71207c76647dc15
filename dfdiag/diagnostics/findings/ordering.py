"""Which of the detections are likely causes, and in what order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.residuals import ALL_SERIES
from dfdiag.diagnostics.findings import attribution
from dfdiag.diagnostics.findings.attribution import CLEAR
from dfdiag.diagnostics.findings.directed import BEYOND_OVERLAP
from dfdiag.diagnostics.findings.evidence import Detection, Evidence
from dfdiag.diagnostics.findings.mimics import CONTESTS
from dfdiag.diagnostics.findings.outliers import Without, isolation, without_row
from dfdiag.report.verdict import LEVEL

# A fault that produces the others' symptoms outranks them at a lower strength.
PRECEDENCE = {
    "break": 3.0,
    "seasonality": 3.0,
    "zeros": 3.0,
    "mean-dynamics": 3.0,
    "volatility-dynamics": 3.0,
    "skew": 2.0,
    "location": 1.5,
    "scale": 1.0,
    "tails": 1.0,
    "outlier": 1.0,
    "dependence": 0.7,
}
# Counts are bounded below, so more dispersion is more skew as well.
FOR_COUNTS = {**PRECEDENCE, "scale": 1.5, "skew": 1.0}
MOST_FINDINGS = 3
# A detection that is weaker than this is not named even if there is no other.
FAINT = 2.3
# Evidence this many times a mimic's is not its side effect.
OVERWHELMING = 3.0
# The mean of an absolute normal statistic.
BY_CHANCE = 0.8
# A maximum is an outlier if the other rows' tails give it a smaller chance than this.
ISOLATED = 0.025
# A series with less than this share of a fault does not speak for the others.
LARGE_SHARE = 1 / 3
SHAPES = ("location", "scale", "skew", "tails")
COPULA_SHAPES = ("joint tails", "asymmetric dependence", "shared asymmetry")
# These point to the data rather than the model, so they keep a place among the findings.
OF_THE_DATA = ("outlier", "zeros")


@dataclass(frozen=True)
class Candidate:
    """A possible cause: its strength in standard errors; for an outlier, the p-value without it."""

    detection: Detection
    strength: float
    pvalue_without: float = np.nan

    @property
    def cause(self) -> str:
        """That of its test."""
        return self.detection.test.cause


def rank_causes(evidence: Evidence) -> list[Candidate]:
    """At most one candidate for each cause, likeliest first."""
    detections = [detection for detection in evidence.detections() if evidence.agrees(detection)]
    z, statistics = evidence.sample.z("marginal").T, evidence.statistics
    special, without = _outlier(evidence, detections)
    if without is not None:
        if without.pvalue > LEVEL:
            return special
        z, statistics = without.z, without.statistics
    for cause, contest in CONTESTS.items():
        for detection in (detection for detection in detections if detection.test.cause == cause):
            strength, cleaned = contest(detection, z)
            if evidence.sample.horizon > 1:
                # Overlap inflates a contest's statistics, and only the draws know by how much.
                strength = min(strength, evidence.strength(detection, evidence.statistics))
            special.append(Candidate(_renamed(detection), strength))
            if cleaned is not None and strength > CLEAR:
                z, detections = (
                    cleaned,
                    [each for each in detections if not _explains(detection, each)],
                )
    general = [
        detection for detection in detections if detection.test.cause not in (*CONTESTS, "outlier")
    ]
    candidates = _weighed(evidence, general, z, statistics)
    for zeros in (each for each in special if each.cause == "zeros" and each.strength > CLEAR):
        limit = OVERWHELMING * zeros.strength
        candidates = [
            each for each in candidates if each.cause not in SHAPES or each.strength > limit
        ]
    # The tests of the copula's shape read the residuals as they were, uneven margins included.
    uneven = [
        s.strength for s in special if s.detection.test.aspect in SHAPES and s.strength > CLEAR
    ]
    limit = max(uneven, default=-np.inf)
    candidates = [
        s for s in candidates if s.detection.test.label not in COPULA_SHAPES or s.strength > limit
    ]
    y = evidence.sample.outcomes
    precedence = FOR_COUNTS if (y == np.round(y)).all() else PRECEDENCE
    return _shortlist(_shared_first(evidence, _ordered([*special, *candidates], precedence)))


def rank_portfolio(evidence: Evidence, detections: list[Detection]) -> list[Candidate]:
    """The likeliest fault of one portfolio, if it has any."""
    detections = [detection for detection in detections if evidence.agrees(detection)]
    if not detections:
        return []
    return _ordered(_weighed(evidence, detections, detections[0].subject.z, evidence.statistics))[
        :1
    ]


def _outlier(
    evidence: Evidence, detections: list[Detection]
) -> tuple[list[Candidate], Without | None]:
    for detection in detections:
        if (
            detection.test.cause == "outlier"
            and (chance := isolation(detection.subject.z[0])) < ISOLATED
        ):
            row = int(np.abs(detection.subject.z).argmax())
            without = without_row(evidence.run, evidence.statistics, row)
            strength = CLEAR + ndtri(ISOLATED) - ndtri(max(chance, 1e-300))
            return [
                Candidate(detection, strength, np.nan if without is None else without.pvalue)
            ], without
    return [], None


def _renamed(detection: Detection) -> Detection:
    subject = detection.subject
    first = (
        detection.test.label == "seasonal autocorrelation"
        and subject.setting.lag == subject.sample.horizon
    )
    return replace(detection, test=BEYOND_OVERLAP) if first else detection


def _explains(special: Detection, other: Detection) -> bool:
    """Removing a break in correlation from the residuals is not needed: it has one mimic."""
    return special.test.aspect == "dependence" and other.test.label == "correlation dynamics"


def _weighed(
    evidence: Evidence, detections: list[Detection], z: Array, statistics: Array
) -> list[Candidate]:
    """For each cause, the detection in which the bootstrap and the robust statistic see most."""
    robust, found = attribution.strengths(np.ascontiguousarray(z)), []
    shared = attribution.shared_dynamics(z)
    for detection in detections:
        seen = min(evidence.strength(detection, each) for each in (statistics, evidence.statistics))
        by_series = robust.get(detection.test.cause)
        if by_series is None:
            limit = np.inf
        elif detection.test.label in shared:
            # The marginal residuals show less of it than the independent ones that were tested.
            limit = shared[detection.test.label] + 1
        elif detection.column is None:
            limit = float(np.linalg.norm(by_series))
        else:
            limit = by_series[detection.column]
        found.append((Candidate(detection, min(seen, float(limit))), seen))
    ordered = [candidate for candidate, _ in sorted(found, key=lambda f: (f[0].strength, f[1]))]
    best = {candidate.cause: candidate for candidate in ordered}
    # A fault that is clear in one series is told of that series, though pooling makes it stronger.
    for candidate in filter(_clear_alone, ordered):
        strongest = best[candidate.cause]
        if strongest.detection.test.pools == candidate.detection.test.label:
            best[candidate.cause] = replace(strongest, detection=candidate.detection)
    # But one series among many that have a fault is only its worst case.
    for candidate in (
        each for each in ordered if each.strength > CLEAR and each.detection.test.pools
    ):
        strongest = best[candidate.cause]
        if _has_a_small_share(strongest.detection, robust.get(candidate.cause)):
            alike = (each for each in ordered if each.cause == candidate.cause)
            of_all = [each for each in alike if each.detection.test.pools][-1]
            best[candidate.cause] = replace(strongest, detection=of_all.detection)
    visible = {cause: s.strength for cause, s in best.items() if s.strength > FAINT}
    return [_behind_its_mimics(candidate, visible) for candidate in best.values()]


def _has_a_small_share(detection: Detection, strengths: Array | None) -> bool:
    """Whether it is about one series, which has little of the series' squared `strengths`."""
    if detection.column is None or strengths is None:
        return False
    parts = np.maximum(strengths**2 - 1, 0)
    return bool(
        len(parts) * LARGE_SHARE > 1 and parts[detection.column] < LARGE_SHARE * parts.sum()
    )


def _shared_first(evidence: Evidence, ordered: list[Candidate]) -> list[Candidate]:
    """A fault of all the series goes before that of one with a small share of all the faults."""
    shared = [each for each in ordered if each.detection.subject.name == ALL_SERIES]
    if not shared or shared[0] is ordered[0]:
        return ordered
    robust = attribution.strengths(np.ascontiguousarray(evidence.sample.z("marginal").T))
    if not _has_a_small_share(ordered[0].detection, np.linalg.norm([*robust.values()], axis=0)):
        return ordered
    return [shared[0], *(each for each in ordered if each is not shared[0])]


def _clear_alone(candidate: Candidate) -> bool:
    return candidate.strength > CLEAR and not candidate.detection.test.pools


def _behind_its_mimics(candidate: Candidate, others: Mapping[str, float]) -> Candidate:
    """Marginal PITs are blind to dependence, so a fault that shows in them comes first."""
    mimicking = [others[cause] for cause in candidate.detection.test.mimics if cause in others]
    if not mimicking or candidate.strength > OVERWHELMING * (max(mimicking) - BY_CHANCE):
        return candidate
    return replace(candidate, strength=min(candidate.strength, 0.99 * max(mimicking)))


def _ordered(
    candidates: list[Candidate], precedence: Mapping[str, float] = PRECEDENCE
) -> list[Candidate]:
    """The clear causes by weighted strength; failing any, the strongest of the others."""
    clear = [each for each in candidates if each.strength > CLEAR]
    if not clear:
        faint = [each for each in candidates if each.strength > FAINT]
        return sorted(faint, key=lambda each: -each.strength)[:1]
    # Only the excess is weighted, so that a cause which is barely clear gains nothing.
    return sorted(clear, key=lambda each: -(each.strength - CLEAR + 0.5) * precedence[each.cause])


def _shortlist(ordered: list[Candidate]) -> list[Candidate]:
    kept = [*ordered[:1], *sorted(ordered[1:], key=lambda each: each.cause not in OF_THE_DATA)]
    return [each for each in ordered if each in kept[:MOST_FINDINGS]]
