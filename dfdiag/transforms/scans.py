"""Scans: the PIT of one function of the outcome (Ishida 2005)."""

from collections.abc import Callable

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.distributions.ensemble import rank_z
from dfdiag.distributions.scores import gamma_z
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs.portfolios import Weights
from dfdiag.transforms.axes import every_row, geometry, principal_components
from dfdiag.transforms.fallback import DEFAULT_DRAWS, scan
from dfdiag.transforms.rows import Rows


def linear(
    sample: Rows, weights: Weights = "major", method: str = "exact", draws: int = DEFAULT_DRAWS
) -> Array:
    """A weighted sum; by default along a principal axis of the predictive correlation matrix."""
    y = sample.outcomes
    if not isinstance(weights, str):
        rows = weights_by_row(sample, weights)
        return scan(sample, lambda forecasts, v: forecasts.linear_scan(y, rows, v), method, draws)
    major = inputs.check_choice("weights", weights, ("major", "minor")) == "major"
    if sample.nseries == 1 and method == "exact":
        return sample.z("marginal")[:, 0]
    z = residual_vector(sample, method)
    if z is not None:
        return z.sum(axis=1) / np.sqrt(z.shape[1]) if major else (z[:, 0] - z[:, -1]) / np.sqrt(2)

    def along_axis(forecasts: Distribution, v: Array | None) -> Array:
        if forecasts.elliptical:
            return forecasts.unit_z(principal_components(sample, forecasts)[:, 0 if major else -1])
        axis = geometry(sample, forecasts).standardised_axes[1][:, 0 if major else -1]
        return forecasts.linear_scan(y, every_row(axis, len(y)), v)

    return scan(sample, along_axis, method, draws)


def contour(sample: Rows, method: str = "exact", draws: int = DEFAULT_DRAWS) -> Array:
    """The probability outside the outcome's density contour: small for an outlier."""
    z = residual_vector(sample, method)
    if z is not None:
        return -gamma_z(np.einsum("ti,ti->t", z, z) / 2, sample.nseries / 2)
    y = sample.outcomes
    return scan(sample, lambda forecasts, v: forecasts.contour_scan(y, v), method, draws)


def by_function(
    sample: Rows, function: Callable[[Array], Data] | None = None, draws: int = DEFAULT_DRAWS
) -> Array:
    """The rank of ``function(y)``, which maps an (n, series) array to n values."""
    if not callable(function):
        raise OptionError("Give function=, which maps an (n, series) array to n values.")
    pooled = np.concatenate([sample.outcomes[:, None], sample.members(draws).draws], axis=1)
    present, values = ~np.isnan(pooled).any(axis=2), np.full(pooled.shape[:2], np.nan)
    values[present] = apply_checked(function, pooled[present])
    return rank_z(values[:, 1:], values[:, 0], sample.uniforms[:, 0])


def apply_checked(function: Callable[[Array], Data], points: Array) -> Array:
    """A user's function of many points, which must give one number for each."""
    values = np.asarray(function(points), dtype=float)
    if values.shape not in ((len(points),), (len(points), 1)) or np.isnan(values).any():
        raise OptionError(
            f"function= must map an array of shape {points.shape} to {len(points)} numbers, "
            f"none NaN; it gave the shape {values.shape}."
        )
    return values.ravel()


def weights_by_row(sample: Rows, weights: Weights) -> Array:
    """Weights as (rows, series). An array of that shape has been read before."""
    if isinstance(weights, np.ndarray) and weights.shape == sample.outcomes.shape:
        usable = np.isfinite(weights).all() and weights.any(axis=1).all()
        if usable:
            return weights
    return inputs.read_weights(weights, sample.columns, sample.index)


def residual_vector(sample: Rows, method: str) -> Array | None:
    """The Rosenblatt residuals, where the default scans act on them rather than on errors."""
    if sample.predictive.linear or method != "exact":
        return None
    try:
        return sample.z("rosenblatt")
    except NotApplicable:
        return None
