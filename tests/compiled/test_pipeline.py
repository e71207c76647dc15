"""The quick compiler, against Python running the same functions."""

import gc
import logging
import math

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numba.core.runtime import _nrt_python, rtsys

from dfdiag import compiled
from dfdiag.compiled import decorators

pytestmark = pytest.mark.skipif(numba.version_info.short < (0, 62), reason="numba's own compiler")


@pytest.fixture
def quick(caplog):
    """Compiles as kernels are, but for the cache, and fails if numba's compiler took over."""
    from dfdiag.compiled.pipeline import QuickCompiler

    assert decorators.quick_compiler() == {"pipeline_class": QuickCompiler}
    caplog.set_level(logging.INFO, "dfdiag")
    yield numba.njit(pipeline_class=QuickCompiler, **compiled.STRICT)
    assert not caplog.get_records("call")


def test_ranges_are_pythons(quick):
    def walk(start, stop, step):
        total, last = 0, -99
        for last in range(start, stop, step):
            total = 3 * total + last
        return total, last

    fast = quick(walk)
    spans = [(a, b, step) for a in (-4, 0, 7) for b in (-5, 0, 7, 8) for step in (-3, -1, 1, 2)]
    assert [fast(*span) for span in spans] == [walk(*span) for span in spans]


@pytest.mark.parametrize("order", "CF")
def test_entries_are_numpys(quick, order):
    def shuffled(cube, i, j):
        found, places = np.zeros((3, cube.shape[1])), np.empty(2, np.int64)
        places[0], places[-1] = i, int(j - 0.5)
        found[i, j], found[0, -1] = cube[i, j, -1], places[1]
        found[1][places[1]] += cube[-1, 0, i]
        return found

    cube, fast = np.arange(60.0).reshape(3, 4, 5).copy(order), quick(shuffled)
    for i, j in [(0, 0), (2, 3), (-1, 1), (1, -3), (-3, -2)]:
        np.testing.assert_array_equal(fast(cube, i, j), shuffled(cube, i, j), strict=True)


def test_extremes_are_pythons(quick):
    def extremes(a, b, n):
        return min(a, b), max(a, b), max(a, n, b), min(n, 2) + 0.0

    fast, values = quick(extremes), (-math.inf, -1.5, 4.0, math.nan)
    cases = [(a, b, n) for a in values for b in values for n in (-3, 5)]
    np.testing.assert_array_equal([fast(*c) for c in cases], [extremes(*c) for c in cases])


def test_new_arrays_are_checked_and_freed(quick):
    @compiled.inner(_nrt=True, forceinline=False, **compiled.STRICT)
    def room(size):
        return np.zeros((2, size))

    @quick
    def total(size):
        kept = room(size)
        for _ in range(3):
            row = room(size)[0]
            kept[1, 0] += row[0] + 1
        return kept[1, 0]

    with pytest.raises(ValueError, match="negative"):
        total(-1)
    _nrt_python.memsys_enable_stats()
    before = rtsys.get_allocation_stats()
    assert total(5) == 3
    after = rtsys.get_allocation_stats()
    _nrt_python.memsys_disable_stats()
    assert after.alloc - before.alloc == after.free - before.free == 4


def test_numbas_compiler_takes_what_the_quick_one_cannot(caplog):
    def has_a_closure(x):
        def doubled():
            return 2 * x

        return doubled()

    caplog.set_level(logging.INFO, "dfdiag")
    assert decorators.jit(has_a_closure, True)(1.5) == 3
    assert "needs numba's compiler" in caplog.text
    with pytest.raises(TypingError):
        decorators.jit(lambda x: x.missing, True)(1.5)


@pytest.mark.parametrize("enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was(enabled):
    def faulty(x):
        return x.missing

    faulty.__module__ = "dfdiag.compiled"
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(TypingError):
            numba.njit(faulty)(1.5)
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


def test_a_kernel_runs_where_it_cannot_be_cached():
    names = {}
    exec("def doubled(x): return 2 * x", names)  # Without a file, numba finds no place for it.
    assert compiled.kernel(names["doubled"])(1.5) == 3
