"""statsmodels' tests of parameters, where some parameters have no standard error."""

from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults

from dfdiag.exceptions import OptionError

NO_ERROR = "held, given or on a bound, and so have no standard error"


class WaldTests(LikelihoodModelResults):
    """statsmodels would take a zero variance for a statistic of zero, and so for p = 1."""

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear restriction; NaN for one on parameters without a standard error."""
        result = super().t_test(r_matrix, cov_p=cov_p, use_t=use_t)
        known = ~(np.asarray(result.sd) > 0)
        for name in ("sd", "tvalue", "statistic", "pvalue"):
            if known.any() and hasattr(result, name):
                values = np.asarray(getattr(result, name))
                setattr(result, name, np.where(known.reshape(values.shape), np.nan, values))
        return result

    def wald_test(self, r_matrix: Any, cov_p: Any = None, *args: Any, **options: Any) -> Any:
        """Test linear restrictions jointly, as statsmodels does."""
        if np.isnan(self.t_test(r_matrix, cov_p).sd).any():
            raise OptionError(
                f"A restriction concerns only parameters that are {NO_ERROR}. Leave it out, or "
                "compare the log-likelihoods of two fits."
            )
        return super().wald_test(r_matrix, cov_p, *args, **options)

    def t_test_pairwise(self, *args: Any, **options: Any) -> Any:
        """Not available: a factor has a set of coefficients in each series' equation."""
        raise OptionError(
            "t_test_pairwise does not apply: a factor has coefficients in each series' equation. "
            "Test a pair with t_test, by their names in params, or pass it a matrix of contrasts."
        )
