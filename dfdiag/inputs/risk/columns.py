"""Users' columns of outcomes, VaR and ES, for one level or several and one desk or many."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.labels import column_names, counted, is_positions, listed, row_name
from dfdiag.inputs.options import check_probability, check_tail_probability
from dfdiag.inputs.risk.violations import Tail, Violations, read_violations, tail_sign
from dfdiag.inputs.series import read_aligned, read_pits
from dfdiag.inputs.tables import Table, read_table


@dataclass(frozen=True)
class Columns:
    """The data as given. `var` and `es` have an entry for each level; an absent ES is None."""

    y: Any
    var: Sequence[Any]
    es: Sequence[Any]
    pits: Any


def read_alphas(alpha: Any, confidence: Any = None) -> list[float]:
    """The tail probabilities, from one or several of either."""
    if (alpha is None) == (confidence is None):
        raise OptionError("Give either alpha, such as 0.01, or confidence, such as 0.99.")
    given = confidence if alpha is None else alpha
    values = list(given) if np.ndim(given) == 1 else [given]
    if alpha is None:
        levels = [check_probability("confidence", value) for value in values]
        if min(levels, default=1) < 0.5:
            raise OptionError(f"confidence is like 0.99. For a tail probability use alpha={given}.")
        values = [round(1 - level, 12) for level in levels]
    try:
        alphas = [check_tail_probability(value) for value in values]
    except OptionError as error:
        raise OptionError(f"{error} Or give the level as confidence=, such as 0.99.") from None
    if not alphas or len(set(alphas)) < len(alphas):
        raise OptionError(f"Give at least one level, and each only once, not {given!r}.")
    return alphas


def split_levels(y: Any, var: Any, es: Any, pits: Any, alphas: Sequence[float]) -> Columns:
    """Take `var` and `es` apart by level."""
    columns = Columns(y, _by_level(var, alphas, "var"), _by_level(es, alphas, "es"), pits)
    for alpha, own in zip(alphas, columns.var, strict=True):
        if own is None:
            raise DataError(f"var has no forecasts for the level {alpha:g}. Add them.")
    return columns


def split_desks(columns: Columns) -> dict[Any, Columns]:
    """Each desk's columns, from its first outcome to its last; nothing if there is one series."""
    outcomes = _table(columns.y, "y")
    if outcomes.frame.shape[1] == 1:
        return {}
    var = [list(_by_desk(data, outcomes, "var")) for data in columns.var]
    es = [list(_by_desk(data, outcomes, "es")) for data in columns.es]
    pits, desks = list(_by_desk(columns.pits, outcomes, "pits")), {}
    labels = outcomes.frame.columns if outcomes.has_names else range(len(pits))
    for j, label in enumerate(labels):
        whole = [_column(outcomes, j), pits[j], *(level[j] for level in var + es)]
        y, own_pits, *forecasts = _while_open(whole)
        desks[label] = Columns(y, forecasts[: len(var)], forecasts[len(var) :], own_pits)
    return desks


def read_levels(
    columns: Columns, alphas: Sequence[float], tail: Tail, as_loss: bool, horizon: int
) -> list[Violations]:
    """The checked violations of each level of one desk."""
    levels: list[Violations] = []
    for alpha, var, es in zip(alphas, columns.var, columns.es, strict=True):
        doubt = horizon == 1 and not levels
        levels.append(
            read_violations(columns.y, var, alpha, tail, es, as_loss=as_loss, doubt_overlap=doubt)
        )
    for outer, inner in pairwise(sorted(levels, key=lambda data: data.alpha)):
        crossed = tail_sign(tail) * (outer.var - inner.var) > 0
        if crossed.any():
            raise DataError(
                f"The {100 * outer.alpha:g}% VaR lies inside the {100 * inner.alpha:g}% VaR on "
                f"{counted(crossed.sum(), 'row')}, first at "
                f"{row_name(outer.index, int(crossed.argmax()))}. Give var's columns in the "
                "order of the levels, or as {level: column}."
            )
    if columns.pits is None:
        return levels
    pits = _read_tail_pits(columns, levels[0])
    return [replace(data, pits=pits) for data in levels]


