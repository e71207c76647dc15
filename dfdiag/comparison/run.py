"""Scoring several models on the same rows."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array, Data, Foreign, Seed
from dfdiag.comparison.contenders import (
    VERDICT,
    Contender,
    matching_columns,
    on_shared_rows,
    read_contender,
    shared_alphas,
    with_portfolio,
)
from dfdiag.comparison.ranking import MIN_DATES, Ranking, by_date
from dfdiag.comparison.results import Comparison
from dfdiag.comparison.rules import (
    RULES,
    ScoreName,
    Settings,
    read_scores,
    scores_of,
    shared_levels,
)
from dfdiag.comparison.views import in_order_of, of_series, on_rows
from dfdiag.exceptions import DataError, NoClosedForm, NotApplicable, OptionError
from dfdiag.inputs.arguments import read_series, read_thresholds
from dfdiag.inputs.exclusion import exclusion_note, read_excluded
from dfdiag.inputs.keywords import lists_keywords
from dfdiag.inputs.labels import listed, row_name
from dfdiag.inputs.portfolios import Weights, read_portfolios
from dfdiag.scores.shortfall import TAIL_SIGNS

_ON_ALL_DATES = "The misfits and the diagnostics' p-values are as they were given."
# The variogram score costs the square of the number of series.
_MOST_FOR_VARIOGRAM = 30
TAIL_SCORES = ("fissler_ziegel", "pinball")


@lists_keywords
def compare(
    models: Mapping[Any, Any],
    *,
    scores: ScoreName | Iterable[ScoreName] | None = None,
    series: Hashable | Sequence[Hashable] = None,
    threshold: Foreign = None,
    exclude: Foreign = None,
    weights: Weights = None,
    alpha: float | None = None,
    tail: Literal["lower", "upper"] | None = None,
    outcomes: Data | None = None,
    horizon: int | Sequence[int] | None = None,
    size: float = 0.1,
    lags: int | None = None,
    reps: int = 1000,
    rng: Seed = 0,
) -> Comparison:
    r"""Compare forecasts of the same outcomes.

    Differences in mean score are tested as in Diebold and Mariano (1995), with Newey-West
    standard errors and a null distribution that holds on few rows (Kiefer and Vogelsang 2005).
    The model confidence set is that of Hansen, Lunde and Nason (2011). If one model nests another,
    the tests need ``scheme="rolling"`` (Giacomini and White 2006).

    Parameters
    ----------
    models : mapping
        Names to model results, diagnostics, ``(results, diagnostics)`` pairs or backtests; with
        `outcomes`, also to a VaR or a ``(var, es)`` pair. All must evaluate the same rows of the
        same data, which should be held out.
    scores : str or sequence of str, optional
        Of ``"log_score"``, ``"crps"``, ``"wis"``, ``"energy"``, ``"variogram"``, ``"pinball"``
        and ``"fissler_ziegel"``. By default the first two, and those that the forecasts call for:
        the WIS for quantiles, the variogram score for several series, the energy score too if they
        are ensembles, and the last two for a portfolio or a tail. See `dfdiag.scores`.
    series : label or list of labels, optional
        Scores just these series, so that a model of one can meet a model of several.
    threshold : float or mapping, optional
        Scores only what lies below it, or with ``tail="upper"`` above it. The CRPS is then that of
        Gneiting and Ranjan (2011), and the log score the censored one of Diks, Panchenko and van
        Dijk (2011), summed over the series. A mapping gives each series its own.
    exclude : date, (first, last) or list of those, optional
        Dates that are left out.
    weights : array_like, mapping or DataFrame, optional
        Scores this portfolio instead of the series. A tail's is by default equally weighted.
    alpha : float, optional
        The tail probability of the VaR and ES; by default 0.01, or that of the backtests.
        Of backtests with several levels it chooses one; by default the first that they share.
    tail : {"lower", "upper"}, optional
    outcomes : array_like, optional
        The profit and loss that bare VaR and ES columns are for, in the same sign.
    horizon : int or list of int, optional
        Forecasts fewer rows apart overlap. Diagnostics and backtests bring their own. With a list,
        fitted models are scored at each of those horizons, and other forecasts are given as dicts
        by horizon. The result is that of the first, and has them all in ``by_horizon``.
    size : float
        One less the confidence level of the model confidence set.
    lags : int, optional
        The Newey-West lags; by default :math:`\lfloor 4 (n / 100)^{2/9} \rfloor + 2 (h - 1)`.
    reps : int
        The draws behind the model confidence set.
    rng : int, numpy.random.Generator or None
        The default makes repeated calls agree.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> y = np.random.default_rng(0).standard_t(3, size=(1000, 2))
    >>> fits = {d: dfdiag.VARModel(y, dist=d).fit(holdout=500) for d in ("normal", "t")}
    >>> dfdiag.compare(fits).confidence_set
    ['t']
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise OptionError('compare needs a dict of two or more models: {"a": res_a, "b": res_b}.')
    options = _Options(scores, series, threshold, exclude, weights, alpha, tail, outcomes)
    score_seed, set_seed = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    ranking = Ranking.read(size, lags, reps, set_seed, len(models))
    if not isinstance(horizon, Iterable):
        return _compare(models, options, ranking, score_seed, horizon, None)
    horizons = dict.fromkeys(inputs.check_integer("horizon", each, 1) for each in horizon)
    if not horizons:
        raise OptionError("horizon is empty. List the rows ahead, such as horizon=[1, 4].")
    found = {h: _compare(models, options, ranking, score_seed, h, h) for h in horizons}
    return replace(next(iter(found.values())), by_horizon=found)


