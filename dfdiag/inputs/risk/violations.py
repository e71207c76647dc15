"""Outcomes and their VaR, checked, and the rows on which the VaR was violated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.labels import counted, row_name, row_span
from dfdiag.inputs.options import check_choice, check_tail_probability
from dfdiag.inputs.reading import in_time_order
from dfdiag.inputs.risk.doubts import overlap_doubt, shortfall_doubt, var_doubt
from dfdiag.inputs.series import align, complete, read_pits

Tail: TypeAlias = Literal["lower", "upper"]
TAILS = ("lower", "upper")
# A share of outcomes of exactly 0 that holidays do not explain.
_MANY_ZEROS = 0.1


class Dormant(DataError):
    """Too few rows had any risk."""


@dataclass(frozen=True)
class Columns:
    """One desk's data as given. `var` and `es` have an entry for each level."""

    y: Data
    var: Sequence[Data | None]
    es: Sequence[Data | None]
    pits: Data | None = None


@dataclass(frozen=True, eq=False)
class Violations:
    """Outcomes, the VaR forecast for each, and whether the outcome lay beyond it.

    `pits` are small in the tail that is tested. In a batch, `y`, `hits` and `pits` are
    (series, rows), and the series share their forecasts.
    """

    y: Array
    var: Array
    hits: Array
    alpha: float
    tail: Tail
    index: pd.Index
    notes: tuple[str, ...] = ()
    es: Array | None = None
    pits: Array | None = None

    @property
    def count(self) -> int:
        """The number of violations."""
        return int(self.hits.sum())

    def batch(self) -> "Violations":
        """These rows as a batch of one series, turned so that the tail is the lower one."""
        sign = tail_sign(self.tail)
        return replace(
            self,
            y=sign * self.y[None],
            var=sign * self.var,
            hits=self.hits[None],
            tail="lower",
            es=None if self.es is None else sign * self.es,
            pits=None if self.pits is None else self.pits[None],
        )


def violation_places(hits: Array) -> tuple[Array, Array]:
    """The series and the row of each violation of a batch; far faster than `numpy.nonzero`."""
    return np.divmod(np.flatnonzero(hits), hits.shape[1])


def tail_sign(tail: str) -> float:
    """The factor that turns `tail` into the lower tail."""
    return 1.0 if check_choice("tail", tail, TAILS) == "lower" else -1.0


def read_violations(
    y: Data, var: Data, alpha: float, tail: Tail, es: Data | None = None
) -> Violations:
    """Check a user's outcomes, VaR and ES, and warn if they do not seem to belong together."""
    return read_desk(Columns(y, [var], [es]), [check_tail_probability(alpha)], tail)[0]


def read_desk(
    columns: Columns,
    alphas: Sequence[float],
    tail: Tail,
    *,
    as_loss: bool = False,
    horizon: int = 1,
    fewest: int = 2,
    may_close: bool = False,
) -> list[Violations]:
    """The violations of each level, on the rows that had any risk, which must be `fewest`.

    If the desk `may_close`, only the rows from its first outcome to its last are read.
    """
    sign, suffixes = tail_sign(tail), [f" at {100 * a:g}%" * (len(alphas) > 1) for a in alphas]
    var_names, es_names = ([role + suffix for suffix in suffixes] for role in ("var", "es"))
    given = {"y": columns.y, **dict(zip(var_names, columns.var, strict=True))}
    optional = [*zip(es_names, columns.es, strict=True), ("pits", columns.pits)]
    given |= {name: data for name, data in optional if data is not None}
    rows, index, notes = _rows_at_risk(given, var_names, fewest, may_close)
    y, turn, levels = rows["y"], -sign if as_loss else 1.0, list[Violations]()
    for alpha, var_name, es_name in zip(alphas, var_names, es_names, strict=True):
        var, es = turn * rows[var_name], turn * rows[es_name] if es_name in rows else None
        hits = sign * y < sign * var
        doubts = [var_doubt(sign * y, sign * var, alpha, tail, as_loss, "backtest")]
        if es is not None:
            _check_shortfall(sign * var, sign * es, index, tail)
            doubts.append(shortfall_doubt(y, var, es, hits, index))
        if horizon == 1 and not levels:
            doubts.append(overlap_doubt(y, var, hits, "backtest"))
        for doubt in filter(None, doubts):
            warn(doubt, DataWarning)
        levels.append(
            Violations(y, var, hits, alpha, tail, index, (*notes, *filter(None, doubts)), es)
        )
    remedy = "Give var's columns in the order of the levels, or as {level: column}."
    check_nested({data.alpha: sign * data.var for data in levels}, index, remedy)
    if columns.pits is None:
        return levels
    pits = _tail_pits(pd.Series(rows["pits"], index, name="pits"), levels[0])
    return [replace(data, pits=pits) for data in levels]


