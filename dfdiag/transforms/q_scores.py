"""Q-scores and principal-component scores (Polanski and Stoja 2009)."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import log_ndtr, logsumexp

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.distributions.ensemble import rank_z
from dfdiag.distributions.orthant import orthant_z
from dfdiag.distributions.scores import z_from_logs
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.inputs.portfolios import Weights, read_rotation, read_signs
from dfdiag.transforms.axes import centre_and_sd, every_row, geometry, principal_components
from dfdiag.transforms.fallback import DEFAULT_DRAWS, scan
from dfdiag.transforms.rows import Rows
from dfdiag.transforms.scans import residual_vector

COORDINATES = ("standardised", "raw", "principal", "principal-raw")
# Above this many series a normal or t orthant probability costs far more than a rank.
MAX_CHEAP_ORTHANT = 3
FAST_DRAWS = 39
SomeRows = TypeVar("SomeRows", bound=Rows)


def q_score(
    sample: Rows,
    coordinates: Data = "standardised",
    signs: Weights = None,
    method: str = "exact",
    draws: int = DEFAULT_DRAWS,
) -> Array:
    """The probability that every coordinate lies below the outcome's largest.

    ``method="fast"`` is exact where that is cheap and a rank elsewhere.
    """
    sample = in_coordinates(sample, coordinates)
    named = coordinates if isinstance(coordinates, str) else None
    if inputs.check_choice("method", method, ("exact", "fast", "rank")) == "fast":
        costly = sample.predictive.costly_orthants and sample.nseries > MAX_CHEAP_ORTHANT
        costly &= sample.predictive.linear or named != "principal"
        method, draws = ("rank", FAST_DRAWS) if costly else ("exact", draws)
    if named in COORDINATES and sample.nseries == 1 and signs is None and method == "exact":
        return sample.z("marginal")[:, 0]
    z = residual_vector(sample, method) if named == "principal" else None
    if z is not None:
        largest = (z * read_signs(signs, sample.columns, sample.nseries)).max(axis=1)
        below = log_ndtr(largest)
        powers = logsumexp(np.arange(sample.nseries)[:, None] * below, axis=0)
        return z_from_logs(sample.nseries * below, log_ndtr(-largest) + powers)

    def apply(forecasts: Distribution, v: Array | None) -> Array:
        if named == "standardised":
            with suppress(NoClosedForm):
                return _standardised_score(
                    sample, forecasts, read_signs(signs, sample.columns, sample.nseries), v
                )
        centre, axes = q_frame(sample, forecasts, coordinates, signs)
        return forecasts.orthant_scan(sample.outcomes, centre, axes, v)

    return scan(sample, apply, method, draws)


def in_coordinates(sample: SomeRows, coordinates: Data) -> SomeRows:
    """What is scored: under a normal or t copula, standardised means on the copula's scale."""
    if sample.nseries == 1 or not (isinstance(coordinates, str) and coordinates == "standardised"):
        return sample

    def rescaled(own: Any) -> Rows | None:
        copula, x = own.predictive.on_copula_scale(own.outcomes)
        return None if copula is own.predictive else replace(own, predictive=copula, outcomes=x)

    return sample.remember("copula scale", rescaled) or sample


