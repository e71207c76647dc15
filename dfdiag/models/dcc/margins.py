"""The first step: one series' mean, variance and, under a copula, shape."""

import math
from collections.abc import Callable

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.dcc.coordinates import Coordinates
from dfdiag.models.dcc.search import FIRST_REACH, Likelihood, outer_product
from dfdiag.models.dependence.likelihood import LOG_2PI
from dfdiag.models.estimation.derivatives import differences
from dfdiag.models.estimation.newton import (
    LOOSE,
    STALLED,
    TIGHT,
    TOUCHING,
    Maximum,
    Slopes,
    Tracks,
    climb,
)

RESTARTS = 6
PROBES = (0.03, 0.3)  # moves across a kink, in standard errors
CUSPS = 20  # tried on each side of a maximum


class Margin(Likelihood):
    """The likelihood of one series in its `coordinates`.

    It is Gaussian unless the series has a shape of its own that a likelihood can estimate.
    `errors`, `variances` and their `slopes` belong to the parameters last filtered.
    """

    # Real returns often have a maximum near more than one of these.
    starts = ((0.07, 0.9), (0.015, 0.98), (0.2, 0.5))
    more_starts = ((0.05, 0.0), (0.03, 0.75), (0.6, 0.3), (0.003, 0.996), (0.0, 0.999))

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates, self.region = coordinates, coordinates.region
        self.layout = layout = coordinates.layout
        self.process, self.innovation = layout.process, layout.errors.innovation
        self.nobs, self._x = len(coordinates.y), coordinates.basis.x
        self._d_errors = -self._x
        self.plug_in = self.innovation.plug_in
        self.gaussian = layout.errors.elliptical or self.plug_in or self.innovation.name == "normal"
        self.kinked = not (self.gaussian and self.process.affine)
        self.tolerance = TIGHT if self.gaussian else LOOSE
        if self.process.nmemory:  # Components can share strong dynamics in several ways.
            self.decisive = math.inf
        self._standardised: tuple[bytes, Array, Array] | None = None
        self._shape_start: Array | None = None

    def filter(self, theta: Array) -> None:
        """Run the recursion and its derivatives."""
        coordinates, d_seen = self.coordinates, self._d_errors
        self.theta = theta
        self.errors, seen, factor = coordinates.residuals(theta)
        if factor is not None and coordinates.regressors is not None:
            x = coordinates.regressors.x
            d_seen = np.concatenate([d_seen / np.sqrt(factor), x * (-0.5 * seen)])
        mean_square = seen @ seen / self.nobs if coordinates.targeting else 1.0
        params = coordinates.volatility(theta, mean_square)
        variances, slopes = self.process.differentiate(params, seen, d_seen)
        if factor is not None:
            mean, both = len(self._x), len(d_seen)
            own = slopes[mean:both] + variances * x
            variances = variances * factor
            slopes = np.concatenate([slopes[:mean], slopes[both:], own]) * factor
        if coordinates.derived is not None:
            slopes = self._through_derived(slopes, mean_square, d_seen @ seen * (2 / self.nobs))
        self.variances = np.ascontiguousarray(variances)
        self._d_variances = np.ascontiguousarray(slopes)

    def __call__(self, theta: Array) -> tuple[float, Callable[[], Slopes]]:
        from dfdiag.models.dcc.kernels import score_gaussian, sum_of_logs

        self.filter(theta)
        log_variances = sum_of_logs(self.variances)
        if not self.gaussian:
            value, scores = self.own_likelihood()
            return value - log_variances / 2, lambda: outer_product(scores)
        filtered = self.errors, self.variances, self._d_variances
        # A shape that is plugged in keeps its zeros.
        gradient, information = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        total = score_gaussian(self._x, *filtered, gradient, information) + log_variances
        return -0.5 * (self.nobs * LOG_2PI + total), lambda: (gradient, [information])

    def slopes(self) -> tuple[Array, Array, Array]:
        """The standardised residuals, and their derivatives and log h's, (parameters, rows)."""
        root, d_log_h = np.sqrt(self.variances), np.zeros((len(self.theta), self.nobs))
        d_log_h[: len(self._d_variances)] = self._d_variances / self.variances
        z = self.errors / root
        dz = d_log_h * (-0.5 * z)
        dz[self.layout.mean] -= self._x / root
        return z, dz, d_log_h

    def own_likelihood(self) -> tuple[float, Array]:
        """The innovation's log-likelihood of z, and the scores of the series' own density."""
        from dfdiag.models.dcc.margin_kernels import chain_scores

        layout, shape = self.layout, self.coordinates.shape(self.theta)
        precision = 1 / np.sqrt(self.variances)
        z, scores = self.errors * precision, np.empty((layout.width, self.nobs))
        logs, by_z, scores[layout.shape] = self.innovation.derivatives(z, shape)
        for at in self.coordinates.inverted:
            scores[layout.shape.start + at] *= -(shape[at] ** 2)
        by_z = np.ascontiguousarray(by_z, dtype=float)
        chain_scores(self._x, z, precision, by_z, self._d_variances, scores)
        return float(logs.sum()), scores

    def scores(self) -> Array:
        """Each row's score of the likelihood that is maximised, (parameters, rows)."""
        if not self.gaussian:
            return self.own_likelihood()[1]
        z, dz, d_log_h = self.slopes()
        return -0.5 * d_log_h - dz * z

    def standardised(self, theta: Array) -> tuple[Array, Array]:
        """The standardised residuals and the variances, without derivatives."""
        if self._standardised is None or self._standardised[0] != theta.tobytes():
            _, seen, factor = self.coordinates.residuals(theta)
            params = self.coordinates.volatility(theta, seen @ seen / self.nobs)
            variances = self.process.variances(params, seen)
            z = seen / np.sqrt(variances)
            total = variances if factor is None else variances * factor
            self._standardised = theta.tobytes(), z, np.ascontiguousarray(total)
        return self._standardised[1:]

    def fit(self, start: Array | None) -> Maximum:
        """The highest maximum; a shape that is no maximiser then comes from the residuals."""
        best = self._highest_cusp(super().fit(start))
        if not self.plug_in:
            return best
        theta, at = best.x.copy(), self.layout.shape
        estimate = self.innovation.start(self.standardised(theta)[0])
        theta[at] = np.where(self.region.free[at], self._searched(estimate), theta[at])
        return best._replace(x=theta)

    def climb(self, start: Array, tracks: Tracks) -> Maximum:
        """The maximum above `start`, which may lie on a kink, as where an error is zero."""
        found = super().climb(start, tracks)
        for _ in range(RESTARTS):
            if found.converged or not math.isfinite(found.value):
                break
            found = self._climb_with_mean_held(found)
            if not (probes := self._across_kinks(found)):
                return found
            best, values = self._highest_probe(probes)
            if values.max() < found.value + (1e-4 if found.converged else STALLED):
                return found._replace(converged=found.converged or bool(np.isfinite(values).all()))
            further = super().climb(best, tracks)
            if further in tracks:
                return further
            found = further._replace(gain=found.gain + further.value - found.value)
        return found

    def evidence(self, maximum: Maximum) -> tuple[float, float]:
        """The Gaussian gain over a constant variance, and (kurtosis - 1) / 2."""
        from dfdiag.models.dcc.kernels import sum_of_logs

        z, variances = self.standardised(maximum.x)
        squares = z * z
        constant = self.nobs * (1 + math.log(squares @ variances / self.nobs))
        gain = (constant - sum_of_logs(variances) - squares.sum()) / 2
        return gain, max((float(squares @ squares) / self.nobs - 1) / 2, 1.0)

    def start_at(self, reaction: float, decay: float) -> Array:
        """The least-squares mean, the process's guess, and a shape for the first such residuals."""
        theta = np.zeros(self.layout.width)
        theta[self.layout.volatility] = self.process.guess(reaction, decay)
        if self.layout.shape_parameters:
            if self._shape_start is None:
                z = self.standardised(self.feasible(theta))[0]
                self._shape_start = self._searched(self.innovation.start(z))
            theta[self.layout.shape] = self._shape_start
        return theta

    def feasible(self, theta: Array) -> Array:
        """`theta` with the held values, moved until the process allows it."""
        theta = self.region.project(theta)
        if not self.coordinates.all_free:
            fault = self.layout.constraints.fault(self.coordinates.volatility(theta, 1.0))
            if fault:
                raise OptionError(f"With the values in fixed=, {fault}.")
        return theta

    def _searched(self, shape: Array) -> Array:
        shape = np.array(shape, dtype=float)
        shape[self.coordinates.inverted] **= -1
        return shape

    def _through_derived(self, slopes: Array, mean_square: float, d_mean_square: Array) -> Array:
        """Add what each parameter does to the variances by moving the derived ones."""
        layout, coordinates, theta = self.layout, self.coordinates, self.theta
        moves = np.zeros((len(self.process.names), len(theta)))
        if coordinates.targeting:
            params, own = theta[layout.volatility], moves[self.process.names.index("omega")]
            rest = d_mean_square * (1 - self.process.persistence(params))
            own[layout.mean], own[layout.regressors] = np.split(rest, [len(self._x)])
            own[layout.volatility] = -mean_square * layout.constraints.persistence_slopes(params)
        else:
            steps, ends = np.full(len(theta), 1e-6), np.full(len(theta), np.inf)
            moves = differences(
                lambda at: coordinates.volatility(at, 1), theta, steps, (-ends, ends)
            )
        derived = coordinates.derived
        return slopes + moves[derived, : len(slopes)].T @ slopes[layout.volatility][derived]

    def _climb_with_mean_held(self, found: Maximum) -> Maximum:
        low, high, mean = self.region.low.copy(), self.region.high.copy(), self.layout.mean
        low[mean] = high[mean] = found.x[mean]
        region = self.region._replace(low=low, high=high)
        rest = climb(
            self, found.x, region, tolerance=self.tolerance, secants=True, reach=FIRST_REACH
        )
        return rest._replace(gain=found.gain + rest.gain)

    def _across_kinks(self, found: Maximum) -> list[Array]:
        """Moves of the mean and, if the rest stalled too, along every axis of the information."""
        mean, free = self.layout.mean, self.region.free
        axes = np.eye(len(free))
        moves = axes[mean][free[mean]] / math.sqrt(self.nobs)
        if not found.converged and found.curvature is not None:
            values, vectors = np.linalg.eigh(np.nan_to_num(found.curvature[np.ix_(free, free)]))
            moves = np.vstack([moves, (vectors / np.sqrt(np.maximum(values, 1))).T @ axes[free]])
        steps = [sign * size * move for move in moves for size in PROBES for sign in (1, -1)]
        return [self.region.project(found.x + step) for step in steps] + self._kinks(found.x, 1)

    def _kinks(self, theta: Array, count: int) -> list[Array]:
        """`theta` with its first term moved to make an error zero: the nearest, and the most."""
        if not (len(self._x) and self.region.free[0]):
            return []
        errors, term = self.coordinates.residuals(theta)[0], self._x[0]
        shifts, ties = np.unique(errors[term != 0] / term[term != 0], return_counts=True)
        below, above = shifts[shifts < -TOUCHING][-count:], shifts[shifts > TOUCHING][:count]
        tied = [shifts[ties.argmax()]] if ties.max() > 1 else []
        return [np.append(theta[0] + shift, theta[1:]) for shift in (*below, *above, *tied)]

    def _highest_probe(self, probes: list[Array]) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            values = np.nan_to_num([self(probe)[0] for probe in probes], nan=-np.inf)
        return probes[values.argmax()], values

    def _highest_cusp(self, found: Maximum) -> Maximum:
        """With cusps, the likelihood may peak wherever the mean meets a row."""
        for _ in range(RESTARTS):
            cusped = found.converged and self.process.has_cusps(found.x[self.layout.volatility])
            if not (cusped and (probes := self._kinks(found.x, CUSPS))):
                break
            higher = self._climb_with_mean_held(found._replace(x=self._highest_probe(probes)[0]))
            if not (higher.converged and higher.value > found.value + 1e-3):
                break
            found = higher
        return found