def check_nested(var: Mapping[float, Array], index: pd.Index, remedy: str) -> None:
    """Refuse lower quantiles, keyed by their tail probabilities, that cross."""
    for outer, inner in pairwise(sorted(var)):
        if (crossed := var[outer] > var[inner]).any():
            raise DataError(
                f"The VaR of the {100 * outer:g}% tail lies inside that of the {100 * inner:g}% "
                f"tail on {counted(crossed.sum(), 'row')}, first at "
                f"{row_name(index, int(crossed.argmax()))}. {remedy}"
            )


def _rows_at_risk(
    given: Mapping[str, Data], var_names: Sequence[str], fewest: int, may_close: bool
) -> tuple[dict[str, Array], pd.Index, list[str]]:
    """Complete columns in time order, their labels, and what was left out."""
    values, index, ordering = in_time_order(*align(given), "the data")
    rows, notes = dict(zip(given, values.T, strict=True)), list(ordering)
    known = ~np.isnan(rows["y"])
    is_open = np.ones(len(index), dtype=bool)
    if may_close and known.any():
        is_open = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    var = np.array([rows[name] for name in var_names])
    unanswered = ~known & (np.nan_to_num(var) != 0).any(axis=0)
    basel = "Under Basel's rules such days are exceptions, which dfdiag.risk.basel counts."
    if (gaps := unanswered & is_open).any():
        raise DataError(
            f"'y' is missing (NaN) at {row_name(index, int(gaps.argmax()))}, and has no value on "
            f"{counted(gaps.sum(), 'row')} with a VaR. Correct such rows, or drop them from every "
            f"series. {basel}"
        )
    if unanswered.any():
        notes.append(f"Left out {row_span(index[unanswered])}, with a VaR but no outcome. {basel}")
        # One number for all rows does not say that the desk was open on each.
        if not all(np.isscalar(given[name]) for name in var_names):
            warn(notes[-1], DataWarning)
    if (closed := ~is_open & ~unanswered).any():
        notes.append(f"Left out {counted(closed.sum(), 'row')} on which the desk was not open.")
    dormant, remarks = _dormant(rows["y"][is_open], var[:, is_open], index[is_open])
    kept = np.flatnonzero(is_open)[~dormant]
    if dormant.any() and len(kept) < fewest:
        raise Dormant(
            f"The outcome and the VaR are both 0 on {dormant.sum()} of {len(dormant)} rows, and a "
            f"backtest needs {fewest} others."
        )
    if len(kept) < len(index):
        values, index = values[kept], index[kept]
    data = complete(values, index, pd.Index(list(given)), tuple(given))
    if len(data) < 2:
        raise DataError(f"A backtest needs at least 2 rows, not {len(data)}.")
    return dict(zip(given, data.endog.T, strict=True)), index, notes + remarks


def _dormant(y: Array, var: Array, index: pd.Index) -> tuple[Array, list[str]]:
    """The rows without a position, whose VaR could not be violated, and what to say of them."""
    idle, notes = (np.nan_to_num(y) == 0) & (var == 0).all(axis=0), []
    # Counts and amounts end at 0, which is then an outcome like any other, and may be a quantile.
    if not (idle.all() or (y < 0).any() & (y > 0).any()):
        if (idle := idle & (y == 0)).any():
            notes.append(
                f"The outcome and the VaR are both 0 on {counted(idle.sum(), 'row')}. As the "
                "outcomes have one sign, these count as rows without a violation. Drop them if "
                "nothing was at risk."
            )
        return np.zeros(len(y), dtype=bool), notes
    if idle.any():
        notes.append(
            f"Left out {row_span(index[idle])}, as dormant: with a VaR of 0 and no gain or loss, "
            "they are no evidence."
        )
    if (zeros := np.sum((y == 0) & ~idle)) > _MANY_ZEROS * len(y):
        notes.append(
            f"The outcome is exactly 0 on {counted(zeros, 'row')} with a VaR, which count as "
            "evidence. If nothing was at risk on them, set their VaR to 0."
        )
    return idle, notes


def _tail_pits(pits: pd.Series, data: Violations) -> Array:
    tail_pits = special.ndtr(tail_sign(data.tail) * read_pits(pits).endog[:, 0])
    # Randomised PITs of outcomes that tie with their VaR may fall on either side.
    disagree = int(np.sum(((tail_pits < data.alpha) != data.hits) & (data.y != data.var)))
    if disagree > max(2, 0.5 * data.count):
        warn(
            f"pits and var disagree on {disagree} rows about whether the VaR was violated. "
            "They should come from the same forecasts, for the same rows.",
            DataWarning,
        )
    return tail_pits


def _check_shortfall(var: Array, es: Array, index: pd.Index, tail: str) -> None:
    inside = es > var
    if inside.any():
        side = "above" if tail == "lower" else "below"
        raise DataError(
            f"es is the mean outcome beyond var, but it lies {side} var on "
            f"{counted(inside.sum(), 'row')}, first at {row_name(index, int(inside.argmax()))}. "
            "Give both at the same level, in the same units and with the same sign. If both are "
            "reported as positive losses, use backtest(..., as_loss=True)."
        )
