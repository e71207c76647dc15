"""The scores that forecasts can be compared by."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import logsumexp

from dfdiag import inputs, scores
from dfdiag.arrays import Array
from dfdiag.comparison.contenders import Contender
from dfdiag.comparison.views import censored, of_series, on_rows, selected
from dfdiag.distributions import Distribution, Ensemble
from dfdiag.exceptions import DataError, NoClosedForm, NotApplicable, OptionError
from dfdiag.scores import predictive
from dfdiag.scores.probability import of_cells
from dfdiag.scores.shortfall import TAIL_SIGNS
from dfdiag.transforms.sample import LastSteps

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

    @property
    def quantile_levels(self) -> Array:
        return predictive.HUB_LEVELS if self.levels is None else self.levels

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


class Rule(NamedTuple):
    """`score` gives (rows,) or (rows, series), or says by `NotApplicable` what a model lacks."""

    label: str
    score: Callable[[Contender, Settings], Array]
    higher_is_better: bool = False
    has_ratios: bool = True
    joint: bool = False


def read_scores(names: str | Iterable[str]) -> list[str]:
    """The names of one or more rules."""
    listed = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if not listed:
        raise OptionError(f"scores is empty. Choose from {', '.join(RULES)}.")
    return [inputs.check_choice("scores", name, RULES) for name in listed]


def scores_of(name: str, contender: Contender, settings: Settings) -> Array:
    """One rule's scores, (rows, series or 1); weighted, if the contender has limits."""
    if name != "log_score":
        contender = _in_the_tail(contender, settings)
    return RULES[name].score(contender, settings).reshape(len(contender.index), -1)


def quantiles_of(
    contender: Contender, settings: Settings, levels: Array
) -> Iterator[tuple[Array, Array]]:
    """The outcomes and the quantiles, (rows, levels), of each series or else of the portfolio."""
    if contender.var is not None and contender.alpha is not None:
        own = contender.alpha if settings.tail == "lower" else 1 - contender.alpha
        if len(levels) > 1 or not np.isclose(levels[0], own):
            raise NotApplicable(f"A VaR is one quantile: use level={own:g}.")
        yield contender.portfolio, contender.var[:, None]
        return
    contender = _in_the_tail(contender, settings)
    forecasts, y, rng = _distribution(contender), contender.outcomes, settings.generator
    units = [np.broadcast_to(unit, y.shape) for unit in np.eye(forecasts.nseries)]
    for weights in units if contender.weights is None else [contender.weights]:
        values = predictive.measures(forecasts, "quantile", levels, weights, rng())
        yield (y * weights).sum(axis=1), values


def _in_the_tail(contender: Contender, settings: Settings) -> Contender:
    """A weighted score is the plain score of forecasts and outcomes that are censored."""
    if contender.limits is None:
        return contender
    forecasts, y, weights = _distribution(contender), contender.outcomes, contender.weights
    if weights is not None and (forecasts.nseries > 1 or (weights != 1).any()):
        y = contender.portfolio[:, None]
        try:
            forecasts = forecasts.weighted_sum(weights)
        except NoClosedForm:
            members = forecasts.sample(predictive.DRAWS, settings.generator())
            forecasts = Ensemble.unchecked(np.einsum("tmi,ti->tm", members, weights)[:, :, None])
    forecasts, y = censored(forecasts, y, contender.limits, settings.tail)
    return replace(contender, predictive=forecasts, outcomes=y, weights=None, limits=None)


def _distribution(contender: Contender) -> Distribution:
    if contender.predictive is None:
        raise NotApplicable("has no whole distribution")
    return contender.predictive


def _log_score(contender: Contender, settings: Settings) -> Array:
    forecasts, y = _distribution(contender), contender.outcomes
    try:
        if contender.last_steps is not None:
            return _after_paths(contender, contender.last_steps, settings)
        if contender.limits is not None and contender.weights is None and forecasts.nseries > 1:
            margins = (of_series(None, contender, [name]) for name in contender.names)
            return sum(_log_score(each, settings) for each in margins)  # type: ignore[return-value]
        if contender.limits is not None:
            return _log_score(_in_the_tail(contender, settings), settings)
        if contender.weights is None:
            return forecasts.logpdf(y)
        return predictive.portfolio_log_scores(forecasts, y, contender.weights)
    except NoClosedForm:
        of = " for the portfolio" * (contender.weights is not None)
        raise NotApplicable(f"has no density{of}") from None


def _after_paths(contender: Contender, last_steps: LastSteps, settings: Settings) -> Array:
    """The log of the last step's density, averaged over the paths that lead to it."""
    rows = np.arange(len(contender.index)) if contender.rows is None else contender.rows
    found, start = [], 0
    for earlier, forecasts in last_steps(settings.generator()):
        count, paths, _ = earlier.shape
        at = np.flatnonzero((start <= rows) & (rows < start + count))
        each = ((rows[at] - start)[:, None] * paths + np.arange(paths)).ravel()
        start += count
        if not len(at):
            continue
        series = contender.chosen or list(range(forecasts.nseries))
        shifts = earlier.reshape(count * paths, -1)[each][:, series]
        own = on_rows(replace(contender, predictive=None, last_steps=None), at.repeat(paths))
        moved = shifts if own.weights is None else (shifts * own.weights).sum(1, keepdims=True)
        own = replace(
            own,
            predictive=selected(forecasts[each], series),
            outcomes=own.outcomes - shifts,
            limits=None if own.limits is None else own.limits - moved,
        )
        found.append(logsumexp(_log_score(own, settings).reshape(-1, paths), axis=1, b=1 / paths))
    return np.concatenate(found)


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
    levels = settings.quantile_levels
    _distribution(contender)
    pairs = quantiles_of(contender, settings, levels)
    return np.column_stack([scores.weighted_interval_score(*each, levels).wis for each in pairs])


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
    "log_score": Rule("log score", _log_score, higher_is_better=True, has_ratios=False),
    "crps": Rule("CRPS", _crps),
    "wis": Rule("WIS", _wis),
    "energy": Rule("energy score", partial(_joint, scores.energy_score), joint=True),
    "variogram": Rule("variogram score", partial(_joint, scores.variogram_score), joint=True),
    "brier": Rule("Brier score", partial(_of_cells, False)),
    "rps": Rule("ranked probability score", partial(_of_cells, True)),
    "fissler_ziegel": Rule("Fissler-Ziegel", _fissler_ziegel, has_ratios=False),
    "pinball": Rule("pinball", _pinball),
}
