"""Numerical derivatives that respect bounds and do not depend on the data's units."""

from collections.abc import Callable

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.models.estimation.interface import Maximisable


def limits(model: Maximisable) -> tuple[Array, Array]:
    """The lower and upper bounds of the parameters, infinite where there is none."""
    count = len(model.param_names)
    pairs = [(None, None)] * count if model.bounds is None else list(model.bounds)
    if len(pairs) != count:
        raise ModelError(f"bounds has {len(pairs)} pairs for {count} parameters.")
    low = [-np.inf if pair[0] is None else pair[0] for pair in pairs]
    high = [np.inf if pair[1] is None else pair[1] for pair in pairs]
    return np.array(low, dtype=float), np.array(high, dtype=float)


def attempt(function: Callable[[Array], Array], params: Array) -> Array | None:
    """`function` at trial parameters, or None if they are outside the model's domain."""
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(function(params))
    except (ValueError, ArithmeticError):
        return None
    return value if np.isfinite(value).all() else None


def differences(
    function: Callable[[Array], Array], params: Array, steps: Array, bounds: tuple[Array, Array]
) -> Array:
    """Central differences, one-sided at the domain's edge; zero where the step is zero."""
    centre = np.asarray(function(params))
    result = np.zeros((*centre.shape, len(params)))
    for at in np.flatnonzero(steps):
        ends = []
        for step in (steps[at], -steps[at]):
            trial = params.copy()
            trial[at] = np.clip(params[at] + step, bounds[0][at], bounds[1][at])
            value = attempt(function, trial)
            ends.append((params[at], centre) if value is None else (trial[at], value))
        (right, above), (left, below) = ends
        if right > left:
            result[..., at] = (above - below) / (right - left)
    return result


def natural_scales(model: Maximisable, params: Array, free: Array | None = None) -> Array:
    """The change in each free parameter that moves a typical row's log density by about one."""
    size = np.abs(params)
    steps = 1e-6 * np.where(size > 1e-9, size, 1e-3) * (1 if free is None else free)
    rough = differences(model.loglikeobs, params, steps, limits(model))
    spread = np.sqrt(np.mean(rough**2, axis=0))
    scales = np.minimum(1 / np.maximum(spread, 1e-300), 10 * np.maximum(size, 1))
    return np.where(steps > 0, np.maximum(scales, 1e-4 * size), 0)


def scores(model: Maximisable, params: Array) -> Array:
    """The derivatives of each row's log density, (rows, parameters)."""
    steps = 1e-5 * natural_scales(model, params)
    return differences(model.loglikeobs, params, steps, limits(model))


def hessian(model: Maximisable, params: Array) -> Array:
    """The second derivatives of the log-likelihood."""
    steps, bounds = 1e-4 * natural_scales(model, params), limits(model)

    def gradient(at: Array) -> Array:
        return differences(model.loglikeobs, at, steps, bounds).sum(axis=0)

    second = differences(gradient, params, steps, bounds)
    return (second + second.T) / 2
