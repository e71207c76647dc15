"""What every part of a model shares: its parameters, its neighbours and its registry."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from types import MappingProxyType
from typing import Generic, TypeVar

from dfdiag.inputs import check_choice


@dataclass(frozen=True)
class Parameter:
    """One parameter of a volatility process, an innovation or a count family.

    Attributes
    ----------
    name : str
        A model appends the series, as in ``omega.sp500``.
    start : float
        The starting value for data of unit variance.
    low, high : float
        The bounds, for data of unit variance.
    units : float
        The power of the data's scale that it carries: 2 for a variance, 0 for a pure number.

    Examples
    --------
    >>> from dfdiag.models import Parameter
    >>> Parameter("omega", start=0.05, low=1e-8, units=2).high
    inf
    """

    name: str
    start: float
    low: float = -inf
    high: float = inf
    units: float = 0


class Part:
    """One exchangeable piece of a model.

    Attributes
    ----------
    name : str
        The option's value, and the word in summaries.
    parameters : sequence of Parameter
    neighbours : mapping
        For a directed test's label, a finding's cause or ``"thin tails"``, the names of the
        parts that answer it, best first. Remedies come from these, and `improve` tries them all.
    nonparametric : bool
        Whether BIC cannot judge it, so that `improve` must compare forecasts.
    """

    name: str
    parameters: Sequence[Parameter] = ()
    neighbours: Mapping[str, Sequence[str]] = MappingProxyType({})
    nonparametric = False


Kind = TypeVar("Kind", bound=Part)


class Registry(Generic[Kind]):
    """The built-in parts behind one option, and the only reader of its strings."""

    def __init__(self, option: str, kind: type[Kind], parts: Sequence[Kind]) -> None:
        self.option, self.kind = option, kind
        self.parts = {part.name: part for part in parts}

    def __iter__(self) -> Iterator[str]:
        return iter(self.parts)

    def read(self, value: object) -> Kind:
        """The part that `value` names or is; a user's own may be a class or an instance."""
        if isinstance(value, type) and issubclass(value, self.kind):
            return value()
        if isinstance(value, self.kind):
            return value
        return self.parts[str(check_choice(self.option, value, self.parts))]
