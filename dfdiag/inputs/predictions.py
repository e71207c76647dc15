"""The results of statsmodels' ``get_prediction()``, where they are one-step densities."""

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Foreign
from dfdiag.exceptions import DataError


def prediction_moments(prediction: Foreign) -> tuple[Foreign, Array, float | None]:
    """The means, the outcomes' variances and any degrees of freedom of ``get_prediction()``."""
    regression = getattr(prediction, "var_resid", None) is not None
    of_mean = hasattr(prediction, "link")
    of_mean |= not regression and ".tsa." not in type(prediction).__module__
    if of_mean or getattr(prediction, "signal_only", False):
        raise DataError(
            "These predictions give the uncertainty of the mean, not of an outcome. Use "
            "dfdiag.from_results(results), or a distribution such as scipy.stats.poisson(means)."
        )
    if getattr(prediction, "information_set", "predicted") != "predicted":
        raise DataError(
            'These predictions have seen their outcomes. Use information_set="predicted".'
        )
    mean = prediction.predicted_mean
    variance = np.asarray(prediction.var_pred_mean) + (prediction.var_resid if regression else 0)
    if not regression and _from_one_origin(prediction, variance):
        raise DataError(
            "These predictions look further and further ahead from one origin, and one path cannot "
            "be tested. For one-step forecasts, use results.append(new).get_prediction(start)."
        )
    labels = getattr(prediction, "row_labels", None)
    if isinstance(labels, pd.Index) and not isinstance(mean, pd.Series | pd.DataFrame):
        mean = pd.DataFrame(mean, labels)
    student = regression and getattr(prediction.dist, "name", "") == "t"
    # Quantile regression puts exactly 1 where others have the variance that they estimated.
    if student and np.ndim(prediction.var_resid) == 0 and prediction.var_resid == 1:
        raise DataError(
            "These predictions have no estimate of the errors' variance, and so are no density. "
            "For a quantile regression, use Quantiles(results.predict(exog), level)."
        )
    return mean, variance, prediction.df if student else None


def _from_one_origin(prediction: Foreign, variance: Array) -> bool:
    """Whether the last rows are steps of one path. One-step variances may rise too."""
    if (filtered := getattr(prediction, "prediction_results", None)) is not None:
        ahead = variance[max(len(variance) - filtered.ndynamic - filtered.nforecast, 0) :]
        return len(ahead) > 1 and not np.allclose(ahead, ahead[0], rtol=1e-6, atol=0)
    if getattr(prediction, "method", None) == "simulated" and len(variance) > 1:
        # Steps of a path are correlated. One-step draws are not, or else share all their shocks.
        last = np.asarray(prediction._results.simulation_results)[-2:]  # Its wrapper fails.
        return bool(5 / np.sqrt(last.shape[1]) < np.corrcoef(last)[0, 1] < 1 - 1e-9)
    return _grows(variance)


def _grows(variance: Array) -> bool:
    """Whether variances end in a rise, as those of dynamic predictions do."""
    first = variance.reshape(len(variance), -1)[:, 0]
    first = first[np.isfinite(first)]
    tail = first[first.argmin() :] if len(first) else first
    return bool(
        len(tail) > 2 and tail[-2] > 1.000001 * tail[0] and tail[-1] >= tail.max() / 1.000001
    )
