"""The kinds of forecast that a table can hold, each one entry of `FORMS`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dfdiag import scores
from dfdiag.arrays import Array
from dfdiag.diagnostics.intervals import nominal_coverages
from dfdiag.distributions import (
    Categorical,
    Distribution,
    Ensemble,
    Histogram,
    Normal,
    Quantiles,
    TwoPieceNormal,
)
from dfdiag.distributions.inversion import marginal_outcomes
from dfdiag.distributions.pool import Pool, median_pool
from dfdiag.distributions.recalibrated import Recalibrated
from dfdiag.distributions.warp import Warp
from dfdiag.exceptions import NoClosedForm
from dfdiag.inputs.long.chances import BINS, CATEGORIES, EVENT, THRESHOLDS
from dfdiag.inputs.long.forecasts import Gathered
from dfdiag.inputs.long.shapes import QUANTILES, SAMPLES, Shape, parameters
from dfdiag.scores.predictive import crps
from dfdiag.scores.probability import of_cells

ALWAYS_COVERED = (0.5, 0.9)


class Form(NamedTuple):
    """`shape` says how it is read and written, and `build` makes distributions of its values.

    `build` also takes the levels, the edges or the categories, whichever the forecasts have.
    `proper` names the scores that models are compared by, the first of them by default.
    Recalibrated forecasts have the form `corrected`, and `values` takes them apart: into all the
    columns if the form stays the same, and otherwise into those to add. `written` gives the values
    for the table's own columns, and `in_units` the columns that have the outcome's units.
    """

    shape: Shape
    words: str
    build: Callable[..., Distribution]
    score: Callable[..., dict[str, Array]]
    proper: tuple[str, ...]
    corrected: str | None = None
    values: Callable[..., Array] = lambda new: new.warps[0].packed()
    written: Callable[[Array], Array] = lambda values: values
    in_units: Callable[[Array], Array] = lambda values: np.arange(values.shape[1])


def distribution(forecasts: Gathered, rows: Array) -> Distribution:
    """The forecasts in `rows`, without the levels or the members that none of them has."""
    values = forecasts.values[rows]
    used = ~np.isnan(values).all(axis=0)
    axis = forecasts.labels if forecasts.levels is None else forecasts.levels[used]
    axis = axis if forecasts.edges is None else forecasts.edges[rows]
    return FORMS[forecasts.form].build(values[:, used], axis)


def score_each(form: str, predictive: Distribution, y: Array) -> pd.DataFrame:
    """Each forecast's scores, the coverage of its central intervals, and its bias."""
    found = FORMS[form].score(predictive, y)
    if predictive.binned:
        return pd.DataFrame(found)
    bias, ones = found.pop("bias"), np.ones((len(y), 1))
    for coverage in sorted({*ALWAYS_COVERED, *nominal_coverages(predictive)}):
        try:
            bounds = [predictive.quantile((1 + side * coverage) / 2, ones) for side in (-1, 1)]
        except NoClosedForm:
            bounds = [np.full(len(y), np.nan)] * 2
        found[f"coverage_{100 * coverage:g}"] = scores.interval_coverage(y, *bounds)
    return pd.DataFrame({**found, "bias": bias})


def _score_quantiles(predictive: Quantiles, y: Array) -> dict[str, Array]:
    given = y, predictive.values[:, :, 0], predictive.levels
    return {
        **scores.weighted_interval_score(*given)._asdict(),
        "bias": scores.quantile_bias(*given),
    }


def _score_samples(predictive: Ensemble, y: Array) -> dict[str, Array]:
    given = y, predictive.draws[:, :, 0]
    return {"crps": scores.crps_ensemble(*given), "bias": scores.ensemble_bias(*given)}


def _score_densities(predictive: Distribution, y: Array) -> dict[str, Array]:
    return {
        "crps": crps(predictive, y[:, None], np.random.default_rng(0))[:, 0],
        "log_score": predictive.logpdf(y[:, None]),
        "bias": 1 - 2 * ndtr(predictive.marginal(y[:, None])[:, 0]),
    }


