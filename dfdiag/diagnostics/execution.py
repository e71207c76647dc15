"""One run: the statistics of the data and of the bootstrap's draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.battery import Battery
from dfdiag.diagnostics.bootstrap import bootstrap
from dfdiag.diagnostics.checkpoint import stored_seed
from dfdiag.diagnostics.choice import choose_families, listed_tests, supporting
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.options import RunOptions, Tests
from dfdiag.diagnostics.parallel import check_jobs, single_threaded
from dfdiag.exceptions import BootstrapWarning, DataError, OptionError, warn
from dfdiag.transforms.noise import Noise, read_seed
from dfdiag.transforms.sample import Sample

MIN_ROWS = 8
MOST_DRAWS = 10**7


@dataclass(frozen=True, eq=False)
class Run:
    """Everything that the results are made from.

    Attributes
    ----------
    families : sequence of Family
        Those in the table. The battery may hold others, which support the findings.
    draws : ndarray, (draws that succeeded, statistics)
    notes : sequence of str
        What a reader must know about the run itself.
    """

    experiment: Experiment
    options: RunOptions
    seed: int
    sample: Sample
    families: Sequence[Family]
    battery: Battery
    draws: Array
    notes: Sequence[str] = ()

    def again(self, tests: Tests, reps: int | None = None) -> "Run":
        """Other tests on the same draws. A family of this run, by name, keeps its settings."""
        own = {family.name: family for family in self.families}
        if tests is not None:
            tests = [own.get(t, t) if isinstance(t, str) else t for t in listed_tests(tests)]
        reps = self.options.reps if reps is None else reps
        kept = RunOptions(tests, reps, randomisations=self.options.randomisations)
        return execute(self.experiment, replace(kept, rng=self.seed, n_jobs=self.options.n_jobs))


def execute(experiment: Experiment, options: RunOptions) -> Run:
    """Run the tests on the data and on the draws."""
    reps, n_jobs = inputs.check_integer("reps", options.reps), check_jobs(options.n_jobs)
    inputs.check_count("reps", reps, 8, MOST_DRAWS)
    if 0 < reps < 19:
        warn(f"With reps={reps} no p-value can reach 0.05; that takes 19.", BootstrapWarning)
    resumed = stored_seed(options.checkpoint) if options.rng is None else None
    seed = read_seed(options.rng) if resumed is None else resumed
    sample, families, battery = observe(experiment, families_of(options), seed, support=True)
    inputs.check_count("reps", reps, 24 * battery.size)
    draws = bootstrap(experiment, battery, reps, seed, n_jobs, options.progress, options.checkpoint)
    options = replace(options, reps=reps, n_jobs=n_jobs)
    return Run(experiment, options, seed, sample, families, battery, draws)


def families_of(options: RunOptions) -> list[Family]:
    """The families that the options choose."""
    return choose_families(
        options.tests, options.lags, options.levels, options.weights, options.period
    )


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
        extra = supporting(prepared, sample) if support else []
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
