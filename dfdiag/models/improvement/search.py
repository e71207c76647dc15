"""A search for a better model that sees the estimation window alone."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.parallel import progress_bar, single_threaded
from dfdiag.exceptions import EstimationError, OptionError
from dfdiag.inputs.options import UnknownChoice
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.optimize import FAILURES
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.improvement.changes import (
    call_text,
    changed_model,
    fit_options,
    respecify,
    settings_of,
    spelt,
)
from dfdiag.models.improvement.neighbours import REFITS_A_WINDOW, Changes, neighbourhood
from dfdiag.models.improvement.outcome import Improvement, Trial

# "Strong" evidence (Kass and Raftery 1995). With less, one of many rivals wins by chance.
BIC_MARGIN = 6.0
# What BIC cannot judge must gain this many standard errors on the window's last rows.
SCORE_MARGIN = 2.0
LAST_SHARE = 0.25
FEWEST_LAST_ROWS = 30
# Settings that the search can bring in although the model in hand may lack them.
REACHABLE = ("vol", "correlation")


def improve(
    results: Any,
    model: ModelCore,
    hold: Collection[str],
    candidates: Mapping[str, Sequence[Any]],
    max_steps: int,
    period: float | None,
    progress: bool | None,
) -> Improvement:
    """See `DensityResults.improve`."""
    plan = results.plan
    if not model.is_its_spec():
        raise OptionError(
            "improve() searches the options of VARModel, DCCModel and CountCopulaModel. Fit one "
            "of those to these data, or change this model as its findings' remedies say."
        )
    limits = _Limits.read(settings_of(model, plan), hold, candidates)
    for name, values in limits.candidates.items():
        _check_spelling(model, name, values)
    # From here on the held-out rows are out of reach.
    window = model.on_data(model.dataset.rows(0, plan.nobs_fit), plan.nobs_fit)
    fixed = replace(plan, scheme="fixed", refit_every=1, estimated=True)
    with single_threaded(), progress_bar("improve", progress) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A fit that fails is a row of the steps.
        search = _Search(window, fixed, limits, period, bar)
        stopped = search.climb(inputs.check_integer("max_steps", max_steps, 1))
        search.try_on_last_rows(plan, can_roll=plan.nobs_fit < len(model.endog))
    changes = {**search.changes, **search.scheme}
    best = respecify(model, plan, changes)
    best._results.plan = replace(best.plan, searched=True)
    return Improvement(results, best, changes, search.trials, stopped)


def _check_spelling(model: ModelCore, name: str, values: Sequence[Any]) -> None:
    """Raise for a candidate that no model could take. One that suits only some is a step's row."""
    for value in values:
        try:
            changed_model(model, {name: value})
        except UnknownChoice:
            raise
        except ValueError:
            continue


@dataclass(frozen=True)
class _Limits:
    hold: frozenset[str]
    candidates: Mapping[str, Sequence[Any]]

    @classmethod
    def read(
        cls, settings: Mapping[str, Any], hold: Collection[str], candidates: Mapping[str, Any]
    ) -> "_Limits":
        known = [*settings, *(REACHABLE if "dist" in settings else ())]
        hold = [hold] if isinstance(hold, str) else () if hold is None else hold
        if not isinstance(candidates, Mapping):
            raise OptionError('candidates maps each setting to its values: {"dist": ["t", "jsu"]}.')
        for option, names in (("hold", hold), ("candidates", candidates)):
            for name in names:
                inputs.check_choice(option, name, dict.fromkeys(known))
        for name, values in candidates.items():
            if isinstance(values, str) or not isinstance(values, Collection):
                raise OptionError(
                    f"candidates lists the values to try: {{{name!r}: [{values!r}]}}."
                )
        if "refit_every" in candidates or {*candidates.get("scheme", ())} - {"fixed", "rolling"}:
            raise OptionError(
                'The only scheme that improve() tries is "rolling", at a refit_every of its own. '
                "For another, call respecify(scheme=..., refit_every=...) before or after it."
            )
        # A held df belongs to its distribution.
        held = {*hold, *(["dist"] if settings.get("df") and "dist" not in candidates else [])}
        return cls(frozenset(held), {name: list(values) for name, values in candidates.items()})

    def apply(self, moves: Iterator[Changes]) -> Iterator[Changes]:
        """The user's candidates for a setting stand in for its neighbours."""
        yield from (m for m in moves if m.keys().isdisjoint({*self.hold, *self.candidates}))
        for name, values in self.candidates.items():
            if name not in ("scheme", *self.hold):
                yield from ({name: value} for value in values)

    def allow_rolling(self) -> bool:
        free = self.hold.isdisjoint({"scheme", "refit_every"})
        return free and "rolling" in self.candidates.get("scheme", ["rolling"])


@dataclass(frozen=True)
class _Fit:
    model: Any
    scores: Array
    nparams: int


