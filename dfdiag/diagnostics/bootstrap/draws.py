"""The parametric bootstrap: every test's statistics on the same simulated samples."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.battery import Battery
from dfdiag.diagnostics.bootstrap.checkpoint import Checkpoint
from dfdiag.diagnostics.bootstrap.parallel import run_tasks, single_threaded
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.exceptions import BootstrapError, BootstrapWarning, warn
from dfdiag.transforms.noise import Noise

Given = TypeVar("Given")
Made = TypeVar("Made")

WARN_SHARE = 0.02
ERROR_SHARE = 0.2
MANY_FITS = 50_000
SHORTCUTS = (
    "fewer reps=, a larger refit_every= in fit(), refit=False, fewer tests=, or more n_jobs=; "
    "checkpoint= lets it resume"
)


@dataclass(frozen=True)
class Draw:
    """One draw as a function of its number, so that any worker gives the same result."""

    experiment: Experiment
    battery: Battery
    noise: Noise

    def __call__(self, number: int) -> Array | str:
        """The draw's statistics, or why there are none."""
        return self.batch([number])[0]

    def batch(self, numbers: Sequence[int]) -> list[Array | str]:
        """The same for several draws, a stage at a time, which is faster."""
        with np.errstate(all="ignore"):
            noises = [self.noise.child("draw", number) for number in numbers]
            drawn = [_attempt(self.experiment.draw, noise) for noise in noises]
            samples = [sample for sample in drawn if not isinstance(sample, str)]
            found = _attempt(self.battery.vectors, samples)
            # If the batch fails, only the draws at fault are lost.
            singly = (_attempt(self.battery.vector, sample) for sample in samples)
            vectors = iter(list(singly) if isinstance(found, str) else found)
        return [sample if isinstance(sample, str) else next(vectors) for sample in drawn]


def _attempt(stage: Callable[[Given], Made], given: Given) -> Made | str:
    try:
        return stage(given)
    except (ValueError, ArithmeticError, RuntimeError) as error:
        return f"{type(error).__name__}: {error}"


def bootstrap(
    experiment: Experiment,
    battery: Battery,
    reps: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    store: Checkpoint | None = None,
) -> Array:
    """The statistics of the draws that succeeded, (draws, statistics)."""
    draw = Draw(experiment, battery, Noise(seed))
    with single_threaded():
        done = {} if store is None else store.read(draw)
    todo = [number for number in range(reps) if number not in done]
    _warn_if_long(experiment.description().fits, len(todo))
    failures: dict[int, str] = {}
    next_write = 0.0
    # `done` holds views of these rows, so that each draw's statistics are held once.
    rows = np.empty((reps, battery.size))
    results = run_tasks(draw, todo, n_jobs, progress, "bootstrap", SHORTCUTS)
    try:
        with closing(results):
            for number, outcome in results:
                if isinstance(outcome, str):
                    failures[number] = outcome
                else:
                    rows[number] = outcome
                    done[number] = rows[number]
                if len(failures) > ERROR_SHARE * reps:
                    break
                if store is not None and (now := time.monotonic()) >= next_write:
                    store.write(done)
                    next_write = now + max(0.5, 20 * (time.monotonic() - now))
    finally:
        if store is not None and todo:
            store.write(done)
    report_failures([failures[number] for number in sorted(failures)], reps, "draws")
    kept = [done[number] for number in range(reps) if number in done]
    for row, statistics in enumerate(kept):
        rows[row] = statistics
    return rows[: len(kept)]


def _warn_if_long(fits: int, draws: int) -> None:
    if fits > 1 and fits * draws > MANY_FITS:
        warn(
            f"This run takes {fits * draws:,} fits ({draws} draws of {fits} windows). "
            f"To shorten it: {SHORTCUTS}.",
            BootstrapWarning,
        )


def report_failures(reasons: list[str], total: int, things: str) -> None:
    """Warn if more than a few `things` failed, and raise if many did."""
    if len(reasons) > ERROR_SHARE * total:
        raise BootstrapError(
            f"Over {ERROR_SHARE:.0%} of the {total} bootstrap {things} failed, so p-values would "
            f"mislead. The first: {reasons[0]} Try a smaller model, fixed= or refit=False; "
            "check_model(model) tests a model of your own."
        )
    if len(reasons) > WARN_SHARE * total:
        warn(
            f"{len(reasons)} of {total} bootstrap {things} failed and are left out. "
            f"The first: {reasons[0]}",
            BootstrapWarning,
        )
