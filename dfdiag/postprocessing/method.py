"""What a way of improving forecasts must provide, and what those of dated rows share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.comparison import Comparison, compare
from dfdiag.diagnostics.outside.evaluation import evaluate
from dfdiag.diagnostics.outside.pairs import Pairs
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.distributions import Distribution
from dfdiag.distributions.stack import Stack, concatenate
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.extending import labels_after
from dfdiag.inputs.labels import is_positions, listed, numbered
from dfdiag.inputs.pairing import read_outcomes, read_with_gaps
from dfdiag.inputs.probabilities import shared_dates
from dfdiag.postprocessing.schedule import Memory
from dfdiag.report.canvas import Panel
from dfdiag.report.record import Record

Batch = TypeVar("Batch")
# Enough of the latest labels to tell their frequency.
_RECENT_ROWS = 30


@dataclass(eq=False)
class Method(ABC, Generic[Batch]):
    """A learner with its state, all of which is saved: JSON, labels and plain arrays.

    A *trace* has a row for each forecast with an outcome, under its date. Its columns are
    ``series``, a position in ``labels["series"]``; ``gain`` in the score; ``before``, the old
    loss, unless the score is the log score; for some coverages c, ``old c`` and ``new c``, which
    say whether the central interval held the outcome; and whatever `findings` and `panels` need.

    Attributes
    ----------
    settings : dict
        It has ``score``, the score's name, and ``horizon``.
    """

    # In saved files; and as the subject of a sentence.
    name: ClassVar[str]
    noun: ClassVar[str]
    # What a row of the summary's table stands for.
    unit: ClassVar[str] = "series"

    settings: dict[str, Any]
    labels: dict[str, pd.Index] = field(default_factory=dict)
    memory: Memory = field(default_factory=dict)

    def snapshot(self) -> Self:
        """A copy that can learn while this one stays as it is."""
        return type(self)(dict(self.settings), dict(self.labels), dict(self.memory))

    @abstractmethod
    def learn(
        self, outcomes: object, predictive: object, exog: Data | None
    ) -> tuple[Batch, pd.DataFrame]:
        """Go through later rows, and return their old and new forecasts, and their trace."""

    @abstractmethod
    def apply(self, predictive: object, exog: Data | None) -> object:
        """The new forecasts of the next rows. It is called on a `snapshot`."""

    @abstractmethod
    def forecasts(self, batches: Sequence[Batch]) -> object:
        """The new forecasts, in the kind that was given."""

    @abstractmethod
    def compare(self, batches: Sequence[Batch], **options: Any) -> object:
        """The comparison of the old and the new forecasts."""

    @abstractmethod
    def diagnostics(self, batches: Sequence[Batch], *tests: Any, **options: Any) -> object:
        """The tests of the new forecasts."""

    @abstractmethod
    def findings(self, trace: pd.DataFrame) -> list[str]:
        """What was learnt, in words."""

    @abstractmethod
    def panels(self, trace: pd.DataFrame) -> list[Panel]:
        """What was learnt, over time."""

    def columns(self, trace: pd.DataFrame) -> tuple[dict[str, pd.Series], str]:
        """What the summary's table shows of each series besides its gain, and what that means."""
        return {}, ""

    def series_names(self) -> pd.Index:
        """What the trace's ``series`` stand for."""
        return self.labels["series"]

    def judged(self, trace: pd.DataFrame) -> pd.DataFrame:
        """The trace as described above, where its gain is settled only in hindsight."""
        return trace

    def worded(self, record: Record, trace: pd.DataFrame) -> Record:
        """The summary, with whatever this method says otherwise."""
        return record

    def recalibrate(self, batches: Sequence[Batch], **options: Any) -> object:
        """The recalibration of the new forecasts."""
        raise OptionError("These forecasts have been recalibrated already.")

    def weights(self, trace: pd.DataFrame) -> pd.DataFrame:
        """The weight of each member on each date."""
        raise AttributeError("Only the result of combine() has weights.")


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some rows' outcomes, the forecasts that were given by name, and the new ones."""

    data: Dataset
    old: Mapping[Hashable, Distribution]
    new: Distribution


class Upcoming(ABC):
    """A model's forecast of the rows after its data."""

    @abstractmethod
    def _distribution(self, horizon: int, members: int | None = None) -> Distribution:
        """That of the last row, `horizon` rows ahead; if simulated, of so many `members`."""


class Evaluated(ABC):
    """A fitted model, which has its own outcomes and forecasts."""

    @property
    @abstractmethod
    def in_sample(self) -> bool:
        """Whether its evaluation rows were also used for estimation."""

    @abstractmethod
    def _pairs(self, horizon: int) -> Pairs:
        """Those of its evaluation rows."""