class _Options(NamedTuple):
    scores: ScoreName | Iterable[ScoreName] | None
    series: Hashable | Sequence[Hashable]
    threshold: Foreign
    exclude: Foreign
    weights: Weights
    alpha: float | None
    tail: Literal["lower", "upper"] | None
    outcomes: Data | None


def _compare(
    models: Mapping[Any, Any],
    options: _Options,
    ranking: Ranking,
    score_seed: int,
    horizon: int | None,
    ahead: int | None,
) -> Comparison:
    scores, series, threshold, exclude, weights, alpha, tail, outcomes = options
    names = None if scores is None else read_scores(scores)
    alphas = shared_alphas(models.values(), alpha)
    alpha = alphas[0] if alphas else alpha
    field = {
        name: read_contender(name, each, outcomes, score_seed, alpha, ahead)
        for name, each in models.items()
    }
    if wrong := [name for name, each in field.items() if ahead not in (None, each.horizon)]:
        raise OptionError(
            f"{listed(wrong)} did not forecast {ahead} rows ahead. With a list of horizons, give "
            "fitted models, or dicts such as {1: diagnostics_1, 4: diagnostics_4}."
        )
    if series is not None:
        wanted = read_series(series)
        field = {name: of_series(name, each, wanted) for name, each in field.items()}
    field = on_shared_rows(field)
    remarks = _other_orders(field)
    field = {name: in_order_of(each, next(iter(field.values()))) for name, each in field.items()}
    if outcomes is not None and all(each.var is None for each in field.values()):
        raise OptionError("outcomes= is for bare VaR and ES columns; these models have their own.")
    settings, facts = Settings(score_seed, levels=shared_levels(field.values())), dict[str, str]()
    asked = any(option is not None for option in (weights, alpha, tail))
    risk = asked or any(each.var is not None for each in field.values())
    if threshold is not None:
        field, settings, facts = _beyond_a_threshold(field, settings, options)
        risk = False
    elif risk or set(names or ()) & set(TAIL_SCORES):
        field, settings, facts = _for_a_tail(field, settings, weights, alpha, tail)
    if series is not None:
        facts["Series"] = ", ".join(wanted)
    (label, first), *_ = field.items()
    orders = [matching_columns(repr(label), first, repr(name), field[name]) for name in field]
    excluded = read_excluded(exclude, first.index)
    if excluded.any():
        remarks.append(f"{exclusion_note(excluded, first.index)} {_ON_ALL_DATES}")
        field = {name: on_rows(each, np.flatnonzero(~excluded)) for name, each in field.items()}
        first = field[label]
    if len(first.index) < MIN_DATES:
        raise DataError(
            f"compare needs at least {MIN_DATES} evaluated rows, not {len(first.index)}."
        )
    overlap = max(each.horizon for each in field.values())
    overlap = overlap if horizon is None else inputs.check_integer("horizon", horizon, overlap)

    _check_bins(field)
    values, notes = _score(field, names or _default_scores(field, risk), settings)
    notes += remarks
    labels = pd.Index(list(field), name="model", tupleize_cols=False)
    frames = {
        name: by_date(
            pd.DataFrame(np.transpose([v.mean(axis=1) for v in each]), first.index, labels)
        )
        for name, each in values.items()
    }
    if "wis" in frames and settings.levels is not None:
        facts["Levels"] = f"{len(settings.levels)} that the quantile forecasts share"
    untested = _check_log_scores(frames.get("log_score"), field, notes)
    if any(each.in_sample for each in field.values()):
        notes.append(
            "These rows were also used for estimation, which favours larger models and "
            "invalidates the p-values of the scores: fit with holdout=."
        )
    if horizon not in (None, 1) and any(each.fitted for each in field.values()):
        notes.append(
            "Fitted models are scored one step ahead: horizon= only sets the overlap. For their "
            f"{horizon}-step forecasts, give a list: horizon=[{horizon}]."
        )
    if len(alphas) > 1:
        notes.append(
            f"The scores are of alpha={alpha:g} alone. The backtests also share "
            f"{listed(alphas[1:])}: choose with alpha=. Their own p-values cover every level."
        )
    parts = [name.lower() for name in ("Portfolio", "Series", "Threshold") if name in facts]
    if parts and any(np.isfinite(each.misfit) for each in field.values()):
        notes.append(f"A model's misfit is of all that it forecasts, whatever the {parts[0]}.")
    result = ranking.rank(frames, overlap, facts, notes, untested)
    own = {key: [getattr(each, key) for each in field.values()] for key in VERDICT}
    by_series = _by_series(values.get("crps"), first, orders, labels)
    table = result.table.assign(**own)
    return replace(
        result, table=table, crps_by_series=by_series, contenders=field, settings=settings
    )


