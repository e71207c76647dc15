"""How probabilities lie in a long table: of an event, of categories, of bins or of thresholds."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.cells import read_column
from dfdiag.inputs.labels import listed
from dfdiag.inputs.long.keys import follows, numbers, refuse, spelling
from dfdiag.inputs.long.shapes import Answers, Fault, Shape
from dfdiag.inputs.probabilities import LARGEST_GAP, ROUNDING

# A file does not keep the order of its categories, but these words have one.
_SCALES = (
    ("large decrease", "decrease", "stable", "increase", "large increase"),
    ("very low", "low", "medium", "moderate", "high", "very high"),
    ("below", "below normal", "near normal", "normal", "above", "above normal"),
)
_LEADING_NUMBER = re.compile(r"[\[(]?\s*(-?inf\b|-?\d+(?:\.\d+)?)", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|EW\d{6}")
_HAPPENED = {"0": 0, "false": 0, "no": 0, "1": 1, "true": 1, "yes": 1}
_PERCENTAGES = "Divide percentages by 100."


def _as_numbers(labels: pd.Index) -> Array:
    return np.asarray(pd.to_numeric(labels.astype(object), errors="coerce"), dtype=float)


def _ranks(names: list[str]) -> list[float] | list[str] | None:
    """What to sort by, if the names show an order."""
    words = [re.sub(r"[_\s-]+", " ", name.lower()) for name in names]
    for scale in _SCALES:
        if set(words) <= set(scale):
            return [float(scale.index(word)) for word in words]
    if all(map(_DATE.fullmatch, names)):
        return names
    starts = [float(match[1]) for name in names if (match := _LEADING_NUMBER.match(name))]
    return starts if len(set(starts)) == len(names) else None


def _read_labels(frame: pd.DataFrame, name: Hashable) -> tuple[Array, pd.CategoricalDtype]:
    column = frame[name]
    given, ordered = pd.Index(np.asarray(column.unique(), dtype=object)), True
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        labels = pd.Index([label for label in column.cat.categories if label in given])
    elif column.dtype.kind != "b" and not np.isnan(values := _as_numbers(given)).any():
        values = np.unique(values)
        whole = np.isfinite(values).all() and not (values % 1).any()
        labels = pd.Index(values.astype(int) if whole else values)
    else:
        names = sorted(set(map(spelling, given)))
        ranks = _ranks(names)
        labels, ordered = pd.Index(names)[np.argsort(ranks or names)], ranks is not None
    return _positions(column, labels).astype(int), pd.CategoricalDtype(labels, ordered)


def _positions(column: pd.Series, labels: pd.Index) -> Array:
    """Each cell's place among the labels: NaN if it is empty, and -1 if it is none of them."""
    codes, given = pd.factorize(column)
    if labels.dtype.kind in "iuf":
        places = labels.astype(float).get_indexer(_as_numbers(given))
    else:
        known = {spelling(label).lower(): at for at, label in enumerate(labels)}
        known |= {spelling(label): at for at, label in enumerate(labels)}
        places = [known.get(text, known.get(text.lower(), -1)) for text in map(spelling, given)]
    return np.r_[places, np.nan][codes]


def _outside(values: Array) -> Fault:
    wrong = (values < -1e-12) | (values > 1 + 1e-9)
    return Fault(wrong, "A probability is not between 0 and 1", _PERCENTAGES)


def _summing(values: Array) -> list[Fault]:
    given = ~np.isnan(values)
    allowed = np.minimum(ROUNDING * given.sum(axis=1), LARGEST_GAP) + 1e-9
    wrong = given & (np.abs(np.nansum(values, axis=1) - 1) > allowed)[:, None]
    remedy = (
        "Give every category or bin a row, or drop these forecasts. If each row is an event of "
        "its own, list its labels in columns={'unit': [...]}."
    )
    return [_outside(values), Fault(wrong, "A forecast's probabilities do not sum to 1", remedy)]


def _rising(values: Array) -> list[Fault]:
    falls = values < np.fmax.accumulate(values, axis=1) - 1e-9
    remedy = "Correct them. Thresholds that are text may need to be an ordered pd.Categorical."
    return [_outside(values), Fault(falls, "A cumulative probability falls", remedy)]


def _ends(frame: pd.DataFrame, name: Hashable, blank: float) -> Array:
    """A column of bins' ends, in which an empty cell is an open end."""
    values, unread = read_column(frame[name])
    refuse(frame, unread, f"{name!r} is not a number", "Write an open end as inf or -inf.")
    return np.where(np.isnan(values), blank, values)


def _read_bins(frame: pd.DataFrame, name: Hashable) -> tuple[Array, None]:
    return np.unique(_ends(frame, name, -np.inf), return_inverse=True)[1], None


