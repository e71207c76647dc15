"""Several portfolios at once, and their Rosenblatt transform (Ishida 2005, remark 5)."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.exceptions import NoClosedForm, NotApplicable, OptionError
from dfdiag.inputs.labels import column_name, column_names, is_dated, listed
from dfdiag.transforms.axes import geometry
from dfdiag.transforms.rows import Rows

Weights: TypeAlias = ArrayLike | Mapping[Any, Any] | pd.DataFrame | None
SINGLE = "weights"


class Portfolios(dict[str, Array]):
    """Weights, (rows, series), by name. Of this type, they are not read again in a draw."""


def read_portfolios(weights: Any, columns: pd.Index, index: pd.Index) -> Portfolios:
    """One portfolio, under the name ``"weights"``, or several under theirs."""
    if isinstance(weights, Portfolios):
        return weights
    several = {} if weights is None else _by_name(weights, columns, index)
    if several is None:
        return Portfolios({SINGLE: inputs.read_weights(weights, columns, index)})
    portfolios = Portfolios()
    for name, each in zip(column_names(several, "weights"), several.values(), strict=True):
        try:
            portfolios[name] = inputs.read_weights(each, columns, index)
        except OptionError as error:
            raise OptionError(f"In portfolio {name!r}, {error}") from None
    return portfolios


def rosenblatt_of_portfolios(sample: Rows, weights: Weights = None) -> Array:
    """Each portfolio given those before it. The residuals are independent of each other."""
    portfolios = read_portfolios(weights, sample.columns, sample.index)
    if not portfolios:
        raise OptionError('Give weights=, such as {"sum": [1, 1], "spread": [1, -1]}.')
    if len(portfolios) == 1:
        return sample.z("linear", weights=next(iter(portfolios.values())))[:, None]
    if not sample.predictive.linear or sample.predictive.discrete:
        raise NotApplicable("needs normal or t forecasts")
    shape, matrix = geometry(sample, sample.predictive), np.stack([*portfolios.values()], axis=1)
    cov = matrix @ shape.cov @ matrix.swapaxes(1, 2)
    sd = np.sqrt(np.einsum("tii->ti", cov))
    if np.linalg.eigvalsh(cov / (sd[:, :, None] * sd[:, None, :])).min() < 1e-10:
        raise NotApplicable(
            f"one of the portfolios {listed(portfolios)} is a combination of the others"
        )
    errors = matrix @ (sample.outcomes - shape.mean)[:, :, None]
    # The leading residuals of a spherical vector do not depend on its later coordinates.
    white = np.zeros(sample.outcomes.shape)
    white[:, : len(portfolios)] = np.linalg.solve(np.linalg.cholesky(cov), errors)[:, :, 0]
    try:
        return sample.predictive.spherical_residuals(white)[:, : len(portfolios)]
    except NoClosedForm:
        raise NotApplicable("needs normal or t forecasts") from None


def _by_name(weights: Any, columns: pd.Index, index: pd.Index) -> dict[Any, Any] | None:
    """The portfolios if `weights` holds several; None if it is one, fixed or by row."""
    if isinstance(weights, pd.DataFrame):
        return _named_in_frame(weights, columns, index)
    if isinstance(weights, Mapping):
        return dict(weights) if any(map(pd.api.types.is_list_like, weights.values())) else None
    if not pd.api.types.is_list_like(weights) or not len(weights) or len(weights) == len(index):
        return None
    rows = list(weights)
    # More rows than that are weights by date with some dates missing, which is an error.
    if all(map(pd.api.types.is_list_like, rows)) and len(rows) <= max(len(index) // 2, 2):
        return {f"portfolio {number}": row for number, row in enumerate(rows, 1)}
    return None


def _named_in_frame(frame: pd.DataFrame, columns: pd.Index, index: pd.Index) -> dict | None:
    """A table of portfolios by series, either way round; None for a table by date."""
    series = set(map(column_name, columns))
    labels = [column_name(label) for label in frame.index]
    if set(labels) <= series and not set(map(column_name, frame.columns)) <= series:
        frame = frame.T
    elif is_dated(frame.index) or len(frame) >= len(index) or not all(map(_is_name, labels)):
        return None
    return dict(zip(column_names(frame.index, "weights"), frame.to_dict("records"), strict=True))


def _is_name(label: str) -> bool:
    return bool(pd.isna(pd.to_datetime(label, errors="coerce"))) and not label.isdigit()
