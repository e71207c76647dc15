"""What to do about a finding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

IN_WORDS = {
    "location": "re-estimating on recent rows, or a regressor for the shift",
    "scale": "re-estimating on recent rows, or a variance that can move",
    "skew": "a skewed distribution, or a transformation of the series",
    "tails": "a distribution with other tails",
    "mean-dynamics": "more lags in the mean, or a nonlinear mean",
    "volatility-dynamics": "a richer model of the variance",
    "dependence": "another copula, or correlations that can move",
    "break": "estimating on the rows since the break, or a dummy for them",
    "outlier": "checking that row for an error in the data; if it is real, heavier tails",
    "seasonality": "seasonal terms in the mean or the variance",
    "reliability": "refitting the probabilities on rows that the model has not seen",
    "zeros": "a distribution that gives zero a probability of its own",
}
WHEN_MOVING = {
    "location": "a shorter window, or a regressor for the shift",
    "scale": "a shorter window, or a variance that can move",
}
# What a recalibration corrects; in dependence, only the linear kind between joint series.
RECALIBRATED = {*IN_WORDS} - {"outlier", "zeros", "dependence"}
ASYMMETRY = "asymmetry"
UNEXPLAINED = "reading the strongest family's grid and diag.plot()"


@dataclass(frozen=True)
class Remedy:
    """A change that may answer a finding.

    Attributes
    ----------
    text : str
        What to try, with the call if there is one.
    changes : dict
        Keywords for `DensityResults.respecify`; empty where the model offers none.
    gain : float
        The rise in total log score when `changes` were tried on rows before the hold-out.
    tried : str
        On which rows that was, in words.

    Examples
    --------
    >>> from dfdiag.diagnostics import Remedy
    >>> print(Remedy('results.respecify(dist="t")', {"dist": "t"}))
    results.respecify(dist="t")
    """

    text: str
    changes: dict[str, Any] = field(default_factory=dict)
    gain: float = field(default=float("nan"), compare=False)
    tried: str = ""

    def __str__(self) -> str:
        gained = f", which gained {self.gain:.1f} points of log score {self.tried}"
        return self.text + gained * bool(self.tried)


@dataclass(frozen=True)
class Symptom:
    """What a remedy needs to know of a finding.

    Attributes
    ----------
    test : str
        The label of the directed test that showed it.
    sign : float
        Of that test's statistic, where it has one: positive for tails that are fatter, a
        spread that is wider, or more zeros than forecast, and for upper-tail dependence.
    season : str or float, optional
        The `Season.name` of a seasonal fault, or "trend" for one that grows steadily.
    aspect : str
        What breaks, or varies with the season: "location", "scale" or "dependence". For
        a dependence that is stronger in one tail, `ASYMMETRY`.
    """

    cause: str
    test: str = ""
    sign: float = 0
    season: str | float | None = None
    aspect: str = ""


def in_words(
    symptom: Symptom, advice: Mapping[str, str] | None = None, moving: bool = False
) -> Remedy:
    """The kind of change that would help, where none can be made for the user.

    `advice` is a model's own, by cause. If its window is `moving`, refitting is no news.
    """
    if symptom.aspect == ASYMMETRY:
        tail, copula = ("upper", "Gumbel") if symptom.sign > 0 else ("lower", "Clayton")
        return Remedy(
            f"a copula whose {tail} tail is the more dependent, such as {copula}'s; no normal or "
            "t dependence has one"
        )
    if symptom.cause == "seasonality" and symptom.aspect == "scale" and not advice:
        return Remedy("seasonal terms in the variance")
    words = {**IN_WORDS, **(WHEN_MOVING if moving else {}), **(advice or {})}
    return Remedy(words.get(symptom.cause, UNEXPLAINED))


def recalibrating(call: str, symptom: Symptom, linear: bool = False) -> Remedy:
    """The `call`, if there is one and it addresses the cause, before the words."""
    words, dependence = in_words(symptom), symptom.cause == "dependence" and linear
    if not call or symptom.aspect == ASYMMETRY or not (symptom.cause in RECALIBRATED or dependence):
        return words
    return Remedy(f"{call}, which learns from the errors as they come; or {words}")
