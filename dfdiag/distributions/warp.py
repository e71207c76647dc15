"""Laws of a quantile residual z other than the standard normal: what a recalibration learns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from dfdiag.arrays import Array
from dfdiag.distributions.inversion import rising_root

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# The PIT's density is linear between these, and flat beyond them so that far tails stay exact.
KNOTS = ndtr(np.array([-2.6, -1.9, -1.25, -0.6, 0.0, 0.6, 1.25, 1.9, 2.6]))
_EDGES = np.r_[0.0, KNOTS, 1.0]
_WIDTHS = np.diff(_EDGES)
# A cell of z that is narrower than this is a point.
POINT = 1e-6
# How fast the laws die out beyond their reach.
_FADE = 0.25
# From this many levels a row, interpolating is faster than solving.
_MANY_LEVELS = 48
_NODES = np.linspace(-5.5, 5.5, 24)


@dataclass(frozen=True, eq=False)
class Warp:
    r"""For each row, a mixture of the standard normal and of reshaped sinh-arcsinh laws.

    .. math:: G(z) = w_0 \Phi(z) + \sum_e w_e H\Big(\Phi\big(\sinh(\delta_e
       \operatorname{asinh}((z - \mu_e) / \sigma_e) - \epsilon_e)\big)\Big)

    Points and cells of z are (rows, any number).

    Attributes
    ----------
    kept : ndarray, (rows,)
        :math:`w_0`.
    weights : ndarray, (rows, laws)
        The laws' shares of the rest.
    laws : ndarray, (rows, laws, 4)
        :math:`\mu, \log \sigma, \epsilon, \log \delta` (Jones and Pewsey 2009).
    heights : ndarray, (rows, knots)
        The density of H at `KNOTS`.
    reach : ndarray, (rows,)
        Beyond this size of z the laws die out faster than the normal. So the new forecast has
        the moments that the old one has, and no mass where the old one cannot be computed.
    """

    kept: Array
    weights: Array
    laws: Array
    heights: Array
    reach: Array

    def __getitem__(self, rows: slice | Sequence[int] | Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def concatenate(cls, parts: Sequence["Warp"]) -> Self:
        """The rows of `parts`, one after another."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def packed(self) -> Array:
        """The arrays side by side. Columns of zeros may follow, and a row of them is no warp."""
        laws = np.concatenate([self.weights[..., None], self.laws], axis=2)
        return np.column_stack(
            [1 - self.kept, self.reach, self.heights, laws.reshape(len(laws), -1)]
        )

    @classmethod
    def unpacked(cls, values: Array) -> Self:
        """The inverse of `packed`."""
        start, blank = 2 + len(KNOTS), values[:, 1] == 0
        laws = values[:, start:].reshape(len(values), -1, 5)
        weights = np.where(blank[:, None], 1 / laws.shape[1], laws[..., 0])
        heights, reach = values[:, 2:start] + blank[:, None], values[:, 1] + 1e3 * blank
        return cls(1 - values[:, 0], weights, laws[..., 1:], heights, reach)

    def moved(self, change: Array) -> Self:
        """With `change`, (rows, laws, 2), added to the locations and the log scales."""
        return replace(self, laws=self.laws + np.pad(change, [(0, 0), (0, 0), (0, 2)]))

    def log_ratio(self, low: Array, high: Array) -> Array:
        """The log of each cell's probability over its standard normal one."""
        logs, start, end = law_ratios(self.laws, self.reach, low, high)
        return self._mixed(np.zeros(low.shape), logs + np.log(self._height(start, end)))

    def log_tails(self, z: Array) -> tuple[Array, Array]:
        """The log probabilities below and above `z`."""
        w, _ = _standardised(self.laws, _stretched(z, self.reach)[0])
        (lower, upper), u = _log_tails(w), ndtr(w)
        lower += np.log(self._height(np.zeros(u.shape), u))
        upper += np.log(self._height(u, np.ones(u.shape)))
        below, above = _log_tails(z)
        return self._mixed(below, lower), self._mixed(above, upper)

    def scores(self, low: Array, high: Array | None = None, v: Array | None = None) -> Array:
        """The new quantile residual of a point, or of the share `v` of the way through a cell."""
        below, above = self.log_tails(low)
        if high is not None and v is not None:
            through, beyond = self.log_tails(high)
            with np.errstate(divide="ignore"):
                start, end = np.log1p(-v), np.log(v)
            below = np.logaddexp(below + start, through + end)
            above = np.logaddexp(above + start, beyond + end)
        z = ndtri_exp(np.minimum(below, above)) * np.where(below > above, -1, 1)
        return np.where((self.kept[:, None] == 1) & (high is None), low, z)

    def inverse(self, scores: Array) -> Array:
        """The z whose new quantile residuals are `scores`."""
        if scores.shape[1] >= _MANY_LEVELS:
            nodes = np.broadcast_to(_NODES, (len(scores), len(_NODES)))
            z = np.sort(np.hstack([nodes, self._quantiles(nodes).reshape(len(scores), -1)]))
            return np.array([*map(np.interp, scores, self.scores(z), z)])
        ends = np.concatenate([scores[..., None], self._quantiles(scores)], axis=2)
        rows = np.repeat(np.arange(len(scores)), scores.shape[1])
        return rising_root(
            lambda z, at: self[rows[at]].scores(z[:, None])[:, 0],
            *(each.ravel() for each in (scores, ends.min(axis=2), ends.max(axis=2))),
        ).reshape(scores.shape)

    def average_inverse(self, scores: Array) -> Array:
        """The weighted mean of the laws' own quantiles: near `inverse`, and far cheaper."""
        mean = np.einsum("tme,te->tm", self._quantiles(scores), self.weights)
        return scores + (1 - self.kept[:, None]) * (mean - scores)

    def quadrature(self, nodes: Array) -> tuple[Array, Array]:
        """Values of z and their probabilities, from evenly spaced normal scores of each law."""
        scores, mass = np.tile(nodes, (len(self.kept), 1)), np.exp(-nodes * nodes / 2)
        z = np.concatenate([scores[..., None], self._quantiles(scores)], axis=2)
        shares = np.column_stack([self.kept, (1 - self.kept[:, None]) * self.weights])
        masses = shares[:, None] * (mass / mass.sum())[:, None]
        return z.reshape(len(z), -1), masses.reshape(len(z), -1)

    def sample(
        self,
        size: int,
        rng: np.random.Generator,
        slopes: Array | None = None,
        terms: Array | None = None,
    ) -> Array:
        """Draws of z, (rows, size). Each moves its law by `slopes` times its own `terms`."""
        shape, rows = (len(self.kept), size), np.arange(len(self.kept))[:, None]
        normal, keep = rng.standard_normal(shape), rng.random(shape) < self.kept[:, None]
        picks = _count_below(self.weights.cumsum(axis=1)[:, :-1], rng.random(shape))
        laws = self.laws[rows, picks]
        if slopes is not None and terms is not None:
            laws[..., :2] += np.einsum("tmbk,tmbk->tmb", slopes[rows, picks], terms)
        z = _unstandardised(laws, self._reshaped(normal))
        return np.where(keep, normal, _unstretched(z, self.reach[:, None]))

    def _quantiles(self, scores: Array) -> Array:
        """Those of each law, (rows, scores, laws)."""
        z = _unstandardised(self.laws[:, None], self._reshaped(scores)[..., None])
        return _unstretched(z, self.reach[:, None, None])

    def _reshaped(self, scores: Array) -> Array:
        """The normal scores of H's quantiles at these normal scores."""
        heights, masses = _pieces(self.heights)
        rows, u = np.arange(len(heights))[:, None], ndtr(scores)
        at = _count_below(masses[:, 1:-1], u)
        first, left = heights[rows, at], u - masses[rows, at]
        slope = (heights[rows, at + 1] - first) / _WIDTHS[at]
        along = 2 * left / (first + np.sqrt(np.maximum(first**2 + 2 * slope * left, 0)))
        found, outer = ndtri(np.minimum(_EDGES[at] + along, 1)), (at == 0) | (at == len(KNOTS))
        far = ndtri_exp(log_ndtr(-np.abs(scores[outer])) - np.log(first[outer]))
        found[outer] = np.where(at[outer] == 0, far, -far)
        return found

    def _height(self, start: Array, end: Array) -> Array:
        return _mean_height(self.heights, start, end)

    def _mixed(self, original: Array, laws: Array) -> Array:
        with np.errstate(divide="ignore"):
            learnt = log_mean(laws, self.weights[:, None]) + np.log1p(-self.kept)[:, None]
            return np.logaddexp(original + np.log(self.kept)[:, None], learnt)