def _beyond_a_threshold(
    field: dict[Any, Contender], settings: Settings, options: _Options
) -> tuple[dict[Any, Contender], Settings, dict[str, str]]:
    """Give each model its limits: of the portfolio if there are weights, else of each series."""
    tail_scores = set(read_scores(options.scores or "crps")) & set(TAIL_SCORES)
    if tail_scores or options.alpha or any(each.predictive is None for each in field.values()):
        raise OptionError(
            "threshold= weights the scores of whole distributions. A VaR and an ES have a tail of "
            "their own: leave out threshold=, or else alpha= and those scores."
        )
    tail = options.tail or "lower"
    inputs.check_choice("tail", tail, TAIL_SIGNS)
    settings, facts = replace(settings, tail=tail), dict[str, str]()
    if options.weights is not None:
        field, settings, facts = _for_a_tail(field, settings, options.weights, None, tail)
        del facts["Tail"]
    for name, each in field.items():
        if each.units is not None:
            limits = read_thresholds(options.threshold, each.units)[:, None]
        else:
            series = each.columns if each.weights is None else pd.Index(["portfolio"])
            limits = np.tile(read_thresholds(options.threshold, series), (len(each.index), 1))
        field[name] = each = replace(each, limits=limits)
    return field, settings, {**facts, "Threshold": threshold_in_words(each, limits, tail)}


