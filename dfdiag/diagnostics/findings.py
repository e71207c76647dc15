"""From a rejection to its likeliest causes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics import attribution, effects
from dfdiag.diagnostics.pvalues import adjusted_pvalues
from dfdiag.transforms.sample import Sample

DIRECTED_TESTS = {
    "location": ["location"],
    "scale": ["scale"],
    "skew": ["skewness"],
    "tails": ["tails"],
    "mean-dynamics": ["autocorrelation", "lead-lag", "nonlinear mean"],
    "volatility-dynamics": ["volatility clustering", "short volatility clustering", "leverage"],
    "dependence": ["correlation", "joint tails", "asymmetric dependence", "correlation dynamics"],
}
# A fault that produces the others' symptoms outranks them at a lower strength.
PRECEDENCE = {
    "mean-dynamics": 3.0,
    "volatility-dynamics": 3.0,
    "skew": 2.0,
    "location": 1.5,
    "scale": 1.0,
    "tails": 1.0,
    "dependence": 0.5,
}
# The faults of the margins that make each test of dependence reject too.
MIMICS = {
    "correlation": ("scale",),
    "joint tails": ("tails", "volatility-dynamics"),
    "asymmetric dependence": ("skew",),
    "correlation dynamics": ("volatility-dynamics",),
}
GENERAL_ADVICE = {
    "location": "re-estimating on recent rows, or a regressor for the shift",
    "scale": "re-estimating on recent rows, or a variance that can move",
    "skew": "a skewed distribution, or a transformation of the series",
    "tails": "a distribution with other tails",
    "mean-dynamics": "more lags in the mean",
    "volatility-dynamics": "a richer model of the variance",
    "dependence": "another copula, or correlations that can move",
}
LEVEL = 0.05
MOST_FINDINGS = 3
# Evidence of dependence this many times a mimic's is not its side effect.
OVERWHELMING = 3.0


@dataclass(frozen=True)
class Finding:
    """One likely cause of a rejection. It is evidence, not proof: faults mimic one another.

    Attributes
    ----------
    cause : str
        ``location``, ``scale``, ``skew``, ``tails``, ``mean-dynamics``,
        ``volatility-dynamics``, ``dependence``, or ``unexplained``.
    sentence : str
        Where the fault shows, how large it is, and what to try.
    series : str or None
        The series, or pair, in which it shows most.
    pvalue : float
        The bootstrap p-value of this cause's directed tests, over all series.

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

    def __str__(self) -> str:
        return f"{self.cause}: {self.sentence}"


@dataclass(frozen=True)
class _Candidate:
    cause: str
    test: str
    series: str
    pvalue: float
    strength: float


def explain(
    sample: Sample,
    labels: pd.DataFrame,
    observed: Array,
    draws: Array,
    advice: Mapping[str, str],
    strongest_test: str,
) -> list[Finding]:
    """The findings, given the directed tests' labels and their absolute statistics."""
    strengths = attribution.strengths(np.ascontiguousarray(sample.z("marginal").T))
    candidates = []
    for cause, tests in DIRECTED_TESTS.items():
        cells = np.flatnonzero(labels["test"].isin(tests) & ~np.isnan(observed))
        if len(cells):
            part = labels.iloc[cells], observed[cells], draws[:, cells]
            candidates.append(_candidate(cause, sample, strengths.get(cause), *part))
    ranked = _rank([candidate for candidate in candidates if candidate.pvalue <= LEVEL])
    if not ranked:
        sentence = (
            f"No directed test stands out; the strongest evidence is from {strongest_test}. "
            "Look at that family's grid and at diag.plot()."
        )
        return [Finding("unexplained", sentence)]
    findings = []
    for found in ranked[:MOST_FINDINGS]:
        effect = effects.describe(found.cause, found.test, found.series, sample)
        remedy = advice.get(found.cause, GENERAL_ADVICE[found.cause])
        findings.append(
            Finding(found.cause, f"{effect}; try {remedy}.", found.series, found.pvalue)
        )
    return findings


def _candidate(
    cause: str,
    sample: Sample,
    robust: Array | None,
    labels: pd.DataFrame,
    observed: Array,
    draws: Array,
) -> _Candidate:
    """The series in which both the bootstrap and the robust statistic see most of `cause`."""
    power = np.where(labels["test"].isin(DIRECTED_TESTS["mean-dynamics"]), 0.5, 1)
    power[labels["test"] == "short volatility clustering"] = 0.5  # These are chi-square.
    null = np.nan_to_num(draws) ** power
    scores = (observed**power - null.mean(axis=0)) / np.maximum(null.std(axis=0), 1e-300)
    strength = 0.8 + 0.6 * scores  # The mean and spread of an absolute normal statistic.
    if robust is not None:
        by_name = dict(zip(sample.names, robust, strict=True))
        strength = np.minimum(strength, labels["series"].map(by_name).to_numpy(dtype=float))
    best = np.lexsort((scores, strength))[-1]
    pvalue = float(adjusted_pvalues(observed, draws).min())
    test, series = labels.iloc[best][["test", "series"]]
    return _Candidate(cause, test, series, pvalue, float(strength[best]))


def _rank(candidates: list[_Candidate]) -> list[_Candidate]:
    """The clear causes by weighted strength; failing any, the strongest of the others."""
    suspects = {found.cause: found.strength for found in candidates if found.pvalue <= LEVEL / 2}
    candidates = [_behind_its_mimics(found, suspects) for found in candidates]
    clear = [found for found in candidates if found.strength > attribution.CLEAR]
    if not clear:
        return sorted(candidates, key=lambda found: -found.strength)[:1]
    # Only the excess is weighted, so that a cause which is barely clear gains nothing.
    return sorted(
        clear,
        key=lambda found: -(found.strength - attribution.CLEAR + 0.5) * PRECEDENCE[found.cause],
    )


def _behind_its_mimics(found: _Candidate, suspects: Mapping[str, float]) -> _Candidate:
    """Marginal PITs are blind to dependence, so a fault that shows in them comes first."""
    rivals = [suspects[cause] for cause in MIMICS.get(found.test, ()) if cause in suspects]
    if not rivals or found.strength > OVERWHELMING * max(rivals):
        return found
    return replace(found, strength=min(found.strength, 0.99 * max(rivals)))