def _score_cells(predictive: Distribution, y: Array) -> dict[str, Array]:
    outcomes = y[:, None]
    masses, occurred = predictive.cell_probabilities(outcomes)
    found = {
        "brier": of_cells(predictive, outcomes, False),
        "log_score": predictive.logpdf(outcomes),
    }
    if predictive.unordered:
        return found
    passed = occurred.cumsum(axis=1)
    bias = (masses * (2 * passed - occurred - 1)).sum(axis=1)
    return {"rps": of_cells(predictive, outcomes, True), **found, "bias": bias}


def _score_events(predictive: Distribution, y: Array) -> dict[str, Array]:
    return {name: x for name, x in _score_cells(predictive, y).items() if name != "rps"}


def _from_cumulative(values: Array, edges: Array) -> Histogram:
    rising = np.maximum.accumulate(np.nan_to_num(values, nan=1), axis=1).clip(0, 1)
    return Histogram(np.diff(rising, prepend=0, append=1), edges[:, : values.shape[1] + 2])


FORMS = {
    "quantile": Form(QUANTILES, "quantiles at {} levels", Quantiles, _score_quantiles, ("wis",)),
    "sample": Form(
        SAMPLES,
        "up to {} draws",
        lambda x, _: Ensemble.unchecked(x[:, :, None]),
        _score_samples,
        ("crps",),
    ),
    "fan chart": Form(
        parameters("mode", "uncertainty", "skew"),
        "two-piece normals in the Bank of England's form, whose skew is the mean less the mode",
        lambda x, _: TwoPieceNormal.from_bank_of_england(*x.T),
        _score_densities,
        ("log_score", "crps"),
    ),
    "normal": Form(
        parameters("mean", "sd"),
        "normal distributions",
        lambda x, _: Normal(x[:, :1], x[:, 1, None, None] ** 2),
        _score_densities,
        ("log_score", "crps"),
    ),
    "event": Form(
        EVENT,
        "probabilities of an event",
        lambda x, _: Categorical(x[:, 0].clip(0, 1)),
        _score_events,
        ("brier", "log_score"),
        "event",
        lambda new: new.probabilities[:, 1:],
    ),
    "ordinal": Form(
        CATEGORIES,
        "probabilities of {} ordered categories",
        Categorical,
        _score_cells,
        ("rps", "log_score"),
        "ordinal",
        lambda new: new.probabilities,
    ),
    "nominal": Form(
        CATEGORIES,
        "probabilities of {} categories",
        lambda x, labels: Categorical(x, labels, ordered=False),
        _score_cells,
        ("brier", "log_score"),
        "nominal",
        lambda new: new.probabilities,
    ),
    "histogram": Form(
        BINS,
        "probabilities of up to {} bins",
        lambda x, edges: Histogram(x, edges[:, : x.shape[1] + 1]),
        _score_cells,
        ("rps", "log_score"),
        "histogram",
        lambda new: new.probabilities,
    ),
    "cdf": Form(
        THRESHOLDS,
        "cumulative probabilities at up to {} thresholds",
        _from_cumulative,
        _score_cells,
        ("rps", "log_score"),
        "cdf",
        lambda new: new.probabilities.cumsum(axis=1)[:, :-1].clip(0, 1),
    ),
}
SHAPES = {name: form.shape for name, form in FORMS.items()}


def _warped(form: Form, plain: Form, width: Callable[[Array], int]) -> Form:
    """The form of recalibrated densities. The first `width` columns are those of `form`."""

    def build(values: Array, levels: Array | None) -> Recalibrated:
        given, warp = np.hsplit(values, [width(values)])
        return Recalibrated(form.build(given, levels), [Warp.unpacked(warp)])

    def written(values: Array) -> Array:
        new, (z, shares) = build(values, None), _nodes(len(values), 7)
        y = marginal_outcomes(new.base, new.warps[0].average_inverse(z)[:, :, None])[:, :, 0]
        return _matched(plain, form.written(values[:, : width(values)]), y, shares)

    return form._replace(
        words=f"recalibrated {form.words}",
        build=build,
        written=_in_chunks(written),
        in_units=lambda x: form.in_units(x[:, : width(x)]),
        corrected=None,
    )


