"""arch's parameters for the same model in other units.

Its optimiser's steps and tolerances, and EGARCH's bounds, suit only data with a variance near one.
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.adapters.base import Spec


def working_factor(spec: Spec, errors: Array) -> float:
    """The power of ten to multiply the data by; 1 if they suit arch, or there is no way back."""
    options, variance = spec.options, errors.var()
    own_process = not type(options["volatility"]).__module__.startswith("arch.")
    log_premium_alone = options["form"] == 0 and not options["constant"]
    if 0.1 <= variance < 1e4 or not variance > 0 or own_process or log_premium_alone:
        return 1.0
    return float(10 ** np.round(-np.log10(variance) / 2))


def in_units(spec: Spec, params: Array, factor: float) -> Array:
    """The parameters that describe `factor` times the series that `params` describe."""
    options, params = spec.options, np.array(params, dtype=float)
    process, form, shift = options["volatility"], options["form"], 2 * np.log(factor)
    coef, dynamics, _ = np.split(params, options["splits"])
    first_slope = options["constant"] + len(options["lag_windows"])
    coef[: options["constant"]] *= factor
    coef[first_slope : first_slope + options["k_exog"]] *= factor
    if form is not None:
        coef[-1] *= factor ** (1 - form)
    if form == 0 and options["constant"]:
        coef[0] -= coef[-1] * shift
    names, kind = spec.param_names[slice(*options["splits"])], type(process).__name__
    if kind == "EGARCH":
        dynamics[0] += shift * (1 - dynamics[1 + process.p + process.o :].sum())
    elif kind == "APARCH":
        dynamics[0] *= factor ** (dynamics[-1] if "delta" in names else process.delta)
    elif names[:1] in (("omega",), ("sigma2",)):
        dynamics[0] *= factor ** getattr(process, "power", 2)
    return params
