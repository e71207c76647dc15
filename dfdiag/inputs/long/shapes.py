"""How a kind of forecast lies in the rows of a long table."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.inputs.levels import as_written, crossings
from dfdiag.inputs.long.keys import label_codes, numbers, refuse


class Fault(NamedTuple):
    """Which of the forecasts' values are wrong, how, and what to do."""

    cells: Array
    problem: str
    remedy: str


class Answers(NamedTuple):
    """The column `name` of outcomes. Rows of one `group` differ only in the column `within`."""

    frame: pd.DataFrame
    name: Hashable
    within: Hashable
    group: Array
    labels: pd.Index


Axis: TypeAlias = tuple[Array, Array | pd.CategoricalDtype | None]


class Shape(NamedTuple):
    """A forecast is one row with the roles `values`, or a row for each label of the role `within`.

    `axis` numbers those labels, and gives their values if all forecasts share them, as levels do.
    `faults` checks the matrix of values. A hub calls such rows `output_type`.

    If the values are `chances`, `seen` may turn the outcomes into numbers, with -1 for an unknown
    label, and `edges` may give each forecast's bins, from the roles `within` and `beside`.
    """

    values: tuple[str, ...]
    faults: Callable[[Array], list[Fault]]
    within: str | None = None
    axis: Callable[[pd.DataFrame, Hashable], Axis] | None = None
    output_type: str | None = None
    chances: bool = False
    beside: tuple[str, ...] = ()
    edges: Callable[[pd.DataFrame, Mapping[str, Hashable], Array], Array] | None = None
    seen: Callable[[Answers], Array] | None = None

    @property
    def roles(self) -> tuple[str, ...]:
        return self.values if self.within is None else (*self.values, self.within, *self.beside)

    def outcomes(self, answers: Answers) -> Array:
        """The outcomes as numbers."""
        return numbers(answers.frame, answers.name) if self.seen is None else self.seen(answers)


Shapes: TypeAlias = Mapping[str, Shape]


def parameters(*roles: str) -> Shape:
    """A row of parameters, of which the second is a scale."""

    def faults(values: Array) -> list[Fault]:
        negative = (values <= 0) & (np.arange(len(roles)) == 1)
        return [
            Fault(np.isnan(values), "A parameter is missing", "Drop them."),
            Fault(negative, f"{roles[1]!r} is not positive", "Drop them."),
        ]

    return Shape(roles, faults)


def in_order(values: Array) -> Array:
    """Each forecast's quantiles sorted, with the absent ones left in their places."""
    present, rising = ~np.isnan(values), np.sort(values, axis=1)
    ordered = np.full(values.shape, np.nan)
    ordered[present] = rising[~np.isnan(rising)]
    return ordered


def _crossing(values: Array) -> list[Fault]:
    problem = "The quantiles cross: one is below that of a lower level"
    return [Fault(crossings(values)[0], problem, 'Check the levels, or pass crossing="sort".')]


def _read_levels(frame: pd.DataFrame, name: Hashable) -> tuple[Array, Array]:
    codes, distinct = pd.factorize(frame[name])
    given = as_written(numbers(pd.DataFrame({name: np.asarray(distinct)}), name)).round(9)
    remedy = "Divide percentages by 100, and drop the levels 0 and 1."
    refuse(frame, ~((given > 0) & (given < 1))[codes], f"{name!r} is not inside (0, 1)", remedy)
    levels, at = np.unique(given, return_inverse=True)
    return at[codes], levels


QUANTILES = Shape(("value",), _crossing, "level", _read_levels, "quantile")
SAMPLES = Shape(
    ("value",),
    lambda _: [],
    "sample",
    lambda frame, name: (label_codes(frame[name]), None),
    "sample",
)
