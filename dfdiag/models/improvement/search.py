"""A search for a better model that sees the estimation window alone."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfdiag import inputs
from dfdiag.diagnostics.bootstrap.parallel import progress_bar
from dfdiag.exceptions import DataWarning, EstimationError, OptionError
from dfdiag.inputs.dataset import BUILT_ROLES
from dfdiag.inputs.options import UnknownChoice
from dfdiag.models.core import ModelCore
from dfdiag.models.improvement.changes import (
    SCHEME_OPTIONS,
    Changes,
    call_text,
    changed_model,
    respecify,
    settings_of,
)
from dfdiag.models.improvement.judge import Fit, Judge, beyond_bic, identity, quietly
from dfdiag.models.improvement.neighbours import REFITS_A_WINDOW, neighbourhood
from dfdiag.models.improvement.outcome import Improvement, Trial

# "Strong" evidence (Kass and Raftery 1995). With less, one of many rivals wins by chance.
BIC_MARGIN = 6.0
# What BIC cannot judge must gain this many standard errors on the window's last rows.
SCORE_MARGIN = 2.0
# Settings that the search can bring in although the model in hand may lack them.
REACHABLE = ("vol", "correlation", "variance_terms")
# Holding a setting holds these too.
HELD_WITH = {"vol": ("variance_terms",), "seasonal": BUILT_ROLES}
# With more series, a joint fit of every candidate would take too long.
MOST_JOINT_SERIES = 10
JOINT = {"method": "joint"}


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
    with progress_bar("improve", progress) as bar, quietly():
        for name, values in limits.candidates.items():
            _check_spelling(model, name, values)
        search = _Search(Judge(model, plan), limits, period, bar)
        stopped = search.climb(inputs.check_integer("max_steps", max_steps, 1))
        search.choose_estimator()
        search.try_on_last_rows(can_roll=plan.nobs_fit < len(model.endog))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The data are those that the user has fitted.
        best = respecify(model, plan, search.changes)
    best._results.plan = replace(best.plan, searched=True)
    return Improvement(results, best, search.changes, search.trials, stopped)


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
        known = [*settings, "method", *(REACHABLE if "dist" in settings else ())]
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
        if "method" in candidates:
            raise OptionError('improve() chooses the method itself; hold="method" keeps yours.')
        schemes = {*candidates.get("scheme", ())} - {"fixed", "rolling"}
        if schemes or candidates.keys() & {"refit_every", "window"}:
            raise OptionError(
                'The only scheme that improve() tries is "rolling", at a refit_every of its own. '
                "For another, call respecify(scheme=..., refit_every=...) before or after it."
            )
        # A held df belongs to its distribution.
        held = {*hold, *(["dist"] if settings.get("df") and "dist" not in candidates else [])}
        held |= {other for name in hold for other in HELD_WITH.get(name, ())} - candidates.keys()
        return cls(frozenset(held), {name: list(values) for name, values in candidates.items()})

    def apply(self, moves: Iterator[Changes]) -> Iterator[Changes]:
        """The user's candidates for a setting stand in for its neighbours."""
        yield from (m for m in moves if m.keys().isdisjoint({*self.hold, *self.candidates}))
        for name, values in self.candidates.items():
            if name not in ("scheme", *self.hold):
                yield from ({name: value} for value in values)

    def allow_rolling(self) -> bool:
        free = self.hold.isdisjoint(SCHEME_OPTIONS)
        return free and "rolling" in self.candidates.get("scheme", ["rolling"])


