"""A fitted model as the bootstrap sees it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import REVISION, Description
from dfdiag.exceptions import EstimationError, ModelError
from dfdiag.inputs import Dataset
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.idle import first_estimand
from dfdiag.models.estimation.plan import SCHEMES, Plan
from dfdiag.models.estimation.schemes import Forecaster, Window, estimate_windows, given_window
from dfdiag.models.improvement.outcome import IGNORES_SEARCH
from dfdiag.models.improvement.remedies import Adviser
from dfdiag.models.results import summary
from dfdiag.report.reported import RecordSummary
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

LONG_PATH = 100_000


@dataclass(frozen=True, eq=False)
class ModelExperiment:
    """Simulates from the first window's parameters and repeats the plan on each sample."""

    model: ModelCore
    plan: Plan
    windows: Sequence[Window]
    refit: bool = True
    order: tuple[int, ...] | None = None
    revision: int = REVISION

    @property
    def refits(self) -> bool:
        return self.refit and self.plan.estimated

    @cached_property
    def null_params(self) -> Array:
        """What the draws are simulated from."""
        params, plan = self.windows[0].params, self.plan
        if not self.refits or self.revision == 1:
            return params
        first = first_estimand(self.model, plan)
        free = ~np.isin(first.model.param_names, list(plan.fixed))
        return first.widened(first.model.null_params(first.narrowed(params), free))

    @cached_property
    def _null_model(self) -> ModelCore:
        return self.model.held_at(self.null_params)

    def without_refits(self) -> Self:
        return replace(self, refit=False)

    def as_of(self, revision: int) -> Self:
        return replace(self, revision=revision)

    def observed(self, noise: Noise | None = None) -> Sample:
        return self._sample(self.model, self.windows, noise or Noise(0))

    def draw(self, noise: Noise) -> Sample:
        params = self.null_params
        dataset = _simulated(self._null_model, params, noise.generator("simulation"))
        return self._refitted(dataset, params, noise)

    def with_outcomes(self, outcomes: Array, noise: Noise) -> Sample:
        """The sample if the evaluation rows had been these, estimated again as a draw is."""
        endog = np.vstack([self.model.endog[: self.plan.first], outcomes])
        dataset = self.model.dataset.with_endog(endog)
        return self._refitted(dataset, self.windows[0].params, noise)

    def _refitted(self, dataset: Dataset, params: Array, noise: Noise) -> Sample:
        model = self.model.on_data(dataset, self.plan.nobs_fit)
        if not self.refits:
            return self._sample(model, [given_window(model, self.plan, params)], noise)
        windows = estimate_windows(model, self.plan, params)
        if not windows[0].converged:
            raise EstimationError("The refit converged from neither a warm nor a cold start.")
        return self._sample(model, windows, noise)

    def simulated(self, noise: Noise) -> Dataset:
        """A sample like the data from the fitted model: the truth of a power study."""
        return _simulated(self.model, self.windows[0].params, noise.generator("simulation"))

    def estimation_effect(self, statistic: Callable[[Sample], Array], seed: int) -> Array:
        params, noise = self.windows[0].params, Noise(seed).child("long path")
        nobs = LONG_PATH // max(1, self.model.nseries**2 // 25)
        blank = self.model.on_data(_stretched(self.model.dataset, nobs), self.plan.nobs_fit)
        dataset = _simulated(blank, params, noise.generator("simulation"))
        model = self.model.on_data(dataset, self.plan.nobs_fit)

        def at(trial: Array) -> Array:
            window = Window(0, model.nobs_fit, model.burn, len(dataset), trial, True)
            return np.asarray(statistic(self._sample(model, [window], noise)))

        if not self.refits:
            return np.zeros((len(at(params)), 0))
        cov = np.nan_to_num(self._results().cov_params_default)
        sd = np.sqrt(np.maximum(np.diag(cov), 0))
        used = np.flatnonzero(sd)
        step = 0.05  # Standard errors: inside the domain, and above the noise of a rank.
        slopes = [(at(params + d) - at(params - d)) / (2 * step) for d in np.diag(step * sd)[used]]
        values, vectors = np.linalg.eigh(cov[np.ix_(used, used)] / np.outer(sd[used], sd[used]))
        root = vectors * np.sqrt(np.maximum(values, 0) * (len(self.model.endog) - self.plan.first))
        return np.reshape(slopes, (len(used), len(at(params)))).T @ root

    def description(self) -> Description:
        held = "simulated samples at fixed parameters"
        notes = summary.cautions(self.model, self.plan, self.windows)
        if self.plan.searched and self.plan.in_sample:
            notes.append(IGNORES_SEARCH)
        if self.plan.estimated and not self.refit:
            notes.append("With refit=False the p-values treat the estimates as the true values.")
        return Description(
            facts=summary.evaluation_facts(self.model, self.plan),
            draws="simulated samples, each re-estimated" if self.refits else held,
            notes=notes,
            remedy=Adviser(self.model, self.plan, self._residuals),
            fits=len(self.windows) * self.refits,
            in_sample=self.plan.in_sample,
            own_simulator=not type(self.model).__module__.startswith("dfdiag."),
        )

    def model_summary(self) -> RecordSummary:
        return self._results().summary()

    def identity(self) -> list[Array]:
        model, plan = self.model, self.plan
        given = [model.endog, model.exog, *(side.values for side in model.dataset.side.values())]
        data = np.hstack([columns for columns in given if columns is not None])
        settings = [plan.nobs_fit, plan.first, plan.refit_every, SCHEMES.index(plan.scheme)]
        settings += [model.methods.index(plan.method), self.refits, *(self.order or ())]
        settings += [-plan.start] * bool(plan.start)
        held = np.isin(model.param_names, list(plan.fixed))
        return [data, self.windows[0].params, np.array(settings, dtype=float), held]

    def _residuals(self) -> Array:
        return self.observed().z("marginal")

    def _results(self) -> Any:
        return self.model.results_class(self.model, self.plan, self.windows)

    def _sample(self, model: ModelCore, windows: Sequence[Window], noise: Noise) -> Sample:
        first, dataset, forecaster = windows[0].first, model.dataset, Forecaster(model, windows)
        return Sample(
            outcomes=model.endog[first:],
            predictive=forecaster.predictive(),
            index=dataset.cut(slice(first, None)),
            columns=dataset.columns,
            names=dataset.names,
            noise=noise,
            first_row=first,
            order=self.order,
            moments_ahead=forecaster.multistep,
            paths_ahead=partial(_paths, model, windows),
        )


