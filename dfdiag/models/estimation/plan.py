"""How a model is to be estimated and evaluated: the checked arguments of `fit`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, ModelError, OptionError
from dfdiag.inputs.keywords import argument_names
from dfdiag.models.estimation.interface import Estimable

Scheme: TypeAlias = Literal["fixed", "rolling", "recursive"]
Holdout: TypeAlias = int | str | date | pd.Period | np.datetime64
Params: TypeAlias = Mapping[str, float] | pd.Series | ArrayLike
SCHEMES = get_args(Scheme)


@dataclass(frozen=True)
class Plan:
    """What the bootstrap repeats on each simulated sample.

    The first window is the rows before `nobs_fit`, or the last `window` of them; the rows from
    `first` on are evaluated.
    `departed` has the settings and values that `respecify` left behind on the way here, and
    `searched` says whether `improve` chose the model.
    """

    nobs_fit: int
    first: int
    scheme: str
    refit_every: int
    method: str
    cov_type: str
    estimated: bool
    fixed: Mapping[str, float] = field(default_factory=dict)
    departed: Sequence[Sequence[str]] = ()
    searched: bool = False
    window: int | None = None

    @property
    def start(self) -> int:
        """The first window's first row."""
        return 0 if self.window is None else self.nobs_fit - self.window

    @property
    def in_sample(self) -> bool:
        """Whether evaluation rows were also used for estimation."""
        return self.estimated and self.first < self.nobs_fit


def make_plan(
    model: Estimable,
    holdout: Any,
    scheme: str = "fixed",
    refit_every: int = 1,
    method: str | None = None,
    cov_type: str | None = None,
    fixed: Mapping[str, float] | None = None,
    estimated: bool = True,
    window: int | None = None,
) -> Plan:
    """Check the arguments of `fit` or `filter`."""
    if not hasattr(model, "param_names"):
        raise ModelError(f"{type(model).__name__} must define param_names.")
    repeated = [name for name, count in Counter(model.param_names).items() if count > 1]
    if repeated:
        raise DataError(f"Two parameters would be called {repeated[0]!r}. Rename that column.")
    _check_clone(model)
    held_out = inputs.read_holdout(holdout, model.dataset.index)
    if window is not None:
        window = _read_window(model, window, scheme, held_out)
        held_out = held_out or len(model.endog) - window
    nobs_fit = len(model.endog) - held_out
    if nobs_fit <= model.burn:
        raise DataError(
            f"Too few rows: of {len(model.endog)}, {held_out} are held out and the model "
            f"conditions on the first {model.burn}. Use more rows or a shorter hold-out."
        )
    inputs.check_choice("scheme", scheme, SCHEMES)
    refit_every = inputs.check_integer("refit_every", refit_every, 1)
    if scheme == "fixed" and refit_every != 1:
        raise OptionError('refit_every needs scheme="rolling" or scheme="recursive".')
    if scheme != "fixed" and not held_out:
        choices = "a holdout" + ", or its length as window=" * (scheme == "rolling")
        raise OptionError(f'scheme="{scheme}" needs rows to move through: give {choices}.')
    return Plan(
        nobs_fit=nobs_fit,
        first=nobs_fit if held_out else model.burn,
        scheme=scheme,
        refit_every=refit_every,
        method=_choose("method", method, model.methods),
        cov_type=_choose("cov_type", cov_type, model.cov_types),
        estimated=estimated,
        fixed=_read_fixed(model, {} if fixed is None else dict(fixed)),
        window=window,
    )


def read_params(model: Estimable, params: Any, fixed: Mapping[str, float]) -> Array:
    """A full parameter vector from an array or labelled values; `fixed` may be left out."""
    names = list(model.param_names)
    if isinstance(params, pd.Series) and params.index.inferred_type != "string":
        params = params.to_numpy()
    if isinstance(params, Mapping | pd.Series):
        given = dict(params)
    else:
        values = np.atleast_1d(np.asarray(params, dtype=float))
        free = [name for name in names if name not in fixed]
        if values.shape not in ((len(names),), (len(free),)):
            raise OptionError(f"Got {values.size} parameters for the {len(names)} in {names}.")
        given = dict(zip(names if len(values) == len(names) else free, values, strict=True))
    for name in given:
        inputs.check_choice("parameter", name, names)
    _check_held(model, given)
    given.update(fixed)
    unusable = [name for name in names if not np.isfinite(given.get(name, np.nan))]
    if unusable:
        raise OptionError(f"These parameters are missing or not finite: {unusable}.")
    return np.array([given[name] for name in names], dtype=float)


def _read_window(model: Estimable, window: int, scheme: str, held_out: int) -> int:
    window, room = inputs.check_integer("window", window, 2), len(model.endog) - max(held_out, 1)
    if scheme != "rolling":
        raise OptionError('window is the length of a rolling window: add scheme="rolling".')
    if window > room:
        raise OptionError(
            f"window={window} is longer than the {room} rows before the first forecast. Use a "
            f"shorter window{' or holdout' * bool(held_out)}."
        )
    if window <= model.burn:
        raise OptionError(
            f"window={window} leaves no rows, as the model conditions on the first {model.burn}."
        )
    return window


def _check_clone(model: Estimable) -> None:
    """Fits and draws use clones, which would lose a setting changed after construction."""
    twin = model.on_data(model.dataset, model.nobs_fit)
    for name in ("bounds", "burn", *argument_names(type(model).__init__)[0]):
        value = vars(model).get(name)
        plain = isinstance(value, int | float | str) or (name == "bounds" and value is not None)
        if plain and repr(value) != repr(getattr(twin, name, None)):
            raise ModelError(
                f"A clone of the model has another {name}. Give settings to the constructor "
                "rather than changing them afterwards, or override clone(endog, exog)."
            )


def _choose(name: str, value: str | None, choices: tuple[str, ...]) -> str:
    return choices[0] if value is None else inputs.check_choice(name, value, choices)


def _read_fixed(model: Estimable, fixed: dict[str, float]) -> dict[str, float]:
    names = list(model.param_names)
    for name, value in fixed.items():
        inputs.check_choice("fixed", name, names)
        low, high = (None, None) if model.bounds is None else model.bounds[names.index(name)]
        outside = (low is not None and value < low) or (high is not None and value > high)
        if outside or not np.isfinite(value):
            raise OptionError(f"fixed {name}={value} is not a number in its range, {low, high}.")
    _check_held(model, fixed)
    return {name: float(value) for name, value in {**model.held_params(), **fixed}.items()}


def _check_held(model: Estimable, given: Mapping[str, float]) -> None:
    for name, value in model.held_params().items():
        if given.get(name, value) != value:
            raise OptionError(f"The model holds {name} at {value:g}, but got {given[name]:g}.")
