"""One equation of a VAR with an innovation of its own, by its own likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.covariance import invert
from dfdiag.models.estimation.newton import STALLED, TIGHT, Region, Slopes, climb
from dfdiag.models.innovations import INNOVATIONS, Innovation

_STEP = 0.5  # standard errors: wide enough to average over the kinks of a density
_RESTARTS = 3


class Margin:
    """The likelihood around `values`: the coefficients, the variance and then the shape.

    Its coordinates have no units: the free coefficients' change on an orthonormal design, the
    change of the log standard deviation, and the shape, with 1 / nu where the normal is a limit.
    """

    def __init__(
        self, innovation: Innovation, design: Array, y: Array, values: Array, free: Array
    ) -> None:
        nterms = design.shape[1]
        # A plug-in shape is fitted after a Gaussian fit of the rest.
        self.law = INNOVATIONS.read("normal") if innovation.plug_in else innovation
        self.values, self.free, self.nterms = values, free, nterms
        self.sd = np.sqrt(values[nterms])
        self.residuals = (y - design @ values[:nterms]) / self.sd
        basis, triangle = np.linalg.qr(design[:, free[:nterms]])
        self.basis = basis.T * np.sqrt(len(y))
        self.to_coef = np.linalg.inv(triangle) * (np.sqrt(len(y)) * self.sd)
        parameters = self.law.parameters
        self.inverted = np.array(
            [p.name == "nu" and 100 <= p.high < np.inf for p in parameters], bool
        )
        self.shapes = slice(nterms + 1, nterms + 1 + len(parameters))
        self.start: Array = np.r_[np.zeros(len(self.basis) + 1), self._flipped(values[self.shapes])]
        self.moving: Array = np.r_[np.ones(len(self.basis), bool), free[nterms : self.shapes.stop]]
        ends = [self._flipped([getattr(p, end) for p in parameters]) for end in ("low", "high")]
        unlimited = np.full(len(self.basis) + 1, np.inf)
        self.region = Region(
            np.where(self.moving, np.append(-unlimited, np.minimum(ends[0], ends[1])), self.start),
            np.where(self.moving, np.append(unlimited, np.maximum(ends[0], ends[1])), self.start),
        )

    def maximum(self) -> tuple[Array, bool]:
        """The values with the free ones estimated, and whether the search converged."""
        search = partial(climb, self._objective, region=self.region, tolerance=TIGHT, secants=True)
        found = search(self.start)
        for _ in range(_RESTARTS):
            if found.converged or not np.isfinite(self._rows(found.x)[1]).all():
                break
            # At a kink the gradient never vanishes, but a fresh search gains nothing.
            found = search(found.x)
            found = found._replace(converged=found.converged or found.gain < STALLED)
        values, count = self.values.copy(), len(self.basis)
        values[: self.nterms][self.free[: self.nterms]] += self.to_coef @ found.x[:count]
        values[self.nterms] *= np.exp(2 * found.x[count])
        values[self.shapes] = self._flipped(found.x[count + 1 :])
        return np.where(self.free, values, self.values), found.converged

    def influence(self, cov_type: str) -> Array:
        """(rows, values), whose cross product is the estimates' covariance."""
        scores = self._rows(self.start)[1][self.moving].T
        outer = scores.T @ scores
        curvature = outer if cov_type == "opg" else self._curvature(_STEP / np.sqrt(np.diag(outer)))
        moves = np.zeros((len(scores), len(self.start)))
        moves[:, self.moving] = influence(scores, curvature, cov_type)
        count, result = len(self.basis), np.zeros((len(scores), len(self.values)))
        result[:, np.flatnonzero(self.free[: self.nterms])] = moves[:, :count] @ self.to_coef.T
        result[:, self.nterms] = moves[:, count] * 2 * self.sd**2
        result[:, self.shapes] = moves[:, count + 1 :] * self._shape_slopes(
            self.values[self.shapes]
        )
        return result

    def _curvature(self, steps: Array) -> Array:
        columns = []
        for at, step in zip(np.flatnonzero(self.moving), steps, strict=True):
            change = step * (np.arange(len(self.start)) == at)
            above, below = (
                self.region.clip(self.start + change),
                self.region.clip(self.start - change),
            )
            fall = self._rows(below)[1].sum(axis=1) - self._rows(above)[1].sum(axis=1)
            columns.append(fall[self.moving] / (above - below)[at])
        matrix = np.reshape(columns, (len(steps), len(steps)))
        return (matrix + matrix.T) / 2

    def _objective(self, x: Array) -> tuple[float, Callable[[], Slopes]]:
        value, scores = self._rows(x)
        return value, lambda: (scores.sum(axis=1), [scores @ scores.T])

    def _rows(self, x: Array) -> tuple[float, Array]:
        """The log-likelihood and each row's scores, (coordinates, rows)."""
        count = len(self.basis)
        shrink, shape = np.exp(-x[count]), self._flipped(x[count + 1 :])
        z = (self.residuals - x[:count] @ self.basis) * shrink
        logs, by_z, by_shape = self.law.derivatives(z, shape)
        scores = np.empty((len(x), len(z)))
        scores[:count] = self.basis * (-shrink * by_z)
        scores[count] = -1 - by_z * z
        scores[count + 1 :] = by_shape * self._shape_slopes(shape)[:, None]
        return float(logs.sum() - len(z) * x[count]), scores

    def _flipped(self, shape: Array | list[float]) -> Array:
        return np.asarray(shape, dtype=float) ** np.where(self.inverted, -1, 1)

    def _shape_slopes(self, shape: Array) -> Array:
        return np.where(self.inverted, -(shape**2), 1)


def influence(scores: Array, curvature: Array, cov_type: str) -> Array:
    """Each row's effect on the estimates; under "hessian", scaled to the inverse `curvature`."""
    inverse = invert(curvature)
    if cov_type != "hessian" or not np.isfinite(inverse).all():
        return scores @ inverse
    return scores @ _power(scores.T @ scores, -0.5) @ _power(inverse, 0.5)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(np.abs(values), 1e-300) ** exponent @ vectors.T
