"""The settings of a count model, and the checks of what is given with its counts."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions.copulas import Copula
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.labels import row_name
from dfdiag.inputs.seasonal import Seasonal
from dfdiag.models.built_in import Spec
from dfdiag.models.counts.families import FAMILIES, CountFamily
from dfdiag.models.counts.families.base import check_family

MAX_SERIES = 8
# Beyond this, rounding in the log-factorials swamps the differences that a fit depends on.
MAX_COUNT = 1e9
# The side columns that move each of a family's parameters.
SHAPE_ROLES = {"dispersion": ("dispersion_exog", "dispersion_terms"), "zero": ("zero_terms",)}


@dataclass(frozen=True, kw_only=True)
class CountSpec(Spec):
    """The keywords of `CountCopulaModel`."""

    lags: tuple[int, ...]
    feedback: tuple[int, ...]
    cross: bool
    family: str | CountFamily
    zero_inflated: bool
    link: str
    copula: str | Copula | tuple[str | Copula, ...]
    dispersion_terms: Seasonal = None
    zero_terms: Seasonal = None


def read_family(value: object, zero_inflated: bool, varying: str) -> str | CountFamily:
    """A built-in family's name, or a user's own; `varying` is what moves its dispersion, if any."""
    family = FAMILIES.read(value)
    built_in = type(family) in map(type, FAMILIES.parts.values())
    if not built_in:
        check_family(family)
    if zero_inflated and "zero" in family.names:
        raise OptionError(f"The {family.name} family has its own zero: drop zero_inflated=True.")
    if varying and not any(p.name == "dispersion" and p.low == 0 for p in family.parameters):
        raise OptionError(
            f"The {family.name} family has no dispersion, bounded by 0, for {varying} to "
            'multiply. Use family="negbin" or "pig".'
        )
    return family.name if built_in else family


def check_counts(dataset: Dataset, spec: CountSpec) -> None:
    """Refuse what are not counts or exposures, and more series than the copulas can take."""
    nobs, nseries = dataset.endog.shape
    terms = len(dataset.exog_names) + sum(len(columns.names) for columns in dataset.side.values())
    terms += nseries * len(spec.lags) + len(spec.feedback) + 20
    inputs.check_size("CountCopulaModel", nseries, MAX_SERIES, 32 * nobs * nseries * terms)
    inputs.check_counts(dataset)
    largest = dataset.endog.max(axis=0)
    if largest.max() > MAX_COUNT:
        raise DataError(
            f"Column {dataset.names[largest.argmax()]!r} has counts up to {largest.max():.3g}, "
            f"and the model takes at most {MAX_COUNT:g}. Count in larger lots."
        )


def on_every_row(exposure: Any, endog: Any) -> Any:
    """`exposure`, repeated if it is one number, or one for each series."""
    if exposure is None or isinstance(endog, Mapping):
        return exposure
    if isinstance(exposure, pd.Series) and set(exposure.index) <= set(
        getattr(endog, "columns", ())
    ):
        exposure = exposure.to_dict()
    if isinstance(exposure, Mapping):
        return {k: np.full(len(endog), v) if np.isscalar(v) else v for k, v in exposure.items()}
    few = isinstance(exposure, list | tuple | np.ndarray) and np.size(exposure) <= MAX_SERIES
    if isinstance(exposure, Real) or (
        few and np.ndim(exposure) == 1 and len(exposure) < len(endog)
    ):
        return np.full((len(endog), np.size(exposure)), exposure)
    return exposure


def exposures(dataset: Dataset) -> Array:
    """Each count's exposure, (rows, series). Columns named as the series are matched by name."""
    if "exposure" not in dataset.side:
        return np.ones(dataset.endog.shape)
    values, names = dataset.side["exposure"]
    if len(names) not in (1, len(dataset.names)):
        raise DataError(
            f"exposure has {len(names)} columns for {len(dataset.names)} series. Give one "
            "column for all the series, or one for each."
        )
    if not values.min() > 0:
        row, j = np.argwhere(~(values > 0))[0]
        raise DataError(
            f"An exposure must be positive, but column {names[j]!r} is {values[row, j]:g} at "
            f"{row_name(dataset.index, row)}. Give the exposure itself and not its log, and leave "
            "out the rows that had none."
        )
    if set(names) & set(dataset.names):
        if set(names) != set(dataset.names):
            raise DataError(
                f"exposure has the columns {list(names)}, but the series are "
                f"{list(dataset.names)}. Name a column after each series, or none."
            )
        values = values[:, [names.index(name) for name in dataset.names]]
    return np.full(dataset.endog.shape, values)
