"""What estimation needs of a model."""

from collections.abc import Mapping
from typing import Any, Protocol, Self

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.inputs import Dataset


class Estimable(Protocol):
    """The part of `DensityModel` that optimisers, covariances and schemes call."""

    dataset: Dataset
    endog: Array
    nobs_fit: int
    nseries: int
    burn: int
    param_names: Any
    start_params: Any
    bounds: Any
    methods: tuple[str, ...]
    cov_types: tuple[str, ...]

    def loglikeobs(self, params: Any) -> Array: ...
    def loglike(self, params: Any) -> float: ...
    def score_obs(self, params: Any) -> Array: ...
    def score(self, params: Any) -> Array: ...
    def hessian(self, params: Any) -> Array: ...
    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Any: ...
    def predictive_from(self, params: Array, first: int) -> Distribution: ...
    def held_params(self) -> dict[str, float]: ...
    def on_data(self, dataset: Dataset, nobs_fit: int) -> Self: ...
    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]: ...
