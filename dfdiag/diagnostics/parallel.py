"""Running numbered tasks serially, on local cores or on a cluster, with the same results."""

import hashlib
import numbers
import pickle
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cache
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError

Task = Callable[[int], Any]

# Starting worker processes costs about three seconds, so shorter runs stay in this one.
WORTH_WORKERS = 10.0
WORTH_A_BAR = 3.0
WORTH_A_NOTICE = 300.0
CHUNK_SECONDS = 0.25
RESUBMISSIONS = 3
_unpacked: dict[str, Task] = {}


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` if joblib would understand it."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, -1 for all, or None: {n_jobs!r}.")
    return None if n_jobs is None else int(n_jobs)


def run_tasks(
    task: Task,
    tasks: Sequence[int],
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    shortcuts: str,
) -> Generator[tuple[int, Any], None, None]:
    """Yield ``(number, task(number))`` for each of `tasks`, in any order.

    The first two run here: they compile the kernels once for all workers, and time a task.
    """
    from tqdm import tqdm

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
        if workers == 1:
            results: Iterator[tuple[int, Any]] = ((number, task(number)) for number in rest)
        else:
            size = int(min(CHUNK_SECONDS / max(seconds, 1e-6), len(rest) / (4 * workers)))
            results = _in_workers(task, rest, max(size, 1), workers)
        if progress or (progress is None and expected > WORTH_A_BAR and _someone_is_watching()):
            done = len(tasks) - len(rest)
            results = iter(tqdm(results, label, len(tasks), leave=False, initial=done))
        yield from results


def single_threaded() -> Any:
    """A context with one BLAS thread: faster on small matrices, and the same sums everywhere."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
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
    chosen = n_jobs if n_jobs is not None else configured
    if chosen is None:
        chosen = -1 if seconds > WORTH_WORKERS or _is_cluster(backend) else 1
    workers = int(effective_n_jobs(chosen))
    return max(workers, 2) if _is_cluster(backend) and chosen != 1 else workers


def _is_cluster(backend: Any) -> bool:
    return hasattr(backend, "client")


def _in_workers(task: Task, tasks: list[int], size: int, workers: int) -> Iterator[tuple[int, Any]]:
    import cloudpickle
    from joblib import Parallel, delayed

    # By value, so that classes defined in a notebook arrive. As one array, because joblib
    # hands arrays to a cluster's workers once, and then refers to them by key.
    packed = cloudpickle.dumps(task)
    digest = hashlib.sha256(packed).hexdigest()
    left = set(tasks)
    for attempt in range(RESUBMISSIONS + 1):
        # A new trailing byte gives a new key, since the old copy may have died with its worker.
        payload = np.frombuffer(packed + bytes(attempt), dtype=np.uint8)
        todo = sorted(left)
        chunks = [todo[at : at + size] for at in range(0, len(todo), size)]
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        try:
            for done in pool(delayed(_run_chunk)(payload, digest, chunk) for chunk in chunks):
                left -= {number for number, _ in done}
                yield from done
            return
        except CancelledError:
            if attempt == RESUBMISSIONS:
                raise


def _run_chunk(payload: Array, digest: str, chunk: list[int]) -> list[tuple[int, Any]]:
    task = _unpacked.get(digest)
    if task is None:
        task = pickle.loads(payload.tobytes())
        _unpacked.clear()
        _unpacked[digest] = task
    with single_threaded():
        return [(number, task(number)) for number in chunk]