def checked_rows(model: ModelCore, rows: Array, nobs: int) -> Array:
    """What `simulate` returned, as (nobs, series)."""
    rows = np.asarray(rows, dtype=float)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.shape != (nobs, model.nseries):
        raise ModelError(f"simulate() gave the shape {rows.shape}, not {(nobs, model.nseries)}.")
    if not np.isfinite(rows).all():
        raise ModelError("simulate() gave values that are not finite. Is the model explosive?")
    return rows


def _simulated(model: ModelCore, params: Array, rng: np.random.Generator) -> Dataset:
    """A sample of the full length, with the same start-up rows and regressors."""
    endog, nobs = model.endog.copy(), len(model.endog) - model.burn
    endog[model.burn :] = checked_rows(model, model.simulate(params, nobs, rng, model.burn), nobs)
    return model.dataset.with_endog(endog)


def _stretched(dataset: Dataset, nobs: int) -> Dataset:
    """At least `nobs` rows, by repeating the data and their regressors."""
    rows = np.arange(max(nobs, len(dataset))) % len(dataset)
    return replace(dataset.take(rows), index=pd.RangeIndex(len(rows)))


def _paths(
    model: ModelCore,
    windows: Sequence[Window],
    starts: Array,
    steps: int,
    npaths: int,
    noise: Noise,
) -> Iterator[Array]:
    """Simulated paths from each of the evaluation rows `starts`, under its own window."""
    rows = starts + windows[0].first
    for window in windows:
        own = rows[(window.first <= rows) & (rows < window.last)]
        if len(own):
            view = window.model(model, min(window.last + steps - 1, len(model.endog)))
            for row in own.tolist():
                rng = noise.generator("path", row)
                yield view.simulate_paths(window.params, steps, npaths, rng, row - window.start)
