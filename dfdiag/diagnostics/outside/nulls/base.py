"""What a null is, and the plainest one."""

from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from dfdiag.transforms.sample import Sample

S = TypeVar("S", bound=Sample)


class Null(Protocol[S]):
    """The data as they might have been, were the forecasts right."""

    @property
    def draws(self) -> str:
        """What a draw is, completing "499 ..."."""

    @property
    def note(self) -> str:
        """What a reader must know of it, if anything."""

    def draw(self, observed: S, rng: np.random.Generator) -> S:
        """A copy of `observed` with other outcomes and, if need be, other forecasts."""


@dataclass(frozen=True)
class NewOutcomes:
    """Rows are independent: each gets a new outcome, or swaps its own with a member."""

    draws: str = "samples drawn from the forecasts"
    note: str = ""

    def draw(self, observed: S, rng: np.random.Generator) -> S:
        outcomes, forecasts = observed.predictive.null_draw(observed.outcomes, rng)
        return replace(observed, outcomes=outcomes, predictive=forecasts)
