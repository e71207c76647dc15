"""The changes that answer a fault, and all that the search may try."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.remedy import ASYMMETRY, Symptom
from dfdiag.inputs.seasonal import TREND, WEEKEND_HOURS
from dfdiag.inputs.time.seasons import Season, read_seasons
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.improvement.changes import Changes, widens

MOST_LAGS = 8
# The longest season that is tried as a lag, before and after the mean has seasonal terms. Without
# them a long lag stands in for the whole season, and its root near 1 makes every later fit slow.
LONGEST_SEASONAL_LAG = (24, 168)
REFITS_A_WINDOW = 80


def answers(
    model: ModelCore, plan: Plan, symptom: Symptom, residuals: Callable[[], Array]
) -> Iterator[Changes]:
    """Changes that may cure the symptom, likeliest first. Some may not suit this model."""
    cause, settings = symptom.cause, model.keywords()
    if symptom.aspect == ASYMMETRY:
        yield from _tail_copulas(settings, symptom.sign)
        return
    if symptom.season is not None:
        yield from _seasonal_answers(model, symptom)
        if symptom.season != TREND:
            return
    if cause == "location" and settings.get("trend") == "n":
        yield {"trend": "c"}
    if cause == "scale":  # A part without parameters, such as the Poisson, cannot fit a spread.
        rigid = {option for option, part in model.parts().items() if not part.parameters}
        yield from (change for change in _from_parts(model, [cause]) if change.keys() <= rigid)
    # Otherwise the estimates fit their own window: a wrong level after it means that data moved.
    if cause in ("location", "scale", "break") or symptom.test in (
        "correlation",
        "pair correlation",
    ):
        yield from rolling(model, plan)
    if cause == "mean-dynamics":
        yield from _more_lags(settings, residuals())
    if cause == "seasonality":
        return
    if cause == "zeros" and symptom.sign >= 0 and "zero_inflated" in settings:
        yield {"zero_inflated": True}
    keys = [symptom.test, "thin tails" if cause == "tails" and symptom.sign < 0 else cause]
    if cause == "break":
        keys += {"scale": ["volatility-dynamics"], "dependence": ["correlation dynamics"]}.get(
            symptom.aspect, []
        )
    keys += ["tails"] * (symptom.test == "joint tails")  # A joint t has fat ones too.
    moves = "correlation dynamics" in keys  # No copula does, so another one is no answer.
    yield from (each for each in _from_parts(model, keys) if not (moves and "copula" in each))
    if widens(model):
        if symptom.test == "leverage":
            yield {"vol": "gjr"}
        if {"volatility-dynamics", "scale"} & {*keys} or moves:
            yield {"vol": "garch"}
    if moves:
        yield from rolling(model, plan)
    if cause == "mean-dynamics" and "cross" in settings:
        yield {"cross": True}


def neighbourhood(model: ModelCore, period: float | None) -> Iterator[Changes]:
    """Every change of one setting that the search tries from this model."""
    settings = model.keywords()
    yield from _from_parts(model, None)
    if widens(model):
        yield from ({"vol": "garch"}, {"vol": "gjr"})
        if model.nseries > 1:
            yield from ({"vol": "garch", "correlation": "constant"}, {"correlation": "dcc"})
    if "copula" in settings and "dist" in settings and model.nseries > 1:
        yield from ({"copula": "gaussian"}, {"copula": "t"})
    seasons = read_seasons(model.dataset.index, period)
    order, seasonal_lags = _order(settings["lags"])
    for other in (order + 1, order + 2, order - 1, 0):
        if 0 <= other <= MOST_LAGS:
            yield _lags(other, seasonal_lags)
    longest = LONGEST_SEASONAL_LAG[bool(settings["seasonal"])]
    for season in seasons:
        yield from _with_season(settings, season.name)
        if order + 1 < round(season.period) <= min(longest, model.nobs_fit / 10):
            yield _lags(order, [*seasonal_lags, round(season.period)])
    yield from _weekend_hours(settings, seasons)
    yield from _more_harmonics(settings)
    for aspect in ("scale", "zeros"):
        for name in (*(season.name for season in seasons), TREND):
            yield from _in_the_spread(model, aspect, name)
    if settings.get("trend") == "n":
        yield {"trend": "c"}
    if "feedback" in settings:
        yield {"feedback": 0 if settings["feedback"] else 1}
        yield {"lags": 0, "feedback": 0} if settings["lags"] else {"lags": 1, "feedback": 1}
    if "cross" in settings and model.nseries > 1:
        yield {"cross": not settings["cross"]}
    if "zero_inflated" in settings and (model.endog == 0).any():
        yield {"zero_inflated": not settings["zero_inflated"]}


def rolling(model: ModelCore, plan: Plan) -> Iterator[Changes]:
    """A moving window, if there are held-out rows for it to move through."""
    held_out = len(model.endog) - plan.nobs_fit
    if held_out > 1 and plan.estimated and plan.scheme != "rolling":
        every = min(plan.nobs_fit // REFITS_A_WINDOW, held_out // 10)
        yield {"scheme": "rolling", "refit_every": max(every, held_out // 50, 1)}


def _from_parts(model: ModelCore, keys: Sequence[str] | None) -> Iterator[Changes]:
    """The parts' neighbours under these keys, or under all of them."""
    parts = model.parts()
    for key in {k: None for p in parts.values() for k in p.neighbours} if keys is None else keys:
        for option, part in parts.items():
            yield from ({option: name} for name in part.neighbours.get(key, ()))


