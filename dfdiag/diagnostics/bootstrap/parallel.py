"""Running numbered tasks serially, on local cores or on a cluster, with the same results."""

import hashlib
import numbers
import pickle
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController
    from tqdm import tqdm

Outcome = TypeVar("Outcome")
Work = Callable[[list[int]], Iterator[tuple[int, Outcome]]]

# Seconds. Workers take about this long to start, and joblib then keeps them for later calls.
WORTH_WORKERS = 3.0
WORTH_A_BAR = 3.0
WORTH_A_NOTICE = 300.0
CHUNK_SECONDS = 0.25
# Larger batches outgrow the processor's cache. Their time also bounds their memory.
BATCH_SECONDS, LARGEST_BATCH = 0.05, 16
RESUBMISSIONS = 3
_unpacked: dict[str, Work[Any]] = {}


def check_jobs(n_jobs: object) -> int | None:
    """Return `n_jobs` if joblib would understand it."""
    if n_jobs is None:
        return None
    if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise OptionError(f"n_jobs must be a number of workers, -1 for all, or None: {n_jobs!r}.")
    return int(n_jobs)


def run_tasks(
    task: Callable[[int], Outcome],
    tasks: Sequence[int],
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    shortcuts: str,
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield ``(number, task(number))`` for each of `tasks`, in any order.

    The first two run here: they compile the kernels once for all workers, and time a task. One
    with a ``batch`` method then gets several numbers at once.
    """
    seconds = 0.0
    with single_threaded():
        for number in tasks[:2]:
            started = time.perf_counter()
            result = task(number)
            seconds = time.perf_counter() - started
            yield number, result
        rest = list(tasks[2:])
        workers = _count_workers(n_jobs, seconds * len(rest))
        expected = seconds * len(rest) / workers
        if expected > WORTH_A_NOTICE and progress is not False:
            message = (
                f"dfdiag: about {expected / 60:.0f} minutes to go. To shorten it: {shortcuts}."
            )
            print(message, file=sys.stderr)
        speed = 1 / max(seconds, 1e-6)
        work = partial(_in_batches, task, min(1 + int(BATCH_SECONDS * speed), LARGEST_BATCH))
        if workers == 1:
            results = work(rest)
        else:
            size = max(int(min(CHUNK_SECONDS * speed, len(rest) / (4 * workers))), 1)
            results = _in_workers(work, rest, size, workers)
        if progress or (progress is None and expected > WORTH_A_BAR and _someone_is_watching()):
            done = len(tasks) - len(rest)
            bar = progress_bar(label, True, iterable=results, total=len(tasks), initial=done)
            results = iter(bar)
        yield from results


def progress_bar(label: str, progress: bool | None, **options: object) -> "tqdm":
    """A tqdm bar. By default it shows in a terminal or a notebook, once the wait is long."""
    from tqdm import tqdm

    shown = _someone_is_watching() if progress is None else progress
    delay = WORTH_A_BAR if progress is None else 0
    return tqdm(desc=label, leave=False, disable=not shown, delay=delay, **options)


def single_threaded() -> AbstractContextManager[object]:
    """A context with one BLAS thread: faster on small matrices, and the same sums everywhere."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _count_workers(n_jobs: int | None, seconds: float) -> int:
    """Users' `n_jobs` first, then their `joblib.parallel_config`, then the run's length."""
    if n_jobs == 1 or not seconds:
        return 1
    from joblib import effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    is_cluster = hasattr(backend, "client")
    chosen = n_jobs if n_jobs is not None else configured
    if chosen is None:
        # Inside a user's own worker, the other cores are taken.
        worthwhile = seconds > WORTH_WORKERS and not backend.nesting_level
        chosen = -1 if worthwhile or is_cluster else 1
    workers = int(effective_n_jobs(chosen))
    return max(workers, 2) if is_cluster and chosen != 1 else workers


def _in_batches(
    task: Callable[[int], Outcome], size: int, tasks: list[int]
) -> Iterator[tuple[int, Outcome]]:
    batch = getattr(task, "batch", partial(map, task))
    for at in range(0, len(tasks), size):
        yield from zip(tasks[at : at + size], batch(tasks[at : at + size]), strict=True)


def _in_workers(
    work: Work[Outcome], tasks: list[int], size: int, workers: int
) -> Iterator[tuple[int, Outcome]]:
    import cloudpickle
    from joblib import delayed

    # By value, so that classes defined in a notebook arrive. As one array, because joblib
    # hands arrays to a cluster's workers once, and then refers to them by key.
    packed = cloudpickle.dumps(work)
    digest = hashlib.sha256(packed).hexdigest()
    left = set(tasks)
    for attempt in range(RESUBMISSIONS + 1):
        # A new trailing byte gives a new key, since the old copy may have died with its worker.
        payload = np.frombuffer(packed + bytes(attempt), dtype=np.uint8)
        todo = sorted(left)
        chunks = [todo[at : at + size] for at in range(0, len(todo), size)]
        calls = (delayed(_run_chunk)(payload, digest, chunk) for chunk in chunks)
        try:
            for done in _as_finished(calls, workers):
                left -= {number for number, _ in done}
                yield from done
            return
        except CancelledError:
            if attempt == RESUBMISSIONS:
                raise


def _as_finished(calls: Iterator[object], workers: int) -> Iterator[Any]:
    from joblib import Parallel
    from joblib.parallel import get_active_backend

    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(workers, return_as="generator_unordered", batch_size=1)(calls)
        return
    # The multiprocessing back end returns only whole lists, so progress comes in rounds.
    with Parallel(workers, batch_size=1) as pool:
        while round_of_calls := list(islice(calls, 4 * workers)):
            yield from pool(round_of_calls)


def _run_chunk(payload: Array, digest: str, chunk: list[int]) -> list[tuple[int, object]]:
    work = _unpacked.get(digest)
    if work is None:
        work = pickle.loads(payload.tobytes())
        _unpacked.clear()
        _unpacked[digest] = work
    with single_threaded():
        return list(work(chunk))
