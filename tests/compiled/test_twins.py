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


def test_the_package_gives_the_same_numbers_without_the_compiler():
    script = "import json, test_twins; print(json.dumps(test_twins.statistics()))"
    paths = [str(Path(__file__).parent), str(Path(dfdiag.__file__).parents[1])]
    env = {**os.environ, "NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(paths)}
    plain = json.loads(subprocess.check_output([sys.executable, "-c", script], env=env))
    # The climber's path, and so its last digits, depend on the rounding.
    assert plain == pytest.approx(statistics(), rel=1e-3, abs=1e-3, nan_ok=True)


def test_the_elementary_functions_equal_numpys():
    from dfdiag.compiled import elementary

    exp, log, log1p = elementary.exp, elementary.log, elementary.log1p
    normal_tail = elementary.normal_tail
    every = numba.njit(lambda x: (exp(x), exp(-x), log(x), log1p(x), normal_tail(x)))
    x = np.geomspace(1e-12, 37, 500)
    expected = np.c_[np.exp(x), np.exp(-x), np.log(x), np.log1p(x), special.ndtr(-x)]
    np.testing.assert_allclose([every(each) for each in x], expected, rtol=1e-12)


def test_lanes_do_an_arrays_arithmetic():
    from dfdiag.compiled.lanes import add_up, load, root, spread, store, with_sign

    @numba.njit
    def mixed(table):
        a, b = load(table, 0, 1), load(table, 1, 0)
        store(table, 2, 1, with_sign(root(a * a + 1.0), b) / (spread(9.0) - b))
        return add_up(a)

    table = np.random.default_rng(0).normal(size=(3, 9))
    a, b = table[0, 1:], table[1, :8]
    assert mixed(table) == pytest.approx(a.sum())
    assert table[2, 1:] == pytest.approx(np.copysign(np.sqrt(a * a + 1), b) / (9 - b))
