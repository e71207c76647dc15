"""Regressors that a moving window has not seen vary, such as a dummy for a later law."""

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.dataset import Columns, Dataset
from dfdiag.models.estimation.interface import Estimable
from dfdiag.models.estimation.plan import Plan

Model = TypeVar("Model", bound=Estimable)

REGRESSOR_ROLES = ("variance_exog", "dispersion_exog")


@dataclass(frozen=True, eq=False)
class Estimand(Generic[Model]):
    """The model of one window's rows alone, without the regressors that are idle in them.

    The parameters at the positions `idle` of the whole model's are left out, and held at zero.
    """

    model: Model
    idle: tuple[int, ...] = ()

    def narrowed(self, params: Array) -> Array:
        """The parameters of `model`, from the whole model's."""
        return np.delete(params, self.idle) if self.idle else params

    def widened(self, values: Array) -> Array:
        """A vector or a square matrix for the whole model, from one for `model`."""
        for axis in range(values.ndim) if self.idle else ():
            values = np.insert(values, self.idle - np.arange(len(self.idle)), 0.0, axis)
        return values


def estimand(whole: Model, plan: Plan, start: int, stop: int) -> Estimand[Model]:
    """What is estimated on the rows from `start` to before `stop`."""
    rows = whole.dataset.rows(start, stop)
    if plan.scheme != "fixed" and (idle := idle_regressors(whole, start, stop)):
        model = whole.on_data(_without(rows, idle), stop - start)
        names, kept = whole.param_names, set(model.param_names)
        lost = tuple(at for at, name in enumerate(names) if name not in kept)
        # An effect that the user holds at another value cannot be left out.
        if not any(plan.fixed.get(names[at]) for at in lost):
            return Estimand(model, lost)
    model = whole if stop - start == len(whole.endog) else whole.on_data(rows, stop - start)
    return Estimand(model)


def first_estimand(whole: Model, plan: Plan) -> Estimand[Model]:
    """What is estimated on the first window."""
    return estimand(whole, plan, plan.start, plan.nobs_fit)


def check_first_window(whole: Estimable, plan: Plan) -> None:
    """Raise if the first window cannot identify the parameters that it must estimate."""
    model = whole
    if plan.scheme != "fixed" and ((first := first_estimand(whole, plan)).idle or plan.start):
        model = first.model
    try:
        model.check_window(len(set(model.param_names) - plan.fixed.keys()))
    except DataError as error:
        if plan.window is None:
            raise
        # The models do not know that their rows were set by `window`.
        raise DataError(str(error).replace("a shorter hold-out", "a longer window")) from None


def idle_regressors(whole: Estimable, start: int, stop: int) -> list[tuple[str, str]]:
    """The role and the name of each regressor that varies, but not in these rows."""
    found = []
    for role, (values, names) in _regressors(whole.dataset).items() if whole.is_its_spec() else ():
        window = values[start + whole.burn : stop]
        flat = (window == window[0]).all(axis=0)
        if role == "exog" and whole.keywords().get("trend") == "n":  # It can be the constant.
            flat &= window[0] == 0
        found += [(role, names[j]) for j in np.flatnonzero(flat) if np.ptp(values[:, j])]
    return found


def _regressors(dataset: Dataset) -> dict[str, Columns]:
    own = {} if dataset.exog is None else {"exog": Columns(dataset.exog, dataset.exog_names)}
    return own | {role: dataset.side[role] for role in REGRESSOR_ROLES if role in dataset.side}


def _without(dataset: Dataset, idle: list[tuple[str, str]]) -> Dataset:
    kept = {role: each for role, each in dataset.side.items() if role not in REGRESSOR_ROLES}
    for role, (values, names) in _regressors(dataset).items():
        if at := [j for j, name in enumerate(names) if (role, name) not in idle]:
            kept[role] = Columns(np.ascontiguousarray(values[:, at]), tuple(names[j] for j in at))
    exog, names = kept.pop("exog", (None, ()))
    return replace(dataset, exog=exog, exog_names=names, side=kept)
