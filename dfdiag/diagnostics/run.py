"""From an experiment and the user's options to the diagnostics."""

from collections.abc import Sequence
from typing import Any

from dfdiag import inputs
from dfdiag.diagnostics.battery import Battery, choose_families
from dfdiag.diagnostics.bootstrap import bootstrap
from dfdiag.diagnostics.checkpoint import stored_seed
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families import Moments
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.families.curves import Curves
from dfdiag.diagnostics.parallel import check_jobs, single_threaded
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import BootstrapWarning, DataError, OptionError, warn
from dfdiag.transforms.noise import Noise, read_seed
from dfdiag.transforms.sample import Sample

MIN_ROWS = 8


def diagnose(
    experiment: Experiment,
    tests: Any = None,
    *,
    reps: int = 499,
    lags: int = 5,
    levels: Any = None,
    weights: Any = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: Any = None,
) -> DiagnosticResults:
    """Run the tests on the data and on `reps` draws."""
    reps, n_jobs = inputs.check_integer("reps", reps), check_jobs(n_jobs)
    if 0 < reps < 19:
        warn(f"With reps={reps} no p-value can reach 0.05; that takes 19.", BootstrapWarning)
    resumed = stored_seed(checkpoint) if rng is None else None
    seed = read_seed(rng) if resumed is None else resumed
    families = choose_families(tests, lags, levels, weights)
    sample, families, battery = observe(experiment, families, seed, support=True)
    draws = bootstrap(experiment, battery, reps, seed, n_jobs, progress, checkpoint)
    return DiagnosticResults(experiment, sample, families, battery, draws, reps, seed, n_jobs)


def observe(
    experiment: Experiment, families: Sequence[Family], seed: int, support: bool
) -> tuple[Sample, list[Family], Battery]:
    """The data's sample, the families fitted to it, and their statistics.

    With `support`, the statistics behind the findings and the plots' bands are run as well.
    """
    with single_threaded():
        sample = experiment.observed(Noise(seed))
        _check_rows(sample, families)
        prepared = [family.prepare(experiment, seed) for family in families]
        extra = _supporting(prepared, sample) if support else []
        extra = [family.prepare(experiment, seed) for family in extra]
        return sample, prepared, Battery(prepared + extra, sample)


def _check_rows(sample: Sample, families: Sequence[Family]) -> None:
    """Require enough evaluation rows for the tests and their lags."""
    if sample.nobs < MIN_ROWS:
        raise DataError(
            f"Too few rows: the tests need {MIN_ROWS} to evaluate, and there are {sample.nobs}. "
            "Use a longer holdout."
        )
    for family in families:
        lags = getattr(family, "lags", 0)
        if isinstance(lags, int) and lags > sample.nobs - 3:
            raise OptionError(
                f"lags={lags} is more than the {sample.nobs} evaluation rows allow. "
                f"Use lags={sample.nobs // 4} or fewer, or a longer holdout."
            )


def _supporting(families: Sequence[Family], sample: Sample) -> list[Family]:
    wanted: list[Family] = [Moments(), Curves()]
    chosen = {family.name: family for family in families}
    for family in wanted:
        if not isinstance(chosen.get(family.name, family), type(family)):
            raise OptionError(f"The name {family.name!r} is taken; give your test another.")
    return [family for family in wanted if family.name not in chosen]
