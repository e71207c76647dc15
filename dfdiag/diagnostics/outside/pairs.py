"""Outcomes and forecasts made elsewhere, checked and kept row by row together."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.distributions import Distribution
from dfdiag.distributions.frozen import as_forecasts
from dfdiag.exceptions import DataError
from dfdiag.inputs import Dataset
from dfdiag.inputs.exclusion import exclusion_note, read_excluded
from dfdiag.inputs.members import shown_rows
from dfdiag.inputs.pairing import match_rows, read_outcomes, warn_of_codes
from dfdiag.inputs.probabilities import shared_dates
from dfdiag.inputs.reading import complete_rows


@dataclass(frozen=True, eq=False)
class Pairs:
    """Outcomes in time order, NaN where there is none, and a forecast for each row.

    With `from_pits` the outcomes are normal scores, and the forecasts standard normal.
    """

    data: Dataset
    forecasts: Distribution
    title: str
    from_pits: bool = False

    def present(self) -> Array:
        """Where there is both an outcome and a forecast."""
        return ~np.isnan(self.data.endog) & ~self.forecasts.absent()

    def repair(self, horizon: int = 1, panel: bool = False) -> str:
        """The call that recalibrates these forecasts. PITs alone have none."""
        options = f", horizon={horizon}" * (horizon > 1) + ', kind="marginal"' * panel
        return "" if self.from_pits else f"dfdiag.recalibrate(outcomes, predictive{options})"

    def without(self, exclude: Foreign) -> "Pairs":
        """The rows that a user's `exclude` leaves."""
        data = self.data
        if not (excluded := read_excluded(exclude, data.index)).any():
            return self
        rows, notes = np.flatnonzero(~excluded), (*data.notes, exclusion_note(excluded, data.index))
        kept = replace(data.take(rows), notes=notes)
        return replace(self, data=kept, forecasts=self.forecasts[rows])

    def complete(self, missing: str) -> tuple[Dataset, Distribution]:
        """The rows that have every outcome and forecast."""
        data, present = self.data, self.present()
        if present.all():
            return data, self.forecasts
        unforeseen = ~present.all(axis=1) & ~np.isnan(data.endog).any(axis=1)
        if missing == "raise" and unforeseen.any():
            raise DataError(
                f"The forecast is missing (NaN) at {shown_rows(unforeseen, data.index)}. Pass "
                "missing='drop' to leave out the rows that have none."
            )
        values = np.where(present, data.endog, np.nan)
        rows, notes = complete_rows(values, data.names, data.index, missing, False)
        kept = replace(
            data, endog=values[rows], index=data.index[rows], notes=(*data.notes, *notes)
        )
        return kept, self.forecasts[rows]


def pair_up(outcomes: Data, predictive: object, exclude: Foreign = None) -> Pairs:
    """Read the outcomes, and let the forecasts follow their order."""
    forecasts = as_forecasts(predictive, outcomes)
    coded = forecasts.coded(outcomes)
    if forecasts.binned and (dates := shared_dates(coded, forecasts.index)) is not None:
        return _on_shared_dates(coded, forecasts, dates).without(exclude)
    table = read_outcomes(coded)
    forecasts = forecasts.oriented(table.frame.shape)
    data, rows = match_rows(table, forecasts)
    data = replace(data, notes=(*data.notes, *forecasts.notes))
    pairs = Pairs(data, forecasts[rows], title_of(forecasts)).without(exclude)
    data, paired = pairs.data, pairs.forecasts
    if (members := paired.given_members()) is not None:
        lowest = np.fmin.reduce(members, axis=(1, 2))
        warn_of_codes(lowest[:, None], ("draws",), data.index)
    check_support(data.endog, paired, data.index)
    return pairs


def _on_shared_dates(coded: Data, forecasts: Distribution, dates: pd.Index) -> Pairs:
    """Events in order of date, and on one date in the order given."""
    forecasts = copy(forecasts)
    forecasts.index = None
    data, rows = match_rows(read_outcomes(pd.Series(coded).reset_index(drop=True)), forecasts)
    order = np.argsort(pd.factorize(dates, sort=True)[0], kind="stable")
    data = replace(data, endog=data.endog[order], index=dates[order], notes=forecasts.notes)
    forecasts.check_parameters(dates)
    return Pairs(data, forecasts[rows[order]], title_of(forecasts))


def title_of(forecasts: Distribution) -> str:
    """What kind of forecasts these are, for the summary."""
    return f"{forecasts.kind_name()} forecasts"


def check_support(y: Array, forecasts: Distribution, index: pd.Index) -> None:
    """Refuse outcomes that their forecasts rule out."""
    forecasts.check_parameters(index)
    impossible = forecasts.impossible(np.nan_to_num(y)) & ~np.isnan(y)
    if impossible.any():
        raise DataError(
            f"The outcome is outside the forecast's support at "
            f"{shown_rows(impossible.any(axis=1), index)}; the first is {y[impossible][0]:g}. "
            "Check the outcomes' units and rounding, or use a distribution that allows them."
        )
