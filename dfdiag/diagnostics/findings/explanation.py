"""From a rejection to its likeliest causes."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.overlap import horizon_question
from dfdiag.diagnostics.experiment import Description
from dfdiag.diagnostics.families.stability import Cycle
from dfdiag.diagnostics.findings.directed import DIRECTED, Directed
from dfdiag.diagnostics.findings.effects import Effect, Subject
from dfdiag.diagnostics.findings.evidence import Evidence
from dfdiag.diagnostics.findings.extent import OF_SEVERAL
from dfdiag.diagnostics.findings.ordering import (
    MOST_FINDINGS,
    OF_THE_DATA,
    Candidate,
    rank_causes,
    rank_portfolio,
)
from dfdiag.diagnostics.findings.patterns import Pattern, find_patterns
from dfdiag.diagnostics.remedy import ASYMMETRY, Remedy, Symptom, in_words
from dfdiag.report.text import printable
from dfdiag.report.verdict import LEVEL
from dfdiag.transforms.sample import Sample


@dataclass(frozen=True)
class Finding:
    """One likely cause of a rejection. It is evidence, not proof: faults mimic one another.

    Attributes
    ----------
    cause : str
        ``location``, ``scale``, ``skew``, ``tails``, ``mean-dynamics``,
        ``volatility-dynamics``, ``dependence``, ``break``, ``episode``, ``outlier``,
        ``seasonality``, ``zeros``, ``reliability``, or ``unexplained``.
    sentence : str
        Where the fault shows, how large it is, and what to try.
    series : str or None
        The series, pair or portfolio in which it shows most, or ``"all series"``,
        ``"most series"`` or ``"some series"``, which the sentence names.
    pvalue : float
        The bootstrap p-value of the table's row `test`; an asymptotic one for a spread or zeros
        that follow a season or a trend and have no row; NaN for an episode.
    remedy : Remedy
        What to try: its ``text``, and ``changes`` for `DensityResults.respecify`.
    test : str
        The row of the table that shows the fault; empty for a portfolio.
    phrase : str
        The fault in a few words, such as ``"too narrow"``.
    date : label or None
        The row of an outlier, the first row after a break, or the first of an episode.
    end : label or None
        The last row of an episode.
    direction : str
        What an episode's forecasts were: ``"too low"``, ``"too high"``, ``"too narrow"`` or
        ``"too wide"``.
    before, after : float
        For a break, the quantile residuals' mean, standard deviation or correlation.
    pvalue_without : float
        For an outlier or an episode, the overall p-value without it.

    Examples
    --------
    >>> import dfdiag
    >>> results = dfdiag.VARModel(dfdiag.datasets.equity_returns()).fit(holdout=500)
    >>> results.diagnostics(reps=99, rng=0).findings[0].cause
    'volatility-dynamics'
    """

    cause: str
    sentence: str
    series: str | None = None
    pvalue: float = np.nan
    remedy: Remedy = field(default_factory=lambda: Remedy(""), hash=False)
    test: str = ""
    phrase: str = ""
    date: Hashable | None = None
    before: float = np.nan
    after: float = np.nan
    pvalue_without: float = np.nan
    end: Hashable | None = None
    direction: str = ""

    def __str__(self) -> str:
        return f"{self.cause}: {self.sentence}"


def explain(evidence: Evidence, description: Description, strongest_test: str) -> list[Finding]:
    """The findings of a run that rejects, then the first fault of each portfolio."""
    # Forecasts from outside may look further ahead than was said.
    given = description.made_elsewhere and evidence.sample.horizon == 1
    candidates = rank_causes(evidence)
    findings = [_finding(each, description, each.detection.test.row, given) for each in candidates]
    findings = _with_patterns(findings, list(find_patterns(evidence)), description)
    for detections in evidence.portfolio_detections():
        findings += [
            _finding(each, description, "") for each in rank_portfolio(evidence, detections)
        ]
    if findings:
        return findings
    remedy = description.remedy(Symptom("unexplained"))
    words = f"No one cause stands out; the strongest evidence is from {strongest_test}"
    return [
        Finding("unexplained", worded_sentence(words, remedy), remedy=remedy, phrase="unexplained")
    ]


def marginal_finding(
    test: str,
    z: Array,
    name: str,
    pvalue: float = np.nan,
    remedy: Callable[[Symptom], Remedy] = in_words,
    sample: Sample | None = None,
) -> Finding:
    """The finding of a directed `test` of one series, such as "scale", from its residuals."""
    directed = DIRECTED[test]
    effect = directed.describe(Subject(name, np.asarray(z, dtype=float)[None], sample=sample))  # type: ignore[arg-type]
    advice = remedy(_symptom(directed, effect, None))
    sentence = worded_sentence(effect.words, advice)
    return Finding(directed.cause, sentence, name, pvalue, advice, test, effect.phrase)


def worded_finding(symptom: Symptom, words: str, name: str, pvalue: float, phrase: str) -> Finding:
    """The finding of the row ``symptom.test``, whose fault is already in `words`."""
    remedy = in_words(symptom)
    sentence = worded_sentence(words, remedy)
    return Finding(symptom.cause, sentence, name, pvalue, remedy, symptom.test, phrase)


def with_remedy(finding: Finding, remedy: Callable[[Symptom], Remedy]) -> Finding:
    """The finding with what `remedy` offers, if it had only the usual words."""
    symptom = Symptom(finding.cause)
    words, offer = in_words(symptom), remedy(symptom)
    if finding.remedy != words:
        return finding
    return replace(finding, sentence=finding.sentence.replace(words.text, str(offer)), remedy=offer)


def _finding(
    candidate: Candidate, description: Description, row: str, given: bool = False
) -> Finding:
    detection, effect = candidate.detection, candidate.detection.effect
    remedy = description.remedy(_symptom(detection.test, effect, detection.subject.setting))
    if given and detection.test.label == "autocorrelation":
        question = horizon_question(detection.subject.z[0], 1, description.from_table)
        remedy = Remedy(f"{remedy.text}; or {question}") if question else remedy
    return Finding(
        candidate.cause,
        worded_sentence(effect.words + survival(candidate.pvalue_without), remedy),
        detection.series,
        detection.pvalue,
        remedy,
        test=row,
        phrase=effect.phrase,
        date=effect.date,
        before=effect.before,
        after=effect.after,
        pvalue_without=candidate.pvalue_without,
    )


def _with_patterns(
    findings: list[Finding], patterns: list[Pattern], description: Description
) -> list[Finding]:
    """A pattern takes the place of the findings that it says better, or else follows the rest."""
    for each in patterns:
        if any(finding.phrase == each.phrase for finding in findings):
            continue
        remedy = description.remedy(each.symptom)
        sentence, cause = worded_sentence(each.words, remedy), each.symptom.cause
        new = Finding(cause, sentence, each.series, each.pvalue, remedy, phrase=each.phrase)
        same = (each.series, *OF_SEVERAL)
        refined = [f.phrase in each.refines and f.series in same for f in findings]
        findings = [finding for finding, gone in zip(findings, refined, strict=True) if not gone]
        findings.insert([*refined, True].index(True), new)
    spare = [f for f in findings[1:] if f.test and f.cause not in OF_THE_DATA]
    dropped = spare[::-1][: max(len(findings) - MOST_FINDINGS, 0)]
    return [finding for finding in findings if finding not in dropped]


def _symptom(test: Directed, effect: Effect, setting: object) -> Symptom:
    # A positive statistic of asymmetry is a stronger lower tail.
    sign = np.sign(effect.sign) * (-1 if test.aspect == ASYMMETRY else 1)
    season = setting.season.name if isinstance(setting, Cycle) else None
    return Symptom(test.cause, test.pools or test.label, float(sign), season, test.aspect)


def survival(pvalue: float) -> str:
    """What follows a fault's words if `pvalue` is the overall one without it."""
    if np.isnan(pvalue):
        return ""
    fate = "survives" if pvalue <= LEVEL else "does not survive"
    return f". The rejection {fate} without it (overall p-value {pvalue:.3g})"


def worded_sentence(words: str, remedy: Remedy) -> str:
    """A finding's sentence."""
    return printable(f"{words}; try {remedy}.")
