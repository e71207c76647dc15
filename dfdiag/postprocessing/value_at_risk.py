"""The recalibration of bare columns of VaR and ES."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.comparison import Comparison, compare
from dfdiag.exceptions import DataError
from dfdiag.inputs import Dataset
from dfdiag.inputs.labels import listed, row_name
from dfdiag.inputs.pairing import read_with_gaps
from dfdiag.inputs.risk.violations import tail_sign
from dfdiag.inputs.series import align
from dfdiag.inputs.tables import read_table
from dfdiag.postprocessing.density import Setting
from dfdiag.postprocessing.kinds import quantile_columns
from dfdiag.postprocessing.method import Dated
from dfdiag.postprocessing.quantile import learn_quantiles
from dfdiag.postprocessing.recalibration import Explained
from dfdiag.postprocessing.results import Postprocessed, as_trace
from dfdiag.postprocessing.schedule import Schedule

# From normal to t(4) tails, the ES is the quantile at 0.39 to 0.33 of the VaR's level.
SHORTFALL_LEVEL = 0.36


class RiskLearner(Explained[pd.DataFrame], Dated[pd.DataFrame]):
    """VaR and ES as two quantiles of a forecast whose median is zero.

    `dfdiag.risk` adds the backtest. A batch has the ``outcome``, the new
    ``var`` and ``es``, and ``old var`` and ``old es``.
    """

    name = "recalibration of VaR"

    @classmethod
    def run(cls, rows: pd.DataFrame, alpha: float, tail: str, horizon: int) -> Postprocessed:
        """Recalibrate the columns ``var`` and perhaps ``es``, given the ``outcome``."""
        measures = [name for name in ("var", "es") if name in rows]
        method = cls(
            {
                "alpha": alpha,
                "tail": tail,
                "horizon": horizon,
                "measures": measures,
                "score": "pinball loss",
                "title": f"{100 * alpha:g}% VaR, {tail} tail",
                "seasons": {"cycles": [], "lag": 0},
            }
        )
        batch, trace = method.learn(rows["outcome"], rows[measures], None)
        return Postprocessed(method, [batch], [trace])

    def learn(
        self, outcomes: object, predictive: object, exog: Data | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        data = self.following(self._read(predictive, exog, outcome=outcomes))
        y, old = data.endog[:, 0], data.endog[:, 1:]
        new, columns = self._run(y, old)
        measures = self.settings["measures"]
        names = ["outcome", *(f"old {name}" for name in measures), *measures]
        self.labels["series"] = pd.Index(["outcome"])
        rows = pd.DataFrame(np.column_stack([y, old, new]), data.index, names)
        return rows, as_trace(data.index, columns)

    def apply(self, predictive: object, exog: Data | None) -> pd.DataFrame:
        data = self._read(predictive, exog)
        index = self.next_labels(data.index)
        new, _ = self._run(np.full(len(data), np.nan), data.endog)
        return pd.DataFrame(new, index, self.settings["measures"])

    def forecasts(self, batches: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(batches)[self.settings["measures"]]

    def compare(self, batches: Sequence[pd.DataFrame], **options: Any) -> Comparison:
        rows, measures = pd.concat(batches).dropna(), self.settings["measures"]
        old = rows[[f"old {name}" for name in measures]].set_axis(measures, axis=1)
        field = {"original": old, "recalibrated": rows[measures]}
        return compare(field, outcomes=rows["outcome"], **self._options(), **options)

    def _options(self) -> dict[str, Any]:
        return {name: self.settings[name] for name in ("alpha", "tail", "horizon")}

    def _read(self, predictive: object, exog: Data | None, **outcome: object) -> Dataset:
        measures = self.settings["measures"]
        if isinstance(predictive, pd.DataFrame | Mapping):
            given = {str(name).lower(): predictive[name] for name in predictive}
        else:
            pair = predictive if isinstance(predictive, tuple) else (predictive,)
            given = dict(zip(("var", "es"), pair, strict=False))
        if exog is not None or any(given.get(name) is None for name in measures):
            raise DataError(f"Give the forecasts as a table of {listed(measures)}, and no exog.")
        named = {**outcome, **{name: given[name] for name in measures}}
        if all(np.ndim(values) == 0 for values in named.values()):
            named = {name: [value] for name, value in named.items()}
        values, index = align(named)
        table = read_table(pd.DataFrame(values, index, list(named)), "the forecasts", "y")
        data = read_with_gaps(table, "the forecasts")[0]
        losses = -tail_sign(self.settings["tail"]) * data.endog[:, len(outcome) :]
        self.settings.setdefault("losses", bool(np.nanmedian(losses[:, 0]) > 0))
        inside, flipped = losses[:, -1] < losses[:, 0], (losses[:, 0] < 0).all()
        if inside.any() or (flipped and self.settings["losses"]):
            raise DataError(
                f"At {row_name(data.index, int(inside.argmax()))} the VaR is a gain, or the ES is "
                "inside it. Give both with the outcomes' sign, as forecasts has them."
            )
        return data

    def _run(self, y: Array, old: Array) -> tuple[Array, dict[str, Array]]:
        alpha, horizon = self.settings["alpha"], self.settings["horizon"]
        sign, count = tail_sign(self.settings["tail"]), old.shape[1]
        y, tails = sign * y, sign * old[:, ::-1]
        # Where the VaR is not a loss, zero cannot stand for the median.
        quantiles = np.column_stack([tails, np.maximum(tails[:, -1], 0.0)])
        levels = np.array([SHORTFALL_LEVEL * alpha, alpha, (1 + alpha) / 2])[-count - 1 :]
        known = ~np.isnan(y + tails[:, -1])
        schedule, none = (
            Schedule.regular(self.memory, known[:, None], horizon),
            np.zeros((len(y), 0)),
        )
        setting, scored = Setting(none, none, overlap=horizon), np.arange(count + 1) < count
        new = learn_quantiles(schedule, setting, y, quantiles, levels, scored)
        shape = quantile_columns(
            sign * y, sign * quantiles, sign * new, (1 - sign) / 2 + sign * levels
        )
        at = slice(count - 1, count)
        loss = quantile_columns(y, quantiles[:, at], new[:, at], levels[at])
        columns = {
            "series": np.zeros(len(y), int),
            "gain": loss["gain"] / 2,
            "before": loss["before"] / 2,
            **{name: shape[name] for name in ("shift", "width", "error")},
            f"old {1 - alpha}": 1.0 * (y >= quantiles[:, count - 1]),
            f"new {1 - alpha}": 1.0 * (y >= new[:, count - 1]),
        }
        return sign * new[:, count - 1 :: -1], columns
