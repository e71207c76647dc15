"""The two-piece normal distribution of central banks' fan charts."""

from typing import Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri

from dfdiag.arrays import Array, Data
from dfdiag.distributions import crps
from dfdiag.distributions.frozen import Frozen
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import shown_rows

HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)


class _Family:
    """The formulas, under the names of a SciPy family."""

    name = "Two-piece normal"

    def logpdf(self, x: Array, mode: Array, left: Array, right: Array) -> Array:
        standardised = (x - mode) / np.where(x < mode, left, right)
        return np.log(HALF_NORMAL_MEAN / (left + right)) - standardised**2 / 2

    def logcdf(self, x: Array, mode: Array, left: Array, right: Array) -> Array:
        scale = np.where(x < mode, left, right)
        beyond = np.log(2 * scale / (left + right)) + log_ndtr(-np.abs(x - mode) / scale)
        return np.where(x < mode, beyond, np.log1p(-np.exp(beyond)))

    def logsf(self, x: Array, mode: Array, left: Array, right: Array) -> Array:
        return self.logcdf(-x, -mode, right, left)

    def ppf(self, probability: Array, mode: Array, left: Array, right: Array) -> Array:
        lower = probability * (left + right) < left
        beyond, scale = np.where(lower, probability, 1 - probability), np.where(lower, left, -right)
        return mode + scale * ndtri(beyond * (left + right) / (2 * np.abs(scale)))

    def isf(self, probability: Array, mode: Array, left: Array, right: Array) -> Array:
        return -self.ppf(probability, -mode, right, left)

    def mean(self, mode: Array, left: Array, right: Array) -> Array:
        return mode + HALF_NORMAL_MEAN * (right - left)

    def var(self, mode: Array, left: Array, right: Array) -> Array:
        return (1 - 2 / np.pi) * (right - left) ** 2 + left * right

    def support(self, *parameters: Array) -> tuple[float, float]:
        return -np.inf, np.inf

    def rvs(
        self, *parameters: Array, size: tuple[int, ...], random_state: np.random.Generator
    ) -> Array:
        return self.ppf(np.maximum(random_state.random(size), 2.0**-54), *parameters)


class TwoPieceNormal(Frozen):
    r"""Two halves of normal densities with different scales, joined at the mode (Wallis 2004).

    .. math:: f(y) = \frac{\sqrt{2 / \pi}}{\sigma_1 + \sigma_2}
       \exp\Big(-\frac{(y - m)^2}{2 \sigma^2}\Big),

    with :math:`\sigma = \sigma_1` below the mode :math:`m` and :math:`\sigma_2` above it.

    Parameters
    ----------
    mode, left, right : array_like
        The mode and the scales below and above it, (rows,) or (rows, series).

    Examples
    --------
    >>> from dfdiag.distributions import TwoPieceNormal
    >>> TwoPieceNormal(2.0, 0.5, 1.0).means().round(3)
    array([[2.399]])
    """

    def __init__(self, mode: Data, left: Data, right: Data) -> None:
        super().__init__(_Family(), (mode, left, right), {})
        invalid = ((self.left <= 0) | (self.right <= 0)).any(axis=1)
        if invalid.any():
            raise DataError(f"A scale is not positive at {shown_rows(invalid, self.index)}.")

    @classmethod
    def from_bank_of_england(cls, mode: Data, uncertainty: Data, skew: Data) -> Self:
        r"""From the parameters that the Bank of England publishes with its fan charts.

        The scales are :math:`s / \sqrt{1 \pm \gamma}`, with :math:`s` the `uncertainty`. The
        Bank's `skew` is not :math:`\gamma` but the mean less the mode.

        Examples
        --------
        >>> from dfdiag.distributions import TwoPieceNormal
        >>> TwoPieceNormal.from_bank_of_england(2.0, 0.6, skew=0.25).means()
        array([[2.25]])
        """
        given = Frozen(_Family(), (mode, uncertainty, skew), {})
        forecasts = cls(given.args[0], pd.DataFrame(given.args[1], given.index), 1.0)
        forecasts.index, forecasts.columns = given.index, given.columns
        square, gap = given.args[1] ** 2, given.args[2] / HALF_NORMAL_MEAN
        # The scales differ by `gap`, and their inverse squares average to that of s.
        product = (square + np.sqrt(square**2 + 2 * square * gap**2)) / 2
        middle = np.sqrt(gap**2 / 4 + product)
        forecasts.args[1:] = middle - gap / 2, middle + gap / 2
        return forecasts

    def marginal_crps(self, y: Array) -> Array:
        """The CRPS of each row and series."""
        return crps.two_piece(y, self.mode, self.left, self.right)

    @property
    def mode(self) -> Array:
        """The modes, (rows, series)."""
        return self.args[0]

    @property
    def left(self) -> Array:
        """The scales below the mode."""
        return self.args[1]

    @property
    def right(self) -> Array:
        """The scales above the mode."""
        return self.args[2]
