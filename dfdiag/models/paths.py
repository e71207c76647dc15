"""Many paths from a model that simulates one at a time: the same paths, sooner.

Each shortcut rests on a guess about a user's code. It must give what `simulate` does for the same
random numbers, or the paths are simulated one by one. That is checked at every origin, and on the
most extreme paths, which are the ones to meet a floor or a rare regime. A user's code may raise
anything in a shortcut: if that is its own fault, it is raised again without one.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol, Self

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.matrices import cholesky
from dfdiag.inputs import Dataset
from dfdiag.models.quiet import library_call

ROUNDING = 1e-10
CHECKED = 2  # paths at each origin; the second shows how many numbers the first has used
ROWS_A_CALL = 1 << 15  # of paths, times the series
ORIGINS_A_CLONE = 32
SHORTEST_HISTORY = 64


class Simulator(Protocol):
    """The part of `DensityModel` that makes paths."""

    dataset: Dataset
    endog: Array
    nobs_fit: int
    nseries: int
    burn: int

    def simulate(self, params: Array, nobs: int, rng: np.random.Generator, start: int) -> Array: ...
    def predictive_from(self, params: Array, first: int) -> Distribution: ...
    def on_data(self, dataset: Dataset, nobs_fit: int) -> Self: ...


def one_by_one(
    model: Simulator, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
) -> Array:
    """`npaths` calls of `simulate`, (npaths, nobs, series)."""
    paths = [model.simulate(params, nobs, rng, start) for _ in range(npaths)]
    return np.reshape(np.asarray(paths, dtype=float), (npaths, nobs, model.nseries))


def from_each(
    model: Simulator,
    params: Array,
    origins: Array,
    nobs: int,
    npaths: int,
    rng: np.random.Generator,
) -> Array:
    """`one_by_one` from each of the rising `origins`."""
    size = max(ROWS_A_CALL // (npaths * (model.burn + 1) * model.nseries), 1)
    batches, listener = _split(origins, size), _Listener(rng.bit_generator)
    for root in (cholesky, _singular_root)[: model.nseries]:
        with _attempt(rng):
            work = model, params, nobs, listener, root, len(batches[0]) * npaths
            with _rewound(rng):
                _stacked(origins[:1], CHECKED, *work)
            return np.concatenate([_stacked(some, npaths, *work) for some in batches])

    def paths_after(start: int, recent: Simulator, dropped: int) -> Array:
        if dropped:
            with _attempt(rng):
                states, paths = [], np.empty((npaths, nobs, model.nseries))
                for path in paths:
                    states.append(rng.bit_generator.state)
                    made = recent.simulate(params, nobs, rng, start - dropped)
                    path[:] = np.asarray(made).reshape(path.shape)
                for at in _extremes(paths[:, : max(nobs - 1, 1)].mean(axis=1)):
                    with _rewound(rng):
                        rng.bit_generator.state = states[at]
                        _require_same(paths[at], one_by_one(model, params, nobs, 1, rng, start))
                return paths
        return one_by_one(model, params, nobs, npaths, rng, start)

    return np.array([paths_after(*each) for each in _recent_rows(model, params, origins, nobs)])


class _Listener(np.random.Generator):
    """Notes the degrees of freedom if the shocks are Student's t."""

    df: Any = None

    def standard_t(self, df: Any, size: Any = None) -> Any:
        self.df = df
        return super().standard_t(df, size)

    def shocks(self, shape: tuple[int, ...]) -> Array:
        if self.df is None:
            return self.standard_normal(shape)
        return self.standard_t(self.df, shape) * np.sqrt(1 - 2 / np.asarray(self.df))