class _Search:
    """Steepest descent in BIC, then the changes that BIC cannot judge."""

    def __init__(
        self, window: ModelCore, plan: Plan, limits: _Limits, period: float | None, bar: Any
    ) -> None:
        self.start, self.plan, self.limits = window, plan, limits
        self.period, self.bar = period, bar
        self.changes: Changes = {}
        self.scheme: Changes = {}
        self.trials: list[Trial] = []
        self.step = 0
        self.fits: dict[str, _Fit | str] = {}
        self.current = self._fit(window, must_converge=False)
        self.visited = {_identity(window)}

    def climb(self, max_steps: int) -> str:
        """Take the best change while it gains enough, and say why that ended."""
        while self.step < max_steps:
            self.step += 1
            found = []
            for move, model in self._moves(nonparametric=False):
                name = _identity(model)
                if name not in self.fits:
                    self.fits[name] = self._attempt(self._fit, model)
                fit = self.fits[name]
                if isinstance(fit, str):
                    self._record(move, "BIC", np.nan, fit)
                else:
                    found.append((_bic_gain(self.current, fit), len(self.trials), move, fit))
                    self._record(move, "BIC", found[-1][0], "not taken")
            gain, at, move, fit = max(
                found, key=lambda each: each[0], default=(-np.inf, 0, {}, self.current)
            )
            if gain < BIC_MARGIN:
                return f"no further change lowers BIC by {BIC_MARGIN:g}"
            self.trials[at] = replace(self.trials[at], outcome="taken")
            self.current, self.changes = fit, {**self.changes, **move}
            self.visited.add(_identity(fit.model))
        return f"max_steps={max_steps} was reached"

    def try_on_last_rows(self, plan: Plan, can_roll: bool) -> None:
        """Judge each remaining change by forecasts of the window's last rows from its first."""
        last = int(LAST_SHARE * self.plan.nobs_fit)
        every = max(self.plan.nobs_fit // REFITS_A_WINDOW, 1)
        trials = list(self._moves(nonparametric=True))
        if can_roll and plan.scheme == "fixed" and self.limits.allow_rolling():
            trials.append(({"scheme": "rolling", "refit_every": every}, None))
        if not trials:
            return
        model, scheme = self.current.model, {"scheme": plan.scheme, "refit_every": plan.refit_every}
        scores: Any = (
            f"skipped: the window has fewer than {int(FEWEST_LAST_ROWS / LAST_SHARE)} rows"
        )
        if last >= FEWEST_LAST_ROWS:
            scores = self._attempt(self._forecast_scores, model, last, scheme)
        for move, other in trials:
            self.step += 1
            rival = (model, last, move) if other is None else (other, last, scheme)
            new = (
                scores if isinstance(scores, str) else self._attempt(self._forecast_scores, *rival)
            )
            if isinstance(new, str):
                self._record(move, "last rows", np.nan, new)
                continue
            gains = new - scores
            # Refits of constant parameters gain a little by chance, in steps too small for the
            # standard error to show: up to about a half for each parameter.
            least = (BIC_MARGIN + self.current.nparams * (other is None)) / 2
            better = gains.sum() > max(SCORE_MARGIN * np.sqrt(last) * gains.std(), least)
            self._record(move, "last rows", gains.sum(), "taken" if better else "not taken")
            if better:
                model, scores = rival[0], new
                (self.scheme if other is None else self.changes).update(move)

    def _moves(self, nonparametric: bool) -> Iterator[tuple[Changes, Any]]:
        """The distinct, new models one change away that BIC can judge, or those that it cannot."""
        here, seen = self.current.model, set(self.visited)
        for move in self.limits.apply(neighbourhood(here, self.period)):
            try:
                model = changed_model(self.start, {**self.changes, **move})
            except ValueError as error:
                if move.keys() <= self.limits.candidates.keys() and not nonparametric:
                    self._record(move, "BIC", np.nan, f"refused: {error}")
                continue
            swapped = [o for o in move if o in model.parts() and o in here.parts()]
            parts = [each.parts()[option] for option in swapped for each in (here, model)]
            if _identity(model) not in seen and nonparametric == any(
                p.nonparametric for p in parts
            ):
                seen.add(_identity(model))
                yield move, model

    def _fit(self, model: Any, must_converge: bool = True) -> _Fit:
        results = model.fit(**fit_options(self.start, model, self.plan, {}))
        if must_converge and not results.converged:
            raise EstimationError("the optimiser did not converge")
        scores = results.model.loglikeobs(np.asarray(results.params))
        if must_converge and not np.isfinite(scores).all():
            raise EstimationError("the likelihood is not finite")
        return _Fit(model, scores, results.df_model)

    def _forecast_scores(self, model: Any, last: int, scheme: Changes) -> Array:
        results = model.fit(
            **fit_options(self.start, model, self.plan, {"holdout": last, **scheme})
        )
        if not results.converged:
            raise EstimationError("the optimiser did not converge")
        return results.predictive.logpdf(model.endog[-last:])

    def _attempt(self, work: Any, model: Any, *arguments: Any) -> Any:
        """What `work` gives, or why it failed."""
        self.bar.set_postfix_str(model.title(), refresh=False)
        self.bar.update()
        try:
            return work(model, *arguments)
        except FAILURES as error:
            return f"failed: {error}"

    def _record(self, move: Changes, criterion: str, gain: float, outcome: str) -> None:
        self.trials.append(Trial(self.step, call_text(move), criterion, float(gain), outcome))


def _bic_gain(old: _Fit, new: _Fit) -> float:
    """The fall in BIC on the rows that both models forecast: more lags leave fewer."""
    rows = min(len(old.scores), len(new.scores))
    gain = 2 * (new.scores[-rows:].sum() - old.scores[-rows:].sum())
    return float(gain - (new.nparams - old.nparams) * np.log(rows))


def _identity(model: ModelCore) -> str:
    return spelt([type(model), *model.keywords().values()])
