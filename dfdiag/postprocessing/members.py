"""What `combine` is given, read as forecasts on one grid of dates and series."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from dfdiag.arrays import Array, Data
from dfdiag.comparison.contenders import read_contender
from dfdiag.comparison.views import recoded
from dfdiag.diagnostics.outside.pairs import pair_up
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.distributions import Distribution
from dfdiag.distributions.frozen import as_forecasts
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.labels import column_names, conversion, is_positions, listed, numbered, row_name
from dfdiag.inputs.pairing import match_rows, read_outcomes, read_with_gaps
from dfdiag.inputs.probabilities import shared_dates
from dfdiag.inputs.tables import index_dates
from dfdiag.postprocessing.method import Evaluated, Upcoming
from dfdiag.postprocessing.pooling import Member


class Entry(NamedTuple):
    """A member's outcomes and forecasts, row for row; or in a panel, for each of its `cells`.

    Those are positions among the outcomes, read date by date.
    """

    data: Dataset
    forecasts: Distribution
    cells: Array | None = None


class Grid(NamedTuple):
    """The outcomes of all the members' dates and series, and where each member's own lie."""

    data: Dataset
    entries: dict[Hashable, Entry]
    places: dict[Hashable, tuple[Array, Array]]

    def has_gaps(self) -> bool:
        """Whether some of a date's series have an outcome, or a member's forecast, and some not."""
        masks = [np.isnan(self.data.endog), *(e.forecasts.absent() for e in self.entries.values())]
        return any((mask != mask[:, :1]).any() for mask in masks) or any(
            each.cells is not None or each.forecasts.nseries < len(self.data.names)
            for each in self.entries.values()
        )

    def members(self, joint: bool) -> dict[Hashable, Member]:
        """Those that made a forecast, by date if `joint`, and otherwise by date and series."""
        found, width = {}, len(self.data.names)
        for name, (_, forecasts, cells) in self.entries.items():
            dates, series = self.places[name]
            absent = forecasts.absent()
            if joint and (cells is not None or len(series) < width):
                raise DataError(
                    f"{name!r} is not a joint forecast of {listed(self.data.names)}. Give one, or "
                    'combine anew with kind="marginal".'
                )
            if joint:
                own = np.flatnonzero(~absent.any(axis=1))
                rows = dates[own]
            else:
                own = np.flatnonzero(~absent.ravel())
                at, unit = np.divmod(own if cells is None else cells[own], len(series))
                rows = dates[at] * width + series[unit]
            own, rows = own[rows.argsort()][np.sort(rows) >= 0], np.sort(rows[rows >= 0])
            if not len(rows):
                continue
            if not joint:
                forecasts = forecasts.stacked(*np.divmod(own, forecasts.nseries))
            elif (np.diff(series) < 0).any():
                forecasts = forecasts[own].reorder(series.argsort().tolist())
            else:
                forecasts = forecasts[own]
            found[name] = Member(forecasts, rows)
        return found

    def after(self, last: pd.Index) -> "Grid":
        """Without the dates up to `last`, which are given negative places."""
        start = np.flatnonzero(self.data.index.isin(last)).max(initial=-1) + 1
        if start == len(self.data):
            raise DataError("These results have no later row. Add some with results.append().")
        places = {name: (dates - start, series) for name, (dates, series) in self.places.items()}
        return Grid(self.data.rows(start, len(self.data)), self.entries, places)


def read_members(members: object) -> dict[Hashable, object]:
    """The members by name. Of a pair of results and their diagnostics, the results stand."""
    if not isinstance(members, Mapping) or not members:
        raise OptionError(
            'Give the members in a dict, as in {"a": results_a, "b": results_b}. For the models of '
            "a ForecastTable, call table.combine()."
        )
    found = {}
    for name, given in members.items():
        pair = isinstance(given, tuple | list) and len(given) == 2
        own = given[0] if pair and isinstance(given[1], DiagnosticResults) else given
        found[name] = own._results if isinstance(own, ResultsWrapper) else own
    return found


def furthest(members: Mapping[Hashable, object]) -> int:
    """The longest horizon at which any of the members was diagnosed."""
    tested = (each for each in members.values() if isinstance(each, DiagnosticResults))
    return max((each.sample.horizon for each in tested), default=1)


def read_grid(
    members: Mapping[Hashable, object],
    outcomes: Data | None,
    horizon: int,
    categories: pd.Index | None = None,
) -> Grid:
    """Members with outcomes of their own, or with those given.

    Categories take the order of `categories`, by default that of the first member.
    """
    entries, frames = {}, []
    for name, given in members.items():
        if isinstance(given, Evaluated):
            pairs = given._pairs(horizon)
            entries[name] = Entry(pairs.data, pairs.forecasts)
        elif isinstance(given, DiagnosticResults):
            entries[name] = _diagnosed(name, given)
        elif outcomes is None:
            raise OptionError(
                f"{name!r} is a {type(given).__name__}. combine takes the results of fit(), "
                "diagnostics() or evaluate(); with outcomes=, also distributions, ensembles and "
                "quantiles. Give a VaR as Quantiles(var, [alpha])."
            )
        else:
            forecasts = forecasts_of(name, given, horizon, outcomes)
            binned = [each.forecasts for each in entries.values() if each.forecasts.binned]
            if binned and forecasts.binned:
                forecasts = forecasts.on_cells_of(binned[0])
            entries[name], whole = _paired(name, forecasts, outcomes)
            frames += [
                replace(each, endog=recoded(forecasts, each.endog, categories)[1]) for each in whole
            ]
        data, forecasts, cells = entries[name]
        categories = forecasts.categories if categories is None else categories
        if categories is not None:
            forecasts, y = recoded(forecasts, data.endog, categories)
            entries[name] = Entry(replace(data, endog=y), forecasts, cells)
    if outcomes is not None and all(
        isinstance(each, Evaluated | DiagnosticResults) for each in members.values()
    ):
        raise OptionError("outcomes= is for bare forecasts; these members have their own.")
    return on_one_grid(entries, frames[:1])


def forecasts_of(
    name: Hashable, given: object, horizon: int, outcomes: Data | None = None
) -> Distribution:
    """A distribution, or a model's forecast of the row that lies `horizon` ahead."""
    if isinstance(given, Evaluated):
        raise OptionError(f"{name!r} is a fitted model. Give its results.forecast({horizon}).")
    return (
        given._distribution(horizon)
        if isinstance(given, Upcoming)
        else as_forecasts(given, outcomes)
    )


