"""The result of one test."""

from dataclasses import dataclass, field

import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag.report.text import make_summary


@dataclass(frozen=True, eq=False)
class StatResult:
    """A statistic, its p-value and the null hypothesis that it tests.

    Attributes
    ----------
    name : str
    statistic : float
    pvalue : float
        NaN if the test does not apply or has no valid reference distribution; `note` says why.
    null : str
        The null hypothesis in words.
    distribution : str
        Where the p-value comes from, such as ``"chi2(13)"`` or ``"exact"``.
    nobs : int
    table : DataFrame or None
        The detail behind the statistic.
    note : str

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import stats
    >>> result = stats.gacr(np.random.default_rng(0).uniform(size=500))
    >>> result.distribution
    'chi2(13)'
    """

    name: str
    statistic: float
    pvalue: float
    null: str
    distribution: str
    nobs: int
    table: pd.DataFrame | None = field(default=None, repr=False)
    note: str = ""

    def summary(self) -> Summary:
        """The result as a statsmodels summary."""
        facts = {
            "Statistic": f"{self.statistic:.4f}",
            "P-value": f"{self.pvalue:.4f}",
            "Reference": self.distribution,
            "Observations": str(self.nobs),
        }
        return make_summary(self.name, facts, [], [f"Null: {self.null}", self.note])

    def __str__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
