"""Size and power by simulation."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np

from dfdiag import inputs
from dfdiag.diagnostics.bootstrap.battery import Battery
from dfdiag.diagnostics.bootstrap.draws import Draw, report_failures
from dfdiag.diagnostics.bootstrap.execution import MOST_DRAWS, Run, families_of, observe
from dfdiag.diagnostics.bootstrap.options import (
    RunOptions,
    StudyKeywords,
    Tests,
    takes_study_options,
)
from dfdiag.diagnostics.bootstrap.parallel import check_jobs, run_tasks
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.outside.given import Order, read_forecasts
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.diagnostics.studies.results import Replication, StudyResults
from dfdiag.exceptions import BootstrapError, EstimationError, OptionError
from dfdiag.inputs.options import read_seed
from dfdiag.transforms.noise import Noise


@takes_study_options
def power_study(
    truth: Any,
    model: Any,
    *,
    nobs: int | None = None,
    holdout: int = 0,
    replications: int = 1000,
    method: Literal["warp", "double"] = "warp",
    reps: int | None = None,
    alpha: float = 0.05,
    tests: Tests = None,
    order: Order = None,
    refit: bool = True,
    horizon: int = 1,
    cumulative: bool = False,
    **options: Unpack[StudyKeywords],
) -> StudyResults:
    """How often each test rejects `model` on data from `truth`.

    The double loop runs a whole bootstrap in each replication. The warp-speed method
    (Giacomini, Politis and White 2013) takes one draw in each and pools them; it suits
    statistics whose null distribution varies little between replications.

    Parameters
    ----------
    truth : results or callable
        Fitted or filtered results to simulate from. Or ``truth(rng)``, or ``truth(rng, nobs)``
        if `nobs` is given, which returns the data or ``(endog, exog)``.
    model : callable or model
        Takes the data (and exog, and by keyword the truth's `exposure` and the like), and
        returns a model, which is then fitted with `holdout`;
        or results; or ``(outcomes, predictive)`` as for `evaluate`. A model is cloned.
    nobs : int, optional
        The rows of each sample. By default results give samples like their own data.
    replications : int
    method : {"warp", "double"}
    reps : int, optional
        The draws in each replication of the double loop; 199 by default.
    alpha : float
        The nominal level.
    tests, lags, levels, weights, period, randomisations, order, refit, rng, n_jobs, progress
        As in `DensityResults.density_diagnostics`.
    horizon, cumulative
        The same, for a model or results.

    Returns
    -------
    StudyResults

    Examples
    --------
    >>> import dfdiag
    >>> def fat_tails(rng):
    ...     return rng.standard_t(3, 500)
    >>> study = dfdiag.power_study(fat_tails, dfdiag.VARModel, replications=50, rng=0)
    >>> study.rejection > 0.9
    True
    """
    inputs.check_choice("method", method, ("warp", "double"))
    inputs.check_count(
        "replications", inputs.check_integer("replications", replications, 2), 8, MOST_DRAWS
    )
    inputs.check_probability("alpha", alpha)
    if method == "warp" and reps is not None:
        raise OptionError('reps= is for method="double"; the warp-speed method takes one draw.')
    reps = 1 if method == "warp" else inputs.check_integer("reps", 199 if reps is None else reps, 2)
    run = RunOptions(tests, reps, **options)
    seed, families, n_jobs = read_seed(run.rng), families_of(run), check_jobs(run.n_jobs)
    inputs.check_count("reps", reps, 8, MOST_DRAWS)
    if nobs is not None:
        inputs.check_count("nobs", inputs.check_integer("nobs", nobs, 1), 1000, MOST_DRAWS)
    design = _Design(truth, model, nobs, holdout, order, refit, horizon, cumulative)
    layout = _first_layout(design, families, Noise(seed))
    inputs.check_count("replications", replications, 32 * layout.size)
    inputs.check_count("reps", reps, 16 * layout.size)
    task = _Replicate(design, families, layout, reps, run.randomisations, Noise(seed))
    shortcuts = 'fewer replications= or tests=, method="warp", or more n_jobs='
    done = dict(run_tasks(task, range(replications), n_jobs, run.progress, "study", shortcuts))
    outcomes = [done[number] for number in range(replications)]
    report_failures(
        [each for each in outcomes if isinstance(each, str)], replications, "replications"
    )
    kept = [each for each in outcomes if not isinstance(each, str)]
    return StudyResults(layout, kept, replications - len(kept), method, alpha, seed)


@dataclass(frozen=True)
class _Design:
    """Simulates one sample and fits the model to it."""

    truth: Any
    model: Any
    nobs: int | None
    holdout: int
    order: Order
    refit: bool
    horizon: int
    cumulative: bool

    def __call__(self, noise: Noise) -> Experiment:
        data, side = self._data(noise)
        built = (
            self.model(*data, **side) if callable(self.model) else self.model.clone(*data, **side)
        )
        if hasattr(built, "fit"):
            built = built.fit(self.holdout)
        elif self.holdout:
            raise OptionError("model returned results or forecasts, so holdout= cannot apply.")
        if isinstance(built, tuple):
            if self.horizon != 1 or self.cumulative:
                raise OptionError("horizon= and cumulative= need a model, not given forecasts.")
            return read_forecasts(built[0], built[1], self.order)
        if not built.converged:
            raise EstimationError("The fit did not converge.")
        return built.experiment(
            self.refit, self.order, horizon=self.horizon, cumulative=self.cumulative
        )

    def _data(self, noise: Noise) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """The series and any regressors, and the truth's side columns by their keyword."""
        rng = noise.generator("truth")
        if callable(self.truth):
            data = self.truth(rng) if self.nobs is None else self.truth(rng, self.nobs)
            return data if isinstance(data, tuple) else (data,), {}
        if self.nobs is not None:
            return (self.truth.simulate(self.nobs, rng=rng),), {}
        dataset = self.truth.experiment().simulated(noise.child("truth"))
        frames = dataset.endog_frame(), dataset.exog_frame()
        return frames if dataset.exog is not None else frames[:1], dataset.side_frames()


def _first_layout(design: _Design, families: Sequence[Family], noise: Noise) -> Battery:
    """The layout of the first replication that can be fitted. Other errors are the design's."""
    for number in range(20):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return observe(design(noise.child("replication", number)), families, 0, False)[2]
        except EstimationError as error:
            reason = error
    raise BootstrapError(f"None of the first 20 replications could be fitted: {reason}")


@dataclass(frozen=True)
class _Replicate:
    """One replication as a function of its number."""

    design: _Design
    families: Sequence[Family]
    layout: Battery
    reps: int
    randomisations: int | None
    noise: Noise

    def __call__(self, number: int) -> Replication | str:
        try:
            # Failures are counted; a warning from each of a thousand fits would say no more.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return self._run(self.noise.child("replication", number))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            return f"{type(error).__name__}: {error}"

    def _run(self, noise: Noise) -> Replication | str:
        experiment, seed = self.design(noise), read_seed(noise.generator("bootstrap"))
        sample, families, battery = observe(
            experiment, self.families, seed, self.reps > 1, self.randomisations
        )
        outcomes = list(map(Draw(experiment, battery, Noise(seed)), range(self.reps)))
        reasons = [each for each in outcomes if isinstance(each, str)]
        if self.reps == 1 and reasons:
            return reasons[0]
        report_failures(reasons, self.reps, "draws")
        draws = np.array([each for each in outcomes if not isinstance(each, str)])
        vectors = [battery.observed, battery.asymptotic, draws[0]]
        observed, asymptotic, draw = (self.layout.rearranged(battery, v) for v in vectors)
        if self.reps == 1:
            return Replication(observed, asymptotic, draw)
        options = RunOptions(reps=self.reps, n_jobs=1)
        diag = DiagnosticResults(Run(experiment, options, seed, sample, families, battery, draws))
        pvalues = self.layout.rearranged(battery, diag.cell_pvalues(np.arange(battery.size)))
        cause = diag.findings[0].cause if diag.findings else "none"
        return Replication(observed, asymptotic, draw, pvalues, diag.pvalue, cause)