def _bin_edges(frame: pd.DataFrame, roles: Mapping[str, Hashable], cells: Array) -> Array:
    lower, upper = (
        np.where(cells < 0, np.nan, _ends(frame, roles[role], blank)[cells])
        for role, blank in (("lower", -np.inf), ("upper", np.inf))
    )
    wrong = lower >= upper
    wrong[:, 1:] |= (cells[:, 1:] >= 0) & ~np.isclose(lower[:, 1:], upper[:, :-1], 1e-9, 1e-12)
    refuse(
        frame,
        np.isin(np.arange(len(frame)), cells[wrong]),
        "A bin is empty, or does not start where the one before it ends,",
        "Give a bin with no probability a row with 0. Of bins for rounded outcomes, such as 0.5 to "
        "0.9 and 1.0 to 1.4, move the ends to meet: 0.45, 0.95, 1.45.",
    )
    return np.column_stack([lower[:, 0], upper])


def _points(labels: pd.Index) -> Array:
    """Thresholds as numbers: their own, or else their places."""
    return labels.to_numpy(float) if labels.dtype.kind in "iuf" else np.arange(float(len(labels)))


def _threshold_edges(frame: pd.DataFrame, roles: Mapping[str, Hashable], cells: Array) -> Array:
    at, labels = _read_labels(frame, roles["threshold"])
    points = _points(labels.categories)[at]
    refuse(frame, np.isinf(points), "A threshold is infinite", "Drop them: they say nothing.")
    # An outcome on a threshold is counted below it, but a bin holds its lower edge.
    inner = np.where(cells < 0, np.nan, np.nextafter(points, np.inf)[cells])
    edges = np.pad(inner, [(0, 0), (1, 1)], constant_values=(-np.inf, np.nan))
    edges[np.arange(len(cells)), (cells >= 0).sum(axis=1) + 1] = np.inf
    return edges


def _flags(seen: Answers) -> Array | None:
    """The 0s and 1s, if each row says whether its own category or threshold came true."""
    frame, name, within, group, _ = seen
    if within not in frame or within == name or frame[within].isna().all():
        return None
    flags = read_column(frame[name])[0]
    others = ~np.isin(flags, (0, 1)) & frame[name].notna().to_numpy()
    if str(name).lower() == "oracle_value":
        refuse(frame, others, f"{name!r} is neither 0 nor 1", "Correct them.")
        return flags
    given = ~np.isnan(flags)
    return None if others.any() or not given.any() or follows(flags[given], group[given]) else flags


def _category_seen(seen: Answers) -> Array:
    if (flags := _flags(seen)) is None:
        return _positions(seen.frame[seen.name], seen.labels)
    return np.where(flags == 1, _positions(seen.frame[seen.within], seen.labels), np.nan)


def _threshold_seen(seen: Answers) -> Array:
    """From 0s and 1s, the first threshold that was not passed, which lies in the outcome's bin."""
    frame, name, within, group, labels = seen
    if (flags := _flags(seen)) is None:
        return numbers(frame, name) if labels.dtype.kind in "iuf" else _category_seen(seen)
    at, points = _positions(frame[within], labels), _points(labels)
    if len(lacking := labels[~np.isin(np.arange(len(labels)), at)]):
        raise DataError(
            f"observed has no row for the thresholds {listed(lacking)}. Add them, or give the "
            "outcomes themselves."
        )
    own = np.where(at >= 0, points[np.nan_to_num(at).astype(int)], np.nan)
    first, passed = (pd.Series(np.where(flags == x, own, np.nan)).groupby(group) for x in (1, 0))
    high, low = first.transform("min").to_numpy(), passed.transform("max").to_numpy()
    remedy = "Give 0 below the outcome, and 1 from there on."
    refuse(frame, high <= low, f"{name!r} falls from 1 to 0", remedy)
    return np.where(np.isnan(high), np.nextafter(low, np.inf), high)


def _event_seen(seen: Answers) -> Array:
    column = seen.frame[seen.name]
    codes, given = pd.factorize(column, sort=True)
    words = [spelling(label).lower() for label in given]
    if set(words) <= set(_HAPPENED):
        return np.r_[[_HAPPENED[word] for word in words], np.nan][codes]
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    labels = column.cat.categories if is_factor else given
    if len(labels) != 2:
        raise DataError(
            f"The forecasts are read as probabilities of an event, but {seen.name!r} has "
            f"{listed(given)}. Give 1 or True where it happened, and otherwise 0 or False. Point "
            "forecasts have no distribution to test."
        )
    if not (is_factor and column.cat.ordered):
        warn(
            f"The probabilities are taken to be those of {listed(labels[1:])}, the last of "
            f"{listed(labels)}. To choose, make {seen.name!r} True or False.",
            DataWarning,
        )
    return _positions(column, labels)


EVENT = Shape(("value",), lambda values: [_outside(values)], chances=True, seen=_event_seen)
CATEGORIES = Shape(
    ("value",), _summing, "category", _read_labels, "pmf", chances=True, seen=_category_seen
)
BINS = Shape(
    ("value",), _summing, "lower", _read_bins, chances=True, beside=("upper",), edges=_bin_edges
)
THRESHOLDS = Shape(
    ("value",),
    _rising,
    "threshold",
    _read_labels,
    "cdf",
    chances=True,
    edges=_threshold_edges,
    seen=_threshold_seen,
)