def _diagnosed(name: Hashable, given: DiagnosticResults) -> Entry:
    own = read_contender(name, given, None, 0)
    assert own.predictive is not None
    if own.units is None:
        return Entry(Dataset(own.outcomes, None, own.index, own.columns, own.names), own.predictive)
    index, columns = own.index.unique(), own.units.unique()
    cells = index.get_indexer(own.index) * len(columns) + columns.get_indexer(own.units)
    y = np.full((len(index), len(columns)), np.nan)
    y.ravel()[cells] = own.outcomes[:, 0]
    data = Dataset(y, None, index, columns, column_names(columns, "outcomes"))
    return Entry(data, own.predictive, cells)


def _paired(name: Hashable, forecasts: Distribution, outcomes: Data) -> tuple[Entry, list[Dataset]]:
    """A member that is labelled may cover only some of the outcomes, which then come with it."""
    coded = forecasts.coded(outcomes)
    if forecasts.binned and shared_dates(coded, forecasts.index) is not None:
        pairs = pair_up(outcomes, forecasts)
        return Entry(pairs.data, pairs.forecasts), []
    whole = table = read_outcomes(coded)
    forecasts, frame = forecasts.oriented(table.frame.shape), table.frame
    labels, columns = forecasts.index, forecasts.columns
    if labels is not None and not is_positions(labels) and len(labels) <= len(frame):
        dates = index_dates(labels, "the forecasts")
        rows = frame.index.get_indexer_for(labels if dates is None else dates)
        if len(rows) == len(labels) and (rows >= 0).all():
            table = replace(table, frame=frame.iloc[rows], given_index=None)
    if columns is not None and columns.isin(frame.columns).all():
        table = replace(table, frame=table.frame[columns])
    try:
        data, rows = match_rows(table, forecasts)
        forecasts = forecasts[rows]
        forecasts.check_parameters(data.index)
    except DataError as error:
        raise DataError(f"For {name!r}: {error}") from None
    partial = table.frame.shape != frame.shape
    return Entry(data, forecasts), [read_with_gaps(whole, "outcomes")[0]] if partial else []


def on_one_grid(entries: dict[Hashable, Entry], others: Sequence[Dataset] = ()) -> Grid:
    """Join the members by label, or by position if they have none, and check their outcomes."""
    datasets = [*others, *(each.data for each in entries.values())]
    indexes = _labelled([each.index for each in datasets])
    if remedy := next(filter(None, (conversion(indexes[0], each) for each in indexes)), ""):
        raise DataError(f"The members' dates are of different kinds. {remedy}")
    index = max(indexes, key=len)
    if not all(each.isin(index).all() for each in indexes):
        index = reduce(pd.Index.union, indexes)
    widest = max(datasets, key=lambda d: (len(d.names), not _unnamed(d)))
    alone = len(widest.names) == 1
    names = [
        widest.names if alone or (_unnamed(d) and len(d.names) == len(widest.names)) else d.names
        for d in datasets
    ]
    labels: dict[str, Hashable] = {}
    for own, data in ((widest.names, widest), *zip(names, datasets, strict=True)):
        labels |= {n: label for n, label in zip(own, data.columns, strict=True) if n not in labels}
    order = pd.Index([*labels])
    y, places = np.full((len(index), len(order)), np.nan), []
    whose = [*["outcomes"] * len(others), *entries]
    for name, data, dates, own in zip(whose, datasets, indexes, names, strict=True):
        rows = np.arange(len(index)) if dates.equals(index) else index.get_indexer(dates)
        places.append((rows, order.get_indexer(pd.Index(own))))
        earlier = y[at := np.ix_(*places[-1])]
        size = np.abs(np.nan_to_num(data.endog)).mean(axis=0)
        if (differ := np.abs(earlier - data.endog) > 1e-6 * size).any():
            row, j = np.argwhere(differ)[0]
            raise DataError(
                f"{name!r} and an earlier member have different outcomes for {own[j]!r} at "
                f"{row_name(dates, row)}. Give forecasts of the same data, in the same units."
            )
        y[at] = np.where(np.isnan(earlier), data.endog, earlier)
    columns = widest.columns
    columns = columns if len(columns) == len(order) else pd.Index([labels[n] for n in order])
    notes = tuple(dict.fromkeys(note for each in datasets for note in each.notes))
    data = Dataset(y, None, index, columns, tuple(order), notes=notes)
    return Grid(data, entries, dict(zip(entries, places[len(others) :], strict=True)))


def _labelled(indexes: list[pd.Index]) -> list[pd.Index]:
    """Arrays take the labels of a member that has as many rows."""
    own = {len(each): each for each in indexes[::-1] if not is_positions(each)}
    found = [own.get(len(each), each) if is_positions(each) else each for each in indexes]
    if len({each.dtype.kind in "iu" for each in found}) > 1:
        raise DataError("Some members' rows have dates, and others only numbers. Give all dates.")
    return found


def _unnamed(data: Dataset) -> bool:
    return list(data.names) == list(numbered("y", len(data.names)))
