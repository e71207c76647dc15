"""Forecasts whose quantile residuals have been given another law."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri, roots_legendre

from dfdiag.arrays import Array, RowKey
from dfdiag.distributions import crps
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.inversion import joint_outcomes, marginal_outcomes
from dfdiag.distributions.mixture import Mixture
from dfdiag.distributions.stack import Stack, concatenate
from dfdiag.distributions.warp import Warp
from dfdiag.exceptions import NoClosedForm

# A series' law moves with so many of the series just before it, and with all of them together.
NEAREST = 5
_CLIP = 4.0
_BATCH_VALUES = 400_000
_DRAWS, _DRAWS_IN_THE_TAIL = 4000, 100


def residual_cells(forecasts: Distribution, y: Array, joint: bool) -> Array:
    """The least and the greatest quantile residual of each outcome, (rows, series, 2)."""
    transform = forecasts.rosenblatt if joint else forecasts.marginal
    if not forecasts.discrete:
        return np.stack([transform(y)] * 2, axis=2)
    with np.errstate(divide="ignore"):
        return np.sort(np.stack([transform(y, np.full(y.shape, v)) for v in (0.0, 1.0)], axis=2))


def earlier_terms(cells: Array, series: int) -> Array:
    """What a series' location and log scale take from those before it, (rows, 2, terms).

    There are as many terms for every series, and the unused ones are zero.
    """
    most = min(cells.shape[1] - 1, NEAREST + 1)
    terms = np.zeros((len(cells), 2, max(most, 2)))
    z = np.nan_to_num(cells[:, :series].clip(-_CLIP, _CLIP).mean(axis=2))
    if series:
        nearest, together = z[:, ::-1][:, :NEAREST], z.sum(axis=1) / np.sqrt(series)
        terms[:, 0, : nearest.shape[1]] = nearest
        terms[:, 0, NEAREST:] = together[:, None] * (series > NEAREST)
        terms[:, 1, 0], terms[:, 1, 1] = np.abs(z).mean(axis=1) - np.sqrt(2 / np.pi), together
    return terms.clip(-_CLIP, _CLIP)


class Recalibrated(Distribution):
    r"""The forecasts :math:`G_t(\Phi^{-1}(F_t(y)))`, as `dfdiag.recalibrate` returns them.

    Parameters
    ----------
    base : Distribution
        :math:`F`.
    warps : sequence of Warp
        :math:`G` of each series.
    slopes : sequence of ndarray, optional
        For each series (rows, laws, 2, terms): how its laws move with `earlier_terms`. With them
        the Rosenblatt residuals are recalibrated; without, the margins, which are then independent.
    """

    def __init__(
        self, base: Distribution, warps: Sequence[Warp], slopes: Sequence[Array] | None = None
    ) -> None:
        self.base, self.warps, self.slopes = base, list(warps), slopes
        self.nseries, self.discrete = base.nseries, base.discrete
        self.index, self.columns = base.index, base.columns
        self.margins_only = slopes is None and self.nseries > 1

    def __len__(self) -> int:
        return len(self.base)

    def __getitem__(self, rows: RowKey) -> "Recalibrated":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        slopes = None if self.slopes is None else [each[rows] for each in self.slopes]
        part = Recalibrated(self.base[rows], [warp[rows] for warp in self.warps], slopes)
        part.index, part.columns = None if self.index is None else self.index[rows], self.columns
        return part

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> "Recalibrated":
        """The rows of `parts`, which one learner made, one after another."""
        bases = [part.base for part in parts]
        if len({base.discrete for base in bases}) > 1:
            raise NoClosedForm("counts and densities cannot be joined")
        base = concatenate(bases) if len(set(map(type, bases))) == 1 else Stack(bases)
        warps = [Warp.concatenate(each) for each in zip(*(p.warps for p in parts), strict=True)]
        if parts[0].slopes is None:
            return cls(base, warps)
        slopes = [np.concatenate(each) for each in zip(*(p.slopes for p in parts), strict=True)]
        return cls(base, warps, slopes)

    def reorder(self, order: Sequence[int]) -> Distribution:
        """The forecasts of ``y[:, order]``. Joint ones were corrected in an order of their own."""
        if self.slopes is not None:
            return super().reorder(order)
        return Recalibrated(self.base.reorder(order), [self.warps[j] for j in order])

    def margin(self, series: int) -> Distribution:
        """The forecasts of one series."""
        if self.slopes is not None and series:
            return super().margin(series)
        return Recalibrated(self.base.margin(series), [self.warps[series]])

    def stacked(self, rows: Array, series: Array) -> Distribution:
        """The margins of these pairs of a row and a series, as one series."""
        if self.slopes is not None:
            return super().stacked(rows, series)
        warp = Warp.concatenate(self.warps)[series * len(self) + rows]
        return Recalibrated(self.base.stacked(rows, series), [warp])

    def absent(self) -> Array:
        """Where the original is."""
        return self.base.absent()

    def impossible(self, y: Array) -> Array:
        """Where the original rules the outcome out."""
        return self.base.impossible(y)

    def point_masses(self, y: Array) -> Array:
        """Where the original has them."""
        return self.base.point_masses(y)

    def kind_name(self) -> str:
        """As in "Recalibrated Normal forecasts"."""
        return f"Recalibrated {self.base.kind_name().removeprefix('Recalibrated ')}"

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""
        if self.slopes is None:
            z = np.stack([warp.sample(size, rng) for warp in self.warps], axis=2)
            return marginal_outcomes(self.base, z)
        z = np.zeros((len(self), size, self.nseries))
        for j, (warp, slopes) in enumerate(zip(self.warps, self.slopes, strict=True)):
            terms = earlier_terms(z.reshape(-1, self.nseries, 1), j)
            z[:, :, j] = warp.sample(size, rng, slopes, terms.reshape(len(self), size, 2, -1))
        return joint_outcomes(self.base, z)

    def logpdf(self, y: Array) -> Array:
        """The original's log density or log probability, plus the log ratio of the laws of z."""
        y = self._shaped(y)
        if self.margins_only:
            return np.sum([self.margin(j).logpdf(y[:, [j]]) for j in range(self.nseries)], axis=0)
        return self.base.logpdf(y) + self._log_ratios(y).sum(axis=1)

    def leading_logpdf(self, y: Array) -> Array:
        """In column j, the log density of the series before j."""
        if self.slopes is None:
            logs = np.column_stack([self.margin(j).logpdf(y[:, [j]]) for j in range(self.nseries)])
            return logs.cumsum(axis=1) - logs
        ratios = self._log_ratios(y)
        return self.base.leading_logpdf(y) + ratios.cumsum(axis=1) - ratios

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series given those before it."""
        if self.discrete and v is None:
            raise ValueError("A discrete distribution needs uniform numbers v.")
        scores = [
            warp.scores(low, high, v[:, [j]])
            if self.discrete and v is not None
            else warp.scores(low)
            for j, (warp, low, high) in enumerate(self._placed(y))
        ]
        return np.hstack(scores)

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residuals; joint forecasts have no formula for them."""
        if self.slopes is not None:
            raise self._no_formula("marginal distribution function")
        return self.rosenblatt(y, v)

    def marginal_cdf(self, x: Array, series: int) -> Array:
        """The probability that one series is at most `x`; none where the original gives none."""
        x = np.floor(x) if self.base.whole_numbers() else x
        below = (x < 0) & (self.base.marginal_cdf(x, series) == 0) & self.discrete
        return np.where(below, 0, super().marginal_cdf(np.where(below, 0, x), series))

    def inverse_marginal(self, z: Array) -> Array:
        """The outcomes whose `marginal` residuals are `z`, (rows, size, series)."""
        if self.slopes is not None:
            raise self._no_formula("quantile function")
        old, step = np.empty(z.shape), _BATCH_VALUES // 200
        for j, warp in enumerate(self.warps):
            for rows in (slice(at, at + step) for at in range(0, len(self), step)):
                old[rows, :, j] = warp[rows].inverse(z[rows, :, j])
        return marginal_outcomes(self.base, old)

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The quantile residual of a multiple of the only series."""
        if self.nseries > 1:
            return super().linear_scan(y, weights, v)
        shares = None if v is None else np.where(weights < 0, 1 - v[:, None], v[:, None])
        return (np.sign(weights) * self.marginal(y, shares))[:, 0]

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The quantile residual of a multiple of the only series."""
        if self.nseries > 1:
            return super().orthant_scan(y, centre, axes, v)
        return self.linear_scan(y, axes.reshape(-1, 1), v)

    def quantile(self, probability: float, weights: Array | None = None) -> Array:
        """The quantile of ``w'y``; from seeded draws for joint forecasts, beyond the first series.

        Without `weights` each series is taken alone, and several give (rows, series).
        """
        if weights is None:
            alone = self.marginal_quantiles(np.array([probability]))[:, 0]
            return alone[:, 0] if self.nseries == 1 else alone
        if not self._exact(weights):
            return self._simulated(probability, weights, mean=False)
        return self._quantiles(np.array([probability]), weights)[:, 0]

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The mean of ``w'y`` over its lowest `probability` share, as `quantile` finds them."""
        if self.discrete or not self._exact(weights):
            return self._simulated(probability, weights, mean=True)
        # In the sixth root of the level, the quantile function's end is smooth.
        nodes, mass = roots_legendre(16)
        roots = (nodes + 1) / 2
        return self._quantiles(probability * roots**6, weights) @ (3 * mass * roots**5)

    def marginal_crps(self, y: Array) -> Array:
        """By quadrature for a pool with point masses, where every draw would be a long search."""
        mixed = isinstance(self.base, Mixture) and self.discrete and not self.base.whole_numbers()
        if self.slopes is not None or not mixed:
            return super().marginal_crps(y)
        nodes = np.linspace(-5, 5, 101)
        mass = np.exp(-nodes * nodes / 2)
        values = self.inverse_marginal(np.tile(nodes[:, None], (len(self), 1, self.nseries)))
        return crps.atoms(y, values.swapaxes(1, 2), mass / mass.sum())

    def means(self) -> Array:
        """The means, by quadrature."""
        return self._moments[0]

    def variances(self) -> Array:
        """The variances, by quadrature."""
        return self._moments[1]

    def covariances(self) -> Array:
        """Those of independent margins."""
        return self.variances()[:, :, None] * np.eye(self.nseries)

    @cached_property
    def _moments(self) -> Array:
        if self.slopes is not None:
            raise self._no_formula("moments")
        moments, step = np.empty((2, len(self), self.nseries)), _BATCH_VALUES // 400
        # A count's quantile function has steps, which need the finer grid.
        nodes = np.linspace(-5, 5, 101 if self.discrete else 21)
        for j, warp in enumerate(self.warps):
            margin = self.base.margin(j)
            for rows in (slice(at, at + step) for at in range(0, len(self), step)):
                z, mass = warp[rows].quadrature(nodes)
                y = marginal_outcomes(margin[rows], z[:, :, None])[:, :, 0]
                mean = (y * mass).sum(axis=1)
                moments[:, rows, j] = mean, (np.square(y - mean[:, None]) * mass).sum(axis=1)
        with suppress(NoClosedForm):
            # A moment that the original lacks is lacking still.
            for found, old in zip(moments, (self.base.means, self.base.variances), strict=True):
                found += np.where(np.isfinite(values := old()), 0, values)
        return moments

    def _shaped(self, y: Array) -> Array:
        return np.reshape(np.asarray(y, dtype=float), (-1, self.nseries))

    def _placed(self, y: Array) -> list[tuple[Warp, Array, Array]]:
        """Each series' law, given the outcomes before it, and the ends of its outcome's cell."""
        cells, warps = (
            residual_cells(self.base, self._shaped(y), self.slopes is not None),
            self.warps,
        )
        if self.slopes is not None:
            warps = [
                warp.moved(np.einsum("tebk,tbk->teb", slopes, earlier_terms(cells, j)))
                for j, (warp, slopes) in enumerate(zip(warps, self.slopes, strict=True))
            ]
        return [(warp, cells[:, j, :1], cells[:, j, 1:]) for j, warp in enumerate(warps)]

    def _log_ratios(self, y: Array) -> Array:
        return np.hstack([warp.log_ratio(low, high) for warp, low, high in self._placed(y)])

    def _exact(self, weights: Array) -> bool:
        alone = (np.count_nonzero(weights, axis=1) <= 1).all()
        return bool(alone and (self.slopes is None or not weights[:, 1:].any()))

    def _quantiles(self, levels: Array, weights: Array) -> Array:
        total = np.zeros((len(self), len(levels)))
        for j in np.flatnonzero(weights.any(axis=0)).tolist():
            weight = np.broadcast_to(weights[:, [j]], total.shape)
            z = np.where(weight < 0, -1, 1) * ndtri(levels)
            values = self.margin(j).inverse_marginal(z[:, :, None])[:, :, 0]
            total += np.where(weight == 0, 0, weight * values)
        return total

    def _simulated(self, probability: float, weights: Array, mean: bool) -> Array:
        """Each row has the same random numbers, so that its result depends on no other row."""
        size = max(_DRAWS, round(_DRAWS_IN_THE_TAIL / max(min(probability, 1 - probability), 1e-4)))
        weights, found = np.broadcast_to(weights, (len(self), self.nseries)), np.empty(len(self))
        count = max(round(probability * size), 1)
        for row, own in enumerate(weights):
            draws = np.partition(
                self[row].sample(size, np.random.default_rng(0))[0] @ own, count - 1
            )
            found[row] = draws[:count].mean() if mean else draws[count - 1]
        return found
