"""A monitor's new rows, checked against the earlier ones at a cost that does not grow."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.containers import to_pandas
from dfdiag.inputs.extending import as_rows, labels_after, select_columns
from dfdiag.inputs.grids import FEWEST_PITS, PitGrid, find_grid
from dfdiag.inputs.labels import column_names, is_dated, row_name
from dfdiag.inputs.reading import in_time_order
from dfdiag.inputs.tables import read_table
from dfdiag.transforms.noise import Noise

_RECENT_ROWS = 60
# As in `read_pits`: the gap between 1 and the float below it.
_SMALLEST_PIT = 2.0**-53
# Far beyond any alarm, and small enough to square.
_LARGEST_Z = 1e6


@dataclass(frozen=True, eq=False)
class Feed:
    """What reading needs to know of the earlier rows.

    Attributes
    ----------
    form : str
        The key of the rows' reader in `READERS`.
    labels : pandas.Index
        The latest ones.
    recent : ndarray
        The latest PITs, in which a grid may show.
    grids : tuple
        Each series' grid; `declared` is the user's for all.
    """

    form: str
    seed: int
    declared: PitGrid | None = None
    names: tuple[str, ...] = ()
    labels: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))
    nobs: int = 0
    recent: Array = field(default_factory=lambda: np.empty((0, 0)))
    grids: tuple[PitGrid | None, ...] = ()

    def read(self, new: Any, date: Any, form: str) -> tuple["Feed", Array, pd.Index]:
        """The feed after `new`, its quantile residuals or violations, and their labels."""
        new = to_pandas(new, form)
        # Before the names are known, a Series is one row only if it is named after a date.
        if self.names or not isinstance(new, pd.Series) or is_dated(pd.Index([new.name])):
            new = as_rows(new, self.names)
        table = without_clock(read_table(new, form, "y"), form)
        feed = self if self.names else self.named(column_names(table.frame.columns, form))
        frame = select_columns(table, feed.names, "The new rows", "y", len(feed.names) == 1).frame
        if date is not None:
            frame = _dated(frame, date)
        values, index, _ = in_time_order(to_numbers(frame), frame.index, form)
        index = feed._following(index)
        feed, values = READERS[form](feed, values, index)
        labels = (feed.labels.append(index) if len(feed.labels) else index)[-_RECENT_ROWS:]
        return replace(feed, labels=labels, nobs=feed.nobs + len(values)), values, index

    def named(self, names: tuple[str, ...]) -> "Feed":
        """The feed of these series."""
        grids = (self.declared,) * len(names)
        return replace(self, names=names, recent=np.empty((0, len(names))), grids=grids)

    def _following(self, index: pd.Index) -> pd.Index:
        if not index.is_unique:
            repeated = row_name(index, int(index.duplicated().argmax()))
            raise DataError(f"The new rows have {repeated} more than once. Keep one.")
        if not len(self.labels):
            return index
        if is_dated(index) and not is_dated(self.labels):
            raise DataError(
                "The new rows have dates, but the monitor's earlier rows have none, so a repeated "
                "day could not be told. Start the monitor with dates, or pass an array."
            )
        return labels_after(self.labels, index)


def _dated(frame: pd.DataFrame, date: Any) -> pd.DataFrame:
    if len(frame) != 1:
        raise DataError(f"date= labels one row, not {len(frame)}. Put several dates in the index.")
    return read_table(frame.set_axis([date]), "date", "y").frame


def _refuse(feed: Feed, wrong: Array, values: Array, index: pd.Index, why: str) -> None:
    if wrong.any():
        row, j = np.argwhere(wrong)[0]
        raise DataError(f"{feed.names[j]!r} is {values[row, j]} at {row_name(index, row)}. {why}")


def _read_z(feed: Feed, z: Array, index: pd.Index) -> tuple[Feed, Array]:
    return feed, z.clip(-_LARGEST_Z, _LARGEST_Z)


def _read_violations(feed: Feed, hits: Array, index: pd.Index) -> tuple[Feed, Array]:
    wrong = (hits != 0) & (hits != 1) & ~np.isnan(hits)
    _refuse(feed, wrong, hits, index, "Violations are True or False: pass y < var.")
    return feed, hits


def _read_pits(feed: Feed, pits: Array, index: pd.Index) -> tuple[Feed, Array]:
    why = (
        "This monitor takes PITs, which lie between 0 and 1. For a model's new outcomes, use "
        "update(results.append(outcomes)); for quantile residuals, start it with z=."
    )
    _refuse(feed, (pits < 0) | (pits > 1), pits, index, why)
    known = np.vstack([feed.recent, pits])
    grids = tuple(_grid(feed, j, known[:, j]) for j in range(len(feed.names)))
    u = pits.copy()
    for j, grid in enumerate(grids):
        if grid is not None:
            present = ~np.isnan(pits[:, j])
            stream = Noise(feed.seed).generator("ties", j)
            stream.bit_generator.advance(feed.nobs)  # type: ignore[attr-defined]
            shares = np.maximum(stream.random(len(pits)), 1e-9)
            u[present, j] = grid.randomised(pits[present, j], shares[present])
    extreme = (u == 0) | (u == 1)
    why = (
        "That would raise the alarm at once. If the PITs are ranks or rounded, start the monitor "
        "with members= or decimals=; to keep far tails exact, with z=."
    )
    _refuse(feed, extreme & (len(known) < FEWEST_PITS), pits, index, why)
    if extreme.any():
        first = row_name(index, int(extreme.any(axis=1).argmax()))
        warn(f"A PIT of exactly 0 or 1 at {first} counts as 8 sigma. {why}", DataWarning)
    feed = replace(feed, recent=known[-_RECENT_ROWS:], grids=grids)
    return feed, ndtri(u.clip(None, 1 - _SMALLEST_PIT) + (u == 0) * _SMALLEST_PIT)


def _grid(feed: Feed, series: int, pits: Array) -> PitGrid | None:
    """The series' grid so far, unless the PITs reach an end that it leaves out."""
    grid, pits = feed.grids[series], pits[~np.isnan(pits)]
    if grid is not None and all(size or end not in pits for end, size in enumerate(grid.ends)):
        return grid
    grid = find_grid(pits)
    if grid is not None and grid.steps == 1:
        raise DataError(
            f"{feed.names[series]!r} holds only 0 and 1. For violations of a VaR, use "
            "monitor(violations=..., rate=0.01) with the VaR's tail probability."
        )
    return grid


READERS = {"pits": _read_pits, "z": _read_z, "violations": _read_violations}
