"""What a count family must and may provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.models.counts.families import numerical
from dfdiag.models.parts import Part

# Row by row: the log probability, (rows,); its gradient, (m, rows); its Hessian, (m, m, rows).
Derivatives: TypeAlias = tuple[Array, Array, Array]


class CompiledQuantile(NamedTuple):
    """A kernel of ``(u, mean, dispersion)``, its dispersion, and the share of extra zeros."""

    kernel: Callable[[float, float, float], float]
    dispersion: Any
    zero: Any = 0.0


class CountFamily(Part, ABC):
    """The distribution of a count, given its mean and the family's own parameters.

    A subclass sets `name` and `parameters`, and writes `logpmf` and `variance`. Their
    arguments are NumPy arrays that broadcast, with one more for each of `parameters`.
    Everything else is derived from those two; the other methods are only for speed.

    Attributes
    ----------
    name : str
    parameters : sequence of Parameter
        ``dispersion_exog=`` multiplies the one named ``"dispersion"``.
    quadratic : bool
        Whether the variance is ``mean + c * mean**2``, which gives exact forecast covariances.

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> class Geometric(dfdiag.models.CountFamily):
    ...     name = "geometric"
    ...     def logpmf(self, y, mean):
    ...         return y * np.log(mean) - (y + 1) * np.log1p(mean)
    ...     def variance(self, mean):
    ...         return mean + mean**2
    >>> y = np.random.default_rng(0).geometric(0.25, 300) - 1
    >>> dfdiag.CountCopulaModel(y, family=Geometric).fit().converged
    True
    """

    quadratic = False
    # Whether the log mean's information is mean**2 / variance, and unrelated to the shape's.
    orthogonal = False

    @property
    def title(self) -> str:
        """The family's name in summaries."""
        return self.name[:1].upper() + self.name[1:]

    @property
    def names(self) -> list[str]:
        """The names of `parameters`."""
        return [parameter.name for parameter in self.parameters]

    @abstractmethod
    def logpmf(self, y: Array, mean: Array, *shape: Any) -> Array:
        """The log probability of the counts `y`."""

    @abstractmethod
    def variance(self, mean: Array, *shape: Any) -> Array:
        """The variance."""

    # Below, `y` and `mean` are (rows,), and each of `shape` is that or a number.

    def start(self, y: Array, mean: Array) -> list[float]:
        """Starting values of `parameters`, given counts and rough means."""
        return [parameter.start for parameter in self.parameters]

    def derivatives(self, y: Array, mean: Array, *shape: Any) -> Derivatives:
        """`logpmf`, with or without its ``log(y!)``, and its derivatives by log mean and shape."""
        return numerical.derivatives(self.logpmf, self.parameters, y, mean, shape)

    def log_cells(self, y: Array, mean: Array, *shape: Any) -> tuple[Array, Array, Array]:
        """The logs of ``P(Y < y)``, ``P(Y = y)`` and ``P(Y > y)``."""
        return numerical.log_cells(self.logpmf, y, (mean, *shape))

    def partial_mean(self, y: Array, mean: Array, *shape: Any) -> Array:
        """``E[Y; Y <= y]``, from which expected shortfalls come."""
        return numerical.partial_mean(self.logpmf, y, (mean, *shape))

    def quantile(self, u: Array, mean: Array, *shape: Any) -> Array:
        """The least counts whose distribution function reaches `u`, which is (rows, size)."""
        compiled = self.compiled_quantile(*shape)
        if compiled is None:
            return numerical.quantile(self.logpmf, u, (mean, *shape))
        from dfdiag.models.counts.simulation_kernel import quantiles

        return quantiles(compiled.kernel, np.array(u, order="C"), *by_row(mean, *compiled[1:]))

    def compiled_quantile(self, *shape: Any) -> CompiledQuantile | None:
        """What lets a whole path be simulated in compiled code."""
        return None

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def by_row(first: Array, *others: Any) -> list[Array]:
    """Arrays of the shape of `first`, as kernels take them."""
    return [np.full(first.shape, values, dtype=float) for values in (first, *others)]


def check_family(family: CountFamily) -> None:
    """Refuse a user's family whose probabilities, mean and variance do not agree."""
    name, mean = type(family).__name__, np.array([1.5])
    if not isinstance(getattr(family, "name", None), str):
        raise ModelError(f'{name} needs a name, such as name = "{name.lower()}".')
    y, shape = np.arange(100_000.0), [parameter.start for parameter in family.parameters]
    with np.errstate(all="ignore"):
        mass = np.exp(family.logpmf(y, mean, *shape))
    for what, found, stated in (
        ("total probability", mass.sum(), 1.0),
        ("mean", mass @ y, mean[0]),
        ("variance", mass @ (y - mean) ** 2, np.ravel(family.variance(mean, *shape))[0]),
    ):
        if not abs(found / stated - 1) < (0.05 if what == "variance" else 1e-4):
            raise ModelError(
                f"At a mean of {mean[0]:g} and its starting values, {name}.logpmf has a {what} of "
                f"{found:.6g}, not {stated:.6g}. It must be normalised, and be given its mean."
            )
