import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dfdiag
from dfdiag.diagnostics.outside.routes import ROUTES

STORED = Path(__file__).parents[2] / "stored"


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def with_gap(y):
    y[9, 0] = np.nan
    return y


def overlapping(dates, units):
    shocks = 0.6 * noise(dates + 2, 1, seed=1) + 0.8 * noise(dates + 2, units)
    return (shocks[2:] + shocks[1:-1] + shocks[:-2]) / np.sqrt(3)


def counts():
    rng, levels = np.random.default_rng(0), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    mean = rng.uniform(0.5, 3, (60, 3))
    forecasts = dfdiag.Quantiles(stats.poisson.ppf(levels[:, None], mean[:, None]), levels)
    return {"outcomes": rng.poisson(2 * mean) // 2, "predictive": forecasts}


def test_every_route_is_reached_and_named(tmp_path):
    y, joint = noise(30, 2), dfdiag.Normal(np.zeros((30, 2)), np.eye(2))
    requests = [
        {"outcomes": with_gap(y.copy()), "predictive": joint},
        {**counts(), "checkpoint": shutil.copy(STORED / "checkpoint_2_counts.npz", tmp_path)},
        {"outcomes": y[:, 0] > 0, "predictive": dfdiag.Categorical(0.5)},
        counts(),
        {"z": y[:, 0], "horizon": 2},
        {"z": y[:, 0], "tests": "calibration"},
        {"z": y[:5, 0]},
        {"outcomes": y[:, 0].clip(0), "predictive": dfdiag.Censored(stats.norm(), 0)},
        {"z": y[:, 0]},
        {"outcomes": y, "predictive": dfdiag.Ensemble(noise(1, 20, 2, seed=1)), "kind": "marginal"},
        {"z": y, "kind": "marginal"},
    ]
    named = [dfdiag.evaluate(**request, reps=0).facts["Route"] for request in requests]
    assert named == [route.name for route in ROUTES]


def test_rows_that_do_not_apply_are_those_of_one_series():
    whole, ahead = (dfdiag.evaluate(z=noise(60), horizon=h, lags=3, reps=0).table for h in (1, 2))
    listed = ahead[ahead["family"] != "calibration"]
    assert listed[["family", "test"]].values.tolist() == whole[["family", "test"]].values.tolist()


PANEL = {"z": noise(40, 2) + 0.2, "kind": "marginal", "tests": ["calibration", "moments"]}


# The release's verdict and the sum of its rows' p-values, with 19 draws and extended to 39.
@pytest.mark.parametrize(
    ("name", "call", "released"),
    [
        ("panel", PANEL, [0.075, 8.273718, 0.051213, 8.426266]),
        (
            "gaps",
            {"z": with_gap(noise(40, 3) + 0.2), "kind": "marginal"},
            [0.05, 1.55, 0.025, 1.375],
        ),
        (
            "overlap",
            {"z": overlapping(40, 3) + 0.3, "kind": "marginal", "horizon": 3},
            [0.25, 2.25, 0.15, 2.05],
        ),
        ("counts", counts(), [0.1, 1.4, 0.025, 1.325]),
    ],
)
def test_a_released_checkpoint_resumes_as_it_began(name, call, released, tmp_path):
    path, found = shutil.copy(STORED / f"checkpoint_2_{name}.npz", tmp_path), []
    for reps in (19, 39, 39):
        diag = dfdiag.evaluate(**call, reps=reps, checkpoint=path, n_jobs=1)
        found += [diag.pvalue, diag.table["pvalue"].sum()]
    assert found == pytest.approx([*released, *released[2:]], abs=1e-5)
