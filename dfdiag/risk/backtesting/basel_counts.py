"""The Basel Committee's counts of exceptions (MAR32), for a bank and for its desks."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Data
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import column_name, counted, is_dated, row_span
from dfdiag.inputs.risk.trading_days import read_trading_days
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import Reported
from dfdiag.report.risk import format_amount, gather_notes
from dfdiag.report.text import list_names, row_label

DAYS = 250
# The most exceptions with which a desk stays eligible, and the name of each level.
_LIMITS = {"99": 12, "975": 30}
_LEVELS = {"99": "99%", "975": "97.5%"}
# For 0, 1, ..., 10 or more exceptions at 99%.
_ZONES = ["green"] * 5 + ["amber"] * 5 + ["red"]
_MULTIPLIERS = [1.5] * 5 + [1.7, 1.76, 1.83, 1.88, 1.92, 2.0]
_BASES = {"pnl": "actual", "hypothetical": "hypothetical"}
_KEY = (
    "An exception is a loss beyond the VaR, or a day on which the P&L or the VaR is missing. A "
    "desk is eligible with at most 12 at 99% and 30 at 97.5%."
)


class BaselResults(Reported):
    """The exceptions of the last 250 days. `dfdiag.risk.basel` counts them.

    Attributes
    ----------
    table : DataFrame
        A row a desk: ``exceptions_99``, ``exceptions_975``, ``eligible``, ``zone``,
        ``multiplier`` and the ``days`` counted. Without `var_975`, its count is NaN and
        ``eligible`` says only that the limit at 99% is met. The zone and the multiplier are the
        rule for a bank's whole portfolio; they decide nothing for a desk.
    exceptions : DataFrame
        A row for each ``desk``, ``date`` and ``basis`` (actual or hypothetical) with an exception:
        the ``pnl``, each VaR, ``exception_99``, ``exception_975``, and whether a value was
        ``missing``.
    notes : tuple of str
    """

    def __init__(self, desks: Mapping[Hashable, tuple[pd.DataFrame, list[str]]]) -> None:
        given = next(iter(desks.values()))[0]
        self._days = given.index[-DAYS:]
        self._levels = [level for level in _LIMITS if f"var_{level}" in given]
        self._bases = [basis for basis in _BASES if basis in given]
        counts, found, notes = [], [], {}
        for desk, (whole, remarks) in desks.items():
            days = whole[whole.notna().any(axis=1).cummax().to_numpy()].iloc[-DAYS:]
            marked = [self._marked(days, basis) for basis in self._bases]
            counts.append(self._counted(marked))
            flagged = (rows[rows.filter(like="exception").any(axis=1)] for rows in marked)
            listed = pd.concat(flagged).sort_index(kind="stable")
            listed.insert(0, "desk", pd.Series([desk] * len(listed), listed.index, object))
            found.append(listed)
            notes[desk] = [*remarks, *_cautions(days)]
        self.table = pd.DataFrame(counts, pd.Index(list(desks), name="desk", tupleize_cols=False))
        self.exceptions = pd.concat(found, ignore_index=True)
        self.notes = tuple(gather_notes(notes))

    @property
    def verdict(self) -> str:
        """The result in a sentence or two."""
        table, partly = self.table, len(self._levels) == 1
        failed = list(map(column_name, self._worst_first().query("not eligible").index))
        passed = "within the limit at 99%; eligibility needs var_975= too" if partly else "eligible"
        if len(table) == 1:
            only = table.iloc[0]
            return (
                f"As a bank: {only['zone']}, with {counted(only['exceptions_99'], 'exception')} at "
                f"99% and a multiplier of {only['multiplier']:.2f}. As a desk: "
                f"{'not eligible' if failed else passed}."
            )
        if not failed:
            return f"All {len(table)} desks are {passed}."
        verb = "is" if len(failed) == 1 else "are"
        others = f" The others are {passed}." * (partly and len(failed) < len(table))
        subject = f"{len(failed)} of {len(table)} desks ({list_names(failed)})"
        return f"{subject} {verb} not eligible.{others}"

    def _marked(self, days: pd.DataFrame, basis: str) -> pd.DataFrame:
        """Each day of one kind of P&L, and whether it is an exception at each level."""
        rows = days.reset_index(drop=True)
        pnl, var = rows[basis], rows[[f"var_{level}" for level in self._levels]]
        return pd.DataFrame(
            {
                "date": days.index.to_flat_index(),
                "basis": _BASES[basis],
                "pnl": pnl,
                **var,
                **{f"exception_{level}": ~(pnl >= var[f"var_{level}"]) for level in self._levels},
                "missing": pnl.isna() | var.isna().any(axis=1),
            }
        )

    def _counted(self, marked: list[pd.DataFrame]) -> dict[str, float | str]:
        counts = {
            level: max(int(rows[f"exception_{level}"].sum()) for rows in marked)
            for level in self._levels
        }
        light = min(counts["99"], len(_ZONES) - 1)
        return {
            **{f"exceptions_{level}": counts.get(level, np.nan) for level in _LIMITS},
            "eligible": all(count <= _LIMITS[level] for level, count in counts.items()),
            "zone": _ZONES[light],
            "multiplier": _MULTIPLIERS[light],
            "days": len(marked[0]),
        }

    def _worst_first(self) -> pd.DataFrame:
        order = ["eligible", "exceptions_99", "exceptions_975"]
        return self.table.sort_values(order, ascending=[True, False, False])

    def _record(self) -> Record:
        table, both = self._worst_first(), len(self._bases) > 1
        unsure = "yes" if len(self._levels) > 1 else "at 99%"
        shown = {
            "Desk": [column_name(desk) for desk in table.index],
            "Days": table["days"].tolist(),
            **{f"At {_LEVELS[k]}": table[f"exceptions_{k}"].tolist() for k in self._levels},
            "Eligible": np.where(table["eligible"], unsure, "no"),
        }
        facts = {
            "Desks": str(len(table)),
            "Window": row_span(self._days),
            "P&L": "actual and hypothetical; the greater count is used" if both else "actual",
        }
        red = len(table) == 1 and table["exceptions_99"].iloc[0] >= len(_ZONES) - 1
        return Record(
            title="Basel backtest",
            facts=facts,
            verdict=self.verdict,
            rejected=bool(red or not table["eligible"].all()),
            tables=[Table("Desks", pd.DataFrame(shown), _KEY), self._listed()],
            notes=self.notes,
        )

    def _listed(self) -> Table:
        """Every exception, under its desk."""
        rows, dates = self.exceptions, pd.Index(self.exceptions["date"], tupleize_cols=False)
        names = [column_name(desk) for desk in rows["desk"]]
        sizes = rows["var_99"].abs().groupby(np.array(names)).transform("mean").fillna(1.0)
        amounts = {"P&L": "pnl", **{f"VaR {_LEVELS[k]}": f"var_{k}" for k in self._levels}}
        reasons = [
            ", ".join(_LEVELS[k] for k in self._levels if row[f"exception_{k}"])
            + " (missing)" * row["missing"]
            for row in rows.to_dict("records")
        ]
        shown = {
            "Desk": names,
            "Date" if is_dated(self._days) else "Row": [row_label(dates, i) for i in rows.index],
            **({"Basis": rows["basis"]} if len(self._bases) > 1 else {}),
            **{head: list(map(format_amount, rows[name], sizes)) for head, name in amounts.items()},
            "Exception at": reasons,
        }
        return Table("Exceptions", pd.DataFrame(shown), grouped=True)


def _cautions(days: pd.DataFrame) -> list[str]:
    notes = []
    if len(days) < DAYS:
        notes.append(
            f"Only {counted(len(days), 'day')} since the first value; the limits are for {DAYS}."
        )
    if missing := days.isna().any(axis=1).sum():
        notes.append(f"A P&L or a VaR is missing on {counted(missing, 'day')}: see the exceptions.")
    if dormant := (days == 0).all(axis=1).sum():
        notes.append(
            f"The P&L and the VaR are 0 on {counted(dormant, 'day')}. Such days fill the window, "
            "but are no evidence for the model."
        )
    return notes


def basel(
    pnl: Data,
    var_99: Data,
    var_975: Data | None = None,
    hypothetical: Data | None = None,
    as_loss: bool = False,
) -> BaselResults:
    """Count the exceptions of the last 250 days, as the Basel Committee's MAR32 does.

    An exception is a loss beyond the one-day VaR, or a day on which the P&L or the VaR is
    missing. Empty weekends, and days before a desk's first value, are not counted. A desk stays
    eligible for its internal model with at most 12 exceptions at 99% and 30 at 97.5%. A bank is
    green with up to 4 at 99% (multiplier 1.50), amber with 5 to 9 (1.70, 1.76, 1.83, 1.88, 1.92),
    and otherwise red (2.00).

    Parameters
    ----------
    pnl : array_like
        The actual P&L: one series, or a column for each desk.
    var_99, var_975 : array_like
        The VaR for each day, with the sign of `pnl`. Labelled data must have the same days and
        desks.
    hypothetical : array_like, optional
        The P&L of unchanged positions. It is counted apart, and the greater count is used.
    as_loss : bool
        Whether the VaR is reported as a positive loss.

    Returns
    -------
    BaselResults
        Its summary and its page list every exception.

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> pnl = np.zeros(250)
    >>> pnl[:5], pnl[-1] = -3.0, np.nan
    >>> print(dfdiag.risk.basel(pnl, 2.33, 1.96, as_loss=True).verdict)
    As a bank: amber, with 6 exceptions at 99% and a multiplier of 1.76. As a desk: eligible.
    """
    if var_99 is None:
        raise DataError("basel needs var_99, the 99% VaR for each day.")
    optional = {"var_975": var_975, "hypothetical": hypothetical}
    given = {"pnl": pnl, "var_99": var_99} | {k: v for k, v in optional.items() if v is not None}
    return BaselResults(
        read_trading_days(given, inputs.check_choice("as_loss", as_loss, (False, True)))
    )