def log_mean(logs: Array, weights: Array) -> Array:
    """The log of the weighted mean of ``exp(logs)`` along the last axis."""
    top = np.maximum(logs.max(axis=-1), -1e300)
    with np.errstate(divide="ignore"):
        return top + np.log((np.exp(logs - top[..., None]) * weights).sum(axis=-1))


def log_normal_mass(low: Array, high: Array) -> Array:
    """The log of a cell's standard normal probability."""
    near, far = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    with np.errstate(divide="ignore"):
        return near + np.log(-np.expm1(np.minimum(far - near, 0)))


def law_ratios(laws: Array, reach: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Each law's log ratio to the normal before it is reshaped, and the cell of its own PIT."""
    wide = high - low > POINT
    z = np.where(wide, low, (low + high) / 2)
    stretched, stretch = _stretched(z, reach)
    w, slope = _standardised(laws, stretched)
    logs = slope - w * w / 2 + (stretch + z * z / 2)[..., None]
    start = ndtr(w)
    if not wide.any():
        return logs, start, start
    top, _ = _standardised(laws, _stretched(np.where(wide, high, z), reach)[0])
    logs[wide] = (
        log_normal_mass(w[wide], top[wide]) - log_normal_mass(low[wide], high[wide])[:, None]
    )
    return logs, start, ndtr(top)


def _mean_height(heights: Array, start: Array, end: Array) -> Array:
    """The mean density between two PITs, (rows, ...), given its heights, (rows or 1, knots)."""
    height, below = _height_and_mass(heights, start)
    if end is start:
        return height
    mass = mass_below(heights, end) - below
    return np.divide(mass, end - start, out=height, where=end - start > 1e-7)


def mass_below(heights: Array, u: Array) -> Array:
    """H at the PITs `u`, (rows, ...)."""
    return _height_and_mass(heights, u)[1]


def _height_and_mass(heights: Array, u: Array) -> tuple[Array, Array]:
    heights, masses = _pieces(heights)
    rows, at = np.arange(len(heights)).reshape(-1, *[1] * (u.ndim - 1)), KNOTS.searchsorted(u)
    first, along = heights[rows, at], u - _EDGES[at]
    height = first + (heights[rows, at + 1] - first) * along / _WIDTHS[at]
    return height, masses[rows, at] + along * (first + height) / 2


def knot_shares(start: Array, end: Array, weights: Array) -> Array:
    """The weighted sum over each row's cells of PITs of their shares in each knot's height."""
    if end is not start:
        hats = [_mean_height(unit[None], start, end) for unit in np.eye(len(KNOTS))]
        return np.einsum("te,kte->tk", weights, hats)
    place = np.interp(start, KNOTS, np.arange(len(KNOTS)))
    left = np.minimum(place.astype(int), len(KNOTS) - 2)
    at, right = (
        (left + len(KNOTS) * np.arange(len(start))[:, None]).ravel(),
        weights * (place - left),
    )
    size = len(start) * len(KNOTS)
    shares = np.bincount(at, (weights - right).ravel(), size) + np.bincount(
        at + 1, right.ravel(), size
    )
    return shares.reshape(len(start), -1)


def _pieces(heights: Array) -> tuple[Array, Array]:
    """The density and the distribution function at 0, the knots and 1."""
    padded = np.hstack([heights[:, :1], heights, heights[:, -1:]])
    masses = np.zeros(padded.shape)
    masses[:, 1:] = ((padded[:, 1:] + padded[:, :-1]) / 2 * _WIDTHS).cumsum(axis=1)
    return padded, masses


def _count_below(edges: Array, values: Array) -> Array:
    count = np.zeros(values.shape, dtype=np.intp)
    for edge in edges.T:
        count += values > edge[:, None]
    return count


def _log_tails(z: Array) -> tuple[Array, Array]:
    small = log_ndtr(-np.abs(z))
    large = np.log1p(-np.exp(small))
    return np.where(z < 0, small, large), np.where(z < 0, large, small)


def _stretched(z: Array, reach: Array) -> tuple[Array, Array]:
    """`z` with what lies beyond the reach sent far off, and the log of that map's slope."""
    reach = reach[:, None]
    beyond = np.abs(z) > reach
    if not beyond.any():
        return z, np.zeros(z.shape)
    growth = np.clip(_FADE * (z * z - reach * reach), 0, 400)
    slope = np.log(2 * _FADE * reach * np.maximum(np.abs(z), reach)) + growth
    return np.where(beyond, np.sign(z) * reach * np.exp(growth), z), slope * beyond


def _unstretched(z: Array, reach: Array) -> Array:
    size = np.abs(z)
    if not (size > reach).any():
        return z
    inside = np.sqrt(reach * reach + np.log(np.maximum(size / reach, 1)) / _FADE)
    return np.where(size > reach, np.copysign(inside, z), z)


def _standardised(laws: Array, z: Array) -> tuple[Array, Array]:
    """Each law's normal score of `z`, (rows, points, laws), and the log of its slope."""
    centre, log_scale, skew, log_tail = np.moveaxis(laws[:, None], -1, 0)
    r = (z[..., None] - centre) * np.exp(-log_scale)
    w = np.sinh(np.clip(np.exp(log_tail) * np.arcsinh(r) - skew, -30, 30))
    return w, log_tail - log_scale + np.log(np.hypot(1, w) / np.hypot(1, r))


def _unstandardised(laws: Array, w: Array) -> Array:
    centre, log_scale, skew, log_tail = np.moveaxis(laws, -1, 0)
    return centre + np.exp(log_scale) * np.sinh((np.arcsinh(w) + skew) * np.exp(-log_tail))
