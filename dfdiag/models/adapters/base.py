"""What the adapters share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError, ModelError
from dfdiag.inputs import Dataset
from dfdiag.inputs.labels import printable
from dfdiag.inputs.new_rows import NewRows
from dfdiag.models.base import DensityModel, Estimate
from dfdiag.models.estimation.derivatives import attempt
from dfdiag.models.estimation.optimize import FAILURES, polish
from dfdiag.models.quiet import library_call

if TYPE_CHECKING:
    from statsmodels.base.model import LikelihoodModel, Results

# Twice this gap in log-likelihood is about the 5% critical value of a test of one parameter.
_WELL_BELOW = 2.0


@dataclass(frozen=True)
class Source:
    """What was read from another library's results.

    `loglike` is that library's, in the data's units, for the rows that the adapter's covers.
    `held_out` counts last rows that its fit left out. `fixed` holds parameters in these results
    alone; a refit of the model frees them. A model that can run through missing values has
    `without_gaps`, which takes it, all its rows and the fit's count of them.
    """

    model: DensityModel
    params: Array
    loglike: float
    held_out: int = 0
    estimated: bool = True
    converged: bool = True
    fixed: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    without_gaps: Callable[[Any, Dataset, int], DensityModel] | None = None

    def given_except(self, estimated: Collection[str]) -> "Source":
        """For results at given parameters, of which the library still estimates these."""
        if not estimated:
            return replace(self, estimated=False)
        values = zip(self.model.param_names, self.params, strict=True)
        note = (
            "The parameters were not estimated on these rows, and are tested as given. Only the "
            "variance was, and is estimated again in each draw."
        )
        fixed = {name: float(value) for name, value in values if name not in estimated}
        return replace(self, fixed=fixed, notes=(*self.notes, note))


@dataclass(frozen=True, eq=False)
class Spec:
    """What defines an adapted model apart from its data.

    `held` lists the parameters that the library held, with their values. `loglike` is where its
    estimator stopped, if it ran. Saved results hold a spec, so a new field needs a plain default.
    """

    title: str
    param_names: tuple[str, ...]
    params: Array
    bounds: Any = None
    burn: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    held: tuple[tuple[str, float], ...] = ()
    new_rows: NewRows = NewRows()  # noqa: RUF009
    loglike: float | None = None

    def __post_init__(self) -> None:
        held = tuple((printable(name), float(value)) for name, value in self.held)
        names = tuple(map(printable, self.param_names))
        vars(self).update(title=printable(self.title), param_names=names, held=held)


class Adapter(DensityModel):
    """Another library's model, refitted by that library's estimator."""

    def __init__(self, endog: Any, exog: Any = None, *, spec: Spec) -> None:
        self.spec, self.options = spec, spec.options
        super().__init__(endog, exog)
        self.param_names, self.start_params = list(spec.param_names), spec.params
        self.bounds, self.burn = spec.bounds, spec.burn

    def title(self) -> str:
        """The library and its name for the model."""
        return self.spec.title

    def held_params(self) -> dict[str, float]:
        """The parameters that the library held, which every refit holds too."""
        return dict(self.spec.held)

    def cautions(self, params: Array) -> list[str]:
        """Whether the library's estimates, on their own rows, are well below a refit."""
        higher = self.higher_maximum(params)
        if higher is None:
            return []
        gain, held_out = higher[0], len(self.endog) - self.nobs_fit
        call = f"results.model.fit({f'holdout={held_out}' if held_out else ''})"
        return [
            f"The fit stopped short of the maximum: {call} reaches a log-likelihood that is "
            f"{gain:.1f} higher. A rejection may be the fault of these estimates and not of the "
            "model, so test that fit instead."
        ]

    def higher_maximum(self, params: Array) -> tuple[float, Array] | None:
        """A refit's gain and estimates, if `params` are the library's and lie well below it."""
        reported = self.spec.loglike
        if reported is None or not np.isclose(
            self._loglike_at(params), reported, rtol=1e-7, atol=1e-3
        ):
            return None
        if self._refit is None:
            return None
        gain = self._loglike_at(self._refit) - reported
        return (gain, self._refit) if gain >= _WELL_BELOW else None

    def check_estimates(self, params: Array) -> None:
        """Refuse the library's estimates if a test of them would mislead."""

    def new_rows(self, data: Any, exog: Any, horizon: int = 0) -> tuple[Any, Any]:
        """Further rows, with the columns that the library built from a formula."""
        return self.spec.new_rows.read(self.dataset, data, exog, horizon)

    def simulate(self, params: Array, nobs: int, rng: np.random.Generator, start: int) -> Array:
        """New rows that continue ``endog[:start]``."""
        return self.simulate_paths(np.asarray(params, dtype=float), nobs, 1, rng, start)[0]

    def library_fit(self, start: Array | None, fixed: Mapping[int, float]) -> Estimate:
        """The library's own estimate, from its own starting values if `start` is None."""
        raise NotImplementedError

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Fit as the user did, and again from `start` if that fails or ends below it.

        These optimisers can stop where they begin. Begun at the bootstrap's true parameters,
        they would hide the estimation error that it is there to measure. A cold fit then climbs on.
        """
        origin = np.array(self.start_params if start is None else start)
        origin[list(fixed)] = list(fixed.values())
        found = self.best_fit([None, origin], fixed, enough=self._loglike_at(origin) - 1e-3)
        return found if start is not None else self.polished(found, fixed)

    def polished(self, found: Estimate, fixed: Mapping[int, float]) -> Estimate:
        """`found`, or a higher point near it that the library's optimiser missed."""
        with library_call():
            return polish(self, found, fixed, self.admits)

    def admits(self, params: Array) -> bool:
        """Whether parameters within `bounds` meet the library's other constraints."""
        return True

    def best_fit(
        self, starts: list[Array | None], fixed: Mapping[int, float], enough: float
    ) -> Estimate:
        """The library's best fit from `starts`, or the first whose likelihood is `enough`."""
        found: list[tuple[bool, float, Estimate]] = []
        for origin in starts:
            try:
                with library_call():
                    estimate = self.library_fit(origin, fixed)
            except FAILURES as error:
                reason = error
                continue
            found.append((estimate.converged, self._loglike_at(estimate.params), estimate))
            if estimate.converged and found[-1][1] >= enough:
                break
        if not found:
            raise EstimationError(f"{self.title()} could not be fitted: {reason}")
        return max(found, key=lambda entry: entry[:2])[2]

    def exog_rows(self, start: int, stop: int) -> Array:
        """Those rows of `exog`, with no columns if there are no regressors."""
        return np.empty((stop - start, 0)) if self.exog is None else self.exog[start:stop]

    def free_regressors(self) -> tuple[Array, Sequence[str]]:
        """The window's columns whose coefficients are estimated, and their names."""
        # Columns after `k_exog` belong to another equation.
        names, held = self.dataset.exog_names[: self.options.get("k_exog")], self.held_params()
        free = [at for at, name in enumerate(names) if name not in held]
        return self.exog_rows(0, self.nobs_fit)[:, free], [names[at] for at in free]

    def _wants_labels(self) -> bool:
        return False

    @cached_property
    def _refit(self) -> Array | None:
        held = {self.param_names.index(name): value for name, value in self.spec.held}
        window = self.on_data(self.dataset.rows(0, self.nobs_fit), self.nobs_fit)
        try:
            return window.estimate(None, held, self.methods[0]).params
        except FAILURES:
            return None

    def _loglike_at(self, params: Array) -> float:
        rows = attempt(self.loglikeobs, params)
        return -np.inf if rows is None else float(rows.sum())