def _stacked(
    origins: Array,
    npaths: int,
    model: Simulator,
    params: Array,
    nobs: int,
    rng: _Listener,
    root: Callable[[Array], Array],
    replaces: int,
) -> Array:
    """The paths of a model that remembers `burn` rows, if quicker than `replaces` single ones.

    The paths' last rows are laid end to end after the estimation window, so one call forecasts the
    next row of each: its mean, plus a `root` of its covariance times `simulate`'s random numbers.
    """
    burn, window, shape = model.burn, model.nobs_fit, (npaths, nobs, model.nseries)
    own, shocks = np.empty((len(origins), CHECKED, *shape[1:])), np.empty((len(origins), *shape))
    states, started = [], time.thread_time()
    for at, origin in enumerate(origins.tolist()):
        states.append(rng.bit_generator.state)
        with _rewound(rng):
            own[at] = one_by_one(model, params, nobs, CHECKED, rng, origin)
        shocks[at] = rng.shocks(shape)
    allowed = (time.thread_time() - started) / (CHECKED * len(origins)) * replaces
    rows = origins.repeat(npaths)[:, None] + np.arange(-burn, nobs)
    paths, started = model.endog[rows], time.thread_time()
    seen = model.endog
    for step, shock in enumerate(shocks.reshape(-1, *shape[1:]).swapaxes(0, 1)):
        # The rows to be forecast lie between paths. As extremes, they betray a longer memory.
        paths[::2, burn + step], paths[1::2, burn + step] = ends = seen.min(0), seen.max(0)
        last = slice(step, step + burn + 1)
        dataset = model.dataset.take(np.append(np.arange(window), rows[:, last]))
        dataset.endog[window:] = paths[:, last].reshape(-1, model.nseries)
        clone = model.on_data(dataset, window)
        forecasts = clone.predictive_from(params, window + burn)[:: burn + 1]
        means, roots = forecasts.means(), root(forecasts.covariances())
        if step == 0:  # An origin's paths differ only in their place, which must not matter.
            alike = (means + roots.sum(axis=-1)).reshape(len(origins), npaths, -1)
            _require_same(alike, alike[:, :1])
        paths[:, burn + step] = found = means + np.einsum("...ij,...j->...i", roots, shock)
        _require_same(found.reshape(len(origins), npaths, -1)[:, :CHECKED], own[:, :, step])
        seen = np.vstack([ends, found])
        if (time.thread_time() - started) * nobs > allowed * (step + 1):
            raise TimeoutError  # A `predictive` that loops over its rows gains nothing.
    for extreme in _extremes(paths[:, burn:]):
        at, earlier = divmod(extreme, npaths)
        with _rewound(rng):
            rng.bit_generator.state = states[at]
            rng.shocks((earlier, *shape[1:]))
            wanted = one_by_one(model, params, nobs, 1, rng, int(origins[at]))
        _require_same(paths[extreme, burn:], wanted)
    return paths[:, burn:].reshape(shocks.shape)


def _extremes(values: Array) -> list[int]:
    """The rows that hold the lowest or the highest value of some column."""
    return np.union1d(values.argmin(axis=0), values.argmax(axis=0)).tolist()


def _singular_root(cov: Array) -> Array:
    """The root that NumPy's ``multivariate_normal`` takes."""
    vectors, values, _ = np.linalg.svd(cov)
    return vectors * np.sqrt(values)[:, None]


def _recent_rows(
    model: Simulator, params: Array, origins: Array, nobs: int
) -> Iterator[tuple[int, Simulator, int]]:
    """Each origin, a clone without the rows that have left no trace there, and their number."""
    history = SHORTEST_HISTORY
    for some in _split(origins, ORIGINS_A_CLONE):
        first, stop, recent, dropped = int(some[0]), some[-1] + nobs, model, 0
        while 2 * history <= first:
            with suppress(Exception), library_call():
                rows = model.dataset.rows(first - history, stop)
                clone = model.on_data(rows, min(model.nobs_fit, history))
                # Simulated counts would hide a small error in the state; densities do not.
                logs = _scores(model, params, first)[: stop - first]
                _require_same(_scores(clone, params, history), logs)
                recent, dropped = clone, first - history
                break
            history += history // 2
        yield from ((origin, recent, dropped) for origin in some.tolist())


def _scores(model: Simulator, params: Array, first: int) -> Array:
    return model.predictive_from(params, first).logpdf(model.endog[first:])[:, None]


def _split(origins: Array, size: int) -> list[Array]:
    return np.array_split(origins, -(-len(origins) // size))


@contextmanager
def _attempt(rng: np.random.Generator) -> Iterator[None]:
    """A context that ends at an exception, and then gives its random numbers back.

    It is silent, since a model may warn of a shortcut's rows, such as dates out of order.
    """
    state = rng.bit_generator.state
    try:
        with library_call():
            yield
    except Exception:
        rng.bit_generator.state = state


@contextmanager
def _rewound(rng: np.random.Generator) -> Iterator[None]:
    """A context whose random numbers will be drawn again."""
    state = rng.bit_generator.state
    yield
    rng.bit_generator.state = state


def _require_same(found: Array, wanted: Array) -> None:
    """Raise unless they are equal to rounding, in the units of each series on the last axis."""
    sizes = np.abs(wanted).reshape(-1, wanted.shape[-1]).max(axis=0, initial=0)
    if not (np.abs(found - wanted) <= ROUNDING * sizes).all():
        raise ArithmeticError
