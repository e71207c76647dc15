"""Every entry point with `n_jobs` gives the serial result, whichever back end runs it."""

import os
from collections.abc import Mapping

import joblib
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import SARIMAX

import dfdiag
from dfdiag.diagnostics.bootstrap.parallel import run_tasks

RUN = {"reps": 19, "rng": 0}
# What was passed in, and how it was to be run.
GIVEN = {"n_jobs", "model", "results", "experiment", "run", "options"}


@pytest.fixture(scope="module")
def results():
    return dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=80)


@pytest.fixture(scope="module")
def calls(results):
    """Each has more than the two tasks that run in the calling process."""
    days = pd.bdate_range("2020-01-01", periods=300, name="date")
    pnl = pd.DataFrame(
        np.random.default_rng(0).normal(size=(300, 4)) * [1, 1, 1, 2], days, [*"abcd"]
    )
    long = pnl[:60].melt(var_name="unit", value_name="observed", ignore_index=False).reset_index()
    table = dfdiag.ForecastTable(long.assign(mean=0.0, sd=1.0, model=np.repeat(["x", "y"], 120)))
    adapted = dfdiag.from_results(SARIMAX(pnl["a"][:60], order=(1, 0, 0)).fit(disp=False))
    outcomes, normal = pnl["a"], dfdiag.Normal(np.zeros((300, 1)), 1.0)
    study = {"replications": 6, "rng": 0, "tests": "moments"}
    return {
        "diagnostics": lambda n: results.diagnostics(n_jobs=n, **RUN),
        "adapted": lambda n: adapted.diagnostics("moments", n_jobs=n, **RUN),
        "evaluate": lambda n: dfdiag.evaluate(outcomes, normal, tests="q", n_jobs=n, **RUN),
        "groups": lambda n: table.diagnostics(by="model", n_jobs=n, **RUN),
        "model backtest": lambda n: results.backtest(0.1, weights=[1, 0, 0], n_jobs=n, **RUN),
        "backtest": lambda n: dfdiag.stats.backtest(outcomes, -1.64, 0.05, -2.06, n_jobs=n, **RUN),
        "desks": lambda n: dfdiag.stats.backtest(pnl, -2.33, 0.01, n_jobs=n, **RUN),
        "study": lambda n: dfdiag.power_study(
            lambda rng: rng.normal(size=80), dfdiag.VARModel, n_jobs=n, **study
        ),
    }


@pytest.fixture(scope="module")
def serial(calls):
    return {name: dict(fields(call(1))) for name, call in calls.items()}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def fields(value, path="", depth=3):
    """Every public attribute, the printed form and the members, down to arrays and scalars."""
    ours = type(value).__module__.startswith("dfdiag.")
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from fields(item, f"{path}[{key}]", depth)
    elif isinstance(value, pd.Series | pd.DataFrame):
        yield path, value.to_csv(float_format="%.17g")
    elif isinstance(value, np.ndarray | np.generic | str | float | int | None):
        yield path, value
    if ours and depth:
        if hasattr(value, "summary"):
            yield f"{path}.summary()", str(value.summary())
        for name in sorted({name for name in dir(value) if name[0] != "_"} - GIVEN):
            if not callable(member := getattr(value, name, None)):
                yield from fields(member, f"{path}.{name}", depth - 1)


@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
def test_workers_give_the_serial_result_field_for_field(calls, serial, backend, request):
    if backend == "dask":
        request.getfixturevalue("client")
    with joblib.parallel_config(backend=backend):
        found = {name: dict(fields(call(2))) for name, call in calls.items()}
    assert "red" in serial["desks"][".table"]
    np.testing.assert_equal(found, serial)


def test_workers_serve_later_calls():
    def processes():
        return {pid for _, pid in run_tasks(lambda _: os.getpid(), range(20), 2, False, "", "")}

    seen = set().union(*(processes() for _ in range(3))) - {os.getpid()}
    assert 1 <= len(seen) <= 2


def test_a_cluster_gives_the_serial_numbers_though_a_worker_dies(results, client, tmp_path):
    parent = os.getpid()

    class Witness:
        """Logs each arrival at a worker, and ends one worker at its fifth draw."""

        name, calls = "witness", 0

        def __reduce__(self):
            return arrive, (type(self),)

        def statistics(self, sample):
            self.calls += 1
            if os.getpid() != parent and self.calls == 5 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return {"one": 1.0}

    def arrive(cls):
        with open(tmp_path / "arrivals", "a") as log:
            print(os.getpid(), file=log)
        return cls()

    alone = results.diagnostics(reps=39, rng=0, n_jobs=1)
    names = [family.name for family in alone.families]
    with joblib.parallel_config(backend="dask"):
        diag = results.diagnostics([*names, Witness()], reps=39, rng=0)
    assert (tmp_path / "died").exists()
    for name in names:
        np.testing.assert_array_equal(diag.null_draws(name), alone.null_draws(name))
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert len(arrivals) == len(set(arrivals)) >= 2
