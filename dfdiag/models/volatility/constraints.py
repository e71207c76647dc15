"""The parameters that a volatility process allows, in the form that the climber takes."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.volatility.base import Volatility
from dfdiag.models.volatility.chart import Chart

MAX_PERSISTENCE = 1 - 1e-6


class Constraints:
    """``low <= params <= high`` and ``rows @ params <= limits``, for data of unit variance.

    A persistence that is linear is the last row. Otherwise `curved` is true.
    """

    def __init__(self, process: Volatility) -> None:
        self.process, names = process, process.names
        self.low = np.array([parameter.low for parameter in process.parameters], dtype=float)
        self.high = np.array([parameter.high for parameter in process.parameters], dtype=float)
        start = process.guess(0.07, 0.9)
        if not isinstance(process, Chart):
            _try_step(process, start)
        rows = [[-limit.weights.get(name, 0) for name in names] for limit in process.limits]
        limits = [-limit.gap for limit in process.limits]
        slopes = self.persistence_slopes(start).round(8)
        other = np.clip(start * np.linspace(0.6, 0.9, len(start)) + 0.01, self.low, self.high)
        self.curved = not np.allclose(slopes, self.persistence_slopes(other), atol=1e-7)
        if not (self.curved or process.integrated):
            rows.append(slopes.tolist())
            limits.append(MAX_PERSISTENCE - process.persistence(start) + slopes @ start)
        self.rows, self.limits = np.reshape(rows, (len(rows), len(names))), np.array(limits)

    def persistence_slopes(self, params: Array) -> Array:
        """The derivatives of the persistence."""
        steps, persistence = 1e-6 * np.eye(len(params)), self.process.persistence
        above, below = np.minimum(params + steps, self.high), np.maximum(params - steps, self.low)
        rises = [persistence(up) - persistence(down) for up, down in zip(above, below, strict=True)]
        return rises / (above - below).diagonal()

    def fault(self, params: Array) -> str | None:
        """The rule that `params`, in any units and within their own ranges, break."""
        process = self.process
        for parameter, value in zip(process.parameters, params, strict=True):
            if parameter.low > 0 >= value:
                return f"{parameter.name} must be positive"
        for limit, row in zip(process.limits, self.rows, strict=False):
            if row @ params > 1e-12:
                return limit.rule
        if not (process.integrated or process.persistence(params) < 1):
            return f"the persistence must be below 1, and is {process.persistence(params):.6g}"
        return None

    def on_bound(self, params: Array) -> Array:
        """Marks those on a bound or idle. ``beta`` also stands for the persistence."""
        process = self.process
        near = np.where(process.units != 0, np.minimum(np.abs(self.low), TOUCHING), TOUCHING)
        marks = (params - self.low <= near) | (self.high - params < TOUCHING)
        names = list(process.idle(params))
        for limit, row in zip(process.limits, self.rows, strict=False):
            if -row @ params < limit.gap + TOUCHING:
                names.append(next(iter(limit.weights)))
        if not process.integrated and process.persistence(params) > MAX_PERSISTENCE - TOUCHING:
            shares = dict(zip(process.names, self.persistence_slopes(params), strict=True))
            names.append("beta" if shares.get("beta") else max(shares, key=shares.__getitem__))
        return marks | np.isin(process.names, names)


def _try_step(process: Volatility, start: Array) -> None:
    """A compiled step cannot raise, so its mistakes must show here."""
    try:
        getattr(process.step, "py_func", process.step)(1, 1, start, np.ones(process.nmemory))
    except (ValueError, TypeError, IndexError) as error:
        raise ModelError(
            f"The step of {process.name!r} fails at its starting values: {error}. It is a "
            f"@staticmethod of (variance, error, params, memory), and params holds {process.names}."
        ) from error
