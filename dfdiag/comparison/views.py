"""A part of each model's forecasts: some dates, some series, or one tail."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.comparison.contenders import Contender
from dfdiag.distributions import Categorical, Censored, Distribution
from dfdiag.exceptions import NoClosedForm, OptionError
from dfdiag.inputs.labels import column_name, listed


def on_rows(contender: Contender, kept: Array) -> Contender:
    """Just the rows at these positions."""
    parts = {
        name: values[kept]
        for name in ("outcomes", "index", "predictive", "var", "es", "weights", "units", "limits")
        if (values := getattr(contender, name)) is not None
    }
    return replace(
        contender, **parts, rows=kept if contender.rows is None else contender.rows[kept]
    )


def in_order_of(contender: Contender, first: Contender) -> Contender:
    """With the order of categories, and of a panel's series, that `first` has."""
    if contender.predictive is not None and first.predictive is not None:
        forecasts, y = recoded(
            contender.predictive, contender.outcomes, first.predictive.categories
        )
        contender = replace(contender, predictive=forecasts, outcomes=y)
    if contender.units is None or first.units is None or contender.units.equals(first.units):
        return contender
    own, wanted = (pd.MultiIndex.from_arrays([e.index, e.units]) for e in (contender, first))
    if len(own) != len(wanted) or not own.is_unique:
        return contender
    rows = own.get_indexer(wanted)
    return contender if (rows < 0).any() else on_rows(contender, rows)


def recoded(
    forecasts: Distribution, y: Array, categories: pd.Index | None
) -> tuple[Distribution, Array]:
    """Forecasts and outcomes by position among `categories`, if theirs differ only in order."""
    own = forecasts.categories
    if own is None or categories is None or own.equals(categories) or set(own) != set(categories):
        return forecasts, y
    like = Categorical(np.eye(len(categories)), list(categories))
    places = categories.get_indexer(own)[np.nan_to_num(y).astype(int)]
    return forecasts.on_cells_of(like), np.where(np.isnan(y), np.nan, places)


def of_series(name: object, contender: Contender, series: list[str]) -> Contender:
    """Just these series. A model of one series is taken to be of the one that is asked for."""
    units = None if contender.units is None else np.array(list(map(column_name, contender.units)))
    known = list(contender.names if units is None else dict.fromkeys(units.tolist()))
    if len(known) == len(series) == 1:
        return replace(contender, names=tuple(series), columns=pd.Index(series))
    if unknown := [each for each in series if each not in known]:
        raise OptionError(f"series= names {listed(unknown)}, but {name!r} has {listed(known)}.")
    if units is not None:
        own = on_rows(contender, np.flatnonzero(np.isin(units, series)))
        return own if len(series) > 1 else of_series(name, replace(own, units=None), series)
    chosen, forecasts = [known.index(each) for each in series], contender.predictive
    return replace(
        contender,
        outcomes=contender.outcomes[:, chosen],
        predictive=None if forecasts is None else selected(forecasts, chosen),
        columns=contender.columns[chosen],
        names=tuple(series),
        limits=None if contender.limits is None else contender.limits[:, chosen],
        chosen=chosen if contender.chosen is None else [contender.chosen[at] for at in chosen],
    )


def selected(forecasts: Distribution, series: list[int]) -> Distribution:
    """The joint forecasts of some of the series."""
    if series == list(range(forecasts.nseries)):
        return forecasts
    try:
        return forecasts.reorder(series)
    except NoClosedForm:
        if len(series) > 1:
            raise OptionError(
                f"{forecasts.kind_name()} forecasts can be compared one series at a time only."
            ) from None
        return forecasts.stacked(np.arange(len(forecasts)), np.full(len(forecasts), series[0]))


def censored(
    forecasts: Distribution, y: Array, limits: Array, tail: str
) -> tuple[Distribution, Array]:
    """Forecasts and outcomes in which all that lies outside the `tail` is moved to its limit."""
    clip = np.minimum if tail == "lower" else np.maximum
    try:
        return forecasts.with_values(lambda x: clip(x, limits[:, None])), clip(y, limits)
    except NoClosedForm:
        if forecasts.binned:
            raise OptionError("threshold= needs forecasts of numbers, and not of bins.") from None
        end = "upper" if tail == "lower" else "lower"
        return Censored(forecasts, **{end: limits}), clip(y, limits)
