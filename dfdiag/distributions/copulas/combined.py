"""Copulas made from other copulas."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.base import Copula, check_copula
from dfdiag.distributions.copulas.cells import Cells, log_add
from dfdiag.exceptions import OptionError


class SurvivalCopula(Copula):
    """The copula of ``1 - U``, which swaps the tails.

    González-Rivera and Sun (2014) call the survival Gumbel copula the inverse Gumbel.

    Parameters
    ----------
    copula : Copula
        The copula of ``U``.

    Examples
    --------
    >>> from dfdiag.distributions.copulas import GumbelCopula, SurvivalCopula
    >>> SurvivalCopula(GumbelCopula(2.0)).logpdf([[0.05, 0.05], [0.95, 0.95]]).round(2)
    array([2.03, 1.27])
    """

    def __init__(self, copula: Copula) -> None:
        self.copula = check_copula(copula)
        self.nseries, self.family = copula.nseries, f"survival-{copula.family}"
        self.integrated = copula.integrated

    def log_measure(self, cells: Cells) -> Array:
        return self.copula.log_measure(cells.flipped)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return 1 - self.copula.draw(size, rng)

    def select(self, series: Sequence[int]) -> Copula:
        return SurvivalCopula(self.copula.select(series))

    def __repr__(self) -> str:
        return f"SurvivalCopula({self.copula!r})"


class MixtureCopula(Copula):
    r"""A weighted average of copulas: :math:`C(u) = \sum_k w_k C_k(u)`.

    Parameters
    ----------
    copulas : sequence of Copula
        The components, all of the same number of series.
    weights : array_like, optional
        Not negative, and adding to one. Equal by default.

    Examples
    --------
    >>> from dfdiag.distributions.copulas import GaussianCopula, IndependentCopula, MixtureCopula
    >>> MixtureCopula([GaussianCopula(0.5), IndependentCopula()], [0.6, 0.4]).cdf([0.5, 0.5])
    array([0.3])
    """

    family = "mixture"

    def __init__(self, copulas: Sequence[Copula], weights: ArrayLike | None = None) -> None:
        self.copulas = [check_copula(copula) for copula in copulas]
        if len({copula.nseries for copula in self.copulas}) != 1:
            raise OptionError("A mixture needs copulas that all have the same number of series.")
        count = len(self.copulas)
        shares = np.full(count, 1 / count) if weights is None else np.array(weights, dtype=float)
        if shares.shape != (count,) or not (shares.min() >= 0 and abs(shares.sum() - 1) < 1e-8):
            raise OptionError(
                f"A mixture of {count} copulas needs {count} weights that are not negative "
                f"and add to 1, not {shares.tolist()}."
            )
        self.weights = shares / shares.sum()
        self.nseries = self.copulas[0].nseries
        self.integrated = any(copula.integrated for copula in self.copulas)

    def log_measure(self, cells: Cells) -> Array:
        parts = zip(self.weights, self.copulas, strict=True)
        return reduce(log_add, (np.log(w) + copula.log_measure(cells) for w, copula in parts if w))

    def orthant_tails(self, orthants: Cells) -> tuple[Array, Array]:
        parts = zip(self.weights, self.copulas, strict=True)
        tails = reduce(log_add, (np.log(w) + c.orthant_tails(orthants) for w, c in parts if w))
        return tails[0], tails[1]

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.copulas), size, p=self.weights)
        u = np.empty((size, self.nseries))
        for k, copula in enumerate(self.copulas):
            rows = np.flatnonzero(chosen == k)
            u[rows] = copula.draw(len(rows), rng)
        return u

    def select(self, series: Sequence[int]) -> Copula:
        return MixtureCopula([copula.select(series) for copula in self.copulas], self.weights)

    def __repr__(self) -> str:
        return f"MixtureCopula({self.copulas!r}, weights={self.weights.round(4).tolist()})"
