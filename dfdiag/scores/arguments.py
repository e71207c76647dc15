"""The scores' arguments as arrays whose shapes agree."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.labels import describe_mismatch, same_rows
from dfdiag.inputs.levels import as_written


def floats(**named: ArrayLike) -> list[Array]:
    """Each argument as floats, with NaN under a mask. Labelled ones must share their rows."""
    labelled = [(n, v.index) for n, v in named.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in labelled[1:]:
        if not same_rows(index, labelled[0][1]):
            raise DataError(describe_mismatch(name, index, *labelled[0], "Align them first."))
    return [
        np.ma.filled(np.ma.asarray(value, float), np.nan)
        if np.ma.isMA(value)
        else np.asarray(value, dtype=float)
        for value in named.values()
    ]


def elementwise(**named: ArrayLike) -> list[Array]:
    """`floats` of one shape, which a column beside a flat array does not have."""
    arrays = floats(**named)
    shapes = [array.shape for array in arrays]
    try:
        fits = np.broadcast_shapes(*shapes) in shapes
    except ValueError:
        fits = False
    if not fits:
        found = ", ".join(f"{name} {shape}" for name, shape in zip(named, shapes, strict=True))
        raise DataError(f"The shapes do not agree: {found}. Give one forecast for each outcome.")
    return arrays


def read_quantiles(y: ArrayLike, quantiles: ArrayLike, levels: ArrayLike) -> list[Array]:
    """Outcomes (rows, 1), quantiles (rows, levels) and levels, in rising order of level."""
    outcomes, values = floats(y=y, quantiles=quantiles)
    outcomes, values = outcomes.reshape(-1, 1), np.atleast_2d(values)
    taus = np.atleast_1d(read_levels(levels))
    if values.shape != (len(outcomes), len(taus)) or len(np.unique(taus)) < len(taus):
        raise DataError(
            f"quantiles has the shape {values.shape}. Give a row for each of the {len(outcomes)} "
            f"outcomes and a column for each of {len(taus)} distinct levels."
        )
    order = np.argsort(taus)
    values = values[:, order]
    crossing = np.flatnonzero((values < np.fmax.accumulate(values, axis=1)).any(axis=1))
    if len(crossing):
        raise DataError(
            f"The quantiles fall as the level rises in rows {crossing[:5].tolist()}. Check the "
            "order of levels, or sort each row's quantiles."
        )
    return [outcomes, values, taus[order]]


def read_levels(levels: ArrayLike) -> Array:
    """Probabilities strictly between 0 and 1."""
    values = as_written(levels)
    if not ((values > 0) & (values < 1)).all():
        raise OptionError(f"Quantile levels lie strictly between 0 and 1, unlike {levels!r}.")
    return values


def read_members(
    y: ArrayLike, members: ArrayLike, weights: ArrayLike | None, joint: bool
) -> list[Array]:
    """Errors of the members, and their shares of each row; an absent member has 0 for both."""
    outcomes, draws = floats(y=y, members=members)
    if draws.ndim != 2 + joint or outcomes.shape != draws.shape[:1] + draws.shape[2:]:
        wanted = "(rows, series) and (rows, members, series)"
        raise DataError(
            f"y and members have the shapes {outcomes.shape} and {draws.shape}. Give "
            f"{wanted if joint else '(rows,) and (rows, members)'}."
        )
    absent = np.isnan(draws).any(axis=2) if joint else np.isnan(draws)
    mass = np.asarray(1.0 if weights is None else weights, dtype=float)
    if mass.shape not in ((), absent.shape, absent.shape[1:]) or (mass < 0).any():
        raise OptionError(f"weights must be non-negative, with the shape {absent.shape}.")
    mass = np.where(absent, 0.0, mass)
    errors = draws - outcomes[:, None]
    errors[absent] = 0
    with np.errstate(invalid="ignore"):
        return [errors, mass / mass.sum(axis=1, keepdims=True)]


def distinct_share(shares: Array, fair: bool) -> Array | float:
    """What a sum over all pairs of members is divided by to leave out a member with itself."""
    if not fair:
        return 1.0
    distinct = 1 - (shares**2).sum(axis=1)
    return np.where(distinct > 1e-12, distinct, 1.0)