def threshold_in_words(each: Contender, limits: Array, tail: str) -> str:
    """Where the tail begins, and the share of the outcomes in it."""
    outcomes = each.outcomes if each.weights is None else each.portfolio[:, None]
    share = np.mean(TAIL_SIGNS[tail] * (outcomes - limits) < 0)
    side, bound = "below" if tail == "lower" else "above", f"{limits[0, 0]:g}"
    bound = bound if np.ptp(limits) == 0 else "each series' own"
    return f"{side} {bound}; {share:.1%} of the outcomes"


def _for_a_tail(
    field: dict[Any, Contender],
    settings: Settings,
    weights: Weights,
    alpha: float | None,
    tail: str | None,
) -> tuple[dict[Any, Contender], Settings, dict[str, str]]:
    """Give each model its portfolio, and settle the tail that is scored."""
    agreed: dict[str, Any] = {}
    for option, given in (("alpha", alpha), ("tail", tail)):
        found = {given, *(getattr(each, option) for each in field.values())} - {None}
        if len(found) > 1:
            raise OptionError(
                f"The forecasts must have one {option}, not {listed(sorted(found, key=str))}."
            )
        if found:
            agreed[option] = found.pop()
    if "alpha" not in agreed and any(each.var is not None for each in field.values()):
        raise OptionError("Give alpha=, the tail probability of the VaR: 0.01 for a 99% VaR.")
    settings = replace(settings, **agreed)
    inputs.check_tail_probability(settings.alpha)
    inputs.check_choice("tail", settings.tail, TAIL_SIGNS)
    joint = [each for each in field.values() if each.predictive is not None]
    if weights is not None and not joint:
        raise OptionError("weights= needs a model of the series; a VaR is already a portfolio's.")
    widest = max(joint or field.values(), key=lambda each: len(each.columns))
    if len(read_portfolios(weights, widest.columns, widest.index)) > 1:
        raise OptionError("compare takes one portfolio at a time. Call it for each.")
    for name, each in field.items():
        _check_signs(name, each, settings)
    field = {name: with_portfolio(each, weights, widest.columns) for name, each in field.items()}
    facts = {"Tail": f"{settings.tail} {100 * settings.alpha:g}%"}
    if len(widest.columns) > 1:
        facts["Portfolio"] = "equal weights" if weights is None else "the given weights"
    return field, settings, facts


def _check_signs(name: Any, each: Contender, settings: Settings) -> None:
    if each.var is None:
        return
    sign = TAIL_SIGNS[settings.tail]
    violated = np.mean(sign * each.portfolio < sign * each.var)
    if violated > 0.5 + settings.alpha / 2:
        raise DataError(
            f"The VaR of {name!r} is violated on {violated:.0%} of the rows. Give VaR and ES in "
            'the sign of the outcomes: negate positive losses, or use tail="upper".'
        )
    if each.es is not None and (inside := sign * each.es > sign * each.var).any():
        raise DataError(
            f"The ES of {name!r} is inside its VaR at {row_name(each.index, int(inside.argmax()))}."
            " Give (var, es) in that order, and in the same sign."
        )


def _default_scores(field: Mapping[Any, Contender], risk: bool) -> list[str]:
    given = [each.predictive for each in field.values()]
    whole = ["log_score", "crps"] * all(each is not None for each in given)
    if risk:
        return [*TAIL_SCORES, *whole]
    own = {name for each in given if each is not None for name in each.default_scores()}
    if all(each is not None and each.binned for each in given):
        whole.remove("crps")
    if all(each is not None and 1 < each.nseries <= _MOST_FOR_VARIOGRAM for each in given):
        own.add("variogram")
    return whole + [name for name in RULES if name in own - {"log_score", "crps"}]