def pool_values(members: Array, weights: Array) -> Array:
    """A pool's values, from its members', (rows, members, columns), and their weights."""
    blocks = np.concatenate([weights[:, :, None], members], axis=2)
    return np.hstack([np.tile(blocks.shape[1:], (len(blocks), 1)), blocks.reshape(len(blocks), -1)])


def _pool_width(values: Array) -> int:
    return 2 + int(values[0, 0] * values[0, 1])


def _pooled(form: Form, plain: Form, median: bool) -> Form:
    """The form of `pool_values`."""

    def blocks(values: Array) -> Array:
        return values[:, 2:].reshape(len(values), int(values[0, 0]), -1)

    def build(values: Array, levels: Array | None) -> Pool:
        weights, members = blocks(values)[:, :, 0], blocks(values)[:, :, 1:].swapaxes(0, 1)
        parts = [form.build(each, levels) for each in members]
        return median_pool(parts, weights > 0) if median else Pool(parts, weights)

    def written(values: Array) -> Array:
        (z, shares), own = _nodes(len(values), 21), blocks(values)
        pool = build(values, None)
        y = np.hstack([marginal_outcomes(part, z[:, :, None])[:, :, 0] for part in pool.components])
        shares = (pool.weights[:, :, None] * shares).reshape(y.shape)
        heaviest = own[np.arange(len(own)), own[:, :, 0].argmax(axis=1), 1:]
        return _matched(plain, form.written(heaviest), y, shares)

    def in_units(values: Array) -> Array:
        places = np.arange(2, values.shape[1]).reshape(blocks(values).shape[1:])[:, 1:]
        return places[:, form.in_units(blocks(values)[:, 0, 1:])].ravel()

    words = f"pooled {form.words}"
    return form._replace(words=words, build=build, written=_in_chunks(written), in_units=in_units)


def _nodes(nobs: int, count: int) -> tuple[Array, Array]:
    """Gauss-Hermite points for each row, and their probabilities."""
    nodes, mass = np.polynomial.hermite_e.hermegauss(count)
    return np.tile(nodes, (nobs, 1)), mass / mass.sum()


def _matched(plain: Form, values: Array, y: Array, shares: Array) -> Array:
    """A location and scales, moved to the mean and the variance of points with these `shares`."""
    given, mean = plain.build(values, None), (y * shares).sum(axis=1, keepdims=True)
    factor = np.sqrt((np.square(y - mean) * shares).sum(axis=1, keepdims=True) / given.variances())
    return np.hstack([mean - factor * (given.means() - values[:, :1]), factor * values[:, 1:]])


def _in_chunks(written: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: np.vstack([*map(written, np.array_split(x, 1 + len(x) // 10_000))])


def _add_derived(name: str) -> None:
    """The forms that recalibration and combination make of a form of parameters."""
    plain = FORMS[name]

    def add_warped(name: str, width: Callable[[Array], int]) -> None:
        FORMS[f"recalibrated {name}"] = _warped(FORMS[name], plain, width)
        FORMS[name] = FORMS[name]._replace(corrected=f"recalibrated {name}")

    add_warped(name, lambda _: len(plain.shape.values))
    for members in (name, f"recalibrated {name}"):
        for word, median in (("pooled", False), ("median of", True)):
            FORMS[f"{word} {members}"] = _pooled(FORMS[members], plain, median)
            add_warped(f"{word} {members}", _pool_width)


FORMS["quantile"] = FORMS["quantile"]._replace(
    corrected="quantile", values=lambda new: new.values[:, :, 0]
)
FORMS["sample"] = FORMS["sample"]._replace(
    corrected="sample", values=lambda new: new.draws[:, :, 0]
)
_add_derived("normal")
_add_derived("fan chart")
