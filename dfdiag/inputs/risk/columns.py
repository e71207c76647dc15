"""Users' columns of outcomes, VaR and ES, for one level or several and one desk or many."""

import numbers
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.labels import column_name, column_names, is_positions, listed
from dfdiag.inputs.options import check_probability, check_tail_probability
from dfdiag.inputs.risk.violations import Columns, Dormant
from dfdiag.inputs.tables import Table, read_table

Alphas: TypeAlias = float | Sequence[float] | None
Forecasts: TypeAlias = Data | Mapping[float, Data] | Sequence[Data]
Given = TypeVar("Given")
Read = TypeVar("Read")


def read_alphas(alpha: Alphas, confidence: Alphas = None) -> list[float]:
    """The tail probabilities, from one or several of either."""
    if (alpha is None) == (confidence is None):
        raise OptionError("Give either alpha, such as 0.01, or confidence, such as 0.99.")
    given = confidence if alpha is None else alpha
    array = np.asarray(given, dtype=object)
    values = array.tolist() if array.ndim == 1 else [given]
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


def split_levels(
    y: Data, var: Forecasts, es: Forecasts | None, pits: Data | None, alphas: Sequence[float]
) -> Columns:
    """Take `var` and `es` apart by level."""
    columns = Columns(y, _by_level(var, alphas, "var"), _by_level(es, alphas, "es"), pits)
    for alpha, own in zip(alphas, columns.var, strict=True):
        if own is None:
            raise DataError(f"var has no forecasts for the level {alpha:g}. Add them.")
    return columns


def split_desks(columns: Columns) -> dict[Hashable, Columns]:
    """Each desk's columns; nothing if there is one series."""
    outcomes = desk_table(columns.y, "y")
    if outcomes.frame.shape[1] == 1:
        return {}
    y, pits = by_desk(outcomes, "y"), matched(columns.pits, "pits", outcomes, "y")
    var = [matched(data, "var", outcomes, "y") for data in columns.var]
    es = [matched(data, "es", outcomes, "y") for data in columns.es]
    return {
        desk: Columns(own, [level[j] for level in var], [level[j] for level in es], pits[j])
        for j, (desk, own) in enumerate(y.items())
    }


def read_desks(
    desks: Mapping[Hashable, Given], read: Callable[[Given], Read]
) -> tuple[dict[Hashable, Read], list[str]]:
    """`read` of each desk, and a note on those that are dormant and so left out.

    Errors name their desk, and the doubts about all desks make one warning.
    """
    found, doubts, dormant = {}, {}, []
    for desk, columns in desks.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            try:
                found[desk] = read(columns)
            except Dormant:
                dormant.append(column_name(desk))
            except DataError as error:
                raise DataError(f"Desk {column_name(desk)!r}: {error}") from None
        if caught:
            doubts[column_name(desk)] = " ".join(dict.fromkeys(str(w.message) for w in caught))
    if doubts:
        first = next(iter(doubts))
        others = f" In all, these desks have such notes: {listed(doubts)}." * (len(doubts) > 1)
        warn(f"Desk {first!r}: {doubts[first]}{others}", DataWarning)
    if not dormant:
        return found, []
    note = (
        f"Not tested: {listed(dormant, len(dormant))}, whose outcome and VaR are both 0 on all "
        "rows, or on all but too few."
    )
    if not found:
        raise DataError(note)
    warn(note, DataWarning)
    return found, [note]


def _by_level(data: Forecasts | None, alphas: Sequence[float], role: str) -> list[Data | None]:
    if data is None:
        return [None] * len(alphas)
    if isinstance(data, Mapping) and _are_levels(data):
        return _by_label(list(data), list(data.values()), alphas, role)
    if len(alphas) == 1:
        return [data]
    if isinstance(data, list | tuple) and len(data) == len(alphas):
        return list(data)
    if isinstance(data, Mapping) or np.ndim(data):  # type: ignore[arg-type]
        table = desk_table(data, role)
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


def _are_levels(labels: Iterable[Hashable]) -> bool:
    """Other numbers, such as 101, name desks."""
    return all(isinstance(label, numbers.Real) and 0 < float(label) < 1 for label in labels)


def _by_label(
    labels: list[float], columns: list[Data], alphas: Sequence[float], role: str
) -> list[Data | None]:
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


def desk_table(data: Data, role: str) -> Table:
    """A table whose columns are desks or levels."""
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


def by_desk(table: Table, role: str) -> dict[Hashable, Data]:
    """The columns under their labels, or their positions if they have none."""
    count = len(column_names(table.frame.columns, role))
    labels = table.frame.columns if table.has_names else range(count)
    return {label: _column(table, j) for j, label in enumerate(labels)}


def matched(data: Data | None, role: str, outcomes: Table, lead: str) -> list[Data | None]:
    """The column of `data` for each desk of `outcomes`, the argument named `lead`."""
    names = column_names(outcomes.frame.columns, lead)
    if data is None or np.isscalar(data):
        return [data] * len(names)
    table = desk_table(data, role)
    given = column_names(table.frame.columns, role)
    by_name = table.has_names and outcomes.has_names and len(names) > 1
    if len(given) != len(names) or (by_name and set(given) != set(names)):
        odd = sorted(set(given) ^ set(names))
        raise DataError(
            f"{lead} has a column for each desk ({listed(names)}), so {role} needs the same ones, "
            f"not {listed(given)}. "
            + (f"Add, drop or rename {listed(odd)}." if by_name else "Add or drop columns.")
        )
    places = {name: j for j, name in enumerate(given if by_name else names)}
    return [_column(table, places[name]) for name in names]
