"""The kernels' own primitives, against NumPy and against the whole package without the compiler."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import special

import dfdiag
from dfdiag import compiled
from dfdiag.compiled import native
from dfdiag.compiled.elementary import exp, polynomial, scaled_tail
from dfdiag.compiled.lanes import add_up, load, root, spread, store, with_sign
from dfdiag.distributions.scores import normal_cdf


def statistics():
    """Numbers from small models that between them reach every primitive."""
    rng = np.random.default_rng(0)
    returns = dfdiag.datasets.equity_returns().iloc[:150]
    models = [
        dfdiag.VARModel(rng.normal(size=(70, 3))),
        dfdiag.DCCModel(returns, vol="gjr", dist="t"),
        dfdiag.CountCopulaModel(rng.poisson(3, (70, 2))),
    ]
    found = []
    for model in models:
        results = model.fit(holdout=30)
        table = results.diagnostics(reps=0, lags=1, randomisations=1, rng=0).table
        found += [results.llf, *table["statistic"], *np.ravel(results.simulate(5, rng=0))[-3:]]
    return found


def run(script, **variables):
    paths = [str(Path(__file__).parent), str(Path(dfdiag.__file__).parents[1])]
    env = {**os.environ, **variables, "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True)


def test_the_package_gives_the_same_numbers_without_the_compiler():
    script = "import json, test_twins; print(json.dumps(test_twins.statistics()))"
    plain = json.loads(run(script, NUMBA_DISABLE_JIT="1").stdout)
    # The climber's path, and so its last digits, depend on the rounding.
    assert plain == pytest.approx(statistics(), rel=1e-3, abs=1e-3, nan_ok=True)


def few_statistics():
    """Numbers from kernels that between them reach every primitive but the roots."""
    u = np.random.default_rng(0).random(200)
    return [dfdiag.stats.hong_li(u).statistic, *normal_cdf(special.ndtri(u[:5]))]


def test_the_twins_take_over_when_numbas_private_parts_change(tmp_path):
    script = """import json, llvmlite.ir
llvmlite.ir.IRBuilder.shuffle_vector = None
import test_twins
from dfdiag.compiled.lanes import WIDTH
print(json.dumps([WIDTH, test_twins.few_statistics()]))"""
    finished = run(script, NUMBA_CACHE_DIR=str(tmp_path))
    assert json.loads(finished.stdout) == [1, pytest.approx(few_statistics(), rel=1e-9)]
    assert "plain kernels are used" in finished.stderr


def test_primitives_that_are_missing_or_wrong_are_not_used(monkeypatch, caplog):
    assert compiled._checked_primitives() is native
    monkeypatch.setattr(native, "_use_each", lambda table: 0.0)
    assert compiled._checked_primitives() is None
    monkeypatch.setitem(sys.modules, "dfdiag.compiled.native", None)
    assert compiled._checked_primitives() is None
    assert "ArithmeticError" in caplog.text and "ModuleNotFoundError" in caplog.text


def test_the_elementary_functions_equal_numpys():
    def every(x):
        return exp(x), exp(-x), scaled_tail(x), polynomial((2.0, 0.5, 3.0, 1.0, 4.0), x)

    x, every = np.geomspace(1e-12, 700, 500), numba.njit(every)
    tail, quartic = special.erfcx(x / np.sqrt(2)) / 2, np.polyval([4, 1, 3, 0.5, 2], x)
    expected = np.c_[np.exp(x), np.exp(-x), tail, quartic]
    np.testing.assert_allclose([every(each) for each in x], expected, rtol=1e-12)
    assert every(np.inf)[:3] == (np.inf, 0, 0) and np.isnan(every(np.nan)).all()


def test_lanes_do_an_arrays_arithmetic():
    @numba.njit
    def mixed(table):
        a, b = load(table, 0, 1), load(table, 1, 0)
        store(table, 2, 1, with_sign(root(a * a + 1.0), b) / (spread(9.0) - b))
        return add_up(a)

    table = np.random.default_rng(0).normal(size=(3, 9))
    a, b = table[0, 1:], table[1, :8]
    assert mixed(table) == pytest.approx(a.sum())
    assert table[2, 1:] == pytest.approx(np.copysign(np.sqrt(a * a + 1), b) / (9 - b))
