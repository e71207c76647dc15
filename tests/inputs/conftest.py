import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def clean():
    """Two series on a trading calendar with a holiday, in values that float32 holds exactly."""
    dates = pd.bdate_range("2020-01-01", periods=61, name="date").delete(12)
    values = np.random.default_rng(0).integers(-4000, 4000, (60, 2)) / 64
    return pd.DataFrame(values, index=pd.DatetimeIndex(dates, freq=None), columns=["a", "b"])


@pytest.fixture
def regressors(clean):
    values = np.random.default_rng(1).normal(size=(len(clean), 2))
    return pd.DataFrame(values, index=clean.index, columns=["x", "w"])
