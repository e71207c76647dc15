"""Checks that a model makes of data that were read without fault."""

from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.dataset import Dataset
from dfdiag.inputs.labels import counted, listed, row_name
from dfdiag.inputs.memory import available_memory

# Of a column's length, the part that the others must leave unexplained. Rounding to float32
# leaves about 3e-8, and a correlation of 0.999 leaves 0.04.
_INDEPENDENT = 1e-6


def check_variation(dataset: Dataset, rows: int) -> None:
    """Refuse series that are constant or collinear in the first `rows` rows."""
    # Column-major, since reductions down a few C-ordered columns are ten times slower.
    values, names = np.asfortranarray(dataset.endog[:rows]), dataset.names
    where = _window(dataset, rows)
    if len(values) <= len(names):
        raise DataError(
            f"Too few rows: {counted(len(values), 'row')}{where} for {len(names)} series. The "
            "data need a row for each date and a column for each series; transpose them if not."
        )
    flat = np.ptp(values, axis=0) <= 1e-13 * np.abs(values).max(axis=0)
    if flat.any():
        j = int(flat.argmax())
        raise DataError(
            f"Column {names[j]!r} is constant{where}: every value is {values[0, j]:g}. Drop it."
        )
    steps = np.diff(values, axis=0)
    straight = np.ptp(steps, axis=0) <= 1e-9 * np.abs(steps[0])
    if len(values) >= 10 and straight.any():
        j = int(straight.argmax())
        raise DataError(
            f"Column {names[j]!r} changes by {steps[0, j]:g} in every row{where}, so it counts "
            "rows and is not a random series. Drop it, or make it the index."
        )
    if len(names) > 1 and (found := _first_dependent(values - values.mean(axis=0))):
        j, others = found
        raise DataError(
            f"Column {names[j]!r} is collinear with {listed(names[i] for i in others)}{where}: "
            "it is an exact linear function of them. Drop one of these columns."
        )


def check_regressors(dataset: Dataset, trend: str, rows: int) -> None:
    """Refuse regressors that the others or the trend determine in the first `rows` rows."""
    if dataset.exog is None:
        return
    exog, where = np.asfortranarray(dataset.exog[:rows]), _window(dataset, rows)
    terms = {"n": [], "c": ["the constant"], "ct": ["the constant", "the trend"]}[trend]
    names = [*terms, *map(repr, dataset.exog_names)]
    if len(exog) < len(names):
        raise DataError(f"Too few rows: {len(exog)}{where} for {len(names)} regressors.")
    if not exog.any(axis=0).all():
        j = int(exog.any(axis=0).argmin())
        later = ', or fit with scheme="recursive" to estimate it once it has been seen'
        raise DataError(
            f"exog column {dataset.exog_names[j]!r} is zero in every row{where}, so its effect "
            f"cannot be estimated. Drop it{later * bool(dataset.exog[:, j].any())}."
        )
    if terms:
        # Far from zero, as a time stamp is, a regressor would pass for the constant.
        varies = np.ptp(exog, axis=0) > 1e-13 * np.abs(exog).max(axis=0)
        exog = exog - varies * exog.min(axis=0)
    powers = np.vander(np.arange(len(exog), dtype=float), len(terms), increasing=True)
    if found := _first_dependent(np.hstack([powers, exog])):
        j, others = found
        remedy = ", since the model adds that term itself" if others[0] < len(terms) else ""
        raise DataError(
            f"exog column {names[j]} is collinear with {', '.join(names[i] for i in others)}"
            f"{where}. Drop it{remedy}."
        )


def check_rows(model_name: str, needed: int, rows: int) -> None:
    """Refuse an estimation window of fewer than `needed` rows."""
    if rows < needed:
        raise DataError(
            f"Too few rows: this {model_name} needs {needed} to estimate, and has {rows}. Use "
            "fewer lags or series, or a shorter hold-out."
        )


def check_counts(dataset: Dataset) -> None:
    """Refuse negative and fractional values."""
    values = dataset.endog
    faults = {
        "negative": (values < 0, "If it marks a missing value, replace it by NaN."),
        "fractional": (
            values != np.round(values),
            "Pass the counts themselves, not rates or averages. If the point groups thousands, "
            "use pd.read_csv(..., thousands='.').",
        ),
    }
    for fault, (found, remedy) in faults.items():
        if found.any():
            row, j = np.argwhere(found)[0]
            raise DataError(
                f"Counts must be non-negative integers, but column {dataset.names[j]!r} is "
                f"{fault} ({values[row, j]}) at {row_name(dataset.index, row)}. {remedy}"
            )


def warn_if_prices(dataset: Dataset) -> None:
    """Warn of series that are positive throughout and move little from row to row."""
    values = np.asfortranarray(dataset.endog)
    if len(values) < 20 or (values.min(axis=0) <= 0).all():
        return
    # Half the mean squared step over the variance is one minus the autocorrelation.
    persistent = (np.diff(values, axis=0) ** 2).mean(axis=0) < 0.4 * values.var(axis=0)
    suspects = np.flatnonzero(persistent & (values > 0).all(axis=0))
    if len(suspects):
        warn(
            f"The values of {listed(dataset.names[j] for j in suspects)} look like prices, not "
            "returns: they are all positive and highly persistent. If they are prices, model "
            "100 * np.log(prices).diff(); if they are rates, give the mean lags=.",
            DataWarning,
        )


def check_size(model_name: str, nseries: int, limit: int, bytes_needed: float) -> None:
    """Refuse more than `limit` series, or a job that cannot fit in memory."""
    if nseries > limit:
        raise DataError(
            f"{model_name} takes at most {limit} series, and these data have {nseries} columns. "
            "Choose fewer, or transpose the data if each row is a series."
        )
    available = available_memory()
    if bytes_needed > available:
        raise DataError(
            f"{model_name} would need about {bytes_needed / 1e9:,.1f} GB of memory for these "
            f"data, and this machine has {available / 1e9:,.1f} GB. Use fewer series or rows."
        )


def _window(dataset: Dataset, rows: int) -> str:
    return f" in the estimation window (the first {rows} rows)" if rows < len(dataset) else ""


def _first_dependent(columns: Array) -> tuple[int, list[int]] | None:
    """The first column that earlier ones determine, and those."""
    scaled = columns / np.abs(columns).max(axis=0)
    triangle: Any = np.linalg.qr(scaled / np.linalg.norm(scaled, axis=0), mode="r")
    dependent = np.abs(np.diag(triangle)) < _INDEPENDENT
    if not dependent.any():
        return None
    j = int(dependent.argmax())
    weights = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
    return j, np.flatnonzero(weights > 1e-4 * weights.max()).tolist()
