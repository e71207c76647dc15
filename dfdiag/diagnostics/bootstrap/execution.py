"""One run: the statistics of the data and of the bootstrap's draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.battery import Battery
from dfdiag.diagnostics.bootstrap.checkpoint import Checkpoint, read_run
from dfdiag.diagnostics.bootstrap.choice import choose_families, listed_tests, supporting
from dfdiag.diagnostics.bootstrap.draws import bootstrap
from dfdiag.diagnostics.bootstrap.options import RunOptions, Tests
from dfdiag.diagnostics.bootstrap.parallel import check_jobs, single_threaded
from dfdiag.diagnostics.bootstrap.randomisation import AVERAGED, choose_randomisations
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Family
from dfdiag.exceptions import BootstrapWarning, DataError, OptionError, warn
from dfdiag.inputs.options import read_seed
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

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

    def again(self, tests: Tests, reps: int | None = None, support: bool = True) -> "Run":
        """Other tests on the same draws. A family of this run, by name, keeps its settings."""
        own = {family.name: family for family in self.families}
        if tests is not None:
            tests = [own.get(t, t) if isinstance(t, str) else t for t in listed_tests(tests)]
        reps = self.options.reps if reps is None else reps
        kept = replace(self.options, levels=None, weights=None, period=None, checkpoint=None)
        return execute(
            self.experiment, replace(kept, tests=tests, reps=reps, rng=self.seed), support
        )


def execute(experiment: Experiment, options: RunOptions, support: bool = True) -> Run:
    """Run the tests on the data and on the draws; with `support`, those behind findings too."""
    reps, n_jobs = inputs.check_integer("reps", options.reps), check_jobs(options.n_jobs)
    inputs.check_count("reps", reps, 8, MOST_DRAWS)
    if 0 < reps < 19:
        warn(f"With reps={reps} no p-value can reach 0.05; that takes 19.", BootstrapWarning)
    stored, randomisations = read_run(options.checkpoint), options.randomisations
    seed = read_seed(options.rng) if stored is None or options.rng is not None else stored.seed
    if stored is not None:
        experiment = experiment.as_of(stored.revision)
    if randomisations is None and (stored is not None or not reps):
        randomisations = 1 if stored is None else stored.randomisations
    families = families_of(options)
    sample, families, battery = observe(experiment, families, seed, support, randomisations)
    inputs.check_count("reps", reps, 4 * battery.size)  # The draws may fill the whole memory.
    store, notes = None, []
    if options.checkpoint is not None:
        store = Checkpoint(options.checkpoint, stored, experiment, battery, seed)
        notes = store.notes
    draws = bootstrap(experiment, battery, reps, seed, n_jobs, options.progress, store)
    if battery.randomisations > 1:
        notes = [*notes, AVERAGED.format(count=battery.randomisations)]
    options = replace(options, reps=reps, n_jobs=n_jobs, randomisations=battery.randomisations)
    return Run(experiment, options, seed, sample, families, battery, draws, notes)


def families_of(options: RunOptions) -> list[Family]:
    """The families that the options choose."""
    return choose_families(
        options.tests, options.lags, options.levels, options.weights, options.period
    )


def observe(
    experiment: Experiment,
    families: Sequence[Family],
    seed: int,
    support: bool,
    randomisations: int | None = 1,
) -> tuple[Sample, list[Family], Battery]:
    """The data's sample, the families fitted to it, and their statistics.

    With `support`, the statistics behind the findings are run as well.
    """
    with single_threaded():
        sample = experiment.observed(Noise(seed))
        _check_rows(sample, families)
        prepared = [family.prepare(experiment, sample) for family in families]
        extra = supporting(prepared, sample) if support else []
        extra = [family.prepare(experiment, sample) for family in extra]
        return (
            sample,
            prepared,
            Battery(prepared + extra, sample, choose_randomisations(sample, randomisations)),
        )


def _check_rows(sample: Sample, families: Sequence[Family]) -> None:
    """Require enough evaluation rows for the tests and their lags."""
    needed = max(family.min_rows for family in families)
    if sample.nobs < needed:
        raise DataError(
            f"Too few rows: the tests need {needed} to evaluate, and there are {sample.nobs}. "
            "Use a longer holdout."
        )
    for family in families:
        if family.lags > max(sample.nobs - 3, 0):
            raise OptionError(
                f"lags={family.lags} is more than the {sample.nobs} evaluation rows allow. "
                f"Use lags={sample.nobs // 4} or fewer, or a longer holdout."
            )
