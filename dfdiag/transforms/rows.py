"""What a transform needs of a `Sample`, which in turn offers every transform."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import pandas as pd

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Ensemble
from dfdiag.transforms.noise import Noise


class Rows(Protocol):
    """Outcomes beside their forecasts; `Sample` documents each member."""

    outcomes: Array
    predictive: Distribution
    index: pd.Index
    columns: pd.Index
    noise: Noise
    order: tuple[int, ...] | None
    paths_ahead: Callable[[Array, int, int, Noise], Iterator[Array]] | None

    @property
    def nobs(self) -> int: ...

    @property
    def nseries(self) -> int: ...

    @property
    def uniforms(self) -> Array: ...

    def z(self, kind: str = ..., **options: object) -> Array: ...

    def members(self, size: int) -> Ensemble: ...

    def remember(self, name: str, compute: Callable[[Any], Any]) -> Any: ...
