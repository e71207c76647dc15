"""Forecasts made elsewhere as the bootstrap sees them: there is nothing to refit."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, TypeAlias

import numpy as np
from scipy.stats import norm

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.diagnostics.experiment import REVISION, Description
from dfdiag.diagnostics.outside.nulls.base import NewOutcomes, Null, S
from dfdiag.diagnostics.outside.nulls.members import find_pool
from dfdiag.diagnostics.outside.pairs import Pairs, pair_up
from dfdiag.diagnostics.remedy import recalibrating
from dfdiag.distributions import Normal, as_distribution
from dfdiag.inputs import Dataset
from dfdiag.report.text import list_names, span_of_rows
from dfdiag.transforms.layout import PanelSample
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

Order: TypeAlias = Sequence[Hashable] | None
AS_GIVEN = "The forecasts are taken as given: estimation error is not accounted for."
ONE_STEP = "They are taken to be one-step forecasts; if they look further ahead, pass horizon=."
INDEPENDENT = (
    "These forecasts say that the series are independent, so that is part of the null. For "
    'separate forecasts of series that may be correlated, pass kind="marginal".'
)


@dataclass(frozen=True, eq=False)
class GivenForecasts(Generic[S]):
    """Outcomes beside their forecasts, and a null to draw from."""

    sample: S
    title: str
    null: Null[S] = field(default_factory=NewOutcomes)
    notes: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    hypothesis: str = "the one-step forecast distributions are right"
    revision: int = REVISION
    # The call that recalibrates these forecasts, if there is one.
    repair: str = ""
    from_table: bool = False
    names_heading: str = "Series"

    refits = False

    def on_route(self, name: str) -> "GivenForecasts[S]":
        """The same, with the route's name among the summary's facts."""
        return replace(self, facts={**self.facts, "Route": name})

    def advised_as(self, other: "GivenForecasts[PanelSample]") -> "GivenForecasts[S]":
        """The same, with the advice that suits the entry point of `other`."""
        return replace(self, repair=other.repair, from_table=other.from_table)

    def without_refits(self) -> "GivenForecasts[S]":
        return self

    def with_outcomes(self, outcomes: Array, noise: Noise) -> S:
        return replace(self.sample, outcomes=outcomes, noise=noise)

    def observed(self, noise: Noise | None = None) -> S:
        return replace(self.sample, noise=noise or Noise(0))

    def draw(self, noise: Noise) -> S:
        return self.null.draw(self.observed(noise), noise.generator("simulation"))

    def as_of(self, revision: int) -> "GivenForecasts[S]":
        """With the null of a checkpoint's revision; the first knew no shared pools."""
        return replace(self, null=NewOutcomes()) if revision == 1 else self

    def estimation_effect(self, statistic: Callable[[Sample], Array], seed: int) -> Array:
        return np.zeros((len(statistic(self.observed(Noise(seed)))), 0))

    def description(self) -> Description:
        horizon = self.sample.horizon
        facts = {
            "Model": self.title,
            self.names_heading: list_names(self.sample.names),
            "Sample": span_of_rows(self.sample.index),
            "Scheme": "forecasts given, nothing estimated",
            **self.facts,
        }
        assumed = AS_GIVEN if horizon > 1 or self.from_table else f"{AS_GIVEN} {ONE_STEP}"
        notes = [note for note in (*self.notes, self.null.note, assumed) if note]
        remedy = partial(recalibrating, self.repair, linear=self.sample.predictive.elliptical)
        return Description(
            facts,
            self.null.draws,
            notes,
            remedy=remedy,
            null=self.hypothesis,
            horizon=horizon,
            made_elsewhere=True,
            from_table=self.from_table,
        )

    def model_summary(self) -> None:
        return None

    def identity(self) -> list[Array]:
        sample = self.observed()
        overlap = [sample.horizon] * (sample.horizon > 1)
        return [sample.outcomes, sample.z("marginal"), np.array([*(sample.order or ()), *overlap])]


def read_forecasts(
    outcomes: Data, predictive: object, order: Order = None, missing: str = "raise"
) -> GivenForecasts[Sample]:
    """One-step forecasts of outcomes without gaps."""
    return one_step(pair_up(outcomes, predictive), order, missing)


def one_step(pairs: Pairs, order: Order = None, missing: str = "raise") -> GivenForecasts[Sample]:
    """The complete rows, with the null that suits their forecasts."""
    data, forecasts = pairs.complete(missing)
    order = inputs.read_order(order, data.columns)
    sample = Sample(data.endog, forecasts, data.index, data.columns, data.names, Noise(0), 0, order)
    notes = [*data.notes, *forecasts.remarks()]
    given = GivenForecasts(sample, pairs.title, notes=notes, repair=pairs.repair())
    if (members := forecasts.given_members()) is not None:
        return replace(given, null=find_pool(data.endog, members) or given.null)
    if forecasts.states_independence() and not pairs.from_pits:
        hypothesis = f"{given.hypothesis}, and the series independent"
        return replace(given, notes=[*notes, INDEPENDENT], hypothesis=hypothesis)
    return given


def pair_scores(scores: Dataset, title: str = "given PITs") -> Pairs:
    """Quantile residuals, as the outcomes of standard normal forecasts."""
    zeros = np.zeros_like(scores.endog)
    forecasts = Normal(zeros, 1.0) if len(scores.names) == 1 else as_distribution(norm(zeros))
    return Pairs(scores, forecasts, title, from_pits=True)