def _standardised_score(
    sample: Rows, forecasts: Distribution, signs: Array, v: Array | None
) -> Array:
    """The default score by a shorter way, which shares its work with the opposite orthant."""
    key, side = f"{id(forecasts)} {(signs * signs[0]).tobytes()!r}", int(signs[0] < 0)
    members = forecasts.given_members()
    if members is not None and forecasts.member_weights() is None:
        from dfdiag.transforms.extremes_kernel import pooled_extremes

        arguments = np.array(sample.outcomes, order="C"), np.ascontiguousarray(members)
        pooled = sample.remember(key, lambda _: pooled_extremes(*arguments, signs * signs[0]))[side]
        return rank_z(pooled[:, 1:], pooled[:, 0], v)
    if not forecasts.elliptical or sample.nseries == 1:
        raise NoClosedForm("only the general way is open")

    def standardised(_: Rows) -> tuple[Array, Array]:
        shape, flips = geometry(sample, forecasts), signs * signs[0]
        # Series first, since NumPy reduces a short last axis slowly.
        errors = np.ascontiguousarray(((sample.outcomes - shape.mean) / shape.sd).T)
        corr = shape.corr if flips.min() > 0 else shape.corr * np.outer(flips, flips)
        return errors * flips[:, None], corr

    errors, corr = sample.remember(key, standardised)
    limit, df = -errors.min(axis=0) if side else errors.max(axis=0), forecasts.degrees_of_freedom()
    limit = limit if df is None else limit * np.sqrt(df / (df - 2))
    return orthant_z(limit.repeat(sample.nseries).reshape(-1, sample.nseries), corr, df)


def q_frame(
    sample: Rows, forecasts: Distribution, coordinates: Data, signs: Weights = None
) -> tuple[Array, Array]:
    """The `centre` and `axes` of `Distribution.orthant_scan` for these coordinates."""
    nobs, nseries = sample.outcomes.shape
    flips = read_signs(signs, sample.columns, sample.nseries)
    if not isinstance(coordinates, str):
        axes = flips[:, None] * read_rotation(coordinates, sample.columns, COORDINATES)[None]
        return centre_and_sd(sample, forecasts)[0], every_row(axes, nobs)
    if inputs.check_choice("coordinates", coordinates, COORDINATES) == "raw":
        return np.zeros((nobs, nseries)), every_row(flips[None], nobs)
    if coordinates == "standardised":
        centre, sd = centre_and_sd(sample, forecasts)
        return centre, every_row(flips / sd, nobs)
    shape = geometry(sample, forecasts)
    _, vectors = shape.standardised_axes if coordinates == "principal" else shape.raw_axes
    return shape.mean, every_row(flips[:, None] * _first_axis_to_diagonal(nseries) @ vectors, nobs)


def components(sample: Rows, coordinates: str = "raw") -> Array:
    """The MN scores: the residuals of the principal components, largest first.

    Under a t the components are uncorrelated but dependent, so each is conditioned on those
    before it. The paper's raw coordinates depend on the series' units.
    """
    inputs.check_choice("coordinates", coordinates, COORDINATES[:2])
    if not sample.predictive.linear:
        raise NotApplicable("needs normal or t forecasts")
    if coordinates == "raw":
        white = geometry(sample, sample.predictive).components(sample.outcomes, raw=True)
    else:
        white = principal_components(sample, sample.predictive)
    try:
        return sample.predictive.spherical_residuals(white)
    except NoClosedForm:
        raise NotApplicable("needs normal or t forecasts") from None


def first_component(
    sample: Rows, coordinates: str = "raw", method: str = "exact", draws: int = DEFAULT_DRAWS
) -> Array:
    """The MN1 score: the residual of the first principal component."""
    if inputs.check_choice("coordinates", coordinates, COORDINATES[:2]) == "standardised":
        options = {} if method == "exact" else {"method": method, "draws": draws}
        return sample.z("linear", weights="major", **options)

    def apply(forecasts: Distribution, v: Array | None) -> Array:
        axis = geometry(sample, forecasts).raw_axes[1][:, 0]
        return forecasts.linear_scan(sample.outcomes, every_row(axis, sample.nobs), v)

    return scan(sample, apply, method, draws)


def _first_axis_to_diagonal(nseries: int) -> Array:
    """The rotation that takes the first unit vector to the diagonal, in their common plane."""
    first, diagonal = np.eye(nseries)[0], np.full(nseries, nseries**-0.5)
    both = first + diagonal
    reflection = np.eye(nseries) - np.outer(both, both) / (1 + diagonal[0])
    return reflection + 2 * np.outer(diagonal, first)