def refuse(what: str) -> ModelError:
    """The error for a model that no adapter covers."""
    return ModelError(
        f"from_results cannot take {what}. Pass the outcomes and their one-step predictive "
        "distributions to dfdiag.evaluate, or write the model as a dfdiag.DensityModel."
    )


def regressors(endog: Any, *blocks: tuple[Any, Any]) -> pd.DataFrame | Array | None:
    """Blocks of (values, names) side by side on the rows of `endog`; None for no columns."""
    used = [(np.asarray(v, dtype=float), n) for v, n in blocks if v is not None and np.size(v)]
    if not used:
        return None
    values = np.column_stack([block for block, _ in used])
    if all(names is None for _, names in used):
        return values
    labels: list[Any] = []
    for block, names in used:
        width = block.size // len(block)
        labels += [f"x{len(labels) + j + 1}" for j in range(width)] if names is None else names
    index = endog.index if isinstance(endog, pd.Series | pd.DataFrame) else None
    return pd.DataFrame(values, index=index, columns=labels)


def named(values: Any) -> tuple[Any, list[Any] | None]:
    """Regressors as a block for `regressors`, with their names if they have any."""
    if isinstance(values, pd.Series):
        return values, None if values.name is None else [values.name]
    labelled = isinstance(values, pd.DataFrame) and not isinstance(values.columns, pd.RangeIndex)
    return values, list(values.columns) if labelled else None


def survives_transform(library: "LikelihoodModel", params: Array) -> bool:
    """Whether statsmodels' optimiser, which searches transformed parameters, can reach these."""
    again = library.transform_params(library.untransform_params(params))
    return bool(np.allclose(again, params, rtol=1e-6, atol=1e-12))


def optimiser_converged(fitted: "Results") -> bool:
    """Whether a statsmodels optimiser reached a flat point, whatever stopped it there."""
    report = getattr(fitted, "mle_retvals", None) or {}
    gradient = np.abs(report.get("gopt", [np.inf]))
    return bool(report.get("converged", True) or gradient.max() < 1e-3)
