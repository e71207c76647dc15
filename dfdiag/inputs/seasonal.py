"""The regressors behind ``seasonal=`` and the like: dummies, harmonics and a trend."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.dataset import Columns
from dfdiag.inputs.labels import row_name
from dfdiag.inputs.options import check_choice, check_integer
from dfdiag.inputs.time.seasons import CYCLES, Season, check_period, read_seasons, season_of

Seasonal: TypeAlias = bool | float | str | Sequence[Any] | Mapping[Any, Any] | None

STYLES = ("dummies", "harmonics")
MOST_DUMMIES = 24
HARMONICS = 2
TREND = "trend"
# How the hours of Saturday and Sunday differ from those of the other days.
WEEKEND_HOURS = "hour:weekend"
SATURDAY = 5


class Term(NamedTuple):
    """One season's regressors: so many `harmonics`, or dummies for all but the first phase."""

    season: str | float
    harmonics: int
    phases: tuple[int, ...]


def read_seasonal(
    seasonal: Seasonal, index: pd.Index, option: str = "seasonal"
) -> tuple[Term, ...] | None:
    """The terms that the `option` asks for on these rows; None if it asks for none."""
    if seasonal is None or seasonal is False or seasonal is np.False_:
        return None
    try:
        terms = tuple(
            wanted if isinstance(wanted, Term) else _term(index, *wanted)
            for wanted in _requests(seasonal, index)
        )
    except OptionError as error:
        raise type(error)(re.sub(r"\bseasonal\b", option, str(error))) from None
    if len({term.season for term in terms}) < len(terms):
        raise OptionError(f"{option}={seasonal!r} names a season twice.")
    return terms or None


def seasonal_columns(terms: Sequence[Term], index: pd.Index) -> Columns:
    """The terms' values on these rows."""
    columns: dict[str, Array] = {}
    for term in terms:
        if term.season == TREND:
            columns[TREND] = np.arange(1, len(index) + 1)
        elif term.season == WEEKEND_HOURS:
            weekend = _is_weekend(index)
            if not any(other.season == "weekday" for other in terms):
                columns["weekend"] = weekend
            hours = _of_season(term._replace(season="hour"), index[weekend])
            for name, values in hours.items():
                columns[f"{name}:weekend"] = np.zeros(len(index))
                columns[f"{name}:weekend"][weekend] = values
        else:
            columns |= _of_season(term, index)
    return Columns(np.column_stack(list(columns.values())).astype(float), tuple(columns))


def _of_season(term: Term, index: pd.Index) -> dict[str, Array]:
    columns, season = {}, season_of(index, term.season)
    prefix = term.season if isinstance(term.season, str) else f"season{term.season:g}"
    for order in range(1, term.harmonics + 1):
        angles = 2 * np.pi * order * season.fractions
        columns[f"{prefix}_cos{order}"] = np.cos(angles)
        if 2 * order != len(season.labels):  # That sine is zero in every row.
            columns[f"{prefix}_sin{order}"] = np.sin(angles)
    if not term.harmonics:
        _check_known(term, season, index)
        for phase in term.phases[1:]:
            number = season.number(phase) + (term.season != "hour")
            columns[f"{prefix}_{number}"] = season.phases == phase
    return columns


def _is_weekend(index: pd.Index) -> Array:
    return season_of(index, "weekday").phases >= SATURDAY


def _requests(seasonal: Any, index: pd.Index) -> list[Any]:
    """Pairs of a season and its style, or finished terms."""
    if seasonal is True or seasonal is np.True_:
        return [(name, None) for name in _from_dates(index)]
    if isinstance(seasonal, str) and seasonal in STYLES:
        return [(name, seasonal) for name in _from_dates(index)]
    if isinstance(seasonal, Mapping):
        return list(seasonal.items())
    if not isinstance(seasonal, list | tuple):
        return [(seasonal, None)]
    if isinstance(seasonal, tuple) and len(seasonal) == 2 and np.isscalar(seasonal[0]):
        return [seasonal]
    return [_request(each) for each in seasonal]


def _request(item: Any) -> Any:
    if not isinstance(item, list | tuple):
        return item, None
    if len(item) == len(Term._fields):  # As saved results hold it.
        return Term(item[0], item[1], tuple(item[2]))
    if len(item) != 2:
        raise OptionError(f"Each of seasonal is a season or (season, harmonics), not {item!r}.")
    return item


def _from_dates(index: pd.Index) -> list[str | float]:
    names = [season.name for season in read_seasons(index)]
    if not names:
        raise OptionError(
            "seasonal= finds no season in the index: that takes dates which cover it twice. "
            "Give the season's length in rows, such as seasonal=12."
        )
    return names if names[0] == "hour" else names[:1]


def _term(index: pd.Index, name: Any, style: Any) -> Term:
    if isinstance(name, str):
        plain = [TREND, *STYLES] if style is None else []
        check_choice("seasonal", name, [*CYCLES, WEEKEND_HOURS, *plain])
    else:
        name = check_period("seasonal", name)
    if name == TREND:
        return Term(TREND, 0, ())
    if name == WEEKEND_HOURS:
        weekend = _is_weekend(index)
        if weekend.all() or not weekend.any():
            raise OptionError(f'seasonal="{name}" needs rows both at weekends and on other days.')
        return _term(index[weekend], "hour", style)._replace(season=name)
    season = season_of(index, name)
    phases = tuple(sorted(np.unique(season.phases).tolist(), key=season.number))
    if len(phases) < 2:
        raise OptionError(f"Every row has the same {name}, so seasonal= has nothing to fit.")
    whole = isinstance(name, str | int)
    if style is None:
        style = "dummies" if whole and len(season.labels) <= MOST_DUMMIES else "harmonics"
    if style == "dummies":
        if not whole:
            raise OptionError(f"Dummies need a whole period. Use seasonal=({name:g}, 2).")
        return Term(name, 0, phases)
    most = len(phases) // 2 if len(phases) == len(season.labels) else (len(phases) - 1) // 2
    if isinstance(style, str):
        check_choice("The style in seasonal", style, STYLES)
        style = max(min(HARMONICS, most), 1)
    if check_integer("The harmonics in seasonal", style, 1) > most:
        raise OptionError(
            f"The season {name!r} has room for {most} harmonics, not {style}. For several "
            "seasons pass a list, such as seasonal=[24, 168]."
        )
    return Term(name, int(style), ())


def _check_known(term: Term, season: Season, index: pd.Index) -> None:
    unknown = np.flatnonzero(~np.isin(season.phases, term.phases))
    if len(unknown):
        raise DataError(
            f"{row_name(index, unknown[0])} falls on {season.labels[season.phases[unknown[0]]]}, "
            'for which the model has no dummy. Leave it out, or fit with seasonal="harmonics".'
        )
