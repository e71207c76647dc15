"""The scores that forecasts can be compared by."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dfdiag import inputs, scores
from dfdiag.arrays import Array
from dfdiag.comparison.contenders import Contender
from dfdiag.distributions import Distribution
from dfdiag.exceptions import DataError, NoClosedForm, NotApplicable, OptionError
from dfdiag.scores import predictive
from dfdiag.scores.probability import of_cells
from dfdiag.scores.shortfall import TAIL_SIGNS

ScoreName: TypeAlias = Literal[
    "log_score", "crps", "wis", "energy", "variogram", "pinball", "fissler_ziegel", "brier", "rps"
]
# Scores of several series cost the square of the draws, or of the series.
_JOINT_DRAWS = 200
_DRAWS_IN_THE_TAIL = 50


@dataclass(frozen=True)
class Settings:
    """What the scores share. With one seed, equal forecasts get equal simulated scores."""

    seed: int
    alpha: float = 0.01
    tail: Literal["lower", "upper"] = "lower"
    levels: Array | None = None

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


class Rule(NamedTuple):
    """`score` gives (rows,) or (rows, series), or says by `NotApplicable` what a model lacks."""

    label: str
    score: Callable[[Contender, Settings], Array]
    higher_is_better: bool = False


def read_scores(names: str | Iterable[str]) -> list[str]:
    """The names of one or more rules."""
    listed = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if not listed:
        raise OptionError(f"scores is empty. Choose from {', '.join(RULES)}.")
    return [inputs.check_choice("scores", name, RULES) for name in listed]


def _distribution(contender: Contender) -> Distribution:
    if contender.predictive is None:
        raise NotApplicable("has no whole distribution")
    return contender.predictive


def _log_score(contender: Contender, settings: Settings) -> Array:
    forecasts, y = _distribution(contender), contender.outcomes
    try:
        if contender.weights is None:
            return forecasts.logpdf(y)
        return predictive.portfolio_log_scores(forecasts, y, contender.weights)
    except NoClosedForm:
        of = " for the portfolio" * (contender.weights is not None)
        raise NotApplicable(f"has no density{of}") from None


def _crps(contender: Contender, settings: Settings) -> Array:
    forecasts, y, rng = _distribution(contender), contender.outcomes, settings.generator()
    if forecasts.unordered:
        raise NotApplicable("has no order among its categories")
    if contender.weights is None:
        return predictive.crps(forecasts, y, rng)
    return predictive.portfolio_crps(forecasts, y, contender.weights, rng)


def _of_cells(cumulative: bool, contender: Contender, settings: Settings) -> Array:
    return of_cells(_distribution(contender), contender.outcomes, cumulative)


def _joint(score: Callable[..., Array], contender: Contender, settings: Settings) -> Array:
    forecasts, y = _distribution(contender), contender.outcomes
    if forecasts.nseries == 1:
        raise NotApplicable("has no joint forecast of several series")

    def batch(rows: slice, members: Array, weights: Array | None) -> Array:
        return score(y[rows], members, weights=weights)

    return predictive.by_draws(batch, forecasts, settings.generator(), _JOINT_DRAWS)


def _wis(contender: Contender, settings: Settings) -> Array:
    forecasts, y = _distribution(contender), contender.outcomes
    levels = settings.levels if settings.levels is not None else predictive.HUB_LEVELS
    units = [np.broadcast_to(unit, y.shape) for unit in np.eye(forecasts.nseries)]
    found = []
    for weights in units if contender.weights is None else [contender.weights]:
        values = predictive.measures(forecasts, "quantile", levels, weights, settings.generator())
        found.append(scores.weighted_interval_score((y * weights).sum(axis=1), values, levels).wis)
    return np.column_stack(found)


def _risk(contender: Contender, settings: Settings, measure: str, given: Array | None) -> Array:
    """The portfolio's "quantile" or "tail_mean", as for a lower tail."""
    sign = TAIL_SIGNS[settings.tail]
    if given is not None:
        return sign * given
    if contender.predictive is None or contender.weights is None:
        raise NotApplicable("has no expected shortfall")
    draws = max(predictive.DRAWS, round(_DRAWS_IN_THE_TAIL / settings.alpha))
    weights, rng = sign * contender.weights, settings.generator()
    inputs.check_memory(f"alpha={settings.alpha:g}", 32 * draws * weights.shape[1], "Raise it.")
    forecasts = contender.predictive
    return predictive.measures(forecasts, measure, [settings.alpha], weights, rng, draws)[:, 0]


def _pinball(contender: Contender, settings: Settings) -> Array:
    var = _risk(contender, settings, "quantile", contender.var)
    return scores.pinball(TAIL_SIGNS[settings.tail] * contender.portfolio, var, settings.alpha)


def _fissler_ziegel(contender: Contender, settings: Settings) -> Array:
    es = _risk(contender, settings, "tail_mean", contender.es)
    var = _risk(contender, settings, "quantile", contender.var)
    if (es >= 0).any():
        raise NotApplicable("has an expected shortfall that is not a loss")
    y = TAIL_SIGNS[settings.tail] * contender.portfolio
    return scores.fissler_ziegel(y, var, es, settings.alpha)


def shared_levels(contenders: Iterable[Contender]) -> Array | None:
    """The levels at which all the quantile forecasts have every row; None if there are none."""
    complete = []
    for forecasts in (each.predictive for each in contenders):
        levels = None if forecasts is None else forecasts.given_levels()
        if forecasts is not None and levels is not None and len(levels):
            missing = np.isnan(forecasts.marginal_quantiles(levels)).any(axis=(0, 2))
            complete.append(set(levels[~missing].round(9)))
    if complete and not set.intersection(*complete):
        raise DataError("The quantile forecasts share no level. Give them all the same levels.")
    return np.array(sorted(set.intersection(*complete))) if complete else None


RULES = {
    "log_score": Rule("log score", _log_score, higher_is_better=True),
    "crps": Rule("CRPS", _crps),
    "wis": Rule("WIS", _wis),
    "energy": Rule("energy score", partial(_joint, scores.energy_score)),
    "variogram": Rule("variogram score", partial(_joint, scores.variogram_score)),
    "brier": Rule("Brier score", partial(_of_cells, False)),
    "rps": Rule("ranked probability score", partial(_of_cells, True)),
    "fissler_ziegel": Rule("Fissler-Ziegel", _fissler_ziegel),
    "pinball": Rule("pinball", _pinball),
}
