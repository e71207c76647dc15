"""A model's own forecasts several rows ahead, as the bootstrap sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Description
from dfdiag.distributions import Distribution, Ensemble
from dfdiag.distributions.stack import concatenate
from dfdiag.exceptions import ModelError, NoClosedForm, NotApplicable, OptionError
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.schemes import Window
from dfdiag.models.improvement.remedies import Adviser
from dfdiag.models.results.experiment import ModelExperiment
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

# A rank among any number of paths is exactly uniform; more of them only sharpen the far tails.
DEFAULT_PATHS = 99
# The log of a mean density is too low on few paths, most of all in the tails.
DENSITY_PATHS = 500
_BATCH = 1 << 22  # simulated numbers at a time


@dataclass(frozen=True, eq=False)
class HorizonExperiment(ModelExperiment):
    """Forecasts of the row `horizon` ahead, or of the sum up to it, from every evaluation row.

    The first is made from the estimation window's end, and each by the window in force when it is
    made. They carry the label of the last row that they cover. Draws overlap as the data do.
    """

    horizon: int = 1
    cumulative: bool = False
    paths: int = DEFAULT_PATHS

    def description(self) -> Description:
        one_step, h = super().description(), self.horizon
        what = f"sums of {h} rows" if self.cumulative else f"{h} rows ahead"
        notes = list(one_step.notes)
        if not self._has_formula():
            notes.append(
                f"Each forecast is {self.paths} simulated paths, among which the outcome is "
                "ranked. More draws do not remove that noise."
            )
        return replace(
            one_step,
            facts={**one_step.facts, "Forecasts": f"{self._nobs} overlapping, {what}"},
            notes=notes,
            remedy=Adviser(self.model, self.plan, self._residuals, h),
            null=f"the forecast distributions {'of ' * self.cumulative}{what} are right",
            horizon=h,
        )

    def identity(self) -> list[Array]:
        return [*super().identity(), np.array([self.horizon, self.cumulative, self.paths], float)]

    def with_outcomes(self, outcomes: Array, noise: Noise) -> Sample:
        raise NotApplicable("overlapping outcomes cannot be replaced one by one")

    @property
    def _nobs(self) -> int:
        return len(self.model.endog) - self.plan.first - self.horizon + 1

    def _has_formula(self) -> bool:
        origin = np.array([self.plan.first])
        try:
            self.model.predictive_ahead(self.windows[0].params, origin, self.horizon, False)
        except NoClosedForm:
            return False
        return True

    def _residuals(self) -> Array:
        return super()._sample(self.model, self.windows, Noise(0)).z("marginal")

    def _sample(self, model: ModelCore, windows: Sequence[Window], noise: Noise) -> Sample:
        first, h, dataset = windows[0].first, self.horizon, model.dataset
        spans = np.lib.stride_tricks.sliding_window_view(model.endog[first:], h, axis=0)
        forecasts = self._forecasts(model, windows, noise)
        last_steps = partial(self._last_steps, model, windows)
        return Sample(
            outcomes=spans.sum(axis=2) if self.cumulative else model.endog[first + h - 1 :],
            predictive=forecasts,
            index=dataset.index[first + h - 1 :],
            columns=dataset.columns,
            names=dataset.names,
            noise=noise,
            first_row=first + h - 1,
            order=self.order,
            horizon=h,
            last_steps=None if forecasts.given_members() is None else last_steps,
        )

    def _last_steps(
        self, model: ModelCore, windows: Sequence[Window], rng: np.random.Generator
    ) -> Iterator[tuple[Array, Distribution]]:
        """See `LastSteps`."""
        cost = DENSITY_PATHS * model.nseries * (self.horizon + model.nseries)
        for view, params, origins in self._views(model, windows):
            for some in np.array_split(
                origins, min(-(-len(origins) * cost // _BATCH), len(origins))
            ):
                paths, last = view.last_step(params, some, self.horizon - 1, DENSITY_PATHS, rng)
                yield paths.sum(axis=2) * self.cumulative, last

    def _views(
        self, model: ModelCore, windows: Sequence[Window]
    ) -> list[tuple[ModelCore, Array, Array]]:
        """For each window, the model as it sees it, its estimates, and its origins."""
        nobs, h = len(model.endog), self.horizon
        return [
            (
                window.model(model, min(window.last + h - 1, nobs)),
                window.params,
                np.arange(window.first, min(window.last, nobs - h + 1)) - window.start,
            )
            for window in windows
            if window.first + h <= nobs
        ]

    def _forecasts(self, model: ModelCore, windows: Sequence[Window], noise: Noise) -> Distribution:
        views, h = self._views(model, windows), self.horizon
        try:
            return concatenate(
                [m.predictive_ahead(p, at, h, self.cumulative) for m, p, at in views]
            )
        except NoClosedForm:
            rng = noise.generator("paths ahead")
            members = [self._members(*view, rng) for view in views]
            return Ensemble.unchecked(np.concatenate(members))

    def _members(
        self, model: ModelCore, params: Array, origins: Array, rng: np.random.Generator
    ) -> Array:
        members = np.empty((len(origins), self.paths, model.nseries))
        step = max(_BATCH // (self.paths * self.horizon * model.nseries), 1)
        for at in range(0, len(origins), step):
            paths = model.paths_from(params, origins[at : at + step], self.horizon, self.paths, rng)
            ends = np.einsum("ophi->opi", paths) if self.cumulative else paths[:, :, -1]
            members[at : at + step] = ends
        if not np.isfinite(members).all():
            raise ModelError("The simulated paths are not finite. Is the model explosive?")
        return members


def at_horizon(
    one_step: ModelExperiment, horizon: int, cumulative: bool, paths: int = DEFAULT_PATHS
) -> ModelExperiment:
    """The experiment for a user's `horizon`, `cumulative` and `paths`."""
    horizon = inputs.check_integer("horizon", horizon, 1)
    paths = inputs.check_integer("paths", paths, 2)
    inputs.check_choice("cumulative", cumulative, (True, False, np.True_, np.False_))
    if horizon == 1:
        return one_step
    model = one_step.model
    rows = len(model.endog) - one_step.plan.first
    if horizon > rows:
        raise OptionError(
            f"horizon={horizon:,} reaches beyond the {rows:,} evaluation rows. Use a shorter "
            "horizon or a longer hold-out."
        )
    inputs.check_count("paths", paths, 8 * model.nseries * (4 * rows + 6 * horizon))
    shared = {field.name: getattr(one_step, field.name) for field in fields(ModelExperiment)}
    return HorizonExperiment(**shared, horizon=horizon, cumulative=bool(cumulative), paths=paths)
