"""What an innovation must and may provide."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.innovations.integration import Integrated
from dfdiag.models.parts import Part

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


class Innovation(Part, ABC):
    r"""The distribution of a standardised error: mean 0, variance 1, positive everywhere.

    A subclass sets `name` and `parameters` and writes `logpdf`. Every other method follows from
    the density by differences or quadrature, and may be overridden by a closed form.

    In every method `z` is an array of any shape, and `shape` holds the values of `parameters`.
    Probabilities travel as normal scores :math:`\Phi^{-1}(F(z))`, which stay finite in the tails.

    Attributes
    ----------
    plug_in : bool
        Whether `start` is itself the estimate, taken from the residuals of a Gaussian fit.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.models.innovations import Innovation
    >>> class Laplace(Innovation):
    ...     name = "laplace"
    ...     def logpdf(self, z, shape):
    ...         return -np.sqrt(2) * np.abs(z) - np.log(2) / 2
    >>> round(Laplace().quantile(0.01, np.array([])), 4)
    -2.7662
    """

    plug_in: bool = False

    @abstractmethod
    def logpdf(self, z: Array, shape: Array) -> Array:
        """The log density."""

    def derivatives(self, z: Array, shape: Array) -> tuple[Array, Array, Array]:
        """The log density, its derivative in `z`, and those in `shape` along a new first axis."""
        step = 1e-6 * (1 + np.abs(z))
        by_z = (self.logpdf(z + step, shape) - self.logpdf(z - step, shape)) / (2 * step)
        by_shape = np.empty((len(shape), *z.shape))
        for at, parameter in enumerate(self.parameters):
            above, below = np.array(shape, dtype=float), np.array(shape, dtype=float)
            change = 1e-5 * max(abs(shape[at]), 0.1)
            above[at] = min(shape[at] + change, parameter.high)
            below[at] = max(shape[at] - change, parameter.low)
            by_shape[at] = (self.logpdf(z, above) - self.logpdf(z, below)) / (above[at] - below[at])
        return self.logpdf(z, shape), by_z, by_shape

    def start(self, z: Array) -> Array:
        """Starting values of `shape`, given standardised residuals (rows,)."""
        return np.array([parameter.start for parameter in self.parameters], dtype=float)

    def to_normal(self, z: Array, shape: Array) -> Array:
        """The normal score of `z`."""
        return _integrated(self, tuple(shape)).to_normal(z)

    def from_normal(self, score: Array, shape: Array) -> Array:
        """The inverse of `to_normal`."""
        return _integrated(self, tuple(shape)).from_normal(score)

    def partial_mean(self, z: Array, shape: Array) -> Array:
        """``E[Z; Z <= z]``, which equals ``-E[Z; Z > z]``."""
        return _integrated(self, tuple(shape)).partial_mean(z)

    def sample(self, size: tuple[int, ...], shape: Array, rng: np.random.Generator) -> Array:
        """Independent draws."""
        return self.from_normal(rng.standard_normal(size), shape)

    def quantile(self, probability: float, shape: Array) -> float:
        """The value that `probability` lies below."""
        return float(self.from_normal(ndtri([probability]), shape)[0])

    def quadrature(self, shape: Array) -> tuple[Array, Array]:
        """Points and weights with ``E g(Z) = weights @ g(points)``; `g` may have a kink at 0."""
        return _quadrature(self, tuple(shape))

    def check_shape(self, shape: Array) -> None:
        """Raise an OptionError if `shape`, within its bounds, does not define an innovation."""
        if type(self).__module__.startswith("dfdiag."):
            return
        points, weights = self.quadrature(shape)
        moments = [weights @ points**power for power in range(3)]
        if not np.allclose(moments, [1, 0, 1], atol=0.01):
            total, mean, square = moments
            raise OptionError(
                f"An innovation's density must have total 1, mean 0 and variance 1, but "
                f"{self.name!r} has {total:.3g}, {mean:.3g} and {square - mean**2:.3g} at the "
                f"parameters {np.round(shape, 4).tolist()}. Standardise it in logpdf."
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@lru_cache(maxsize=128)
def _integrated(innovation: Innovation, shape: tuple[float, ...]) -> Integrated:
    return Integrated(lambda z: innovation.logpdf(z, np.array(shape)))


@lru_cache(maxsize=128)
def _quadrature(innovation: Innovation, shape: tuple[float, ...]) -> tuple[Array, Array]:
    # The trapezoidal rule in t, z = exp(t - exp(-t)), on each half-line (Takahasi and Mori 1974).
    step = 1 / 16
    t = np.arange(-3.5, 24, step)
    half = np.exp(t - np.exp(-t))
    points, widths = np.r_[-half, half], np.tile(step * half * (1 + np.exp(-t)), 2)
    with np.errstate(all="ignore"):
        weights = widths * np.exp(innovation.logpdf(points, np.array(shape)))
    return points[weights > 0], weights[weights > 0]
