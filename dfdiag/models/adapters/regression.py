"""The data of statsmodels' regressions, OLS and GLM."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.exceptions import DataError
from dfdiag.models.adapters.base import named, refuse, regressors


def check_unrestricted(fitted: Any) -> None:
    """Refuse estimates that a plain refit would not repeat."""
    results = getattr(fitted, "_results", fitted)
    restricted = getattr(results, "constraints", None) is not None
    if restricted or not hasattr(results, "llf") or getattr(results, "method", "") == "elastic_net":
        raise refuse("a regularised or constrained fit")


def dropped_rows(model: Any) -> tuple[str, ...]:
    """A note on the rows that statsmodels dropped without saying so."""
    count = len(getattr(model.data, "missing_row_idx", None) or ())
    return (f"statsmodels dropped rows with missing values: {count}.",) if count else ()


def exog_builder(fitted: Any, extras: list[str]) -> Callable[[Any, Any], Any]:
    """Applies a formula to new rows, keeping their columns `extras`, such as an offset."""

    def build(holdout: Any, exog: Any) -> Any:
        frame = holdout if exog is None else exog
        if not hasattr(fitted.model, "formula") or not isinstance(frame, pd.DataFrame):
            return exog
        names = named(fitted.model.data.orig_exog)[1] or []
        if set(names) <= set(frame.columns):
            return frame
        try:
            design = np.asarray(fitted._transform_predict_exog(frame)[0])
        except Exception as error:  # patsy and formulaic share no base class for theirs.
            raise DataError(f"The formula cannot be applied to the new rows: {error}") from None
        present = [name for name in extras if name in frame.columns]
        return regressors(frame, (design, names), (frame[present], present))

    return build