class _Search:
    """Descent in BIC, then the changes that BIC cannot judge."""

    def __init__(self, judge: Judge, limits: _Limits, period: float | None, bar: Any) -> None:
        self.judge, self.limits, self.period, self.bar = judge, limits, period, bar
        self.model = judge.start
        self.changes: Changes = {}
        self.trials: list[Trial] = []
        self.step = 0
        self.visited = {identity(self.model)}
        self.last_gains: dict[str, float] = {}
        first = judge.fit(self._estimator(self.model), must_converge=False)
        if isinstance(first, str):
            raise EstimationError(f"The search's first fit {first}")
        self.current = first

    def climb(self, max_steps: int) -> str:
        """Take the best change while it gains enough, and say why that ended."""
        while self.step < max_steps:
            self.step += 1
            best = self._best_move()
            if best is None:
                return f"no further change lowers BIC by {BIC_MARGIN:g}"
            at, move, self.model, self.current = best
            self.trials[at] = replace(self.trials[at], outcome="taken")
            self.changes |= move
            self.visited.add(identity(self.model))
        return f"max_steps={max_steps} was reached"

    def choose_estimator(self) -> None:
        """Keep the joint estimator that judged the model, if it gains more than chance would."""
        if not self._estimator(self.model):
            return
        self.step += 1
        in_steps = self.judge.fit(self.changes)
        gain = np.inf if isinstance(in_steps, str) else self.current.bic_gain(in_steps)
        # It maximises what is compared, so it gains up to about one a parameter without cause.
        better = gain > BIC_MARGIN + self.current.nparams
        self._record(JOINT, "BIC", gain, "taken" if better else "not taken")
        self.changes |= JOINT if better else {}

    def try_on_last_rows(self, can_roll: bool) -> None:
        """Judge each remaining change by forecasts of the window's last rows from its first."""
        plan, moves = self.judge.plan, [move for move, _ in self._moves(by_bic=False)]
        if can_roll and plan.scheme == "fixed" and self.limits.allow_rolling():
            every = max(plan.nobs_fit // REFITS_A_WINDOW, 1)
            moves.append({"scheme": "rolling", "refit_every": every})
        for move in moves:
            self.step += 1
            changes = {**self.changes, **move}
            model = changed_model(self.judge.start, changes)
            if changes.get("method", model.methods[0]) not in model.methods:
                del changes["method"]
            self._show(model)
            old = self.judge.forecasts(self.changes)
            new = old if isinstance(old, str) else self.judge.forecasts(changes)
            if isinstance(new, str):
                self._record(move, "last rows", np.nan, new)
                continue
            gains = new - old
            # Refits of constant parameters gain a little by chance, in steps too small for the
            # standard error to show: up to about a half for each parameter.
            least = (BIC_MARGIN + self.current.nparams * ("scheme" in move)) / 2
            better = gains.sum() > max(SCORE_MARGIN * np.sqrt(len(gains)) * gains.std(), least)
            self._record(move, "last rows", gains.sum(), "taken" if better else "not taken")
            if better:
                self.changes = changes

    def _best_move(self) -> tuple[int, Changes, ModelCore, Fit] | None:
        """Its row of the trials, the move, its model and its fit; None if none gains enough.

        Gains seldom grow as a model does, so a move is fitted again only while its last gain is
        above the best so far, or while nothing gains enough.
        """

        def hope(each: tuple[Changes, ModelCore]) -> float:
            return self.last_gains.get(call_text(each[0]), np.inf)

        best, most = None, BIC_MARGIN
        for move, model in sorted(self._moves(by_bic=True), key=hope, reverse=True):
            if best is not None and hope((move, model)) < most:
                break
            self._show(model)
            fit = self.judge.fit({**self.changes, **move, **self._estimator(model)}, self.current)
            if isinstance(fit, str):
                self._record(move, "BIC", np.nan, fit)
                continue
            gain = self.last_gains[call_text(move)] = fit.bic_gain(self.current)
            if gain >= most:
                best, most = (len(self.trials), move, model, fit), gain
            self._record(move, "BIC", gain, "not taken")
        return best

    def _moves(self, by_bic: bool) -> Iterator[tuple[Changes, ModelCore]]:
        """The distinct, new models one change away that BIC can judge, or those that it cannot."""
        seen = set(self.visited)
        for move in self.limits.apply(neighbourhood(self.model, self.period)):
            try:
                model = changed_model(self.judge.start, {**self.changes, **move})
            except ValueError as error:
                if move.keys() <= self.limits.candidates.keys() and by_bic:
                    self._record(move, "BIC", np.nan, f"refused: {error}")
                continue
            if identity(model) not in seen and by_bic != beyond_bic(self.model, model):
                seen.add(identity(model))
                yield move, model

    def _estimator(self, model: ModelCore) -> Changes:
        """Two steps fall short of the maximum by more for some models, so BIC needs joint fits."""
        free = "method" not in self.limits.hold and self.judge.plan.method in ("mle", "two-step")
        able = "joint" in model.methods and model.nseries <= MOST_JOINT_SERIES
        return JOINT if free and able else {}

    def _show(self, model: ModelCore) -> None:
        self.bar.set_postfix_str(model.title(), refresh=False)
        self.bar.update()

    def _record(self, move: Changes, criterion: str, gain: float, outcome: str) -> None:
        self.trials.append(Trial(self.step, call_text(move), criterion, float(gain), outcome))
