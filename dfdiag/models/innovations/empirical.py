"""Innovations taken from the residuals themselves: filtered historical simulation."""

from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.innovations.base import LOG_ROOT_2PI, Innovation
from dfdiag.models.parts import Parameter

PERCENTS = (5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 85, 90, 95)
LEVELS = np.array(PERCENTS) / 100
KNOTS = ndtri(LEVELS)
TAIL = LEVELS[0]
# A Pareto index of 0 keeps the support unbounded, and one well below 1/2 the variance stable.
INDEX_BOUNDS = (0.0, 0.35)
PRIOR_INDEX, PRIOR_EXCESSES, PRIOR_MEAN_EXCESS = 0.1, 20, 0.5
_PEAKS = np.exp(-(KNOTS**2) / 2 - LOG_ROOT_2PI)


class Empirical(Innovation):
    """The residuals' smoothed quantiles, with generalised Pareto tails (McNeil and Frey 2000).

    The parameters are 13 quantiles from 5% to 95% (Harrell and Davis 1982), joined by straight
    lines on normal probability paper, and each tail's mean excess and Pareto index. The whole is
    standardised to mean 0 and variance 1.
    """

    name = "empirical"
    plug_in = nonparametric = True
    neighbours = {"simpler": ("jsu", "skewt")}  # noqa: RUF012
    parameters = (
        *(Parameter(f"q{p:02d}", float(knot)) for p, knot in zip(PERCENTS, KNOTS, strict=True)),
        *(Parameter(f"{side}_excess", 0.42, 1e-6) for side in ("lower", "upper")),
        *(Parameter(f"{side}_index", 0.0, *INDEX_BOUNDS) for side in ("lower", "upper")),
    )

    def start(self, z: Array) -> Array:
        ordered = np.sort((z - z.mean()) / z.std())
        quantiles = _quantile_weights(len(z)) @ ordered
        # Tied residuals must not make a point mass.
        gaps = np.maximum(np.diff(quantiles), 0.02 * np.diff(KNOTS))
        quantiles = quantiles[0] + np.r_[0, np.cumsum(gaps)]
        lower = _pareto(quantiles[0] - ordered[ordered < quantiles[0]][::-1])
        upper = _pareto(ordered[ordered > quantiles[-1]] - quantiles[-1])
        return np.concatenate(_standardised((*quantiles, lower[0], upper[0], lower[1], upper[1])))

    def logpdf(self, z: Array, shape: Array) -> Array:
        quantiles, excesses, indexes = _standardised(tuple(shape))
        widths = np.log(np.diff(quantiles) / np.diff(KNOTS))
        cell = np.searchsorted(quantiles[1:-1], z)
        logs = -0.5 * np.interp(z, quantiles, KNOTS) ** 2 - LOG_ROOT_2PI - widths[cell]
        for side, (beyond, _, depth) in enumerate(_tails(z, shape)):
            scale = excesses[side] * (1 - indexes[side])
            logs[beyond] = np.log(TAIL / scale) - (1 + indexes[side]) * depth
        return logs

    def to_normal(self, z: Array, shape: Array) -> Array:
        scores = np.interp(z, _standardised(tuple(shape))[0], KNOTS)
        for beyond, sign, depth in _tails(z, shape):
            scores[beyond] = -sign * ndtri_exp(np.log(TAIL) - depth)
        return scores

    def from_normal(self, score: Array, shape: Array) -> Array:
        quantiles, excesses, indexes = _standardised(tuple(shape))
        z = np.interp(score, KNOTS, quantiles)
        for sign, excess, index in zip((-1, 1), excesses, indexes, strict=True):
            beyond = sign * score > KNOTS[-1]
            depth = np.log(TAIL) - log_ndtr(-sign * score[beyond])
            grown = np.expm1(index * depth) / index if index else depth
            z[beyond] += sign * excess * (1 - index) * grown
        return z

    def partial_mean(self, z: Array, shape: Array) -> Array:
        quantiles, excesses, indexes = _standardised(tuple(shape))
        intercepts, slopes = _lines(quantiles)
        reached = np.clip(np.interp(z, quantiles, KNOTS)[..., None], KNOTS[:-1], KNOTS[1:])
        peaks = np.exp(-(reached**2) / 2 - LOG_ROOT_2PI)
        means = (ndtr(reached) - LEVELS[:-1]) @ intercepts + (_PEAKS[:-1] - peaks) @ slopes
        means += TAIL * (quantiles[0] - excesses[0])
        for side, (beyond, sign, depth) in enumerate(_tails(z, shape)):
            further = excesses[side] * np.exp(indexes[side] * depth)
            means[beyond] = -TAIL * np.exp(-depth) * (sign * z[beyond] + further)
        return means

    def quadrature(self, shape: Array) -> tuple[Array, Array]:
        # The density jumps at the quantiles, so integrate over the normal score, cell by cell.
        far = np.array([2.5, 4, 6, 9, 13])
        edges = np.sort(np.r_[-far, KNOTS, far, self.to_normal(np.zeros(1), shape)])
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(edges)[:, None] / 2
        scores = (edges[:-1, None] + half * (1 + nodes)).ravel()
        density = np.exp(-(scores**2) / 2 - LOG_ROOT_2PI)
        return self.from_normal(scores, shape), (half * weights).ravel() * density

    def check_shape(self, shape: Array) -> None:
        if not (np.diff(shape[: len(LEVELS)]) > 0).all():
            raise OptionError("The quantiles q05 to q95 of an empirical innovation must rise.")


