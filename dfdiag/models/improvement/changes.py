"""The same data and hold-out under changed settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dfdiag.exceptions import OptionError, warn
from dfdiag.inputs.dataset import SIDE_ROLES
from dfdiag.inputs.keywords import argument_names
from dfdiag.inputs.labels import listed
from dfdiag.models.core import CLASSES, ModelCore, Recipe
from dfdiag.models.estimation.plan import Plan

Changes = dict[str, Any]

SCHEME_OPTIONS = ("scheme", "refit_every", "window")
FIT_OPTIONS = ("holdout", *SCHEME_OPTIONS, "method", "cov_type", "start_params", "fixed")
DATA_OPTIONS = ("exog", *SIDE_ROLES)
# The class that takes over when a model is given a setting that only it has, and the settings
# under which it starts as the same model.
WIDER = {"VARModel": ("DCCModel", {"vol": "constant"})}


def settings_of(model: ModelCore, plan: Plan) -> dict[str, Any]:
    """Every setting that can be changed, with its value."""
    scheme = {"scheme": plan.scheme, "refit_every": plan.refit_every, "window": plan.window}
    return {**model.keywords(), **scheme}


def respecify(model: ModelCore, plan: Plan, changes: Mapping[str, Any]) -> Any:
    """Fit again; the new plan remembers the settings that were left behind."""
    results = fit_changed(model, plan, changes)
    changed = results.model
    freed = [k for k in plan.fixed if k in changed.param_names and k not in results.plan.fixed]
    if "fixed" not in changes and (freed := [k for k in freed if k not in model.held_params()]):
        warn(
            f"The changed model means something else by {listed(freed)}, and estimates what was "
            "held. To hold a value there too, give respecify fixed=.",
            UserWarning,
        )
    before, after = settings_of(model, plan), settings_of(results.model, results.plan)
    left = [
        (name, spelt(value))
        for name, value in before.items()
        if spelt(value) != spelt(after.get(name))
    ]
    departed = tuple(dict.fromkeys([*map(tuple, plan.departed), *left]))
    results._results.plan = replace(results.plan, departed=departed, searched=plan.searched)
    return results


def fit_changed(model: ModelCore, plan: Plan, changes: Mapping[str, Any]) -> Any:
    """The results of the changed model, fitted as the plan has it but for the changes."""
    changed = changed_model(model, changes)
    return changed.fit(**fit_options(model, changed, plan, changes))


def changed_model(model: ModelCore, changes: Mapping[str, Any]) -> Any:
    """An unfitted model with those of `changes` that are not options of `fit`."""
    own = {name: value for name, value in changes.items() if name not in FIT_OPTIONS}
    if not own:
        return model
    kind, keywords = _class_for(model, own)
    data = {name: own.pop(name) for name in DATA_OPTIONS if name in own}
    dataset = model.dataset
    dataset = replace(dataset, side={k: v for k, v in dataset.side.items() if k not in own})

    def build(settings: Mapping[str, Any]) -> Any:
        if data:
            given = {"exog": dataset.exog_frame(), **dataset.side_frames(), **data}
            given = {name: value for name, value in given.items() if value is not None}
            changed = kind(dataset.endog_frame(), **given, **settings)
        else:
            changed = model.on_data(dataset, len(dataset), Recipe(kind, settings))
            changed.check_data(changed.dataset)
        if "exog" not in data:
            changed.formula_design = model.formula_design
        return changed

    try:
        return build({**keywords, **own})
    except OptionError:
        if "dist" not in own or "df" in own or keywords.get("df") is None:
            raise
        return build({**keywords, **own, "df": None})  # The old distribution's own setting.


def fit_options(
    model: ModelCore, changed: ModelCore, plan: Plan, changes: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of `fit`: the plan's, as far as they apply to the changed model."""
    held, names = {**model.held_params(), **changed.held_params()}, set(changed.param_names)
    before, after = model.meanings(plan.fixed), changed.meanings(plan.fixed)
    names -= {name for name in plan.fixed if before.get(name) != after.get(name)}
    options = {
        "holdout": len(model.endog) - plan.nobs_fit,
        "scheme": plan.scheme,
        "refit_every": 1 if changes.get("scheme") == "fixed" else plan.refit_every,
        "window": plan.window if changes.get("scheme", plan.scheme) == "rolling" else None,
        "method": _kept(plan.method, model.methods, changed.methods),
        "cov_type": _kept(plan.cov_type, model.cov_types, changed.cov_types),
        "fixed": {k: v for k, v in plan.fixed.items() if k in names and k not in held},
    }
    return {**options, **{name: changes[name] for name in FIT_OPTIONS if name in changes}}


def widens(model: ModelCore) -> bool:
    """Whether a wider class can take over from this model."""
    return any(type(model) is CLASSES[name] for name in WIDER)


def spelt(value: Any) -> str:
    """A setting's value as it would be typed; also the key by which values are compared."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, list | tuple):
        items = ", ".join(map(spelt, value))
        return f"[{items}]" if isinstance(value, list) or len(value) == 1 else f"({items})"
    if value is None or isinstance(value, int | float):
        return repr(value)
    return str(getattr(value, "__name__", f"{type(value).__name__}()"))


def call_text(changes: Mapping[str, Any]) -> str:
    """Such as ``vol="gjr", lags=2``."""
    return ", ".join(f"{name}={spelt(value)}" for name, value in changes.items())


def _class_for(model: ModelCore, changes: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The class that takes these settings, and the model's present ones for it."""
    kind: Any = type(model)
    keywords = model.keywords()
    takes = [*keywords, *model.changeable()]
    if widens(model) and changes.keys() - takes:
        name, same = WIDER[kind.__name__]
        kind, keywords = CLASSES[name], {**same, **keywords}
        takes = list(argument_names(kind.__init__)[0][1:])
    for name in changes.keys() - takes:
        choices = ", ".join(dict.fromkeys([*takes, *FIT_OPTIONS]))
        raise OptionError(f"This model has no setting {name!r}. It can change {choices}.")
    return kind, keywords


def _kept(value: str, before: tuple[str, ...], after: tuple[str, ...]) -> str | None:
    """A choice that the user made, if the changed model has it; a default stays the default."""
    return value if value != before[0] and value in after else None
