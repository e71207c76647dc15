"""The result of one test."""

from dataclasses import dataclass, field

import pandas as pd

from dfdiag.report.record import Record, Table
from dfdiag.report.reported import Reported


@dataclass(frozen=True, eq=False)
class StatResult(Reported):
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

    def _record(self) -> Record:
        facts = {
            "Statistic": f"{self.statistic:.4f}",
            "P-value": f"{self.pvalue:.4f}",
            "Reference": self.distribution,
            "Observations": str(self.nobs),
            "Null": self.null,
        }
        details = [] if self.table is None else [Table("The detail", self.table)]
        return Record(title=self.name, facts=facts, notes=[self.note], details=details)

    def __str__(self) -> str:
        return self.summary().as_text()
