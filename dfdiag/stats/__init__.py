"""Each test as a function of PITs, quantile residuals, or outcomes and value at risk."""

from typing import TYPE_CHECKING

from dfdiag.moved import lazy_exports, lazy_names
from dfdiag.stats.autocontours import autocontour
from dfdiag.stats.berkowitz_statistic import berkowitz
from dfdiag.stats.coverage import christoffersen, kupiec, traffic_light
from dfdiag.stats.duan_statistic import duan
from dfdiag.stats.durations import christoffersen_pelletier
from dfdiag.stats.dynamic_quantile_statistic import dynamic_quantile
from dfdiag.stats.exceedances import acerbi_szekely, mcneil_frey, nolde_ziegel
from dfdiag.stats.generalised_autocontours import gacr
from dfdiag.stats.hong_li_statistic import hong_li
from dfdiag.stats.result import StatResult
from dfdiag.stats.revisions import revision
from dfdiag.stats.shortfall import du_escanciano
from dfdiag.stats.uniformity import anderson_darling, kolmogorov_smirnov, pearson

if TYPE_CHECKING:  # These are in `moved.NAMES`.
    from dfdiag.risk import BacktestResult, backtest

__getattr__, __dir__ = lazy_exports(__name__), lazy_names(__name__)
__all__ = [
    "BacktestResult",
    "StatResult",
    "acerbi_szekely",
    "anderson_darling",
    "autocontour",
    "backtest",
    "berkowitz",
    "christoffersen",
    "christoffersen_pelletier",
    "du_escanciano",
    "duan",
    "dynamic_quantile",
    "gacr",
    "hong_li",
    "kolmogorov_smirnov",
    "kupiec",
    "mcneil_frey",
    "nolde_ziegel",
    "pearson",
    "revision",
    "traffic_light",
]
