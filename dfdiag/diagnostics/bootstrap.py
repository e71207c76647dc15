"""The parametric bootstrap: every test's statistics on the same simulated samples."""

import time
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.battery import Battery
from dfdiag.diagnostics.checkpoint import Checkpoint, Outcomes
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.parallel import run_tasks
from dfdiag.exceptions import BootstrapError, BootstrapWarning, warn
from dfdiag.transforms.noise import Noise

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
        try:
            with np.errstate(all="ignore"):
                return self.battery.vector(self.experiment.draw(self.noise.child("draw", number)))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            return f"{type(error).__name__}: {error}"


def bootstrap(
    experiment: Experiment,
    battery: Battery,
    reps: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    checkpoint: Any,
) -> Array:
    """The statistics of the draws that succeeded, (draws, statistics)."""
    store = None if checkpoint is None else Checkpoint(checkpoint, experiment, battery, seed)
    outcomes: Outcomes = {} if store is None else store.read()
    todo = [number for number in range(reps) if number not in outcomes]
    fits = experiment.description().fits
    if fits > 1 and fits * len(todo) > MANY_FITS:
        warn(
            f"This run takes {fits * len(todo):,} fits ({len(todo)} draws of {fits} windows). "
            f"To shorten it: {SHORTCUTS}.",
            BootstrapWarning,
        )
    draw = Draw(experiment, battery, Noise(seed))
    failed = sum(isinstance(outcomes.get(number), str) for number in range(reps))
    next_write = 0.0
    # Outcomes are views of these rows, so that each draw's statistics are held once.
    rows = np.empty((reps, battery.size))
    results = run_tasks(draw, todo, n_jobs, progress, "bootstrap", SHORTCUTS)
    try:
        with closing(results):
            for number, outcome in results:
                if isinstance(outcome, str):
                    outcomes[number] = outcome
                    failed += 1
                else:
                    rows[number] = outcome
                    outcomes[number] = rows[number]
                if failed > ERROR_SHARE * reps:
                    break
                if store is not None and (now := time.monotonic()) >= next_write:
                    store.write(outcomes)
                    next_write = now + max(0.5, 20 * (time.monotonic() - now))
    finally:
        if store is not None and todo:
            store.write(outcomes)
    finished = [outcomes[number] for number in range(reps) if number in outcomes]
    report_failures([outcome for outcome in finished if isinstance(outcome, str)], reps, "draws")
    kept = [outcome for outcome in finished if not isinstance(outcome, str)]
    for row, statistics in enumerate(kept):
        rows[row] = statistics
    return rows[: len(kept)]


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
