"""The results of every model."""

from abc import ABCMeta
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self, Unpack, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper

from dfdiag import inputs
from dfdiag.archive import Target
from dfdiag.arrays import Foreign, Seed
from dfdiag.diagnostics.bootstrap.execution import execute
from dfdiag.diagnostics.bootstrap.options import RunKeywords, RunOptions, Tests, takes_run_options
from dfdiag.diagnostics.exclusion import excluding
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.inputs.keywords import lists_keywords
from dfdiag.inputs.options import read_seed
from dfdiag.models import storage
from dfdiag.models.improvement.changes import respecify
from dfdiag.models.improvement.outcome import Improvement
from dfdiag.models.improvement.search import improve
from dfdiag.models.results.continuation import Continuation
from dfdiag.models.results.experiment import ModelExperiment
from dfdiag.models.results.horizons import DEFAULT_PATHS, at_horizon
from dfdiag.models.results.recalibrating import Recalibrating
from dfdiag.models.results.risk import RiskMethods
from dfdiag.risk.monitoring.watch import Forecaster
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample


class _SeesThroughWrappers(ABCMeta):
    """`fit` returns a statsmodels wrapper, which should pass for the results that it labels."""

    def __instancecheck__(cls, instance: object) -> bool:
        return super().__instancecheck__(
            vars(instance)["_results"]
            if isinstance(instance, LikelihoodResultsWrapper)
            else instance
        )


