"""Ensembles whose rows share their members: climatology, historical simulation.

The pool's sampling error is common to the rows, so outcome and members are not exchangeable row by
row. All the distinct values are, and a draw deals them out again.
"""

from dataclasses import dataclass, replace

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Ensemble
from dfdiag.transforms.sample import Sample

PROBES = 20
LONGEST_DELAY = 30
# So many members that differ from their median do not fall in the same order by chance.
VARIED = 10


@dataclass(frozen=True, eq=False)
class SharedPool:
    """`places`, (rows, 1 + members), says which of `values` the outcome and each member is.

    A row's members are ``centre + spread * values``.
    """

    values: Array
    places: Array
    kind: str
    centre: Array | float = 0.0
    spread: Array | float = 1.0
    draws: str = "shuffles of the outcomes and the pool of members"

    @property
    def note(self) -> str:
        return (
            f"The rows share their members ({self.kind}), and so the pool's sampling error. The "
            "null is that the outcomes and the pool are independent draws from one distribution."
        )

    def draw(self, observed: Sample, rng: np.random.Generator) -> Sample:
        dealt = self.centre + self.spread * rng.permutation(self.values)[self.places]
        # Absent members stay absent.
        members = dealt[:, 1:] + 0 * observed.predictive.members(0, rng)
        return replace(observed, outcomes=dealt[:, 0], predictive=Ensemble.unchecked(members))


def find_pool(y: Array, draws: Array) -> SharedPool | None:
    """How the rows share their members, if they do."""
    if len(y) < 2:
        return None
    return _repeated(y, draws) or _sliding(y, draws) or _overlapping(y, draws)


def repeated_rows(draws: Array) -> tuple[Array, Array | float, Array | float] | None:
    """Which pool each row repeats, as it is or shifted and scaled; and that shift and scale."""
    if np.isnan(draws).all(axis=1).any():
        return None
    if (pools := _pools(np.nan_to_num(draws))) is not None:
        return pools, 0.0, 1.0
    centre, spread = np.nanmean(draws, 1, keepdims=True), np.nanstd(draws, 1, keepdims=True)
    if draws.shape[1] < 3 or not spread.all():
        return None
    pools = _pools(np.nan_to_num((draws - centre) / spread))
    return None if pools is None else (pools, centre, spread)


def _pools(draws: Array) -> Array | None:
    """A number for each distinct row, if there are few and that is no accident of ties."""
    flat = draws.reshape(len(draws), -1)
    keys = (flat - flat.mean()) @ np.random.default_rng(0).standard_normal(flat.shape[1])
    order = np.argsort(keys)
    pools = np.empty(len(keys), dtype=int)
    pools[order] = np.append(0, np.diff(keys[order]) > 1e-9 * flat.std()).cumsum()
    if pools.max() == 0:
        return pools if np.ptp(flat) else None
    if pools.max() >= len(pools) / 5:
        return None
    distinct = draws[np.unique(pools, return_index=True)[1], :, 0]
    untied = distinct.shape[1] > 2 and np.diff(np.sort(distinct), axis=1).all()
    varied = (distinct != np.median(distinct, axis=1, keepdims=True)).sum(axis=1).min() >= VARIED
    return pools if untied or (varied and (np.diff(distinct, axis=1) < 0).any()) else None


def _repeated(y: Array, draws: Array) -> SharedPool | None:
    if (found := repeated_rows(draws)) is None:
        return None
    pools, centre, spread = found
    standard = (np.concatenate([y[:, None], draws], axis=1) - centre) / spread
    members = standard[np.unique(pools, return_index=True)[1], 1:]
    present = ~np.isnan(members).any(axis=2)
    places = len(y) + present.cumsum().reshape(present.shape) - 1
    kind = "one pool on every row" if len(members) == 1 else f"{len(members)} pools in all"
    return SharedPool(
        np.concatenate([standard[:, 0], members[present]]),
        np.column_stack([np.arange(len(y)), places[pools]]),
        kind,
        centre,
        spread,
    )


def _sliding(y: Array, draws: Array) -> SharedPool | None:
    """A window that moves on by one value a row, which is usually an earlier outcome."""
    nobs, size = draws.shape[:2]
    for window in (draws, draws[:, ::-1]) if size > 1 else ():
        if np.array_equal(window[1:, :-1], window[:-1, 1:]):
            stream = np.concatenate([window[0], window[1:, -1]])
            delays = range(min(LONGEST_DELAY, nobs // 2))
            matching = (d for d in delays if np.array_equal(stream[size + d :], y[: -1 - d]))
            first = size + next(matching, nobs - 1)
            rows = np.arange(nobs)[:, None]
            places = np.hstack([first + rows, rows + np.arange(size)])
            return SharedPool(np.concatenate([stream[:first], y]), places, "a sliding pool")
    return None


def _overlapping(y: Array, draws: Array) -> SharedPool | None:
    """Any other sharing, told by values that recur although ties are rare."""
    rows = np.linspace(0, len(y) - 2, PROBES).astype(int)
    first = draws[:, :, 0]
    recurring = sum(np.isin(first[row], first[row + 1]).sum() for row in rows)
    tied = (first == y[:, :1]).any(axis=1).mean()
    if recurring <= 0.25 * np.count_nonzero(~np.isnan(first[rows])) or tied > 0.05:
        return None
    if np.mean([np.isin(y[:, 0], y[row, 0]).sum() > 1 for row in rows]) > 0.25:
        return None
    pooled = np.concatenate([y[:, None], draws], axis=1)
    pooled = np.where(np.isnan(pooled).any(axis=2, keepdims=True), y[:, None], pooled)
    values, places = np.unique(pooled.reshape(-1, y.shape[1]), axis=0, return_inverse=True)
    return SharedPool(values, places.reshape(pooled.shape[:2]), "pools that overlap")