def _tail_copulas(settings: Mapping[str, Any], sign: float) -> Iterator[Changes]:
    """Only the counts have copulas with one dependent tail."""
    if "family" in settings:
        upper = ("gumbel", "survival-clayton")
        yield from (
            {"copula": name} for name in (upper if sign > 0 else ("clayton", "survival-gumbel"))
        )


def _seasonal_answers(model: ModelCore, symptom: Symptom) -> Iterator[Changes]:
    settings, name = model.keywords(), symptom.season
    assert name is not None
    aspect = "zeros" if symptom.cause == "zeros" else symptom.aspect
    seasons = read_seasons(model.dataset.index, None if isinstance(name, str) else name)
    if aspect in ("scale", "zeros"):
        # A count's spread and its zeros follow its mean, so that comes first.
        if "family" in settings and name != TREND:
            yield from _with_season(settings, name)
        yield from _in_the_spread(model, aspect, name)
        return
    order, others = _order(settings["lags"])
    periods = [round(s.period) for s in sorted(seasons, key=lambda season: season.name != name)]
    lags = [_lags(order, [*others, lag]) for lag in periods if lag <= model.nobs_fit / 4]
    terms = [
        *_with_season(settings, name),
        *_weekend_hours(settings, seasons),
        *_more_harmonics(settings),
    ]
    yield from [*terms, *lags] if aspect else [*lags[:1], *terms, *lags[1:]]


def _in_the_spread(model: ModelCore, aspect: str, name: str | float) -> Iterator[Changes]:
    """Changes that let the spread, or the share of zeros, follow a season or the trend."""
    settings = model.keywords()
    needed: Changes
    if "family" not in settings:
        # The class that takes over from a VAR would also let its correlations move.
        needed = {"correlation": "constant"} if widens(model) and model.nseries > 1 else {}
        role = "variance_terms" if aspect == "scale" else ""
    elif aspect == "scale":
        role = "dispersion_terms"
        needed = {} if model.parts()["family"].parameters else {"family": "negbin"}
    else:
        role = "zero_terms" if (model.endog == 0).any() else ""
        needed = {} if settings["zero_inflated"] else {"zero_inflated": True}
    present = _requests(settings, role)
    if not role or name in [term.season for term in settings.get(role) or ()]:
        yield from _more_harmonics(settings, role)
        return
    # A wave costs far fewer parameters than dummies, where a cycle has many phases.
    for request in (name, *[(name, 1)] * (name not in (TREND, "weekday", "quarter"))):
        yield {role: [*present, request] if present else request, **needed}


def _with_season(settings: Mapping[str, Any], name: str | float) -> Iterator[Changes]:
    present = _requests(settings)
    if name in [term.season for term in settings["seasonal"] or ()]:
        return
    change = {"seasonal": [*present, name] if present else name}
    # Seasons scale a count's mean, and added ones could make it negative.
    if settings.get("link") == "identity":
        yield {**change, "link": "log"}
    yield change


def _weekend_hours(settings: Mapping[str, Any], seasons: Sequence[Season]) -> Iterator[Changes]:
    in_use = [term.season for term in settings["seasonal"] or ()]
    if "hour" in in_use and any(season.name == "weekday" for season in seasons):
        yield from _with_season(settings, WEEKEND_HOURS)


def _more_harmonics(settings: Mapping[str, Any], role: str = "seasonal") -> Iterator[Changes]:
    for at, term in enumerate(settings.get(role) or ()):
        if 0 < term.harmonics < MOST_LAGS:
            requests = _requests(settings, role)
            requests[at] = (term.season, term.harmonics + 1)
            yield {role: requests}


def _requests(settings: Mapping[str, Any], role: str = "seasonal") -> list[Any]:
    """The model's terms of this role, as a user would ask for them."""
    return [
        TREND if term.season == TREND else (term.season, term.harmonics or "dummies")
        for term in settings.get(role) or ()
    ]


def _more_lags(settings: Mapping[str, Any], residuals: Array) -> Iterator[Changes]:
    if "lags" not in settings:
        return
    order, others = _order(settings["lags"])
    wanted = max(order + 1, *(_autoregressive_order(column) for column in residuals.T))
    if settings.get("feedback") == () and order:
        yield {"feedback": 1}
    if wanted <= MOST_LAGS:
        yield _lags(wanted, others)


def _autoregressive_order(z: Array) -> int:
    """The order that BIC chooses, by the Durbin-Levinson recursion."""
    from statsmodels.tsa.stattools import levinson_durbin

    longest = min(MOST_LAGS, len(z) // 4)
    if longest < 1 or not np.ptp(z):
        return 0
    partial = levinson_durbin(np.clip(z, -5, 5), longest)[2][1:]
    gains = np.cumsum(-len(z) * np.log1p(-(partial**2)) - np.log(len(z)))
    return int(np.argmax([0, *gains]))


def _order(lags: Sequence[int]) -> tuple[int, list[int]]:
    """How many lags run from 1 without a gap, and the lags beyond them."""
    order = sum(lag == at for at, lag in enumerate(lags, 1))
    return order, list(lags[order:])


def _lags(order: int, others: Sequence[int]) -> Changes:
    beyond = sorted({lag for lag in others if lag > order})
    return {"lags": [*range(1, order + 1), *beyond] if beyond else order}
