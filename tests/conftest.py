import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("DFDIAG_REFERENCE_DATA")
    if not folder:
        pytest.skip("set DFDIAG_REFERENCE_DATA to the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def read_csv(data_dir):
    return lambda name, **options: pd.read_csv(data_dir / name, **options)


@pytest.fixture(scope="session")
def reference(data_dir):
    """Outside reference values by id."""
    entries = json.loads((data_dir / "reference.json").read_text())
    return {entry["id"]: entry["values"] for entry in entries}


@pytest.fixture(scope="session")
def assert_uniform():
    """Checks that each column is uniform and serially independent, at a level of 1e-5 a check."""

    def check(pits):
        for u in np.reshape(np.asarray(pits), (len(pits), -1)).T:
            assert stats.kstest(u, "uniform").pvalue > 1e-5
            for values in (u, np.abs(u - 0.5)):
                correlation = np.corrcoef(values[1:], values[:-1])[0, 1]
                assert abs(correlation) * np.sqrt(len(u)) < stats.norm.isf(5e-6)

    return check


@pytest.fixture(scope="session")
def var_data():
    """400 business days of a stationary bivariate VAR(1)."""
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal([0.1, -0.2], [[1, 0.6], [0.6, 4]], 400)
    for t in range(1, len(rows)):
        rows[t] += np.array([[0.4, 0.1], [0.2, 0.3]]) @ rows[t - 1]
    return pd.DataFrame(rows, index=pd.bdate_range("2020-01-01", periods=400), columns=["a", "b"])
