"""`math` for kernels. Compiled, it gives NaN or infinity where Python's would raise."""

import math as strict
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import gammaln

from dfdiag.compiled import INTERPRETED

_QUIET = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
_TWIN = SimpleNamespace(**{**vars(strict), **_QUIET, "pow": np.power, "lgamma": gammaln})
math: Any = _TWIN if INTERPRETED else strict
