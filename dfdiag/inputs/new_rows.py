"""Further rows as the user has them, turned into the columns of an adapted model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.exceptions import DataError
from dfdiag.inputs.containers import to_pandas
from dfdiag.inputs.dataset import Dataset
from dfdiag.inputs.extending import as_rows
from dfdiag.inputs.formula import Formula, check_frame_order
from dfdiag.inputs.labels import column_name
from dfdiag.inputs.tables import as_table, read_table
from dfdiag.inputs.time.times import time_key

TRIALS = "trials"
_CONSTANTS = ("const", "Intercept")


@dataclass(frozen=True)
class NewRows:
    """How the library built its columns.

    Attributes
    ----------
    formula : Formula, optional
    formulaic : object, optional
        The right side of a formula that formulaic evaluated.
    failures : str, optional
        The second column of a binomial outcome that was given as successes and failures.
    """

    formula: Formula | None = None
    formulaic: Any = None
    failures: str | None = None

    def read(self, dataset: Dataset, data: Any, exog: Any, horizon: int) -> tuple[Any, Any]:
        """The outcomes and the regressors; for the `horizon` rows of a forecast, `data` is None."""
        data, exog = to_pandas(data, "the new data"), to_pandas(exog, "exog")
        if self.formula is not None:
            if exog is None and (rows := _named_columns(data)) is not None:
                exog = rows.loc[:, ~rows.columns.isin(dataset.names)] if rows.shape[1] > 1 else None
            data, exog = self._outcomes(dataset, data), self._regressors(dataset, exog)
        if self.failures is not None and data is not None:
            data, exog = self._with_trials(dataset, data, exog)
        return data, _with_constant(dataset, exog, data, horizon)

    def _outcomes(self, dataset: Dataset, data: Any) -> Any:
        rows, formula = _named_columns(data), self.formula
        if rows is None or formula is None:
            return data
        if dataset.names[0] not in rows and formula.can_build("endog", rows):
            rows = rows.assign(**formula.endog(rows))
        if dataset.names[0] not in rows or time_key(dataset.index) is not None:
            return rows
        # Like the library, go by the index alone, once the columns agree with its order.
        check_frame_order(rows)
        return rows.loc[:, rows.columns.isin([*dataset.names, self.failures])]

    def _regressors(self, dataset: Dataset, exog: Any) -> Any:
        rows, formula = _named_columns(exog), self.formula
        if dataset.exog is None:
            return None
        if rows is None or formula is None or set(dataset.exog_names) <= set(rows.columns):
            return exog
        if self.formulaic is None:
            built = formula.exog(rows)
        else:
            try:
                built = pd.DataFrame(self.formulaic.get_model_matrix(rows, na_action="ignore"))
            except Exception as error:  # formulaic is optional, so its errors cannot be named.
                raise DataError(f"The formula cannot be applied to the new rows: {error}") from None
        # An offset or an exposure comes as a column of that name.
        kept = rows.loc[:, rows.columns.isin(dataset.exog_names)]
        return kept if built is None else kept.assign(**built)

    def _with_trials(self, dataset: Dataset, data: Any, exog: Any) -> tuple[Any, Any]:
        table = as_table(data, "the new data", "y")
        frame, pair = table.frame.rename(columns=column_name), [dataset.names[0], self.failures]
        if not set(pair) <= set(frame.columns):
            if frame.shape[1] != 2:
                return data, exog
            frame = frame.set_axis(pair, axis=1)
        trials = frame[pair].to_numpy(dtype=float).sum(axis=1)
        if exog is None:
            exog = pd.DataFrame(index=frame.index)
        if _named_columns(exog) is None and np.size(exog):
            exog = np.column_stack([exog, trials])
        else:
            exog = pd.DataFrame(exog).assign(**{TRIALS: trials})
        successes = frame.drop(columns=self.failures)
        return successes if table.given_index is not None else successes.to_numpy(), exog


def _named_columns(data: Any) -> pd.DataFrame | None:
    """The data as a frame, if their columns have names."""
    if not isinstance(data, pd.Series | pd.DataFrame | Mapping) or 0 in getattr(data, "shape", ()):
        return None
    table = as_table(as_rows(data, ("",)), "the new data", "x")
    return table.frame if table.has_names else None


def _with_constant(dataset: Dataset, exog: Any, data: Any, horizon: int) -> Any:
    """`exog` with the constant of the fit, if that was left out."""
    if dataset.exog is None:
        return exog
    names, ones = dataset.exog_names, np.flatnonzero((dataset.exog == 1).all(axis=0))
    numbered = all(name == f"x{j + 1}" for j, name in enumerate(names))
    at = next((int(j) for j in ones if numbered or names[j] in _CONSTANTS), None)
    if at is None:
        return exog
    if exog is None or not np.size(exog):
        if len(names) > 1:
            return None
        nrows = horizon or len(read_table(as_rows(data, dataset.names), "the new data", "y").frame)
        return np.ones((nrows, 1))
    if (rows := _named_columns(exog)) is not None:
        by_name = len(names) == 1 or not set(names).isdisjoint(map(column_name, rows.columns))
        return rows.assign(**{names[at]: 1.0}) if by_name and names[at] not in rows else exog
    if np.ndim(exog) == 2 and np.shape(exog)[1] == len(names) - 1:
        return np.insert(np.asarray(exog, dtype=float), at, 1.0, axis=1)
    return exog
