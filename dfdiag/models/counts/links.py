"""The scale on which a count's past enters its mean: what ``link=`` chooses."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.parts import Part, Registry

# Keeps the mean positive and finite whatever a held-out regressor does to it.
MEAN_RANGE = (1e-150, 1e150)
# Above this a float no longer holds every whole number in a count's range.
LARGEST_MEAN = 1e13

_ANSWERED = ("mean-dynamics", "volatility-dynamics", "location", "seasonality")


class Link(Part):
    """Maps rates, which are means over their exposures, to the recursion's states and back.

    A logarithmic link has an `offset`, which it adds to a count before taking the log.
    """

    def __init__(self, name: str, offset: float, others: tuple[str, ...]) -> None:
        self.name, self.offset, self.logarithmic = name, offset, offset > 0
        self.neighbours = dict.fromkeys(_ANSWERED, others)

    def state(self, rates: Array) -> Array:
        """The states of these rates."""
        return np.log(rates) if self.logarithmic else rates

    def rate(self, states: Array) -> Array:
        """The rates of these states."""
        if self.logarithmic:
            return np.exp(np.clip(states, *np.log(MEAN_RANGE)))
        return np.clip(states, *MEAN_RANGE)

    def input(self, counts: Array, exposure: Array) -> Array:
        """What these counts feed into later states."""
        return self.state((counts + self.offset) / exposure)


LINKS = Registry(
    "link",
    Link,
    [
        Link("identity", 0.0, ("log",)),
        Link("log", 1.0, ("identity", "log-quarter")),
        Link("log-quarter", 0.25, ("identity",)),
    ],
)
