"""The Clayton, Gumbel and Frank copulas."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.base import Copula, IndependentCopula
from dfdiag.distributions.copulas.cells import (
    NEGLIGIBLE,
    Cells,
    log_add,
    log_complement,
    log_softplus,
)
from dfdiag.exceptions import OptionError
from dfdiag.inputs import check_integer

# The most even derivatives that the expansion of a narrow box uses.
SERIES_TERMS = 18


class ArchimedeanCopula(Copula):
    r""":math:`C(u) = \psi(\sum_i \phi(u_i))`, with :math:`\psi` a Laplace transform."""

    independence: ClassVar[float] = 0.0
    # Kendall's tau is then above 0.98; beyond it the derivatives' coefficients overflow.
    largest: ClassVar[float] = 200.0

    def __init__(self, theta: float, nseries: int = 2) -> None:
        self.nseries = check_integer("nseries", nseries, 1)
        self.theta = float(theta)
        smallest = self.smallest(self.nseries)
        if not smallest <= self.theta <= self.largest:
            raise OptionError(
                f"A {type(self).__name__} of {nseries} series needs theta between {smallest:g} "
                f"and {self.largest:g}, not {theta!r}."
            )

    @classmethod
    def smallest(cls, nseries: int) -> float:
        """The lowest theta that gives a copula of so many series."""
        return cls.independence

    @abstractmethod
    def _generator(self, cells: Cells) -> tuple[Array, Array]:
        """The logs of ``phi(b)`` and of ``phi(a) - phi(b)``."""

    @abstractmethod
    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        """Logs of draws from the distribution whose Laplace transform is psi."""

    @abstractmethod
    def _inverse(self, log_s: Array) -> Array:
        """psi."""

    @property
    def _independent(self) -> bool:
        return self.nseries == 1 or abs(self.theta - self.independence) < 1e-12

    def log_measure(self, cells: Cells) -> Array:
        from dfdiag.distributions.copulas.archimedean_kernel import CODES, log_boxes

        if self._independent:
            return cells.mass.sum(axis=1)
        with np.errstate(all="ignore"):
            log_phi, log_delta = self._generator(cells)
        log_delta[np.isneginf(cells.mass)] = -np.inf
        return log_boxes(
            CODES[self.family],
            self.theta,
            np.ascontiguousarray(log_phi),
            np.ascontiguousarray(log_delta),
            cells.point,
            SERIES_TERMS,
        )

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self._independent:
            return IndependentCopula(self.nseries).draw(size, rng)
        # Marshall and Olkin (1988), in logs because frailties span hundreds of decades.
        log_exponentials = np.log(rng.standard_exponential((size, self.nseries)))
        return self._inverse(log_exponentials - self._log_frailty(size, rng)[:, None])

    def select(self, series: Sequence[int]) -> Copula:
        return type(self)(self.theta, len(series))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(theta={self.theta:.6g}, nseries={self.nseries})"


class ClaytonCopula(ArchimedeanCopula):
    r"""Dependence that is strongest among low values (Clayton, 1978).

    .. math:: C(u) = \Big(1 - N + \sum_i u_i^{-\theta}\Big)^{-1/\theta}

    Parameters
    ----------
    theta : float
        From 0, independence, to 200. Kendall's tau is ``theta / (theta + 2)``.
    nseries : int
        The number of series.

    Examples
    --------
    >>> from dfdiag.distributions.copulas import ClaytonCopula
    >>> ClaytonCopula(2.0).logpdf([[0.05, 0.05], [0.95, 0.95]]).round(2)
    array([2.36, 0.92])
    """

    family = "clayton"

    # The generator is (u^-theta - 1) / theta, which has a limit at independence.
    def _generator(self, cells: Cells) -> tuple[Array, Array]:
        log_theta = np.log(self.theta)
        log_phi = _log_expm1(log_theta + cells.log_depth) - log_theta
        growth = np.where(
            cells.point, cells.log_span, _log_expm1(log_theta + cells.log_span) - log_theta
        )
        return log_phi, growth - self.theta * cells.log_upper

    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        # Gamma(a) is Gamma(a + 1) U^(1/a), which does not underflow for a small shape.
        larger = self.theta * rng.standard_gamma(1 / self.theta + 1, size)
        return np.log(larger) - self.theta * rng.standard_exponential(size)

    def _inverse(self, log_s: Array) -> Array:
        return np.exp(-log_add(log_s + np.log(self.theta), np.zeros(1)) / self.theta)


class GumbelCopula(ArchimedeanCopula):
    r"""Dependence that is strongest among high values (Gumbel, 1960).

    .. math:: C(u) = \exp\Big(-\Big[\sum_i (-\log u_i)^\theta\Big]^{1/\theta}\Big)

    Parameters
    ----------
    theta : float
        From 1, independence, to 200. Kendall's tau is ``1 - 1 / theta``.
    nseries : int
        The number of series.

    Examples
    --------
    >>> from dfdiag.distributions.copulas import GumbelCopula
    >>> GumbelCopula(2.0).logpdf([[0.05, 0.05], [0.95, 0.95]]).round(2)
    array([1.27, 2.03])
    """

    family = "gumbel"
    independence = 1.0

    def _generator(self, cells: Cells) -> tuple[Array, Array]:
        log_phi = self.theta * cells.log_depth
        ratio = cells.log_span - cells.log_depth
        log_theta = np.log(self.theta)
        growth = np.where(
            cells.point, log_theta + ratio, _log_expm1(log_theta + log_softplus(ratio))
        )
        return log_phi, np.where(
            np.isneginf(log_phi), self.theta * cells.log_span, log_phi + growth
        )

    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        # A positive stable variable, by Kanter's (1975) representation.
        alpha = 1 / self.theta
        angle = np.pi * (1 - rng.random(size))
        ratio = np.sin((1 - alpha) * angle) / rng.standard_exponential(size)
        return (
            np.log(np.sin(alpha * angle))
            - self.theta * np.log(np.sin(angle))
            + (self.theta - 1) * np.log(ratio)
        )

    def _inverse(self, log_s: Array) -> Array:
        return np.exp(-np.exp(log_s / self.theta))


class FrankCopula(ArchimedeanCopula):
    r"""Dependence that fades in both tails (Frank, 1979).

    .. math:: C(u) = -\frac1\theta \log\Big(1 +
        \frac{\prod_i (e^{-\theta u_i} - 1)}{(e^{-\theta} - 1)^{N-1}}\Big)

    Parameters
    ----------
    theta : float
        From 0, independence, to 200. Two series may also have a negative theta, down to -200.
    nseries : int
        The number of series.

    Examples
    --------
    >>> from dfdiag.distributions.copulas import FrankCopula
    >>> FrankCopula(5.0).logpdf([[0.05, 0.05], [0.95, 0.95]]).round(2)
    array([1.22, 1.22])
    """

    family = "frank"

    @classmethod
    def smallest(cls, nseries: int) -> float:
        return -cls.largest if nseries <= 2 else 0.0

    # A negative theta is the positive one with the second series turned over.
    def log_measure(self, cells: Cells) -> Array:
        if self.theta >= 0 or self._independent:
            return super().log_measure(cells)
        below = np.where([False, True], cells.above, cells.below)
        above = np.where([False, True], cells.below, cells.above)
        return FrankCopula(-self.theta).log_measure(Cells(below, cells.mass, above, cells.point))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self.theta >= 0 or self._independent:
            return super().draw(size, rng)
        u = FrankCopula(-self.theta).draw(size, rng)
        return np.where([False, True], 1 - u, u)

    def _generator(self, cells: Cells) -> tuple[Array, Array]:
        # phi(a) - phi(b) = log(1 + (1 - exp(-theta (b - a))) / expm1(theta a)), and phi(1) = 0.
        log_theta = np.log(self.theta)
        at_upper = _log_expm1(log_theta + cells.log_upper)
        at_lower = _log_expm1(log_theta + cells.below)
        log_phi = log_softplus(_log_saturation(log_theta + cells.above) - at_upper)
        wide = log_softplus(_log_saturation(log_theta + cells.mass) - at_lower)
        return log_phi, np.where(cells.point, log_theta + cells.mass - at_lower, wide)

    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        # A logarithmic variable is geometric with a random parameter (Kemp, 1981). NumPy's
        # sampler needs 1 - exp(-theta) < 1, which fails above theta = 36.
        log_failure = log_complement(-self.theta * (1 - rng.random(size)))
        return np.log(np.floor(1 - rng.standard_exponential(size) / log_failure))

    def _inverse(self, log_s: Array) -> Array:
        return -log_complement(log_complement(-self.theta) - np.exp(log_s)) / self.theta


def _log_saturation(log_x: Array) -> Array:
    """``log(1 - exp(-x))`` from ``log(x)``."""
    return np.where(log_x < NEGLIGIBLE, log_x, np.log(-np.expm1(-np.exp(log_x))))


def _log_expm1(log_x: Array) -> Array:
    """``log(exp(x) - 1)`` from ``log(x)``."""
    x = np.exp(log_x)
    return np.where(log_x < NEGLIGIBLE, log_x, x + np.log(-np.expm1(-x)))