class DensityResults(RiskMethods, Continuation, Recalibrating, metaclass=_SeesThroughWrappers):
    """A fitted model, its forecasts and their diagnostics.

    It has what statsmodels' likelihood results have (``params``, ``bse``, ``conf_int``,
    ``t_test``, ``wald_test``), labelled with pandas objects. Under a rolling or recursive
    scheme those describe the first window.

    Attributes
    ----------
    converged : bool
        Whether the gradient vanished at the first window's estimates.
    nobs : int
        The rows in the likelihood.

    Examples
    --------
    >>> import dfdiag
    >>> results = dfdiag.VARModel(dfdiag.datasets.macro(), lags=2).fit(holdout=40)
    >>> results.nobs, len(results.predictive), results.converged
    (160, 40, True)
    """

    def wrapped(self) -> Self:
        """These results with labels on their arrays."""
        return cast(Self, DensityResultsWrapper(self))

    def sample(self, rng: Seed = None, *, horizon: int = 1, cumulative: bool = False) -> Sample:
        """The evaluation rows and their forecasts, as a test receives them."""
        return self.experiment(horizon=horizon, cumulative=cumulative).observed(
            Noise(read_seed(rng))
        )

    def pit(
        self, kind: str = "rosenblatt", *, rng: Seed = None, **options: Any
    ) -> pd.DataFrame | pd.Series:
        """Probability integral transforms of the evaluation rows.

        Each is uniform and independent over time if the forecasts are right (Rosenblatt 1952;
        Diebold, Gunther and Tay 1998).

        Parameters
        ----------
        kind : str
            ``"rosenblatt"`` (each series given those before it in ``order=``), ``"marginal"``,
            ``"aggregated"``, ``"cs1"``, ``"cs2"``, ``"stacked"``, ``"q"``, ``"mn"``, ``"mn1"``,
            ``"linear"``, ``"portfolios"``, ``"contour"``, ``"function"`` or ``"path"``.
        rng : int or Generator, optional
            Breaks ties, for counts and for ranks among simulated values.
        **options
            Those of the kind; the manual's page on transforms lists them.
        """
        return ndtr(self.quantile_residuals(kind, rng=rng, **options))

    def quantile_residuals(
        self, kind: str = "rosenblatt", *, rng: Seed = None, **options: Any
    ) -> pd.DataFrame | pd.Series:
        """The normal scores of `pit`, which stay finite where a PIT rounds to 0 or 1."""
        return self.sample(rng).labelled_z(kind, **options)

    @takes_run_options
    def density_diagnostics(
        self,
        tests: Tests = None,
        *,
        order: Sequence[Any] | None = None,
        refit: bool = True,
        horizon: int = 1,
        cumulative: bool = False,
        paths: int = DEFAULT_PATHS,
        exclude: Foreign = None,
        **options: Unpack[RunKeywords],
    ) -> DiagnosticResults:
        """Test whether the forecast distributions are right.

        Each draw simulates a sample from the fitted model, estimates it as the data were, and
        computes every statistic: ``p = (1 + #{draw >= observed}) / (reps + 1)``.

        Parameters
        ----------
        tests : sequence, optional
            Family names or test objects. By default ``"autocontour"``, ``"gacr"``, ``"q"``,
            ``"scanning"``, ``"revision"``, ``"hong_li"``, ``"moments"`` and ``"stability"``.
        reps : int
            Bootstrap draws. With 0 there are only asymptotic p-values and no verdict.
        lags : int
            The longest lag of the tests of dependence over time.
        levels : array_like, optional
            The autocontours' coverage levels; by default 13 from 0.01 to 0.99.
        weights : array_like or mapping, optional
            A portfolio for the scanning and revision tests, or several as ``{name: weights}``.
        period : float, optional
            The season's length in rows, where the dates do not give it.
        randomisations : int, optional
            How many randomisations of counts' PITs each statistic is averaged over. By default
            8 or 16 where the counts are low enough for the seed to matter, and otherwise 1.
        order : sequence, optional
            The order in which the Rosenblatt transform conditions the series.
        refit : bool
            False tests the fitted values themselves, as though they had been known.
        horizon : int
            Test the forecasts made this many rows ahead.
        cumulative : bool
            Test those of the sum of `horizon` rows instead.
        paths : int
            Simulated paths a forecast, where the model has no formula at that horizon.
        exclude : date, (first, last) or list of those, optional
            Rows that leave the tests, the misfit, the coverage and the plots, in the data and in
            the draws. The model still runs through them, and is estimated as before.
        rng : int or Generator, optional
            The same one gives the same numbers for any `n_jobs`.
        n_jobs : int, optional
            Worker processes. By default `joblib.parallel_config` decides, or else every core
            is used for a run that is long enough to repay it.
        progress : bool, optional
            By default a long run shows a bar in a terminal or a notebook.
        checkpoint : path, optional
            Draws are kept there, and a repeated call resumes or extends the run.

        Returns
        -------
        DiagnosticResults
        """
        ahead = self.experiment(refit, order, horizon=horizon, cumulative=cumulative, paths=paths)
        kept = excluding(ahead, exclude, horizon if cumulative else 1)
        return DiagnosticResults(execute(kept, RunOptions(tests, **options)))

    diagnostics = density_diagnostics

    def experiment(
        self,
        refit: bool = True,
        order: Any = None,
        *,
        horizon: int = 1,
        cumulative: bool = False,
        paths: int = DEFAULT_PATHS,
    ) -> ModelExperiment:
        """What the bootstrap needs of these results."""
        inputs.check_choice("refit", refit, (True, False, np.True_, np.False_))
        positions = inputs.read_order(order, self._model.dataset.columns)
        one_step = ModelExperiment(self.model, self.plan, self.windows, bool(refit), positions)
        return at_horizon(one_step, horizon, cumulative, paths)

    def respecify(self, **changes: Any) -> "DensityResults":
        """Fit the same data and hold-out with these settings changed, and all others kept.

        Parameters
        ----------
        **changes
            Keywords of the model's constructor or of `fit`, such as a finding's
            ``remedy.changes``. A `VARModel` given ``vol=`` becomes a `DCCModel` with its lags.
            A held parameter whose meaning changes, as ``nu`` does from ``"skewt"`` to ``"ged"``,
            is freed with a warning.

        Examples
        --------
        >>> import dfdiag
        >>> results = dfdiag.VARModel(dfdiag.datasets.macro(), lags=2).fit(holdout=40)
        >>> results.respecify(dist="t").model.title()
        'VAR(2), t errors'
        """
        return respecify(self._model, self.plan, changes)

    @lists_keywords
    def improve(
        self,
        *,
        hold: Collection[str] = (),
        candidates: Mapping[str, Sequence[Any]] | None = None,
        max_steps: int = 20,
        period: float | None = None,
        progress: bool | None = None,
    ) -> Improvement:
        r"""Search for a better model in the estimation window, which leaves the hold-out unused.

        Each step fits models one change away, and takes the one with the lowest
        :math:`\mathrm{BIC} = -2 \log L + k \log n` (Schwarz 1978) if it gains at least 6. Then
        empirical innovations, trends and rolling refits, which BIC cannot judge, are taken if they
        forecast the window's last quarter better by two standard errors of the log score.

        Parameters
        ----------
        hold : collection of str
            Settings to leave as they are, such as ``["lags", "scheme"]``.
        candidates : mapping, optional
            For a setting, the only values to try: ``{"vol": ["gjr", "egarch"]}``.
        max_steps : int
        period : float, optional
            The season's length in rows, where the dates do not give it.
        progress : bool, optional
            By default a long search shows a bar in a terminal or a notebook.

        Returns
        -------
        Improvement

        Examples
        --------
        >>> import dfdiag
        >>> results = dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=40)
        >>> results.improve(candidates={"dist": ["t"]}, hold=["vol", "copula"]).changes
        {'dist': 't'}
        """
        model, limits = self._model, {} if candidates is None else candidates
        return improve(self.wrapped(), model, hold, limits, max_steps, period, progress)

    def save(self, fname: Target, remove_data: bool = False) -> None:
        """Write the data, the settings and the estimates to a file that `dfdiag.load` reads.

        With `remove_data` the file holds only what the method of that name keeps.
        """
        if remove_data or self.model.endog is None:
            storage.save_estimates(self, fname)
        else:
            storage.save(self.model, self.plan, self.windows, fname)

    @classmethod
    def load(cls, fname: Target) -> "DensityResults":
        """Like `dfdiag.load`, but as in statsmodels it reads pickles: trust the file."""
        return storage.load(fname, allow_pickle=True)

    def remove_data(self) -> None:
        """Drop the data, keeping the estimates, their covariance, `llf` and the summary."""
        self.__dict__ = storage.from_estimates(*storage.estimates_of(self)).__dict__


@Forecaster.register
class DensityResultsWrapper(LikelihoodResultsWrapper):
    """Labels the arrays of `DensityResults` with the parameters' names."""

    _wrap_attrs = dict.fromkeys(("params", "bse", "tvalues", "pvalues"), "columns")

    def save(self, fname: Target, remove_data: bool = False) -> None:
        """Write the results to a file that `dfdiag.load` reads."""
        self._results.save(fname, remove_data)

    load = DensityResults.load

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__} of {type(self._results.model).__name__}>"

    def _repr_html_(self) -> str:
        return self._results.summary().as_html()


populate_wrapper(DensityResultsWrapper, DensityResults)
