"""Whether a model's simulator and its predictive distributions describe the same process.

Each simulated row is set beside a draw from its predictive distribution. If the two agree, the
pair is exchangeable given the past, so the difference d of any feature is conditionally
symmetric, and P(|sum d| > x sqrt(sum d^2)) is about 2 exp(-x^2 / 2) at most, however heavy the
tails. Only `sample` is needed, so counts and ensembles are covered too.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.models.base import DensityModel

_LEVEL = 1e-4
_ROWS = 20_000
_ORIGINS = 100
_PATHS = 10
_REFERENCE_DRAWS = 16


def disagreements(model: DensityModel, params: Array, rng: np.random.Generator) -> Iterator[str]:
    """A sentence for whole samples, or else for first steps, that do not follow `predictive`."""
    whole = _worst(_whole_samples(model, params, rng), model)
    if whole:
        yield (
            f"simulate() disagrees with predictive() in {whole}. Both must describe the same "
            "process: compare their lags, their use of exog[start:], and variances against "
            "standard deviations."
        )
    elif first := _worst(_first_steps(model, params, rng), model):
        yield (
            f"simulate() disagrees with predictive() in its first row, in {first}. It must "
            "continue from endog[:start] and its state there, and use exog[start:]."
        )


def _whole_samples(
    model: DensityModel, params: Array, rng: np.random.Generator
) -> list[dict[str, Array]]:
    burn, nobs = model.burn, len(model.endog) - model.burn
    parts = []
    for _ in range(int(np.clip(_ROWS // (nobs * model.nseries) + 1, 2, 100))):
        endog = np.vstack([model.endog[:burn], model.simulate(params, nobs, rng, burn)])
        twin = model.on_data(replace(model.dataset, endog=endog), model.nobs_fit)
        # Start-up values come from the sample, and so differ from the simulator's at first.
        first = burn + min(nobs // 4, 250)
        rows = np.arange(first, len(endog))
        parts.append(
            _differences(twin, twin.predictive_from(params, first), rows, endog[rows], rng)
        )
    return parts


def _first_steps(
    model: DensityModel, params: Array, rng: np.random.Generator
) -> list[dict[str, Array]]:
    origins = np.unique(np.linspace(model.burn, len(model.endog) - 1, _ORIGINS).astype(int))
    steps = [model.simulate_paths(params, 1, _PATHS, rng, int(row))[:, 0] for row in origins]
    rows = np.repeat(origins, _PATHS)
    forecasts = model.predictive_from(params, model.burn)[rows - model.burn]
    return [_differences(model, forecasts, rows, np.vstack(steps), rng)]


def _differences(
    model: DensityModel,
    forecasts: Distribution,
    rows: Array,
    simulated: Array,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """For each feature, its value at the simulated rows less that at a predictive draw."""
    draws = forecasts.sample(_REFERENCE_DRAWS + 1, rng)
    centre, spread = draws[:, 1:].mean(axis=1), draws[:, 1:].std(axis=1)
    spread = np.where(spread > 0, spread, 1)
    past = _standardised(model.endog[np.maximum(rows - 1, 0)] * (rows > 0)[:, None])
    older = _standardised(model.endog[np.maximum(rows - 2, 0)] * (rows > 1)[:, None])
    drivers = [_standardised(centre), past, older, np.roll(past, 1, axis=1)]
    if model.exog is not None:
        drivers += list(_standardised(model.exog[rows]).T[:, :, None])

    def features(y: Array) -> dict[str, Array]:
        error = np.clip((y - centre) / spread, -5, 5)
        size = np.abs(error)
        return {
            "the mean": error,
            "the variance": size,
            "the shape": np.hstack([np.minimum(size, 0.5), size > 3, np.sign(error)]),
            "the dependence between series": error * np.roll(error, 1, axis=1),
            "how the mean moves": np.hstack([error * driver for driver in drivers]),
            "how the variance moves": np.hstack(
                [size * _standardised(driver) for driver in (np.log(spread), past, np.abs(past))]
            ),
        }

    ours, theirs = features(simulated), features(draws[:, 0])
    if model.nseries == 1:
        del ours["the dependence between series"]
    return {name: ours[name] - theirs[name] for name in ours}


def _standardised(values: Array) -> Array:
    """Each row against the rows up to it; later ones would bias the sums of persistent series."""
    counts = np.arange(1, len(values) + 1)[:, None]
    gaps = values - values.cumsum(axis=0) / counts
    spread = np.sqrt((gaps**2).cumsum(axis=0) / counts)
    return np.clip(gaps / np.where(spread > 0, spread, 1), -3, 3)


def _worst(parts: list[dict[str, Array]], model: DensityModel) -> str | None:
    """The feature that differs most, if it differs by more than chance allows."""
    scores = {}
    for name in parts[0]:
        gaps = np.vstack([part[name] for part in parts])
        scores[name] = np.abs(gaps.sum(axis=0)) / np.sqrt((gaps**2).sum(axis=0) + 1e-300)
    # Two sides and two experiments share the level.
    limit = np.sqrt(2 * np.log(4 * sum(map(len, scores.values())) / _LEVEL))
    name = max(scores, key=lambda name: scores[name].max())
    if not scores[name].max() > limit:
        return None
    series = model.names[int(scores[name].argmax()) % model.nseries]
    return f"{name} (most clearly for {series!r}: {scores[name].max():.0f} standard errors)"
