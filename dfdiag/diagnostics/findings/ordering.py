"""Which of the leads are likely causes, and in what order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.diagnostics.findings import attribution
from dfdiag.diagnostics.findings.attribution import CLEAR
from dfdiag.diagnostics.findings.directed import BEYOND_OVERLAP
from dfdiag.diagnostics.findings.evidence import LEVEL, Evidence, Lead
from dfdiag.diagnostics.findings.mimics import CONTESTS
from dfdiag.diagnostics.findings.outliers import Without, isolation, without_row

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
# A lead that is weaker than this is not named even if there is no other.
FAINT = 2.3
# Evidence this many times a mimic's is not its side effect.
OVERWHELMING = 3.0
# The mean of an absolute normal statistic.
BY_CHANCE = 0.8
# A maximum is an outlier if the other rows' tails give it a smaller chance than this.
ISOLATED = 0.025
SHAPES = ("location", "scale", "skew", "tails")
COPULA_SHAPES = ("joint tails", "asymmetric dependence", "shared asymmetry")
# These point to the data rather than the model, so they keep a place among the findings.
OF_THE_DATA = ("outlier", "zeros")


@dataclass(frozen=True)
class Suspect:
    """A lead, its strength in standard errors and, for an outlier, the p-value without it."""

    lead: Lead
    strength: float
    pvalue_without: float = np.nan

    @property
    def cause(self) -> str:
        """That of its test."""
        return self.lead.test.cause


def rank_causes(evidence: Evidence) -> list[Suspect]:
    """At most one suspect for each cause, likeliest first."""
    leads = [lead for lead in evidence.leads() if evidence.agrees(lead)]
    z, statistics = evidence.sample.z("marginal").T, evidence.statistics
    special, without = _outlier(evidence, leads)
    if without is not None:
        if without.pvalue > LEVEL:
            return special
        z, statistics = without.z, without.statistics
    for cause, contest in CONTESTS.items():
        for lead in (lead for lead in leads if lead.test.cause == cause):
            strength, cleaned = contest(lead, z)
            if evidence.sample.horizon > 1:
                # Overlap inflates a contest's statistics, and only the draws know by how much.
                strength = min(strength, evidence.strength(lead, evidence.statistics))
            special.append(Suspect(_renamed(lead), strength))
            if cleaned is not None and strength > CLEAR:
                z, leads = cleaned, [each for each in leads if not _explains(lead, each)]
    general = [lead for lead in leads if lead.test.cause not in (*CONTESTS, "outlier")]
    suspects = _weighed(evidence, general, z, statistics)
    for zeros in (each for each in special if each.cause == "zeros" and each.strength > CLEAR):
        limit = OVERWHELMING * zeros.strength
        suspects = [each for each in suspects if each.cause not in SHAPES or each.strength > limit]
    # The tests of the copula's shape read the residuals as they were, uneven margins included.
    uneven = [s.strength for s in special if s.lead.test.aspect in SHAPES and s.strength > CLEAR]
    limit = max(uneven, default=-np.inf)
    suspects = [s for s in suspects if s.lead.test.label not in COPULA_SHAPES or s.strength > limit]
    y = evidence.sample.outcomes
    precedence = FOR_COUNTS if (y == np.round(y)).all() else PRECEDENCE
    return _shortlist(_ordered([*special, *suspects], precedence))


def rank_portfolio(evidence: Evidence, leads: list[Lead]) -> list[Suspect]:
    """The likeliest fault of one portfolio, if it has any."""
    leads = [lead for lead in leads if evidence.agrees(lead)]
    if not leads:
        return []
    return _ordered(_weighed(evidence, leads, leads[0].subject.z, evidence.statistics))[:1]


def _outlier(evidence: Evidence, leads: list[Lead]) -> tuple[list[Suspect], Without | None]:
    for lead in leads:
        if lead.test.cause == "outlier" and (chance := isolation(lead.subject.z[0])) < ISOLATED:
            row = int(np.abs(lead.subject.z).argmax())
            without = without_row(evidence.run, evidence.statistics, row)
            strength = CLEAR + ndtri(ISOLATED) - ndtri(max(chance, 1e-300))
            return [Suspect(lead, strength, np.nan if without is None else without.pvalue)], without
    return [], None


def _renamed(lead: Lead) -> Lead:
    subject = lead.subject
    first = (
        lead.test.label == "seasonal autocorrelation"
        and subject.setting.lag == subject.sample.horizon
    )
    return replace(lead, test=BEYOND_OVERLAP) if first else lead


def _explains(special: Lead, other: Lead) -> bool:
    """Removing a break in correlation from the residuals is not needed: it has one mimic."""
    return special.test.aspect == "dependence" and other.test.label == "correlation dynamics"


def _weighed(evidence: Evidence, leads: list[Lead], z: Array, statistics: Array) -> list[Suspect]:
    """For each cause, the lead in which both the bootstrap and the robust statistic see most."""
    robust, found = attribution.strengths(np.ascontiguousarray(z)), []
    shared = attribution.shared_dynamics(z)
    for lead in leads:
        seen = min(evidence.strength(lead, each) for each in (statistics, evidence.statistics))
        by_series = robust.get(lead.test.cause)
        if by_series is None:
            limit = np.inf
        elif lead.test.label in shared:
            # The marginal residuals show less of it than the independent ones that were tested.
            limit = shared[lead.test.label] + 1
        elif lead.column is None:
            limit = float(np.linalg.norm(by_series))
        else:
            limit = by_series[lead.column]
        found.append((Suspect(lead, min(seen, float(limit))), seen))
    ordered = [suspect for suspect, _ in sorted(found, key=lambda f: (f[0].strength, f[1]))]
    best = {suspect.cause: suspect for suspect in ordered}
    # A fault that is clear in one series is told of that series, though pooling makes it stronger.
    for suspect in filter(_clear_alone, ordered):
        strongest = best[suspect.cause]
        if strongest.lead.test.pools == suspect.lead.test.label:
            best[suspect.cause] = replace(strongest, lead=suspect.lead)
    rivals = {cause: s.strength for cause, s in best.items() if s.strength > FAINT}
    return [_behind_its_mimics(suspect, rivals) for suspect in best.values()]


def _clear_alone(suspect: Suspect) -> bool:
    return suspect.strength > CLEAR and not suspect.lead.test.pools


def _behind_its_mimics(suspect: Suspect, others: Mapping[str, float]) -> Suspect:
    """Marginal PITs are blind to dependence, so a fault that shows in them comes first."""
    rivals = [others[cause] for cause in suspect.lead.test.mimics if cause in others]
    if not rivals or suspect.strength > OVERWHELMING * (max(rivals) - BY_CHANCE):
        return suspect
    return replace(suspect, strength=min(suspect.strength, 0.99 * max(rivals)))


def _ordered(
    suspects: list[Suspect], precedence: Mapping[str, float] = PRECEDENCE
) -> list[Suspect]:
    """The clear causes by weighted strength; failing any, the strongest of the others."""
    clear = [each for each in suspects if each.strength > CLEAR]
    if not clear:
        faint = [each for each in suspects if each.strength > FAINT]
        return sorted(faint, key=lambda each: -each.strength)[:1]
    # Only the excess is weighted, so that a cause which is barely clear gains nothing.
    return sorted(clear, key=lambda each: -(each.strength - CLEAR + 0.5) * precedence[each.cause])


def _shortlist(ordered: list[Suspect]) -> list[Suspect]:
    kept = [*ordered[:1], *sorted(ordered[1:], key=lambda each: each.cause not in OF_THE_DATA)]
    return [each for each in ordered if each in kept[:MOST_FINDINGS]]