def _by_level(data: Any, alphas: Sequence[float], role: str) -> list[Any]:
    if data is None:
        return [None] * len(alphas)
    if isinstance(data, Mapping) and _are_levels(data):
        return _by_label(list(data), list(data.values()), alphas, role)
    if len(alphas) == 1:
        return [data]
    if isinstance(data, list | tuple) and len(data) == len(alphas):
        return list(data)
    if np.ndim(data) or isinstance(data, Mapping):
        table = _table(data, role)
        given = [_column(table, j) for j in range(table.frame.shape[1])]
        labels = pd.to_numeric(table.frame.columns.to_flat_index(), errors="coerce").tolist()
        if _are_levels(labels):
            return _by_label(labels, given, alphas, role)
        if len(given) == len(alphas):
            return given
    raise DataError(
        f"{role} needs a column for each of the levels {alphas}, or to name its levels, as in "
        f"{role}={{{alphas[-1]:g}: forecasts}}."
    )


def _are_levels(labels: Iterable[Any]) -> bool:
    """Other numbers, such as 101, name desks."""
    return all(isinstance(label, numbers.Real) and 0 < float(label) < 1 for label in labels)


def _by_label(
    labels: list[float], columns: list[Any], alphas: Sequence[float], role: str
) -> list[Any]:
    found, wanted = dict(zip(_as_alphas(labels), columns, strict=True)), _as_alphas(alphas)
    if len(found) < len(labels) or not found.keys() <= set(wanted):
        raise DataError(
            f"{role} is labelled with the levels {labels}, but the backtest's tail probabilities "
            f"are {alphas}. Give only these, and each once."
        )
    return [found.get(alpha) for alpha in wanted]


def _as_alphas(levels: Iterable[float]) -> list[float]:
    """Labels such as 0.01 and 0.99 name one level, whose meaning the call has stated."""
    return [round(float(min(level, 1 - level)), 9) for level in levels]


def _table(data: Any, role: str) -> Table:
    if isinstance(data, pd.DataFrame) and not is_positions(data.columns):
        # Desks' numbers are names even where pandas holds them as a range.
        ranged = isinstance(data.columns, pd.RangeIndex)
        data = data.set_axis(pd.Index(data.columns.to_numpy()), axis=1) if ranged else data
    return without_clock(read_table(data, role, "y"), role)


def _column(table: Table, j: int) -> pd.Series | Array:
    """One column, labelled only if the table's rows were."""
    column = table.frame.iloc[:, j]
    unlabelled = table.given_index is None and is_positions(column.index)
    return column.to_numpy() if unlabelled else column


def _by_desk(data: Any, outcomes: Table, role: str) -> Iterator[Any]:
    names = column_names(outcomes.frame.columns, "y")
    if data is None or isinstance(data, numbers.Real):
        yield from [data] * len(names)
        return
    table = _table(data, role)
    given = column_names(table.frame.columns, role)
    by_name = table.has_names and outcomes.has_names
    if len(given) != len(names) or (by_name and set(given) != set(names)):
        raise DataError(
            f"y has a column for each of {len(names)} desks ({listed(names)}), so {role} needs "
            f"the same ones, not {listed(given)}. Rename them, or pass one series as y."
        )
    places = {name: j for j, name in enumerate(given if by_name else names)}
    yield from (_column(table, places[name]) for name in names)


def _while_open(columns: list[Any]) -> list[Any]:
    """The rows from a desk's first outcome to its last."""
    known = np.flatnonzero(pd.notna(np.asarray(columns[0])))
    series = [column for column in columns if np.ndim(column)]
    if not len(known) or any(len(column) != len(columns[0]) for column in series):
        return columns
    rows = slice(known[0], known[-1] + 1)
    return [
        getattr(column, "iloc", column)[rows] if np.ndim(column) else column for column in columns
    ]


def _read_tail_pits(columns: Columns, data: Violations) -> Array:
    column = read_aligned(y=columns.y, var=columns.var[0], pits=columns.pits).endog[:, 2]
    tail_pits = special.ndtr(tail_sign(data.tail) * read_pits(column, None).endog[:, 0])
    # Randomised PITs of outcomes that tie with their VaR may fall on either side.
    disagree = int(np.sum(((tail_pits < data.alpha) != data.hits) & (data.y != data.var)))
    if disagree > max(2, 0.5 * data.count):
        warn(
            f"pits and var disagree on {disagree} rows about whether the VaR was violated. "
            "They should come from the same forecasts, for the same rows.",
            DataWarning,
        )
    return tail_pits
