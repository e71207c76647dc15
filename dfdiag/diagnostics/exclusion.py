"""An experiment without some of its rows, in the data and in every draw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag.arrays import Array, Foreign
from dfdiag.diagnostics.experiment import Description, Experiment
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs.exclusion import exclusion_note, read_excluded
from dfdiag.inputs.lazy_index import Cut, changed
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample


@dataclass(frozen=True, eq=False)
class Excluding:
    """The `whole` experiment is simulated, estimated and forecast; only then do rows leave."""

    whole: Experiment
    excluded: Array
    index: pd.Index

    @property
    def refits(self) -> bool:
        return self.whole.refits

    def without_refits(self) -> "Excluding":
        return replace(self, whole=self.whole.without_refits())

    def as_of(self, revision: int) -> "Excluding":
        return replace(self, whole=self.whole.as_of(revision))

    def with_outcomes(self, outcomes: Array, noise: Noise) -> Sample:
        every = self.whole.observed(noise).outcomes.copy()
        every[~self.excluded] = outcomes
        return self._kept(self.whole.with_outcomes(every, noise))

    def observed(self, noise: Noise | None = None) -> Sample:
        return self._kept(self.whole.observed(noise or Noise(0)))

    def draw(self, noise: Noise) -> Sample:
        return self._kept(self.whole.draw(noise))

    def estimation_effect(self, statistic: Callable[[Sample], Array], seed: int) -> Array:
        return self.whole.estimation_effect(statistic, seed) * np.sqrt(1 - self.excluded.mean())

    def description(self) -> Description:
        whole = self.whole.description()
        note = exclusion_note(self.excluded, self.index)
        note += " The model still runs through those rows, and is estimated as before."
        return replace(whole, notes=[*whole.notes, note])

    def model_summary(self) -> Summary | None:
        return self.whole.model_summary()

    def identity(self) -> list[Array]:
        return [*self.whole.identity(), np.flatnonzero(self.excluded).astype(float)]

    def _kept(self, sample: Sample) -> Sample:
        rows, moments = np.flatnonzero(~self.excluded), sample.moments_ahead
        return changed(
            sample,
            outcomes=sample.outcomes[rows],
            predictive=sample.predictive[rows],
            index=Cut(vars(sample)["index"], rows),
            moments_ahead=moments and partial(_moments_of_the_rest, moments, self.excluded),
            paths_ahead=sample.paths_ahead and _no_paths,
            last_steps=None,
            _cache={},
        )


def excluding(experiment: Experiment, exclude: Foreign, span: int = 1) -> Experiment:
    """The experiment for a user's `exclude`. An outcome is a sum of `span` rows, up to its own."""
    if exclude is None:
        return experiment
    index = experiment.observed().index
    named = read_excluded(exclude, index)
    excluded = np.convolve(named, np.ones(span))[: len(named)] > 0
    return Excluding(experiment, excluded, index) if excluded.any() else experiment


def _moments_of_the_rest(
    moments: Callable[[int, Array], tuple[Array, Array]],
    excluded: Array,
    horizon: int,
    weights: Array,
) -> tuple[Array, Array]:
    """A forecast from before an excluded row is NaN: its revision would show that outcome."""
    means, variances = moments(horizon, weights)
    rows = np.arange(len(excluded))
    last_excluded = np.maximum.accumulate(np.where(excluded, rows, -horizon))
    across = np.arange(horizon)[:, None] >= rows - last_excluded
    return np.where(across, np.nan, means)[:, ~excluded], variances[:, ~excluded]


def _no_paths(starts: Array, steps: int, paths: int, noise: Noise) -> Iterator[Array]:
    raise NotApplicable("paths would run through the excluded rows")
