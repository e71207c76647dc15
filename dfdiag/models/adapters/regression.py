"""What statsmodels' regressions share: OLS, GLM and the discrete models."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.inputs.formula import adopt_formula, check_frame_order
from dfdiag.inputs.labels import printable
from dfdiag.inputs.new_rows import NewRows
from dfdiag.models.adapters.base import refuse

if TYPE_CHECKING:
    from statsmodels.base.model import Model, Results


def check_unpenalised(fitted: "Results") -> None:
    """Refuse a regularised fit, which a plain refit would not repeat."""
    results = getattr(fitted, "_results", fitted)
    selected = getattr(results, "regularized", False) or type(results).__name__.startswith("L1")
    if selected or not hasattr(results, "llf") or getattr(results, "method", "") == "elastic_net":
        raise refuse(
            "a regularised fit, as statsmodels does not keep the penalty to repeat it with"
        )


def held_coefficients(fitted: "Results") -> dict[str, float]:
    """The coefficients that `fit_constrained` holds; other constraints are refused."""
    results = getattr(fitted, "_results", fitted)
    names, params = fitted.model.exog_names, np.asarray(fitted.params)
    constraints = getattr(results, "constraints", None)
    if constraints is None:
        kept = getattr(results, "keep_index", range(len(params)))
        return {printable(names[at]): 0.0 for at in range(len(params)) if at not in kept}
    matrix = np.atleast_2d(constraints.constraint_matrix)
    involved = np.flatnonzero(matrix.any(axis=0))
    if len(involved) > np.linalg.matrix_rank(matrix):
        raise ModelError(
            "from_results can repeat a constrained fit only if it holds single coefficients. "
            "Build a constraint between coefficients into the regressors (for a = b, one column "
            "a + b) and refit, or pass the forecasts to dfdiag.evaluate."
        )
    return {printable(names[at]): float(params[at]) for at in involved}


def collinearity(design: Array, names: Sequence[str]) -> str:
    """A sentence that names the first column that earlier ones determine; empty if none is."""
    sizes = np.linalg.norm(design, axis=0)
    design = design / np.where(sizes > 0, sizes, 1)  # Units must not decide.
    if not design.size or np.linalg.matrix_rank(design) == len(names):
        return ""
    at = next(j for j in range(len(names)) if np.linalg.matrix_rank(design[:, : j + 1]) <= j)
    return f"The regressor {names[at]!r} is zero or collinear with those before it."


def dropped_rows(model: "Model") -> tuple[str, ...]:
    """A note on the rows that statsmodels dropped without saying so."""
    count = len(getattr(model.data, "missing_row_idx", None) or ())
    return (f"statsmodels dropped rows with missing values: {count}.",) if count else ()


def new_rows_of(library: "Model", failures: str | None = None) -> NewRows:
    """How to build this model's columns for further rows. A formula's data must be in order."""
    text, data = getattr(library, "formula", None), library.data
    if text is None or not isinstance(data.frame, pd.DataFrame | dict):
        return NewRows(failures=failures)
    try:
        frame = pd.DataFrame(data.frame)
    except ValueError:  # A dict may hold anything.
        return NewRows(failures=failures)
    check_frame_order(frame)
    design = getattr(data, "model_spec", None) or data.design_info
    by_patsy = hasattr(design, "factor_infos")
    formula = adopt_formula(str(text), frame, design if by_patsy else None)
    return NewRows(formula, None if by_patsy else design, failures)
