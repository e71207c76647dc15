"""What every copula offers, derived from the probability of a box."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from dfdiag.arrays import Array, Seed
from dfdiag.distributions.copulas.cells import Cells, log_add, log_complement
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import check_integer

# Above this probability of an orthant, its complement is summed rather than subtracted.
LOG_LIKELY = np.log(0.95)


class Copula(ABC):
    """A joint distribution of uniform variables.

    Densities, distribution functions, conditional distributions and the exact PITs of counts
    all derive from one quantity, the log probability of a box, which is computed to a
    *relative* accuracy however small it is. Arguments ``u`` are (rows, series), or one row.

    Attributes
    ----------
    nseries : int
        The number of series.
    family : str
        The name that `CountCopulaModel` knows it by.

    Examples
    --------
    >>> from dfdiag.distributions.copulas import ClaytonCopula
    >>> copula = ClaytonCopula(2.0)
    >>> copula.cdf([0.3, 0.6]).round(4)
    array([0.2785])
    >>> copula.rosenblatt([0.3, 0.6]).round(4)
    array([[0.3   , 0.8004]])
    >>> copula.sample(100, rng=0).shape
    (100, 2)
    """

    nseries: int
    family: str
    # Whether boxes need a quadrature, whose cost and error grow with the number of series.
    integrated = False

    @abstractmethod
    def log_measure(self, cells: Cells) -> Array:
        """The log probability of each box; a density along the sides that are points."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (size, series), which may round to 0 or 1."""

    @abstractmethod
    def select(self, series: Sequence[int]) -> "Copula":
        """The copula of some of the series, in the order given."""

    def sample(self, size: int, rng: Seed = None) -> Array:
        """Independent draws, (size, series), strictly between 0 and 1."""
        u = self.draw(check_integer("size", size), np.random.default_rng(rng))
        return np.clip(u, np.finfo(float).tiny, 1 - np.finfo(float).epsneg)

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density, (rows,)."""
        return self.log_measure(Cells.at(self._read(u, closed=False)))

    def cdf(self, u: ArrayLike) -> Array:
        """The distribution function, (rows,)."""
        upper = self._read(u, closed=True)
        return np.exp(self.log_measure(Cells.between(np.zeros(upper.shape), upper)))

    def log_cell_probability(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        """The log of ``P(lower < U <= upper)``, (rows,)."""
        low, high = np.broadcast_arrays(self._read(lower, True), self._read(upper, True))
        if (low > high).any():
            raise DataError("A cell's lower corner lies above its upper corner.")
        return self.log_measure(Cells.between(low, high))

    def rosenblatt(self, u: ArrayLike) -> Array:
        """The distribution function of each series given those before it, (rows, series)."""
        return ndtr(self.conditional_scores(Cells.at(self._read(u, closed=False)), None))

    def conditional_scores(self, cells: Cells, v: Array | None) -> Array:
        """The quantile residual of each side given those before it, (rows, series).

        The outcome is put a share `v` of the way through its side.
        """
        return self.conditional_cells(cells).scores(v)

    def conditional_cells(self, cells: Cells) -> Cells:
        """Each side's place given the sides before it; its three logs share an unknown term."""
        logs = np.array([cells.below, cells.mass, cells.above])
        for j in range(1, self.nseries):
            logs[:, :, j] = self.select(range(j + 1)).split(cells.first(j + 1))
        return Cells(logs[0], logs[1], logs[2], cells.point)

    def split(self, cells: Cells) -> Array:
        """`log_measure` of what lies under, within and over the last side, (3, rows)."""
        boxes = cells.under(self.nseries - 1), cells, cells.over(self.nseries - 1)
        return np.array([self.log_measure(box) for box in boxes])

    def orthant_tails(self, orthants: Cells) -> tuple[Array, Array]:
        """The log probabilities of boxes whose sides each reach 0 or 1, and of the rest."""
        inner = np.minimum(self.log_measure(orthants), 0)
        outer = log_complement(inner)
        rows = np.flatnonzero(inner > LOG_LIKELY)
        if len(rows):
            # The complement splits by the first series that leaves the orthant.
            exits = []
            for j in range(self.nseries):
                copula, head = self.select(range(j + 1)), orthants.rows(rows).first(j + 1)
                exits += [copula.log_measure(head.under(j)), copula.log_measure(head.over(j))]
            outer[rows] = reduce(log_add, exits)
            inner[rows] = log_complement(outer[rows])
        return inner, outer

    def _read(self, u: ArrayLike, closed: bool) -> Array:
        values = np.atleast_2d(np.asarray(u, dtype=float))
        if values.ndim != 2 or values.shape[1] != self.nseries:
            raise DataError(
                f"This copula has {self.nseries} series, so it needs an array of shape "
                f"(rows, {self.nseries}), not {values.shape}."
            )
        inside = (values >= 0) & (values <= 1) if closed else (values > 0) & (values < 1)
        if not inside.all():
            raise DataError(
                f"A copula's arguments lie {'' if closed else 'strictly '}between 0 and 1, "
                f"but one is {values[~inside][0]:g}."
            )
        return values


class IndependentCopula(Copula):
    r"""Independent series: :math:`C(u) = \prod_i u_i`.

    Parameters
    ----------
    nseries : int
        The number of series.

    Examples
    --------
    >>> from dfdiag.distributions.copulas import IndependentCopula
    >>> IndependentCopula(2).cdf([0.5, 0.5])
    array([0.25])
    """

    family = "independent"

    def __init__(self, nseries: int = 2) -> None:
        self.nseries = check_integer("nseries", nseries, 1)

    def log_measure(self, cells: Cells) -> Array:
        return cells.mass.sum(axis=1)

    def conditional_cells(self, cells: Cells) -> Cells:
        return cells

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return rng.random((size, self.nseries))

    def select(self, series: Sequence[int]) -> Copula:
        return IndependentCopula(len(series))

    def __repr__(self) -> str:
        return f"IndependentCopula(nseries={self.nseries})"


def check_copula(copula: object) -> Copula:
    """Return `copula` if it is one of ours."""
    if not isinstance(copula, Copula):
        raise OptionError(
            f"Expected a dfdiag copula, not {copula!r}. as_copula() converts those of copulae."
        )
    return copula
