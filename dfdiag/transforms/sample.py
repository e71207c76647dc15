"""Outcomes beside their forecasts: what every test is a function of."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Ensemble
from dfdiag.exceptions import ModelError, NoClosedForm, NotApplicable, OptionError
from dfdiag.inputs.keywords import argument_names
from dfdiag.inputs.lazy_index import changed, lazy_index
from dfdiag.transforms import paths, portfolios, q_scores, residuals, scans
from dfdiag.transforms.noise import Noise

KINDS: dict[str, Callable[..., Array]] = {
    "rosenblatt": residuals.rosenblatt,
    "marginal": residuals.marginal,
    "aggregated": residuals.aggregated,
    "cs1": residuals.aggregated,
    "cs2": residuals.ratio,
    "stacked": residuals.stacked,
    "q": q_scores.q_score,
    "mn": q_scores.components,
    "mn1": q_scores.first_component,
    "linear": scans.linear,
    "portfolios": portfolios.rosenblatt_of_portfolios,
    "contour": scans.contour,
    "function": scans.by_function,
    "path": paths.path,
}
# For forecasts that are simulated paths, some rows at a time: what the steps before the last add to
# the outcome, (rows, paths, series), and the last step's distribution after each of those paths.
LastSteps: TypeAlias = Callable[[np.random.Generator], Iterator[tuple[Array, Distribution]]]
MAX_ENSEMBLE_VALUES = 20_000_000


@lazy_index
@dataclass(eq=False)
class Sample:
    """The evaluation rows of the data, or of one bootstrap draw.

    A test's ``statistics(sample)`` receives one of these.

    Attributes
    ----------
    outcomes : ndarray, (rows, series)
    predictive : Distribution
        The one-step forecast of each row.
    index, columns : pandas.Index
        The labels of the rows and of the series.
    names : sequence of str
    horizon : int
        How many rows ahead the forecasts were made; fewer lags than that overlap.

    Examples
    --------
    >>> import dfdiag
    >>> sample = dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=40).sample(rng=0)
    >>> sample.z("rosenblatt").shape, sample.pit("contour").shape
    ((40, 3), (40,))
    """

    outcomes: Array
    predictive: Distribution
    index: pd.Index
    columns: pd.Index
    names: Sequence[str]
    noise: Noise
    first_row: int = 0
    order: tuple[int, ...] | None = None
    moments_ahead: Callable[[int, Array], tuple[Array, Array]] | None = None
    paths_ahead: Callable[[Array, int, int, Noise], Iterator[Array]] | None = None
    horizon: int = 1
    last_steps: LastSteps | None = None
    _cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.outcomes)

    @property
    def nseries(self) -> int:
        """The number of series."""
        return int(self.outcomes.shape[1])

    @property
    def ordered_names(self) -> Sequence[str]:
        """The names of the Rosenblatt residuals' columns."""
        return self.names if self.order is None else [self.names[at] for at in self.order]

    def whole_dates(self, stops: Array) -> Array:
        """These numbers of rows, each raised until it parts no date."""
        return stops

    def z(self, kind: str = "rosenblatt", **options: object) -> Array:
        """The quantile residuals of a `kind`; see `DensityResults.pit`. Cached and read-only."""
        key = (kind, *options, *map(_cache_key, options.values()))
        if key not in self._cache:
            values = _transform(kind, tuple(options))(self, **options)
            if values.size and math.isnan(values.min()):
                first = np.argwhere(np.isnan(values))[0][0]
                where = f" at {self.index[first]}" if len(values) == self.nobs else ""
                raise ModelError(
                    f"A {kind} PIT is NaN{where}: the forecast's parameters are missing or "
                    "invalid. Leave out the rows that have no forecast."
                )
            values.flags.writeable = False
            # The options are kept so that the ids in the key stay theirs.
            self._cache[key] = values, options
        return self._cache[key][0]

    def pit(self, kind: str = "rosenblatt", **options: object) -> Array:
        """The PITs of a `kind`: the normal distribution function of `z`."""
        return ndtr(self.z(kind, **options))

    def labelled_z(self, kind: str = "rosenblatt", **options: Any) -> pd.DataFrame | pd.Series:
        """`z` under the labels of the data."""
        values = self.z(kind, **options).copy()
        if kind == "mn":
            components = [f"PC{number + 1}" for number in range(self.nseries)]
            return pd.DataFrame(values, index=self.index, columns=components)
        if kind == "portfolios":
            names = portfolios.read_portfolios(options["weights"], self.columns, self.index)
            return pd.DataFrame(values, index=self.index, columns=list(names))
        if values.ndim == 2:
            order = None if kind == "marginal" else residuals.resolve_order(self, **options)
            columns = self.columns if order is None else self.columns[list(order)]
            return pd.DataFrame(values, index=self.index, columns=columns)
        index = self.index.repeat(self.nseries) if kind == "stacked" else self.index
        if kind == "path":
            steps = options.get("steps", paths.DEFAULT_STEPS)
            index = index[
                paths.origins(self.nobs, steps, options.get("overlap", False)) + steps - 1
            ]
        return pd.Series(values, index=index, name=kind)

    def multistep(self, horizon: int, weights: Array) -> tuple[Array, Array]:
        """A portfolio's means and expected one-step variances, made 1 to `horizon` rows ahead.

        Each is (horizon, rows), with NaN where the origin lies before the first forecast.
        """
        if self.moments_ahead is None:
            raise NotApplicable("needs a model's multi-step forecasts")
        return self.moments_ahead(horizon, weights)

    @cached_property
    def uniforms(self) -> Array:
        """The numbers that break ties, (rows, series)."""
        return self.noise.uniforms(self.first_row, self.nobs, self.nseries)

    def rerandomised(self, count: int) -> Iterator["Sample"]:
        """``count - 1`` samples that differ from this one only in how ties are broken.

        With this one, each row's numbers are evenly spaced round the unit interval, in a random
        order. A mean over them all is then far less noisy than one over independent numbers.
        """
        shifts = np.broadcast_to(np.arange(1, count) / count, (*self.outcomes.shape, count - 1))
        shuffled = self.noise.generator("randomisations").permuted(shifts, axis=-1)
        for shift in np.moveaxis(shuffled, -1, 0):
            yield self.with_uniforms(np.maximum((self.uniforms + shift) % 1, 2.0**-54))

    def with_uniforms(self, uniforms: Array) -> "Sample":
        """The same outcomes and forecasts, with ties broken by `uniforms`."""
        members = {key: kept for key, kept in self._cache.items() if key[0] == "members"}
        return changed(self, uniforms=uniforms, _cache=members)

    @property
    def randomised(self) -> bool:
        """Whether any transform so far has used random numbers."""
        return "uniforms" in vars(self)

    @property
    def ensemble(self) -> Ensemble:
        """Many draws from each forecast, for quantities that have no closed form."""
        return self.members(int(np.clip(MAX_ENSEMBLE_VALUES // self.outcomes.size, 99, 4999)))

    def members(self, size: int) -> Ensemble:
        """The forecasts as `size` draws a row; an ensemble keeps its own members."""
        key = ("members", inputs.check_integer("draws", size, 1))
        if key not in self._cache:
            inputs.check_count("draws", size, 16 * self.outcomes.size)
            rng = self.noise.generator("members")
            try:
                self._cache[key] = Ensemble.unchecked(self.predictive.members(size, rng))
            except NoClosedForm as reason:
                raise NotApplicable(str(reason)) from None
        return self._cache[key]

    def remember(self, name: str, compute: Callable[["Sample"], Any]) -> Any:
        """``compute(self)``, computed once for the transforms that share it."""
        if name not in self._cache:
            self._cache[name] = compute(self)
        return self._cache[name]


def _cache_key(value: object) -> Hashable:
    return value if value is None or isinstance(value, str | int | float) else ("id", id(value))


@lru_cache(maxsize=128)
def _transform(kind: str, options: tuple[str, ...]) -> Callable[..., Array]:
    """The transform of a `kind`, if it has these options."""
    transform = KINDS[inputs.check_choice("kind", kind, KINDS)]
    choices = list(argument_names(transform)[0][1:])
    for name in options:
        if name not in choices:
            raise OptionError(f"The {kind} PIT has no option {name!r}. Its options are {choices}.")
    return transform