@lru_cache(maxsize=4)
def _quantile_weights(count: int) -> Array:
    """Each order statistic's weight in each quantile, (quantiles, count)."""
    ranks, levels = (np.arange(count) + 0.5) / count, LEVELS[:, None]
    logs = ((count + 1) * levels - 1) * np.log(ranks)
    logs += ((count + 1) * (1 - levels) - 1) * np.log1p(-ranks)
    weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -100))
    return weights / weights.sum(axis=1, keepdims=True)


def _pareto(excesses: Array) -> tuple[float, float]:
    """The mean and index of rising `excesses` (Hosking and Wallis 1987), shrunk if they are few."""
    count = len(excesses)
    mean = (excesses.sum() + PRIOR_MEAN_EXCESS) / (count + 1)
    if count < 2:
        return mean, PRIOR_INDEX
    spread = excesses @ np.linspace(-1, 1, count) / count
    index = np.clip(2 - excesses.mean() / max(spread, 1e-12), -0.5, 0.5)
    index = (count * index + PRIOR_EXCESSES * PRIOR_INDEX) / (count + PRIOR_EXCESSES)
    return mean, float(np.clip(index, *INDEX_BOUNDS))


def _lines(quantiles: Array) -> tuple[Array, Array]:
    """Between two knots, z is ``intercept + slope * score``."""
    slopes = np.diff(quantiles) / np.diff(KNOTS)
    return quantiles[:-1] - slopes * KNOTS[:-1], slopes


@lru_cache(maxsize=256)
def _standardised(shape: tuple[float, ...]) -> tuple[Array, Array, Array]:
    """The quantiles, the two mean excesses and the two indexes, at mean 0 and variance 1."""
    values = np.array(shape)
    quantiles, excesses, indexes = values[:-4], values[-4:-2], values[-2:]
    intercepts, slopes = _lines(quantiles)
    mass, first = np.diff(LEVELS), -np.diff(_PEAKS)
    second = mass - np.diff(KNOTS * _PEAKS)
    centres = quantiles[[0, -1]] + excesses * [-1, 1]
    mean = intercepts @ mass + slopes @ first + TAIL * centres.sum()
    square = intercepts**2 @ mass + 2 * (intercepts * slopes) @ first + slopes**2 @ second
    square += TAIL * (centres**2 + excesses**2 / (1 - 2 * indexes)).sum()
    sd = np.sqrt(square - mean**2)
    return (quantiles - mean) / sd, excesses / sd, indexes


def _tails(z: Array, shape: Array) -> list[tuple[Array, int, Array]]:
    """For each tail: which `z` lie in it, its sign, and minus the log of the share beyond them."""
    quantiles, excesses, indexes = _standardised(tuple(shape))
    tails = []
    for sign, edge, excess, index in zip(
        (-1, 1), quantiles[[0, -1]], excesses, indexes, strict=True
    ):
        beyond = sign * z > sign * edge
        depth = sign * (z[beyond] - edge) / (excess * (1 - index))
        tails.append((beyond, sign, np.log1p(index * depth) / index if index else depth))
    return tails
