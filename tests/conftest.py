import json
import os
from pathlib import Path

import pandas as pd
import pytest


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
