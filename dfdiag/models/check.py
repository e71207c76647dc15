"""Finding the usual mistakes in a custom model."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfdiag.arrays import Array, Seed
from dfdiag.exceptions import ModelError, NoClosedForm
from dfdiag.models.base import DensityModel
from dfdiag.models.check_simulator import disagreements
from dfdiag.models.estimation.derivatives import attempt, limits
from dfdiag.models.estimation.optimize import FAILURES
from dfdiag.models.estimation.plan import read_params
from dfdiag.models.estimation.schemes import checked_estimate

__all__ = ["check_model"]


@dataclass(frozen=True)
class ModelCheck:
    """The checks that a model passed."""

    model: str
    passed: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join([f"{self.model} passed:", *(f"  - {line}" for line in self.passed)])


def check_model(model: DensityModel, params: Any = None, *, rng: Seed = 0) -> ModelCheck:
    """Look for mistakes that would make a model's p-values wrong without any error.

    These are wrong shapes, a forecast that looks ahead, start-up values that use held-out rows,
    a simulator that ignores `rng` or disagrees with `predictive`, and a clone that is another
    model. A correct model fails with probability below 1 in 10,000.

    Parameters
    ----------
    model : DensityModel
        An instance, built on data like those it is meant for.
    params : array_like or mapping, optional
        Where to check it; by default at its estimates.
    rng : int or Generator

    Returns
    -------
    ModelCheck
        Prints what was checked.

    Raises
    ------
    ModelError
        Naming each mistake that was found.

    Examples
    --------
    >>> import dfdiag
    >>> dfdiag.check_model(dfdiag.VARModel(dfdiag.datasets.macro()))
    VARModel passed:
      - parameters and forecasts have the right shapes
      ...
    """
    if not isinstance(model, DensityModel):
        raise TypeError(
            "check_model takes a DensityModel that is built on data, such as MyModel(data) or "
            f"results.model, not {model!r}."
        )
    generator = np.random.default_rng(rng)
    name = type(model).__name__
    # Each stage needs the earlier ones to have passed, and works on a copy of the data.
    _raise_for(name, _caught(_members, model))
    given = None if params is None else read_params(model, params, model.held_params())
    start = np.asarray(model.start_params if given is None else given, dtype=float).ravel()
    _raise_for(name, _caught(_clone, model, start))
    _raise_for(name, _caught(_forecasts, _with_endog(model, model.endog.copy()), start))
    nudged = _nudged(model, start, generator)
    _raise_for(name, _caught(_clone, model, nudged))
    timing = _caught(_timing, model, nudged, generator)
    # A forecast that sees its outcome has no estimates to speak of.
    values = start if timing or given is not None else _estimates(model, start)
    timing = timing or _caught(_timing, model, values, generator)
    mechanics = _caught(_simulator, model, values, generator)
    _raise_for(name, timing + mechanics)
    _raise_for(name, _caught(disagreements, model, values, generator))
    return ModelCheck(
        name,
        (
            "parameters and forecasts have the right shapes",
            "a clone is the same model",
            "no forecast uses its own row or a later one",
            "start-up values use the estimation window alone",
            "simulate takes its randomness from rng",
            "simulated rows follow the predictive distributions",
        ),
    )


def _raise_for(name: str, mistakes: list[str]) -> None:
    if mistakes:
        lines = "".join(f"\n  - {mistake}" for mistake in dict.fromkeys(mistakes))
        raise ModelError(f"{name} does not keep to the rules of a DensityModel:{lines}")


def _caught(check: Callable[..., Iterator[str]], *args: Any) -> list[str]:
    """A check's findings; an error in the user's code is raised with its traceback attached."""
    try:
        with np.errstate(all="ignore"):
            return list(check(*args))
    except (ModelError, NotImplementedError) as error:
        return [str(error)]
    except Exception as error:
        stage = {"_clone": "clone() or predictive()", "_simulator": "simulate()"}
        raise ModelError(
            f"{stage.get(check.__name__, 'The model')} raised {type(error).__name__}: {error} "
            "(endog and exog are always 2-D; check the shapes in the traceback above)."
        ) from error


def _members(model: DensityModel) -> Iterator[str]:
    if not hasattr(model, "dataset"):
        yield "__init__ must call super().__init__(endog, exog)."
        return
    absent = [name for name in ("param_names", "start_params") if not hasattr(model, name)]
    if absent:
        yield f"It must define {' and '.join(absent)}."
        return
    names, start = list(model.param_names), np.ravel(model.start_params)
    if len(set(names)) < len(names):
        yield f"param_names repeats a name: {names}."
    if len(start) != len(names):
        yield f"start_params has the wrong shape: {len(start)} values for {len(names)} param_names."
        return
    low, high = limits(model)
    for at in np.flatnonzero(~((low <= start) & (start <= high) & np.isfinite(start))):
        yield f"start_params has {names[at]}={start[at]:g}, which is outside its bounds."


def _clone(model: DensityModel, params: Array) -> Iterator[str]:
    twin = _with_endog(model, model.endog.copy())
    if (list(twin.param_names), twin.burn) != (list(model.param_names), model.burn):
        same = False
    else:
        first = _fingerprint(twin, params)
        if not np.array_equal(twin.endog, model.endog):
            yield "predictive() changes endog in place. Work on a copy."
            return
        if not _same(first, _fingerprint(twin, params)):
            yield "predictive() gives other forecasts on a second call: it is random, or has state."
            return
        same = _same(first, _fingerprint(model, params))
    if not same:
        yield (
            "A clone on the same data is another model, and the bootstrap works on clones. Pass "
            "every setting to the constructor, or override clone(endog, exog)."
        )


def _forecasts(model: DensityModel, params: Array) -> Iterator[str]:
    rows = model.predictive_from(params, model.burn)
    try:
        logs = rows.logpdf(model.endog[model.burn :])
    except NoClosedForm:
        return
    if np.shape(logs) != (len(rows),):
        yield f"The distribution's logpdf has shape {np.shape(logs)}, not ({len(rows)},)."
    elif not np.isfinite(logs).all():
        row = model.burn + int(np.isfinite(logs).argmin())
        yield (
            f"The log density of row {row} is not finite at the starting values. Set burn to the "
            "number of leading rows without a forecast, and check start_params."
        )


def _timing(model: DensityModel, params: Array, rng: np.random.Generator) -> Iterator[str]:
    """Replace the rows from some row on: no forecast up to that row may change."""
    nobs, burn = len(model.endog), model.burn
    window = burn + (nobs - burn) * 2 // 3
    original = _with_endog(model, model.endog.copy(), window)
    # Several rows, since a threshold or a sign may hide the effect of one.
    for row in np.unique(np.linspace(window, nobs - 1, 8).astype(int)):
        changed = _with_endog(model, _replaced(model.endog, row, rng), window)
        before, after = (_fingerprint(m, params, row + 1) for m in (original, changed))
        moved = burn + np.flatnonzero(~np.isclose(before, after, 1e-9, 0, True).all(axis=1))
        if len(moved) and moved[0] < burn + (window - burn) // 2:
            yield (
                f"predictive() looks ahead: the forecast of row {moved[0]} changes with held-out "
                "rows. Start-up values, means and scales may use only endog[:nobs_fit]."
            )
            break
        if len(moved):
            yield (
                f"predictive() looks ahead: the forecast of row {moved[0]} changes with the rows "
                f"from {row} on. Row t may use only the rows before t; shift the lags by one."
            )
            break
    changed = _with_endog(model, _replaced(model.endog, window, rng), window)
    if not _same(np.ravel(original.start_params), np.ravel(changed.start_params)):
        yield "start_params looks ahead to held-out rows. It may use only endog[:nobs_fit]."


def _simulator(model: DensityModel, params: Array, rng: np.random.Generator) -> Iterator[str]:
    start = (model.burn + len(model.endog)) // 2
    nobs = min(len(model.endog) - start, 200 + model.nseries)
    seed = int(rng.integers(2**32))
    twin = _with_endog(model, model.endog.copy(), start)

    def simulated(source: DensityModel, seed: int) -> Array:
        return np.array(source.simulate(params, nobs, np.random.default_rng(seed), start))

    rows = simulated(twin, seed)
    if not np.array_equal(twin.endog, model.endog):
        yield "simulate() writes into endog. Start from endog[:start].copy()."
    elif rows.shape != (nobs, model.nseries):
        yield (
            f"simulate() returned the wrong shape, {rows.shape}, for nobs={nobs}. It must return "
            f"the new rows alone, with shape {(nobs, model.nseries)}."
        )
    elif not np.isfinite(rows).all():
        yield "simulate() returned values that are not finite. Is the process explosive?"
    elif not _same(rows, simulated(twin, seed)):
        yield (
            "simulate() ignores rng: the same seed gave other rows. Draw from rng alone, not from "
            "np.random or another generator; give SciPy random_state=rng."
        )
    elif _same(rows, simulated(twin, seed + 1)):
        yield "simulate() ignores rng: another seed gave the same rows. Draw from rng."
    elif not _same(
        rows, simulated(_with_endog(model, _replaced(model.endog, start, rng), start), seed)
    ):
        yield (
            "simulate() looks ahead: it changes with the rows from `start` on. It must continue "
            "endog[:start], not the end of the data."
        )


def _estimates(model: DensityModel, start: Array) -> Array:
    """The estimates, or `start` if the model cannot be fitted, as one without a density cannot."""
    names = list(model.param_names)
    held = {names.index(name): value for name, value in model.held_params().items()}
    window = model.on_data(model.dataset.rows(0, model.nobs_fit), model.nobs_fit)
    with suppress(*FAILURES):
        return checked_estimate(window.estimate(None, held, model.methods[0]), held).params
    return start


def _nudged(model: DensityModel, params: Array, rng: np.random.Generator) -> Array:
    """Nearby parameters without zeros, which would switch a mistaken term off."""
    low, high = limits(model)
    for size in (1e-2, 1e-5):
        step = size * rng.uniform(0.5, 1, len(params)) * np.where(params + size > high, -1, 1)
        trial = np.where(params == 0, np.clip(step, low, high), params)
        with suppress(NoClosedForm):
            if attempt(model.loglikeobs, trial) is not None:
                return trial
    return params


def _with_endog(model: DensityModel, endog: Array, nobs_fit: int | None = None) -> DensityModel:
    return model.on_data(replace(model.dataset, endog=endog), nobs_fit or model.nobs_fit)


def _replaced(endog: Array, row: int, rng: np.random.Generator) -> Array:
    """The data with other rows of theirs from `row` on, so that counts stay counts."""
    changed = endog.copy()
    changed[row:] = endog[rng.integers(len(endog), size=len(endog) - row)]
    changed[row] = endog[rng.choice(np.flatnonzero((endog != endog[row]).any(axis=1)))]
    return changed


def _fingerprint(model: DensityModel, params: Array, stop: int | None = None) -> Array:
    """Numbers for each row from `burn` to `stop` that change when its forecast does."""
    rows = model.predictive_from(params, model.burn)[: (stop or len(model.endog)) - model.burn]
    with suppress(NoClosedForm):
        # The first rows are never replaced, so they serve as fixed points.
        points = (np.repeat(model.endog[[row]], len(rows), axis=0) for row in (0, 1))
        return np.column_stack([rows.logpdf(point) for point in points])
    return rows.sample(3, np.random.default_rng(0)).reshape(len(rows), -1)


def _same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 0, True)