def _score(
    field: Mapping[Any, Contender], names: list[str], settings: Settings
) -> tuple[dict[str, list[Array]], list[str]]:
    """Each score of each model, (rows, series or 1), and why any of them is NaN."""
    values: dict[str, list[Array]] = {name: [] for name in names}
    lacks: dict[tuple[Any, str], list[str]] = {}
    for name in names:
        for model, each in field.items():
            try:
                found = scores_of(name, each, settings)
            except (NotApplicable, NoClosedForm) as reason:
                found = np.full(len(each.index), np.nan)
                why = str(reason) if isinstance(reason, NotApplicable) else "has only its quantiles"
                lacks.setdefault((model, why), []).append(RULES[name].label)
            values[name].append(found.reshape(len(each.index), -1))
    notes = [f"{model!r} {why}, so no {' or '.join(of)}." for (model, why), of in lacks.items()]
    if all(sum(not np.isnan(v).any() for v in each) < 2 for each in values.values()):
        raise OptionError(
            f"No two models have a score in common. {' '.join(notes)} Change scores=."
        )
    return values, notes


def _other_orders(field: Mapping[Any, Contender]) -> list[str]:
    """A note if models rank the categories differently, since the ranked score needs one order."""
    given = (each.predictive for each in field.values() if each.predictive is not None)
    orders = [tuple(p.categories) for p in given if p.categories is not None and not p.unordered]
    if all(each in (orders[0], orders[0][::-1]) for each in orders):
        return []
    return ["The models order the categories differently. All are scored in the first one's order."]


def _check_bins(field: Mapping[Any, Contender]) -> None:
    """Wider bins are easier to hit, so scores of other bins are scores of other questions."""
    given = {
        name: e.predictive.bin_edges() for name, e in field.items() if e.predictive is not None
    }
    edges = {name: x[~np.isnan(x)] for name, x in given.items() if x is not None}
    first = next(iter(edges), None)
    if other := [name for name, x in edges.items() if not np.array_equal(x, edges[first])]:
        raise DataError(
            f"The histograms of {listed(other)} have other bins than those of {first!r}, so their "
            "scores cannot be compared. Add up bins until all have the same edges on each row."
        )


def _check_log_scores(
    scores: pd.DataFrame | None, field: Mapping[Any, Contender], notes: list[str]
) -> list[str]:
    """Add to `notes` what is amiss, and return the scores that cannot be tested."""
    if scores is None:
        return []
    notes += [
        f"{name!r} rules out an outcome that occurred, so its log score is minus infinity."
        for name in scores.columns[(scores == -np.inf).any()]
    ]
    scored = (field[name] for name in scores.columns[scores.notna().all()])
    if len({_point_masses(each).tobytes() for each in scored}) < 2:
        return []
    notes.append("Probabilities and densities give log scores that cannot be compared.")
    return ["log_score"]


def _point_masses(contender: Contender) -> Array:
    """The rows on which the log score is of a probability, and not of a density."""
    forecasts, y = contender.predictive, contender.outcomes
    assert forecasts is not None
    if contender.last_steps is not None:
        _, last = next(contender.last_steps(np.random.default_rng(0)))
        return np.full(len(y), last.discrete)
    return np.asarray(forecasts.point_masses(y).any(axis=1))


def _by_series(
    crps: list[Array] | None, first: Contender, orders: list[Array], labels: pd.Index
) -> pd.DataFrame:
    if crps is None:
        return pd.DataFrame(np.nan, labels, first.columns)
    if first.units is not None:
        return pd.DataFrame(np.hstack(crps), first.units, labels).groupby(level=0).mean().T
    if first.weights is not None or first.predictive is None:
        return pd.DataFrame([each.mean() for each in crps], labels, ["portfolio"])
    means = [each.mean(axis=0)[o % each.shape[1]] for each, o in zip(crps, orders, strict=True)]
    return pd.DataFrame(means, labels, first.columns)
