"""From whatever the user holds to a `Dataset`."""

from typing import Any

import numpy as np
import pandas as pd

from dfdiag.inputs.dataset import Dataset


def read_data(endog: Any, exog: Any = None, *, missing: str = "raise") -> Dataset:
    """Read series and regressors."""
    frame = pd.DataFrame(endog)
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"y{j + 1}" for j in range(frame.shape[1])]
    regressors = None if exog is None else pd.DataFrame(exog)
    return Dataset(
        np.array(frame, dtype=float, order="C"),
        None if regressors is None else np.array(regressors, dtype=float, order="C"),
        frame.index,
        frame.columns,
        tuple(map(str, frame.columns)),
        () if regressors is None else tuple(map(str, regressors.columns)),
    )
