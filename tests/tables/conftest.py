import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats


@pytest.fixture(scope="session")
def hub():
    """A random walk's forecasts in the hubverse layout, with the outcome on each row."""

    def make(origins=40, every=1, scales=None, horizons=(0, 1, 2), freq="7D", seed=0):
        scales = scales or {"right": 1.0, "narrow": 0.4}
        dates = pd.date_range("2020-01-04", periods=origins * every + 6, freq=freq)
        walk = np.random.default_rng(seed).normal(size=(len(dates), 3)).cumsum(axis=0)
        parts = scales, range(1, origins * every + 1, every), horizons, range(3)
        rows = itertools.product(*parts, (0.05, 0.25, 0.5, 0.75, 0.95))
        model, at, horizon, place, level = map(np.array, zip(*rows, strict=True))
        sd = np.sqrt(horizon + 1) * [scales[name] for name in model]
        return pd.DataFrame(
            {
                "model_id": model,
                "reference_date": dates[at],
                "horizon": horizon,
                "target_end_date": dates[at + horizon],
                "location": np.array(["01", "02", "US"])[place],
                "output_type": "quantile",
                "output_type_id": level,
                "value": stats.norm.ppf(level, walk[at - 1, place], sd),
                "observed": walk[at + horizon, place],
            }
        )

    return make
