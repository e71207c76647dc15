"""The findings of a panel: of its pooled PITs, and of its series grouped by cause."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.overlap import horizon_question
from dfdiag.diagnostics.experiment import Description
from dfdiag.diagnostics.families.calibration import ROW_OF_ORDER, WORST_UNIT
from dfdiag.diagnostics.findings.explanation import Finding, marginal_finding
from dfdiag.diagnostics.remedy import Remedy, Symptom
from dfdiag.inputs.labels import listed
from dfdiag.stats.legendre import ORDERS, legendre_scores, t_ratios
from dfdiag.transforms.layout import Layout, PanelSample

# The directed test whose sentence each order of the scores borrows.
TESTS = ("location", "scale", "skewness", "tails")
# A fault that is this many standard errors strong, once its mimics are removed, is listed.
CLEAR = 2.5
MOST_FINDINGS = 3


def shared_findings(sample: PanelSample, pvalues: Array, others: Array) -> list[Finding]:
    """The faults of the PITs' centre, width and shape, given the p-value of each one's row.

    Where some units have findings of their own, a fault must be clear in the `others`.
    """
    z, layout = sample.z("marginal")[:, 0], sample.layout
    if not (used := others[layout.units]).any():
        return []
    # A shift also moves the higher scores, and a wrong width the fourth.
    centred = z - z[used].mean()
    scores = legendre_scores(ndtr(centred / max(centred[used].std(), 1e-300)))
    # Location and scale are judged by what their sentences quote: the mean and the variance of z.
    scores[0], scores[1] = np.clip(z, -4, 4), (np.minimum(centred**2, 25) - 1) / np.sqrt(2)
    means = sample.group_means(layout.wide(scores * used))
    strength = np.abs(t_ratios(means, sample.group_reach))
    # Few dates bound every statistic alike, and then the size of the scores must decide.
    size = np.abs(means.mean(axis=1))
    ranked = sorted(range(len(ORDERS)), key=lambda k: (pvalues[k] > 0.05, -strength[k] * size[k]))
    clear = [k for k in ranked if pvalues[k] <= 0.05 and strength[k] > CLEAR]
    chosen = list(dict.fromkeys(ranked[: int(others.all())] + clear))
    describe = partial(marginal_finding, z=z, name=sample.names[0], sample=sample)
    return [
        replace(describe(TESTS[k], pvalue=pvalues[k]), test=ROW_OF_ORDER[k])
        for k in chosen[:MOST_FINDINGS]
    ]


def unit_finding(sample: PanelSample, unit: int, pvalue: float) -> Finding:
    """The fault of one unit's location or scale, whichever loses more log score."""
    z = sample.z("marginal")[sample.layout.units == unit, 0]
    variance = max(z.var(), 1e-300)
    test = "location" if z.mean() ** 2 > variance - 1 - np.log(variance) else "scale"
    finding = marginal_finding(test, z, sample.layout.names[unit], pvalue, sample=sample)
    return replace(finding, test=WORST_UNIT)


def overlap_finding(sample: PanelSample, description: Description) -> list[Finding]:
    """A question about the horizon, if the PITs overlap further than the tests allowed for."""
    layout = sample.layout
    wide = layout.wide(sample.z("marginal")[:, 0])
    means, lag = layout.date_means(wide)[layout.by_date > 0], sample.reach
    if not (question := horizon_question(means, lag, description.from_table)):
        return []
    x = means - means.mean()
    # One-step errors are also correlated like this when the mean is simply wrong.
    own = f"; or {description.remedy(Symptom('mean-dynamics'))}" * (sample.horizon == 1)
    remedy = Remedy(question + own)
    sentence = (
        f"The errors of {sample.names[0]} have an autocorrelation of "
        f"{x[lag:] @ x[:-lag] / (x @ x):.2f} at lag {lag}, where right forecasts have none; "
        f"try {remedy}."
    )
    return [Finding("mean-dynamics", sentence, sample.names[0], remedy=remedy)]


def grouped(by_series: Sequence[Sequence[Finding]], layout: Layout) -> list[Finding]:
    """One finding for each fault that leads in some series, the commonest first.

    `by_series` has the findings of the rejected series, the worst series first.
    """
    groups, leading = defaultdict(list), Counter[tuple[str, str]]()
    for findings in by_series:
        for rank, finding in enumerate(findings):
            key = finding.cause, finding.phrase
            groups[key].append(finding)
            leading[key] += rank == 0
    order = sorted(groups, key=lambda key: (-leading[key], -len(groups[key])))
    return [_merged(groups[key], layout) for key in order[:MOST_FINDINGS]]


def _merged(findings: Sequence[Finding], layout: Layout) -> Finding:
    worst = findings[0]
    if len(findings) == 1:
        return worst
    names = listed((finding.series for finding in findings), 3)
    phrase = worst.phrase or worst.cause
    total = f"{len(layout.names)} {layout.noun}"
    lead = f"{phrase[0].upper()}{phrase[1:]} in {len(findings)} of {total} ({names})."
    return replace(worst, sentence=f"{lead} {worst.sentence}")
