"""`math` for kernels. Compiled, it gives NaN or infinity where Python's would raise."""

import math as strict
from types import SimpleNamespace

import numpy as np
from scipy.special import gammaln

from dfdiag.compiled import with_twin

_QUIET = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
math = with_twin(
    strict, SimpleNamespace(**{**vars(strict), **_QUIET, "pow": np.power, "lgamma": gammaln})
)
