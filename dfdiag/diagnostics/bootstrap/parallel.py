"""Running numbered tasks serially, on local cores or on a cluster, with the same results."""

import hashlib
import multiprocessing
import numbers
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ProcessPoolExecutor, wait
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError

Task = Callable[[int], Any]
Work = Callable[[list[int]], Iterator[tuple[int, Any]]]

# Shorter runs stay in this process: a new one takes three seconds to start, and a fork a tenth.
WORTH_WORKERS = 10.0
WORTH_A_FORK = 2.0
WORTH_A_BAR = 3.0
WORTH_A_NOTICE = 300.0
CHUNK_SECONDS = 0.25
# Larger batches outgrow the processor's cache. Their time also bounds their memory.
BATCH_SECONDS, LARGEST_BATCH = 0.05, 16
RESUBMISSIONS = 3
# What merely importing polars starts, as statsmodels does. Its working threads have other names.
IDLE_THREADS = (b"jemalloc_bg_thd", b"polars-ooc-clea")
_unpacked: dict[str, Work] = {}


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
            results = (_in_forks if _can_fork() else _in_workers)(work, rest, size, workers)
        if progress or (progress is None and expected > WORTH_A_BAR and _someone_is_watching()):
            done = len(tasks) - len(rest)
            bar = progress_bar(label, True, iterable=results, total=len(tasks), initial=done)
            results = iter(bar)
        yield from results


def progress_bar(label: str, progress: bool | None, **options: Any) -> Any:
    """A tqdm bar. By default it shows in a terminal or a notebook, once the wait is long."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # Its watching thread would rule out forking from then on.

    shown = _someone_is_watching() if progress is None else progress
    delay = WORTH_A_BAR if progress is None else 0
    return Bar(desc=label, leave=False, disable=not shown, delay=delay, **options)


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
        worth = WORTH_A_FORK if _can_fork() else WORTH_WORKERS
        chosen = -1 if seconds > worth or _is_cluster(backend) else 1
    workers = int(effective_n_jobs(chosen))
    return max(workers, 2) if _is_cluster(backend) and chosen != 1 else workers


def _is_cluster(backend: Any) -> bool:
    return hasattr(backend, "client")


def _can_fork() -> bool:
    """Whether workers can be copies of this process, which have nothing to import or compile.

    That is safe on Linux while no other thread could hold a lock. A chosen back end is obeyed.
    """
    from joblib.parallel import get_active_backend

    # Unless a back end was configured, joblib makes a new default one at each call.
    unchosen = get_active_backend()[0] is not get_active_backend()[0]
    alone = threading.active_count() == 1 and multiprocessing.parent_process() is None
    if sys.platform != "linux" or not unchosen or not alone:
        return False
    # BLAS stops its own threads for a fork; those of other native libraries would be lost.
    pools = len(_thread_pools().select(user_api="blas").lib_controllers)
    try:
        names = [(task / "comm").read_bytes() for task in Path("/proc/self/task").iterdir()]
    except OSError:  # A thread has just ended, or there is no /proc.
        return False
    busy = sum(not name.startswith(IDLE_THREADS) for name in names)
    return busy <= 1 + pools * ((os.cpu_count() or 1) - 1)


def _in_batches(task: Task, size: int, tasks: list[int]) -> Iterator[tuple[int, Any]]:
    batch = getattr(task, "batch", partial(map, task))
    for at in range(0, len(tasks), size):
        yield from zip(tasks[at : at + size], batch(tasks[at : at + size]), strict=True)


def _in_forks(work: Work, tasks: list[int], size: int, workers: int) -> Iterator[tuple[int, Any]]:
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _adopt, (work, os.getpid()))
    chunks = (tasks[at : at + size] for at in range(0, len(tasks), size))
    try:
        running = {pool.submit(_run_adopted, chunk) for chunk in islice(chunks, 4 * workers)}
        while running:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            running |= {pool.submit(_run_adopted, each) for each in islice(chunks, len(finished))}
            for future in finished:
                yield from future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _adopt(work: Work, parent: int) -> None:
    """Keep the work in a forked worker, which must not outlive a parent that is killed."""

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    _unpacked["forked"] = work
    threading.Thread(target=follow_parent, daemon=True).start()


def _run_adopted(chunk: list[int]) -> list[tuple[int, Any]]:
    return list(_unpacked["forked"](chunk))


def _in_workers(work: Work, tasks: list[int], size: int, workers: int) -> Iterator[tuple[int, Any]]:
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


def _as_finished(calls: Iterator[Any], workers: int) -> Iterator[Any]:
    from joblib import Parallel
    from joblib.parallel import get_active_backend

    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(workers, return_as="generator_unordered", batch_size=1)(calls)
        return
    # The multiprocessing back end returns only whole lists, so progress comes in rounds.
    with Parallel(workers, batch_size=1) as pool:
        while round_of_calls := list(islice(calls, 4 * workers)):
            yield from pool(round_of_calls)


def _run_chunk(payload: Array, digest: str, chunk: list[int]) -> list[tuple[int, Any]]:
    work = _unpacked.get(digest)
    if work is None:
        work = pickle.loads(payload.tobytes())
        _unpacked.clear()
        _unpacked[digest] = work
    with single_threaded():
        return list(work(chunk))
