"""All that the bootstrap knows of a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from dfdiag.arrays import Array
from dfdiag.diagnostics.remedy import Remedy, Symptom, in_words
from dfdiag.report.reported import RecordSummary
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

# Of the default table and the way that draws are made; raise it when either changes.
# 2 added rows, bias-corrected lags and the averaging over randomisations.
# 3 added the bets, the dynamics and the promises of quantiles to the tests of panels.
REVISION = 3


@dataclass(frozen=True)
class Description:
    """What a summary says about where the forecasts came from.

    Attributes
    ----------
    facts : mapping
        Label to text; the first is the model.
    draws : str
        What a draw is, completing "499 ...".
    fits : int
        How many estimations a draw takes.
    in_sample : bool
        Whether the evaluated rows were also used for estimation.
    null : str
        The hypothesis, for the summary's header.
    horizon : int
        How many rows ahead the forecasts were made.
    own_simulator : bool
        Whether draws run the user's code, which may change between runs.
    made_elsewhere : bool
        Whether the forecasts were given, without their model.
    remedy : callable
        What to try for a finding, given the model in hand.
    from_table : bool
        Whether the forecasts are a `ForecastTable`'s, which takes other keywords.
    """

    facts: Mapping[str, str]
    draws: str
    notes: Sequence[str] = ()
    fits: int = 0
    in_sample: bool = False
    null: str = "the one-step forecast distributions are right"
    horizon: int = 1
    own_simulator: bool = False
    made_elsewhere: bool = False
    remedy: Callable[[Symptom], Remedy] = in_words
    from_table: bool = False


class Experiment(Protocol):
    """Forecasts and outcomes, and a way to repeat them in a world where the model is true."""

    @property
    def refits(self) -> bool:
        """Whether each draw is estimated again."""

    def without_refits(self) -> "Experiment":
        """The experiment that takes the estimates for the true values."""

    def as_of(self, revision: int) -> "Experiment":
        """The experiment that draws as an earlier `REVISION` did."""

    def with_outcomes(self, outcomes: Array, noise: Noise) -> Sample:
        """The sample if the evaluation rows had been these; a ValueError if there is none."""

    def observed(self, noise: Noise = ...) -> Sample:
        """The data's evaluation rows."""

    def draw(self, noise: Noise) -> Sample:
        """One sample under the null. It raises a ValueError if its refit fails."""

    def estimation_effect(self, statistic: Callable[[Sample], Array], seed: int) -> Array:
        """``D V^(1/2)`` of Duan's correction, (statistics, estimated parameters).

        `statistic` gives averages over a sample's rows, and D is their derivative in the
        parameters on one long simulated path. V is the covariance of the estimates times the
        number of evaluation rows. There are no columns if nothing was estimated.
        """

    def description(self) -> Description:
        """The model, the sample and the scheme in words."""

    def model_summary(self) -> RecordSummary | None:
        """The estimates, if there is a model."""

    def identity(self) -> list[Array]:
        """Arrays that differ for other data or parameters; a checkpoint is tied to them."""