class Dated(Method[Batch]):
    """A method whose batches are the next rows of the same series."""

    def following(self, data: Dataset) -> Dataset:
        """`data`, labelled as the rows after the earlier ones, which it then joins."""
        if "rows" not in self.labels:
            self.labels |= {"rows": data.index[-_RECENT_ROWS:], "series": data.columns}
            self.settings["names"] = list(data.names)
            return data
        self.check_series(data.names)
        earlier, names = self.labels["rows"], tuple(self.settings["names"])
        index = _dates_after(earlier, data.index)
        self.labels["rows"] = earlier.append(index)[-_RECENT_ROWS:]
        return replace(data, index=index, columns=self.labels["series"], names=names)

    def next_labels(self, index: pd.Index) -> pd.Index:
        """Those of the next rows. Positions continue the earlier labels, if those are regular."""
        try:
            return _dates_after(self.labels["rows"], index)
        except DataError:
            if not is_positions(index):
                raise
            return index

    def check_series(self, names: Sequence[str]) -> None:
        """Refuse other series than the earlier ones, or another order."""
        earlier, names = self.settings["names"], list(names)
        named = len(names) > 1 and numbered("y", len(names)) not in (names, earlier)
        if len(names) != len(earlier) or (named and names != earlier):
            raise DataError(
                f"The new rows have the series {listed(names)}, but the earlier ones "
                f"{listed(earlier)}. Give the same series, in that order."
            )


class RowMethod(Dated[Stretch]):
    """A method for outcomes and distributions, row by row. ``settings["kind"]`` is `evaluate`'s."""

    # What the comparison calls the new forecasts.
    product: ClassVar[str]

    def unseen(self, results: Evaluated) -> Pairs:
        """A model's evaluation rows after the last that was learnt from."""
        pairs = results._pairs(self.settings["horizon"])
        data, last = pairs.data, self.labels.get("rows", pd.RangeIndex(0))[-1:]
        start = np.flatnonzero(data.index.isin(last)).max(initial=-1) + 1
        if start == len(data):
            raise DataError("These results have no later row. Add some with results.append().")
        return replace(pairs, data=data.rows(start, len(data)), forecasts=pairs.forecasts[start:])

    def next_rows(self, forecasts: Distribution) -> tuple[pd.Index, Array]:
        """The labels of forecasts of the next rows, in time order, and the position of each."""
        labels = pd.RangeIndex(len(forecasts)) if forecasts.index is None else forecasts.index
        if forecasts.binned and (dates := shared_dates(None, labels)) is not None:
            order = np.argsort(pd.factorize(dates, sort=True)[0], kind="stable")
            return self.next_labels(dates[order]), order
        data, order = read_with_gaps(read_outcomes(pd.Series(0.0, labels)), "predictive")
        return self.next_labels(data.index), order

    def forecasts(self, batches: Sequence[Stretch]) -> Distribution:
        return _joined([each.new for each in batches], outcomes_of(batches))

    def compare(self, batches: Sequence[Stretch], **options: Any) -> Comparison:
        y = outcomes_of(batches)
        field = {name: [each.old[name] for each in batches] for name in batches[0].old}
        field[self.product] = [each.new for each in batches]
        pooled = self.settings["kind"] == "marginal" or self.settings["horizon"] > 1
        tests = "calibration" if pooled or batches[0].new.margins_only else "moments"
        read = {
            name: self._evaluate(y, _joined(parts, y), tests, reps=0, rng=0)
            for name, parts in field.items()
        }
        return compare(read, **options)

    def diagnostics(
        self, batches: Sequence[Stretch], *tests: Any, **options: Any
    ) -> DiagnosticResults:
        return self._evaluate(outcomes_of(batches), self.forecasts(batches), *tests, **options)

    def _evaluate(
        self, y: pd.DataFrame, forecasts: Distribution, *tests: Any, **options: Any
    ) -> DiagnosticResults:
        own = {key: self.settings[key] for key in ("horizon", "kind")}
        return evaluate(
            as_labels(y, forecasts), forecasts, *tests, **{"missing": "drop", **own, **options}
        )


def as_labels(y: pd.DataFrame, forecasts: Distribution) -> Data:
    """The outcomes as a user gives them: categories by their labels."""
    categories = forecasts.categories
    return y if categories is None else y.iloc[:, 0].map(dict(enumerate(categories)))


def _dates_after(earlier: pd.Index, index: pd.Index) -> pd.Index:
    """`labels_after`, for rows of which some may share a date."""
    if index.is_unique:
        return labels_after(earlier.unique(), index)
    positions, dates = pd.factorize(index)
    return labels_after(earlier.unique(), dates)[positions]


def outcomes_of(batches: Sequence[Stretch]) -> pd.DataFrame:
    """Those of all the batches."""
    first, *others = (each.data for each in batches)
    index = first.index.append([each.index for each in others]) if others else first.index
    return pd.DataFrame(np.vstack([each.data.endog for each in batches]), index, first.columns)


def _joined(parts: Sequence[Distribution], outcomes: pd.DataFrame) -> Distribution:
    whole = copy(concatenate(parts) if len(set(map(type, parts))) == 1 else Stack(parts))
    whole.index = outcomes.index
    whole.columns = outcomes.columns if whole.nseries > 1 else None
    return whole
