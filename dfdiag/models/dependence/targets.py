"""The long-run moments that the correlation recursion reverts to."""

from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError


class Targets(NamedTuple):
    """Qbar as its correlations and its diagonal, and Nbar. NaN marks one still to be estimated."""

    corr: Array
    diagonal: Array
    nbar: Array

    @property
    def qbar(self) -> Array:
        """The long-run level of Q_t."""
        root = np.sqrt(self.diagonal)
        return self.corr * root * root[:, None]

    def asymmetry_weight(self) -> float:
        """The largest eigenvalue of Qbar^-1 Nbar: the weight of g in the persistence."""
        if not self.nbar.any():
            return 0.0
        whitener = np.linalg.inv(np.linalg.cholesky(self.qbar))
        return float(np.linalg.eigvalsh(whitener @ self.nbar @ whitener.T)[-1])

    def check(self) -> None:
        """Raise unless Qbar is positive definite by more than rounding."""
        try:
            np.linalg.cholesky(self.qbar - np.diag(1e-14 * self.diagonal))
        except np.linalg.LinAlgError:
            raise OptionError(
                "The corr.x.y and qbar.x parameters are not a positive definite matrix."
            ) from None

    def estimated(self, z: Array) -> "Targets":
        """These targets, with the sample moments of `z`, (series, rows), in place of NaN."""
        moments, nbar = np.dot(z, z.T) / z.shape[1], self.nbar
        root = np.sqrt(moments.diagonal())
        if np.isnan(nbar).any():
            falls = np.minimum(z, 0.0)
            nbar = falls @ falls.T / z.shape[1]
        sample = (moments / (root * root[:, None]), moments.diagonal(), nbar)
        return Targets(*(np.where(np.isnan(h), s, h) for h, s in zip(self, sample, strict=True)))

    def slopes(self, i: int, z: Array, dz: Array) -> "Targets":
        """How row i of each `estimated` target moves along each row of `dz`, the last axis."""
        nobs = z.shape[1]
        squares = np.einsum("it,it->i", z, z)[:, None] / nobs
        cross, moments = z @ dz.T / nobs, (z @ z[i])[:, None] / nobs
        corr = (cross - moments * cross[i] / squares[i]) / np.sqrt(squares * squares[i])
        nbar = np.zeros(corr.shape)
        if np.isnan(self.nbar[i]).any():
            nbar = np.minimum(z, 0.0) @ (dz * (z[i] < 0)).T / nobs
            nbar[i] *= 2
        return Targets(
            corr * np.isnan(self.corr[i, :, None]),
            2 * cross[i] * np.isnan(self.diagonal[i]),
            nbar * np.isnan(self.nbar[i, :, None]),
        )
