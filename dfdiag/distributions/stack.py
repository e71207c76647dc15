"""Batches of forecasts joined end to end, as the windows of a rolling scheme are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.base import Distribution
from dfdiag.exceptions import NoClosedForm


def concatenate(parts: Sequence[Distribution]) -> Distribution:
    """The rows of `parts`, one after another."""
    if len(parts) == 1:
        return parts[0]
    try:
        return type(parts[0]).concatenate(parts)
    except NoClosedForm:
        return Stack(parts)


class Stack(Distribution):
    """Hands each stretch of rows to its own batch."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        self.parts = list(parts)
        self.edges = np.cumsum([0, *map(len, parts)])
        first = parts[0]
        self.nseries, self.discrete, self.linear = first.nseries, first.discrete, first.linear
        self.costly_orthants = first.costly_orthants

    def __len__(self) -> int:
        return int(self.edges[-1])

    def __getitem__(self, rows: Any) -> "Stack":
        positions = np.atleast_1d(np.arange(len(self))[rows])
        owners = np.searchsorted(self.edges, positions, side="right") - 1
        runs = np.split(np.arange(len(positions)), np.flatnonzero(np.diff(owners)) + 1)
        return Stack(
            [self.parts[owners[r[0]]][positions[r] - self.edges[owners[r[0]]]] for r in runs]
        )

    def reorder(self, order: Sequence[int]) -> "Stack":
        return Stack([part.reorder(order) for part in self.parts])

    def margin(self, series: int) -> "Stack":
        return Stack([part.margin(series) for part in self.parts])

    def with_margins(self, margins: Sequence[Distribution]) -> "Stack":
        return Stack([p.with_margins([m[a:b] for m in margins]) for p, a, b in self._stretches()])

    def inverse_marginal(self, z: Array) -> Array:
        return self._joined("inverse_marginal", z)

    def inverse_rosenblatt(self, z: Array) -> Array:
        return self._joined("inverse_rosenblatt", z)

    def leading_logpdf(self, y: Array) -> Array:
        return self._joined("leading_logpdf", y)

    def absent(self) -> Array:
        return self._joined("absent")

    def impossible(self, y: Array) -> Array:
        return self._joined("impossible", y)

    def point_masses(self, y: Array) -> Array:
        return self._joined("point_masses", y)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._joined("sample", size, rng)

    def members(self, size: int, rng: np.random.Generator) -> Array:
        return self._joined("members", size, rng)

    def logpdf(self, y: Array) -> Array:
        return self._joined("logpdf", y)

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        return self._joined("rosenblatt", y, v)

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        return self._joined("marginal", y, v)

    def whole_numbers(self) -> bool:
        return all(part.whole_numbers() for part in self.parts)

    def marginal_cdf(self, x: Array, series: int) -> Array:
        return self._joined("marginal_cdf", x, series)

    def marginal_crps(self, y: Array) -> Array:
        return self._joined("marginal_crps", y)

    def on_copula_scale(self, y: Array) -> tuple[Distribution, Array]:
        pieces = [part.on_copula_scale(y[a:b]) for part, a, b in self._stretches()]
        if pieces[0][0] is self.parts[0]:
            return self, y
        return concatenate([copula for copula, _ in pieces]), np.vstack([x for _, x in pieces])

    def means(self) -> Array:
        return self._joined("means")

    def variances(self) -> Array:
        return self._joined("variances")

    def covariances(self) -> Array:
        shape = (self.nseries, self.nseries)
        return np.vstack([np.broadcast_to(p.covariances(), (len(p), *shape)) for p in self.parts])

    def scan_moments(self, y: Array) -> tuple[Array, Array]:
        pieces = [p.scan_moments(y[a:b]) for p, a, b in self._stretches()]
        covs = [np.broadcast_to(cov, (len(mean), *cov.shape[1:])) for mean, cov in pieces]
        return np.vstack([mean for mean, _ in pieces]), np.vstack(covs)

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        return self._joined("linear_scan", y, weights, v)

    def contour_scan(self, y: Array, v: Array | None = None) -> Array:
        return self._joined("contour_scan", y, v)

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        return self._joined("orthant_scan", y, centre, axes, v)

    def quantile(self, probability: float, weights: Array) -> Array:
        return self._joined("quantile", probability, weights)

    def tail_mean(self, probability: float, weights: Array) -> Array:
        return self._joined("tail_mean", probability, weights)

    def _stretches(self) -> list[tuple[Distribution, int, int]]:
        return list(zip(self.parts, self.edges[:-1], self.edges[1:], strict=True))

    def _joined(self, method: str, *arguments: Any) -> Array:
        """Call `method` on each part, with its own rows of the array arguments."""
        pieces = [
            getattr(part, method)(*(x[start:stop] if np.ndim(x) else x for x in arguments))
            for part, start, stop in self._stretches()
        ]
        return np.concatenate(pieces)
