"""arch's univariate models: any mean, volatility process and distribution.

arch's parameters describe ``scale * y``; the forecasts and simulations here are of ``y``.
"""

import copy
import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter, lfiltic

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.exceptions import NotApplicable
from dfdiag.models.adapters.arch_errors import error_rows
from dfdiag.models.adapters.arch_units import in_units, working_factor
from dfdiag.models.adapters.base import Adapter, Source, Spec, named, regressors
from dfdiag.models.adapters.garch import Garch
from dfdiag.models.base import DensityModel, Estimate
from dfdiag.models.estimation.newton import Region
from dfdiag.models.pickles import Discarded
from dfdiag.models.quiet import library_call

MEAN_MODELS = ("ConstantMean", "ZeroMean", "ARX", "HARX", "LS", "ARCHInMean", "MAMean")
_CLEAR_EFFECT = 2.0  # standard errors


class ArchAdapter(Adapter):
    """An arch model. A `FixedVariance` series is the last column of `exog`."""

    quick_to_fit = True

    def predictive(self, params: Array) -> Distribution:
        """The one-step distribution of every row."""
        errors, variance = self._filter(params, len(self.endog))
        scale, padding = self.options["scale"], (self.burn, 0)
        mean = self.endog[:, 0] - np.pad(errors, padding) / scale
        variance = np.pad(variance, padding, mode="edge") / scale**2
        return error_rows(self.options["distribution"], self._split(params)[2], mean, variance)

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Paths that continue the errors and variances of ``endog[:start]``."""
        coef, dynamics, shape = self._split(params)
        unit = error_rows(self.options["distribution"], shape, np.zeros(1), np.ones(1))
        shocks = unit.sample(npaths * nobs, rng).reshape(npaths, nobs)
        past, variance = self._filter(params, start) if start > self.burn else np.empty((2, 0))
        level, ar, ma = self._mean(coef, start, start + nobs)
        if self._garch is None:
            errors, variance = np.stack([self._continued(dynamics, past, z) for z in shocks], 1)
        else:
            errors = self._garch.continued(dynamics, past, variance, shocks)
            errors = np.hstack([np.tile(past, (npaths, 1)), errors])
        surprises = (lfilter(ma, 1, errors) + self._premium(coef, variance))[:, len(past) :]
        recent = self.options["scale"] * self.endog[:start, 0][::-1]
        state = np.tile(lfiltic([1], ar, recent[: len(ar) - 1]), (npaths, 1))
        paths = lfilter([1], ar, level + surprises, zi=state)[0]
        return paths[:, :, None] / self.options["scale"]

    def paths_from(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> Array:
        """Paths from each origin, with errors that arch simulates after one pass of its filter."""
        stop = int(origins[-1]) + nobs
        fixed_variance = self.exog_rows(0, 0).shape[1] > self.options["k_exog"]
        has_simulator = self.options["form"] is None and not fixed_variance
        if not has_simulator or origins[0] <= self.burn or stop > len(self.endog):
            return super().paths_from(params, origins, nobs, npaths, rng)
        coef, dynamics, shape = self._split(params)
        unit = error_rows(self.options["distribution"], shape, np.zeros(1), np.ones(1))
        errors, known = self._filter(params, stop)[0], origins - self.burn
        with library_call():
            process, backcast, _ = self._start_up
            simulated = process.forecast(
                dynamics,
                errors[: known[-1]],
                backcast,
                self._variance_bounds(known[-1]),
                start=int(known[0]) - 1,
                horizon=nobs,
                method="simulation",
                simulations=npaths,
                rng=lambda size: unit.sample(int(np.prod(size)), rng).reshape(size),
            ).shocks[known - known[-1] - 1]
        # The mean is linear: a path is the data plus the effect of the errors' differences.
        rows = origins[:, None, None] + np.arange(nobs)
        _, ar, ma = self._mean(coef, 0, 0)
        effects = lfilter(ma, ar, simulated - errors[rows - self.burn]) / self.options["scale"]
        return self.endog[rows] + effects[..., None]

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """Means and expected one-step variances made 1 to `horizon` rows ahead, for GARCH."""
        process = self._garch
        if process is None or process.power != 2:
            raise NotApplicable("no closed-form multi-step variance for this arch model")
        coef, dynamics, shape = self._split(params)
        errors, variance = self._filter(params, len(self.endog))
        size = 1 + max(process.p, process.o, process.q)
        blocks = np.split(dynamics[1:], [process.p, process.p + process.o])
        alpha, gamma, beta = (np.pad(block, (1, size - 1 - len(block))) for block in blocks)
        downside = self.options["distribution"].partial_moment(2, 0, shape) if process.o else 0
        decay = np.eye(size)[0] - alpha - downside * gamma - beta
        _, ar, ma = self._mean(coef, 0, 0)
        # A forecast made a row earlier lacks just the effect of that row's surprise.
        effects = [
            (0, lfilter(ma, ar, np.eye(horizon)[0]), errors),
            (1, lfilter(alpha, decay, np.eye(horizon)[0]), errors**2 - variance),
            (
                1,
                lfilter(gamma, decay, np.eye(horizon)[0]),
                np.minimum(errors, 0) ** 2 - downside * variance,
            ),
        ]
        moments = np.full((2, horizon, len(self.endog)), np.nan)
        observed = self.options["scale"] * self.endog[self.burn :, 0]
        moments[:, 0, self.burn :] = observed - errors, variance
        for step in range(1, horizon):
            rows = slice(self.burn + step, None)
            moments[:, step, rows] = moments[:, step - 1, rows]
            for moment, response, surprise in effects:
                moments[moment, step, rows] -= response[step] * surprise[:-step]
        unit = weights[0] / self.options["scale"]
        return unit * moments[0, :, first:], unit**2 * moments[1, :, first:]

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """arch's estimate; arch cannot hold parameters, so then the general optimiser's."""
        if start is not None and (estimate := self._newton_estimate(start, fixed)) is not None:
            return estimate
        estimate = (DensityModel if fixed else Adapter).estimate(self, start, fixed, method)
        if start is not None:
            return estimate
        return self._newton_estimate(estimate.params, fixed) or estimate

    def library_fit(self, start: Array | None, fixed: Mapping[int, float]) -> Estimate:
        """Constrained maximum likelihood, in units that suit arch's optimiser."""
        factor, backcast = working_factor(self.spec, self._window[1]), self.options["backcast"]
        fitted = self._build(factor).fit(
            disp="off",
            starting_values=None if start is None else in_units(self.spec, start, factor),
            show_warning=False,
            backcast=None if backcast is None else factor**2 * backcast,
            options={"maxiter": 500},
        )
        params = in_units(self.spec, np.asarray(fitted.params), 1 / factor)
        return Estimate(params, fitted.convergence_flag == 0)

    def admits(self, params: Array) -> bool:
        """Whether the volatility's linear constraints hold."""
        matrix, limits = self._window[0].volatility.constraints()
        return (
            bool(np.all(matrix @ self._split(params)[1] >= limits - 1e-8)) if len(limits) else True
        )

    def least_variances(self, params: Array) -> Array:
        """The one-step variances."""
        return self.predictive(params).variances()

    def _newton_estimate(self, start: Array, fixed: Mapping[int, float]) -> Estimate | None:
        """arch's maximum for a GARCH process, sooner; None where it may be another one."""
        options, garch = self.options, self._garch
        if garch is None or options["k_ma"]:
            return None
        y = options["scale"] * self.endog[: self.nobs_fit, 0]
        count = options["splits"][0]
        means = [self._mean(unit, 0, self.nobs_fit) for unit in np.eye(count)]
        design = np.reshape([level + y - lfilter(ar, 1, y) for level, ar, _ in means], (-1, len(y)))
        with library_call():
            region = self._region(fixed)
            found = garch.maximise(
                y[self.burn :],
                design.T[self.burn :],
                options["distribution"],
                region.project(start),
                region,
            )
        if not found.converged or found.curvature is None:
            return None
        # With weak ARCH effects the likelihood has several maxima, and arch's start decides.
        effects = np.zeros(len(start))
        effects[count + 1 :][: garch.p + garch.o] = [1] * garch.p + [0.5] * garch.o
        variance = effects @ np.linalg.pinv(found.curvature, 1e-14, hermitian=True) @ effects
        clear = effects @ found.x > _CLEAR_EFFECT * np.sqrt(variance)
        return Estimate(found.x) if clear or fixed else None

    def _region(self, fixed: Mapping[int, float]) -> Region:
        """arch's bounds and linear constraints."""
        library, errors = self._window
        parts = (library, library.volatility, library.distribution)
        bounds = [*library.bounds(), *parts[1].bounds(errors), *parts[2].bounds(errors)]
        low, high = np.array(bounds, dtype=float).T.copy()
        low[list(fixed)] = high[list(fixed)] = list(fixed.values())
        matrix, limits = library.volatility.constraints()
        joint = np.count_nonzero(matrix, axis=1) > 1
        rows = np.zeros((joint.sum(), len(low)))
        rows[:, slice(*self.options["splits"])] = -matrix[joint]
        return Region(low, high, rows, -limits[joint])

    def _build(self, factor: float = 1.0) -> Any:
        """arch's model of the estimation window, with the series multiplied by `factor`."""
        options, exog = self.options, self.exog_rows(0, self.nobs_fit)[:, : self.options["k_exog"]]
        return options["class"](
            factor * options["scale"] * self.endog[: self.nobs_fit, 0],
            volatility=self._process(factor),
            distribution=copy.deepcopy(options["distribution"]),
            rescale=False,
            **options["keywords"],
            **({"x": exog} if exog.size else {}),
        )

    def _process(self, factor: float) -> Any:
        process = self.options["volatility"]
        if self.exog is not None and self.exog.shape[1] > self.options["k_exog"]:
            return type(process)(factor**2 * self.exog[:, -1], unit_scale=process.num_params == 0)
        if isinstance(vars(process).get("_volatility_updater"), Discarded):
            # Saved with another version of arch, which keeps each argument, perhaps privately.
            kept = {name.lstrip("_"): value for name, value in vars(process).items()}
            names = inspect.signature(type(process)).parameters
            return type(process)(**{name: kept[name] for name in names})
        return copy.deepcopy(process)

    @cached_property
    def _window(self) -> tuple[Any, Array]:
        """arch's model of the estimation window, and its least-squares errors."""
        with library_call():
            library = self._build()
            library._adjust_sample(None, None)
            return library, library.resids(library.starting_values())

    @cached_property
    def _garch(self) -> Garch | None:
        """The process, if it is of the GARCH family and stays out of the mean."""
        process = self.options["volatility"]
        if type(process).__name__ not in ("GARCH", "ARCH") or self.options["form"] is not None:
            return None
        return Garch(process.p, process.o, process.q, process.power, self._start_up[1])

    @cached_property
    def _start_up(self) -> tuple[Any, Any, Array]:
        """The process, and the backcast and variance bounds that arch takes from the window."""
        library, errors = self._window
        process = library.volatility
        given = self.options["backcast"]
        backcast = process.backcast(errors) if given is None else process.backcast_transform(given)
        return process, backcast, process.variance_bounds(errors)

    def _variance_bounds(self, nobs: int) -> Array:
        """The window's bounds on the variance, and their widest for the rows after it."""
        window = self._start_up[2]
        bounds = np.tile([window[:, 0].min(), window[:, 1].max()], (nobs, 1))
        bounds[: len(window)] = window[:nobs]
        return bounds

    def _split(self, params: Array) -> list[Array]:
        return np.split(np.array(params, dtype=float), self.options["splits"])

    def _mean(self, coef: Array, start: int, stop: int) -> tuple[Array, Array, Array]:
        """The part that the past does not move, and the AR and MA polynomials."""
        options = self.options
        windows = options["lag_windows"]
        counts = np.cumsum([options["constant"], len(windows), options["k_exog"], options["k_ma"]])
        constant, lags, slopes, ma, _ = np.split(coef, counts)
        ar = np.zeros(1 + max((far for _, far in windows), default=0))
        ar[0] = 1
        for weight, (near, far) in zip(lags, windows, strict=True):
            ar[near + 1 : far + 1] -= weight / (far - near)
        level = constant.sum() + self.exog_rows(start, stop)[:, : len(slopes)] @ slopes
        return level, ar, np.concatenate([[1.0], ma])

    def _premium(self, coef: Array, variance: Array) -> Any:
        """What the variance adds to the mean of an ARCH-in-mean model."""
        power = self.options["form"]
        if power is None:
            return 0.0
        return coef[-1] * (variance ** (power / 2) if power else np.log(variance))

    def _filter(self, params: Array, stop: int) -> tuple[Array, Array]:
        """The errors and their variances in the rows ``burn:stop``, in arch's units."""
        coef, dynamics, _ = self._split(params)
        level, ar, ma = self._mean(coef, self.burn, stop)
        unexplained = lfilter(ar, 1, self.options["scale"] * self.endog[:stop, 0])[self.burn :]
        errors = lfilter([1], ma, unexplained - level)
        return self._solve(dynamics, errors, lambda v: errors - self._premium(coef, v))

    def _continued(self, dynamics: Array, past: Array, shocks: Array) -> tuple[Array, Array]:
        """The errors `past` followed by those of standardised `shocks`, and their variances."""
        return self._solve(
            dynamics,
            np.concatenate([past, np.zeros(len(shocks))]),
            lambda variance: np.concatenate([past, shocks * np.sqrt(variance[len(past) :])]),
        )

    def _solve(
        self, dynamics: Array, errors: Array, errors_given: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Errors that depend on their variances, which depend on the earlier errors.

        Each pass of arch's own recursion settles at least one more row, and usually a few
        hundred passes settle all. So any process can be continued, from any row.
        """
        with library_call():
            process, backcast, _ = self._start_up
            bounds = self._variance_bounds(len(errors))
            process.start, process.stop = self.burn, self.burn + len(errors)
            variance = np.empty(len(errors))
            for _ in range(len(errors) + 1):
                process.compute_variance(dynamics, errors, variance, backcast, bounds)
                previous, errors = errors, errors_given(variance)
                if not ((errors - previous) ** 2 > 1e-22 * variance).any():
                    break
        return errors, variance


def read_arch(fitted: Any) -> Source:
    """An arch model from its ``first_obs`` on; the rows from ``last_obs`` on are held out."""
    library = fitted.model
    process, distribution, scale = library.volatility, library.distribution, library.scale
    first, stop = library._fit_indices
    rows = slice(first - library._hold_back, None)
    endog = _slice(library.y, rows)
    variance = getattr(process, "_variance", None)
    exog = regressors(
        endog,
        named(_slice(getattr(library, "_x_original", None), rows)),
        (_slice(variance, rows), ["variance"]),
    )
    errors = library.resids(library.starting_values())
    params = np.asarray(fitted.params, dtype=float)
    limits = [*library.bounds(), *process.bounds(errors), *distribution.bounds(errors)]
    if type(process).__name__ == "EGARCH":
        # arch's bounds on omega leave out a persistent process unless the variance is near one.
        limits[library.num_params] = (-np.inf, np.inf)
    bounds = [(min(low, p), max(high, p)) for (low, high), p in zip(limits, params, strict=True)]
    is_ma = type(library).__name__ == "MAMean"
    options = {
        "class": type(library),
        "keywords": _keywords(library),
        "volatility": copy.deepcopy(process),
        "distribution": copy.deepcopy(distribution),
        "scale": scale,
        "backcast": (_given_backcast if len(params) else _implied_backcast)(fitted, errors),
        "splits": np.cumsum([library.num_params, process.num_params]),
        "constant": int(library.constant),
        "lag_windows": [] if is_ma else [tuple(pair) for pair in library._lags.T.tolist()],
        "k_exog": len(getattr(library, "_x_names", ())),
        "k_ma": library.lags if is_ma else 0,
        "form": getattr(library, "_form_power", None),
    }
    title = f"arch {library.name}, {process.name}, {distribution.name}"
    spec = Spec(title, tuple(fitted.params.index), params, bounds, library._hold_back, options)
    note = f"arch rescaled the data: the parameters describe {scale:g} times the series."
    return Source(
        ArchAdapter(endog, exog, spec=spec),
        params,
        float(fitted.loglikelihood + (stop - first) * np.log(scale)),
        held_out=len(library.y) - stop,
        estimated=hasattr(fitted, "convergence_flag"),
        converged=getattr(fitted, "convergence_flag", 0) == 0,
        notes=(note,) if scale != 1 else (),
    )


def _slice(values: Any, rows: slice) -> Any:
    return None if values is None else getattr(values, "iloc", values)[rows]


def _keywords(library: Any) -> dict[str, Any]:
    """The mean model's own constructor arguments."""
    accepted = inspect.signature(type(library)).parameters
    wanted = ("lags", "constant", "use_rotated", "hold_back", "form")
    keywords = {key: getattr(library, key) for key in wanted if key in accepted}
    if np.ndim(keywords.get("lags", 0)) == 2 and "use_rotated" not in accepted:
        keywords["lags"] = keywords["lags"][0]  # ARX stores each lag as a range of one.
    return keywords


def _implied_backcast(fitted: Any, errors: Array) -> Array | float | None:
    """The ``backcast=`` of a model without parameters, which arch uses and then forgets.

    These processes are moving averages, so their variances are linear in it.
    """
    process = copy.deepcopy(fitted.model.volatility)
    found = np.asarray(fitted.conditional_volatility)[slice(*fitted.model._fit_indices)] ** 2
    default, bounds = process.backcast(errors), process.variance_bounds(errors)

    def variances(backcast: Array | float) -> Array:
        path = np.empty(len(errors))
        process.compute_variance(np.empty(0), errors, path, copy.copy(backcast), bounds)
        return path

    if np.allclose(variances(default), found, rtol=1e-10, atol=0):
        return None
    # Every component starts at the first variance, unless each was given its own.
    if np.allclose(variances(found[0] + 0 * default), found, rtol=1e-10, atol=0):
        return float(found[0])
    base = variances(0 * default)
    responses = np.transpose([variances(d) - base for d in found[0] * np.eye(np.size(default))])
    return found[0] * nnls(responses / found[:, None], 1 - base / found, maxiter=1000)[0]


def _given_backcast(fitted: Any, errors: Array) -> Array | float | None:
    """The ``backcast=`` of the fit, of which arch keeps only the transform; None if it had none."""
    process, kept = fitted.model.volatility, fitted.model._backcast
    if kept is None or np.allclose(kept, process.backcast(errors), rtol=1e-10, atol=0):
        return None
    if type(process).__name__ == "EGARCH":
        return float(np.exp(kept))
    return kept ** (2 / getattr(process, "power", 2))
