"""The error distributions of VAR and DCC models: normal, or Student's t with one `nu`."""

import numbers
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal, StudentT
from dfdiag.exceptions import OptionError
from dfdiag.inputs import check_choice

# Estimates stay where the variance exists and where the t can still be told from the normal.
NU_BOUNDS = (2.05, 500.0)


def read_df(dist: str, df: Any) -> float | None:
    """Check `dist` and `df`, and return the latter."""
    check_choice("dist", dist, ("normal", "t"))
    if df is None:
        return None
    if dist != "t":
        raise OptionError('df= fixes the degrees of freedom of dist="t"; the normal has none.')
    if not isinstance(df, numbers.Real) or not 2 < float(df) < np.inf:
        raise OptionError(f"df must be a finite number above 2, for a finite variance: got {df!r}.")
    return float(df)


def error_distribution(mean: Array, cov: Array, nu: float | None) -> Distribution:
    """Normal if `nu` is None, else Student's t."""
    return Normal(mean, cov) if nu is None else StudentT(mean, cov, nu)
