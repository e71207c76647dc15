"""From a monitor's PITs to quantile residuals, on a grid that is guessed and then revised.

A guess depends on the rows alone, never on how they were batched. Until a series has `_SETTLED`
PITs, they share the grid that all of them show. Then the past is fixed, and the grid of later PITs
is guessed again whenever their number has doubled. A PIT that is off the grid starts a new stretch,
with a guess of its own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.grids import FEWEST_PITS, PitGrid, find_grid
from dfdiag.inputs.labels import row_name
from dfdiag.inputs.risk.feed import Feed, refuse
from dfdiag.transforms.noise import Noise

_SETTLED = 250
# Ranks that were rounded when saved lie at most this share of a step off their grid.
_SLACK = 0.45
# Fewer values are what a gross fault leaves, and no new grid.
_FEWEST_VALUES = 5
# As in `read_pits`: the gap between 1 and the float below it.
_SMALLEST_PIT = 2.0**-53
# Far beyond any alarm, and small enough to square.
_LARGEST_Z = 1e6


class Guess(NamedTuple):
    """A series' grid, and how many of its PITs came before the stretch that has it."""

    grid: PitGrid | None = None
    start: int = 0


@dataclass(frozen=True)
class Grids:
    """Each series' grid. `declared` is the user's for all, and is never revised."""

    seed: int
    declared: PitGrid | None = None
    guesses: tuple[Guess, ...] = ()

    def residuals(self, feed: Feed, done: int) -> tuple["Grids", Array, bool]:
        """The grids after the feed's values, what the ledger takes of all but the first `done`,
        and whether the grid of any of those earlier rows has changed."""
        values = feed.values[done:].clip(-_LARGEST_Z, _LARGEST_Z)
        if feed.form != "pits":
            return self, values, False
        joining = [Guess(self.declared)] * (len(feed.names) - len(self.guesses))
        are_pits, first = ~feed.are_z[done:], len(feed.index) - len(values)
        guesses, revised = [], False
        for j, guess in enumerate([*self.guesses, *joining]):
            pits = feed.values[:, j][~feed.are_z & ~np.isnan(feed.values[:, j])]
            rows = np.flatnonzero(are_pits & ~np.isnan(values[:, j]))
            old = len(pits) - len(rows)
            later, grids, changes = guess, [guess.grid], list[int]()
            if self.declared is None:
                later, grids, changes = _revise(pits, old, guess, feed.names[j])
            revised |= grids[0] != guess.grid and guess.start < old
            guesses.append(later)
            if any(grids):
                shares = Noise(self.seed).generator("ties", j)
                shares.bit_generator.advance(first)  # type: ignore[attr-defined]
                v = np.maximum(shares.random(len(values)), 1e-9)
                parts = np.split(rows, [change - old for change in changes])
                for grid, own in zip(grids, parts, strict=True):
                    if grid is not None:
                        values[own, j] = grid.randomised(values[own, j], v[own])
        u = values[are_pits]
        values[are_pits] = ndtri(u.clip(None, 1 - _SMALLEST_PIT) + (u == 0) * _SMALLEST_PIT)
        return replace(self, guesses=tuple(guesses)), values, revised


def check_extremes(feed: Feed, z: Array) -> None:
    """Say so if the last rows, whose residuals are `z`, have a PIT of 0 or 1 that no grid holds."""
    pits, index = feed.values[-len(z) :], feed.index[-len(z) :]
    extreme = (np.abs(z) >= -ndtri(_SMALLEST_PIT) - 1e-9) & ((pits == 0) | (pits == 1))
    why = (
        "That would raise the alarm at once. If the PITs are ranks or rounded, start the monitor "
        "with members= or decimals=; to keep far tails exact, with z=."
    )
    if extreme.any():
        counts = np.sum(~np.isnan(feed.values), axis=0) + len(feed.index) - len(feed.values)
        early = f"{why} A grid shows from {FEWEST_PITS} PITs on; until then, pass NaN for it."
        refuse(extreme & (counts < FEWEST_PITS), pits, index, feed.names, early)
        row, j = np.argwhere(extreme)[0]
        where = f"{row_name(index, row)} in {feed.names[j]!r}"
        warn(f"A PIT of exactly 0 or 1 at {where} counts as 8 sigma. {why}", DataWarning)


def _revise(
    pits: Array, at: int, guess: Guess, name: str
) -> tuple[Guess, list[PitGrid | None], list[int]]:
    """The guess after all `pits`, the grids of those from `at` on, and where the grids change."""
    start, grids, changes = guess.start, [guess.grid], []
    while at < len(pits):
        settled = (at - start) // _SETTLED
        review = start + _SETTLED * 2 ** int(settled).bit_length()
        stop = min(review, len(pits))
        if not settled:
            grids[-1] = _first_guess(pits[:stop], start, name)
        elif (off := _off_grid(grids[-1], pits[at:stop])).any():
            start = stop = at + int(off.argmax())
            grids.append(None)
            changes.append(stop)
        elif stop == review and grids[-1] is not None:
            grids.append(find_grid(pits[start:stop]) or grids[-1])
            changes.append(stop)
        at = stop
    return Guess(grids[-1], start), grids, changes


def _first_guess(pits: Array, start: int, name: str) -> PitGrid | None:
    own = pits[start:]
    grid = find_grid(own)
    if not start:
        if grid is not None and grid.steps == 1:
            raise DataError(
                f"{name!r} holds only 0 and 1. For violations of a VaR, use "
                "monitor(violations=..., rate=0.01) with the VaR's tail probability."
            )
        return grid
    if grid is not None and len(np.unique(own.round(6))) >= _FEWEST_VALUES:
        return grid
    # A fine grid shows only when a PIT reaches one of its ends.
    grid = find_grid(pits[: start + 1])
    return None if _off_grid(grid, own).any() else grid


def _off_grid(grid: PitGrid | None, pits: Array) -> Array:
    if grid is None:
        return (pits == 0) | (pits == 1)
    steps = pits * grid.steps - grid.offset
    left_out = [end for end, size in enumerate(grid.ends) if not size]
    return (np.abs(steps - steps.round()) > _SLACK) | np.isin(pits, left_out)
